"""Whether bars lie in a market's hours, as a check on the time zone of their timestamps."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.hours import DAY, format_clock
from execsim.readers.bars.cleaning import SECOND, Rows, Seconds, by_symbol, wall_seconds
from execsim.readers.bars.timestamps import Clock
from execsim.readers.calendars import TradingCalendar, TradingDay, days_around
from execsim.readers.tables.notes import Note
from execsim.readers.tables.zones import COMMON_ZONES, find_zone, to_utc, to_wall
from execsim.report.wording import count

_HOUR = 3600
_LONG_DAY = 20 * _HOUR * SECOND
_SHIFTS = np.array([[half * _HOUR // 2] for half in range(-28, 29) if abs(half) > 1])
_SAMPLE = 1_000_000
_BUSIER, _QUIET, _NOTICEABLE = 3.0, 0.25, 0.03
_COLLAPSE = 10.0
_ENOUGH_BARS = 8
_LATEST_EVENING = 5.5 * _HOUR
_VENDOR_ZONES = ("UTC", "Europe/London", "Europe/Warsaw", "Europe/Athens", "America/Los_Angeles")
_FAR = np.timedelta64(3, "h")


@dataclass(frozen=True)
class _Fit:
    """The trading days whose bars look shifted, out of the `days` that have any bars near them."""

    shifted: list[dt.date]
    days: int
    inside: float
    """The share of all activity that lies within the hours."""
    spans_the_day: bool
    """Whether some day has bars both just after the open and just before the close."""

    @property
    def is_wrong(self) -> bool:
        return self.inside < 0.02 or len(self.shifted) > max(self.days / 5, self.days > 2)

    @property
    def is_doubtful(self) -> bool:
        """Whether several days in one week are off, as when two zones change their clocks on different dates."""
        return any((last - first).days < 7 for first, last in zip(self.shifted, self.shifted[3:], strict=False))


def check_zone(clock: Clock, rows: Rows, size: int, calendar: TradingCalendar | None, source: str) -> list[Note]:
    """Say which zone was used and how well it fits. A zone that nobody gave must fit the exchange's hours."""
    stamps, activity = _activity_of(rows)
    if clock.basis == "none":
        raise InputError(
            f"{source}: the stamps carry no time zone. They run {_usual_span(stamps, clock.zone)}. Give "
            "--exchange (such as XNYS) if that is the exchange's own time, or --tz (such as UTC)."
        )
    reasons = {"given": "as given", "name": "as the file says", "calendar": "that of the market"}
    note = Note("decided", "zone", f"{clock.zone}, {reasons.get(clock.basis)}", "--tz")
    notes = [] if clock.basis == "stamps" else [note]
    unchecked = [Note("assumed", "zone", f"stamps are in {clock.zone}; the bars cannot confirm it", "--tz")]
    market = calendar
    if calendar and calendar.exchange and calendar.hours and not calendar.night_periods:
        market = TradingCalendar(calendar.exchange, calendar.zone, calendar.exchange)
    days = days_around(market, stamps) if market else []
    if market is None or any(day.close.value - day.open.value > _LONG_DAY for day in days):
        if market is None or not market.exchange or market.night_periods or any(day.seconds >= DAY for day in days):
            return unchecked if clock.basis == "calendar" else notes
        return _check_pause(clock, stamps, days, market.name, source) or (
            notes if clock.basis != "calendar" or _surround_the_pause(stamps, size, days) else unchecked
        )
    fit = _measure_fit(stamps, activity, size, days)
    if not (fit.is_wrong or fit.is_doubtful) or _is_extended_hours(stamps, size, days, market.zone):
        if clock.basis != "calendar" or (fit.spans_the_day and fit.inside > 0.5):
            return notes
        if rivals := _zones_of_the_open(stamps, size, days, clock.zone):
            raise InputError(
                f"{source}: the stamps carry no time zone, and run {_usual_span(stamps, clock.zone)}. That is "
                f"part of a day with --tz {clock.zone}, or the open of {market.name} with {_flags(rivals)}. Say which."
            )
        return unchecked
    if _stops_at_each_close(stamps, size, days):
        text = f"{1 - fit.inside:.0%} of the trading is outside the hours of {market.name}, perhaps in a night session"
        return [*notes, Note("warning", "hours", text, "--hours")]
    misfit = f"do not fit the hours of {market.name}"
    if not fit.days:
        misfit += ", which was closed on their days"
    if fit.shifted:
        misfit += f" on {len(fit.shifted):,} of {count(fit.days, 'day')} (first {fit.shifted[0]})"
    if clock.basis == "stamps":
        span = _usual_span(stamps, market.zone)
        return [Note("warning", "hours", f"the bars {misfit}: they run {span} in {market.zone}", "--exchange")]
    better = [name for name in _fitting_zones(stamps, activity, size, days, clock.zone) if name != str(clock.zone)]
    hint = f"They would fit as {_flags(better)}." if better else ""
    misfit = f"read as {clock.zone}, the stamps {misfit}. They run {_usual_span(stamps, clock.zone)}. {hint}".strip()
    if clock.basis == "calendar" and fit.is_wrong and market.exchange:
        raise InputError(f"{source}: {misfit} Give their zone with --tz, and check --exchange.")
    return [*notes, Note("warning", "zone", misfit.rstrip("."), "--tz")]


def _check_pause(clock: Clock, stamps: Seconds, days: Sequence[TradingDay], market: str, source: str) -> list[Note]:
    """A market that trades nearly around the clock shows its zone by its daily pause."""
    if clock.basis == "stamps" or not (better := _zones_of_the_pause(stamps, days, clock.zone)):
        return []
    text = f"read as {clock.zone}, the stamps run {_usual_span(stamps, clock.zone)}, "
    text += f"through the daily pause of {market}. They would fit as {_flags(better)}"
    if clock.basis == "calendar":
        raise InputError(f"{source}: {text}. Give their zone with --tz.")
    return [Note("warning", "zone", text, "--tz")]


def _surround_the_pause(stamps: Seconds, size: int, days: Sequence[TradingDay]) -> bool:
    """Say whether bars come so near an open and a close that an hour's error would show."""
    opens, closes = _opens_and_closes(days)
    near = np.isin(stamps, [opens, opens + size]).any() and np.isin(stamps, [closes, closes - size]).any()
    return bool(near) and size <= 1800 and _pause_misfit(stamps, days) < 0.005


def _flags(zones: Sequence[str]) -> str:
    return " or ".join(f"--tz {name}" for name in zones[:3])


def _usual_span(stamps: Seconds, zone: dt.tzinfo) -> str:
    """Describe the timestamps' times of day by the longest stretch that has none."""
    clocks = np.unique(wall_seconds(stamps, zone) % DAY)
    gaps = np.diff(clocks, append=clocks[0] + DAY)
    last = len(gaps) - 1 - int(np.argmax(gaps[::-1]))
    first, final = (format_clock(int(clocks[n % len(clocks)]) // 60 * 60) for n in (last + 1, last))
    return f"from {first} to {final}"


def _activity_of(rows: Rows) -> tuple[Seconds, Array]:
    """Return the stamps of enough symbols, with each bar's share of its symbol's volume, else of its price range."""
    stamps, shares = [], []
    for one in (one for one in by_symbol(rows).values() if one.start < _SAMPLE):
        volume, reach = np.nan_to_num(rows["volume"][one]), rows["high"][one] - rows["low"][one]
        weights = np.abs(volume if volume.any() else reach if reach.any() else np.ones(len(reach)))
        # A lone print, such as a block reported late, says nothing of when the market is open.
        before, after = (np.minimum(np.roll(weights, step), np.roll(weights, 2 * step)) for step in (1, -1))
        steady = np.minimum(weights, _BUSIER * np.maximum(before, after))
        weights = steady if steady.sum() > weights.sum() / 10 else weights
        stamps.append(rows["time"][one] // SECOND)
        shares.append(weights / weights.sum())
    return np.concatenate(stamps), np.concatenate(shares)


def _opens_and_closes(days: Sequence[TradingDay]) -> Seconds:
    return np.array([[day.open.value for day in days], [day.close.value for day in days]], np.int64) // SECOND


def _pause_misfit(stamps: Seconds, days: Sequence[TradingDay]) -> float:
    """Return the share of timestamps that fall between the days of a market that trades nearly around the clock."""
    opens, closes = _opens_and_closes(days)
    return float((stamps < np.append(opens, np.inf)[np.searchsorted(closes, stamps)]).mean())


def _zones_of_the_pause(stamps: Seconds, days: Sequence[TradingDay], read_in: dt.tzinfo) -> list[str]:
    """Name the common zones in which far fewer timestamps would fall in the daily pause."""
    wall, here = to_wall(stamps.astype("datetime64[s]"), read_in), _pause_misfit(stamps, days)
    if here < 0.005:
        return []
    shares = {
        name: _pause_misfit(to_utc(wall, find_zone(name)).view(np.int64) // SECOND, days) for name in COMMON_ZONES
    }
    return [name for name, share in shares.items() if share == min(shares.values()) and share < here / 2]


def _measure_fit(stamps: Seconds, activity: Array, size: int, days: Sequence[TradingDay]) -> _Fit:
    """A day is shifted if moving its hours would take in far more activity than it would leave out."""
    order = np.argsort(stamps, kind="stable")
    stamps, total = stamps[order], np.append(0, np.cumsum(activity[order]))
    if not days:
        return _Fit([], 0, 0.0, spans_the_day=False)
    # Either edge of a bar may be stamped, and an auction may follow the close.
    opens, closes = _opens_and_closes(days)
    opens, closes = opens - size + 1, closes + size

    def between(start: Seconds, end: Seconds, total: Array = total) -> Array:
        return total[np.searchsorted(stamps, np.maximum(start, end))] - total[np.searchsorted(stamps, start)]

    lengths = closes - opens
    inside, night = between(opens, closes), (DAY - lengths) // 2
    nearby = between(opens - night, closes + night)
    # A day that stops early leaves room for an earlier shift, but its leap in activity is still at the open.
    opens_in_place = between(opens, opens + size + _HOUR // 2) > _BUSIER * between(opens - size - _HOUR // 2, opens)
    bars_before, enough_bars = np.arange(len(total), dtype=float), min(_ENOUGH_BARS, _HOUR // 3 // size)
    kept = np.maximum(opens, opens + _SHIFTS), np.minimum(closes, closes + _SHIFTS)
    moved = np.maximum(opens + _SHIFTS, opens - night), np.minimum(closes + _SHIFTS, closes + night)
    still = between(*kept)
    gained, lost = between(*moved) - still, inside - still
    telling = between(*moved, bars_before) - between(*kept, bars_before) >= enough_bars
    # So too a day that starts late, if its activity collapses at the close while its bars go on.
    after = closes + size, closes + size + _HOUR
    collapses = between(closes - size - _HOUR, closes - size) > _COLLAPSE * between(*after)
    closes_in_place = collapses & (between(*after, bars_before) >= 2)
    telling &= ~np.where(_SHIFTS < 0, opens_in_place, closes_in_place)
    quiet = lost < _QUIET * nearby * abs(_SHIFTS) / lengths
    shifted = (telling & quiet & (gained > _BUSIER * lost) & (gained - lost > _NOTICEABLE * nearby)).any(axis=0)
    # Extended hours with even volume: no evening session runs this late unless a morning one mirrors it.
    late = between(closes + int(_LATEST_EVENING), closes + night)
    shifted |= (late > _NOTICEABLE * nearby) & (between(opens - night, opens - 2 * _HOUR) == 0)
    shifted &= lengths >= np.median(lengths)  # many feeds run on after an early close
    spans = (between(opens, opens + size * 2 + _HOUR // 2) > 0) & (between(closes - size * 2 - _HOUR // 2, closes) > 0)
    dates = [day.date for day, off in zip(days, shifted, strict=True) if off]
    return _Fit(dates, int((nearby > 0).sum()), float(inside.sum() / total[-1]), bool(spans.any()))


def _fitting_zones(
    stamps: Seconds, activity: Array, size: int, days: Sequence[TradingDay], read_in: dt.tzinfo
) -> list[str]:
    """Name the common zones in which timestamps, so far read in `read_in`, would fit best."""
    wall = to_wall(stamps.astype("datetime64[s]"), read_in)
    scores = {}
    for name in COMMON_ZONES:
        moved = to_utc(wall, find_zone(name))
        real = ~np.isnat(moved)
        fit = _measure_fit(moved[real].view(np.int64) // 10**9, activity[real], size, days)
        if not fit.is_wrong:
            scores[name] = (len(fit.shifted), -round(fit.inside, 3))
    return [name for name, score in scores.items() if score == min(scores.values())]


def _is_extended_hours(stamps: Seconds, size: int, days: Sequence[TradingDay], zone: dt.tzinfo) -> bool:
    """Say whether every timestamp lies in New York's early or late session, as a feed's latest hundred bars do.

    Other zones' days overlap those sessions, so the bars must also reach 04:00 or 20:00, where they begin and end.
    """
    if str(zone) != "America/New_York":
        return False
    wall = wall_seconds(stamps, zone)
    clock, open_dates = wall % DAY / _HOUR, np.array([day.date for day in days], "datetime64[D]").view(np.int64)
    outside = ((clock >= 4) & (clock <= 9.5)) | ((clock >= 16) & (clock <= 20))
    reaches_an_end = (np.minimum(clock - 4, 20 - clock) * _HOUR < size + 1).any()
    return bool(reaches_an_end and (outside & np.isin(wall // DAY, open_dates)).all())


def _stops_at_each_close(stamps: Seconds, size: int, days: Sequence[TradingDay]) -> bool:
    """Say whether, on most days, the bars stop both at the break and at the close, which no wrong zone would do."""
    closes = np.array([[close.value // SECOND for _, close in day.periods] for day in days if len(day.periods) == 2])
    if not len(closes) or size > _HOUR // 2:
        return False
    before, at, after = np.searchsorted(np.sort(stamps), [closes - size, closes + 1, closes + _HOUR])
    return bool(((at > before) & (after == at)).all(axis=1).mean() > 0.5)


def _zones_of_the_open(stamps: Seconds, size: int, days: Sequence[TradingDay], read_in: dt.tzinfo) -> list[str]:
    """Name far zones in which each day's first bar would be the opening bar, if in `read_in` none is.

    A few hours of New York bars stamped in UTC lie within the afternoon, and nothing else gives them away.
    """
    wall = to_wall(np.sort(stamps).astype("datetime64[s]"), read_in)
    firsts = wall[np.unique(wall.astype("datetime64[D]"), return_index=True)[1]]
    opens = np.array([day.open.to_datetime64() for day in days], "datetime64[ns]")
    opening = np.append(opens, opens + np.timedelta64(size, "s"))
    here = to_utc(firsts, read_in)
    if np.isin(here, opening).any():
        return []
    moved = {name: to_utc(firsts, find_zone(name)) for name in _VENDOR_ZONES}
    return [
        name
        for name, there in moved.items()
        # The file may begin within its first day.
        if (np.isin(there, opening) & (abs(there - here) >= _FAR))[min(len(firsts) - 1, 1) :].all()
    ]
