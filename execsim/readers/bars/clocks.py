"""A table's stamps in UTC: which column to believe, in which zone, and whether the result fits the market."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from execsim.errors import InputError
from execsim.model.hours import DAY, format_clock
from execsim.readers.bars.fit import (
    activity_of,
    fitting_zones,
    is_extended_hours,
    measure_fit,
    pause_misfit,
    stops_at_each_close,
    zones_of_the_open,
    zones_of_the_pause,
)
from execsim.readers.bars.names import zone_in_name
from execsim.readers.bars.options import Options
from execsim.readers.bars.rows import Rows
from execsim.readers.bars.spacing import Seconds
from execsim.readers.bars.time_columns import TimeColumns
from execsim.readers.calendars import TradingCalendar, TradingDay, days_around
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import Table
from execsim.readers.tables.times import Stamps, parse_times
from execsim.readers.tables.zones import COMMON_ZONES, Times, find_zone, known_zone, to_utc, to_wall
from execsim.report.wording import count

_LONG_DAY = 20 * 3600 * 10**9


@dataclass(frozen=True)
class Clock:
    """The columns that gave the time, and the zone that naive stamps were read in.

    `basis` says where the zone came from: "stamps", "given", "name", "calendar", or "none" if nothing
    says, in which case the times are provisional and `check_zone` refuses them.
    """

    columns: TimeColumns
    zone: dt.tzinfo
    basis: str
    notes: list[Note]


def read_clock(
    table: Table, times: Sequence[TimeColumns], options: Options, calendar: TradingCalendar | None
) -> tuple[Times, Clock]:
    """Read the best time column as UTC. Where a spreadsheet has ruined it, a naive column stands in."""
    best = times[0]
    stamps = parse_times(table, best.column, best.clock, options.date_order, options.is_open)
    notes = list(stamps.notes)
    if stamps.ruined.any():
        row = int(np.argmax(stamps.ruined))
        ruin = f"a spreadsheet has rounded the stamps in {table.label(best.column)} to the like of "
        ruin += str(table.cells[best.column].iloc[row])
        if len(times) == 1:
            raise InputError(
                f"{table.place(table.cells.index[row])}: {ruin}, and no other column has the time. "
                "Export the file again, without saving it from a spreadsheet."
            )
        best, epochs = times[1], stamps
        stamps = parse_times(table, best.column, best.clock, options.date_order, options.is_open)
        text = f"{ruin} in {count(int(epochs.ruined.sum()), 'row')}, so {table.label(best.column)} gives the time"
        notes = [*stamps.notes, Note("warning", "time", text, "--columns")]
        if not stamps.zoned.any() and (learnt := _learn_zone(stamps, epochs, options, calendar)):
            text = f"{learnt}, in which {table.label(best.column)} agrees with the intact epochs"
            utc = np.where(epochs.zoned, epochs.values, to_utc(stamps.values, learnt))
            return utc, Clock(best, learnt, "stamps", [*notes, Note("decided", "zone", text, "--columns")])
    naive = ~stamps.zoned & ~np.isnat(stamps.values)
    if not naive.any():
        unused = f"; --tz {options.tz} is not needed" if options.tz else ""
        notes.append(Note("decided", "zone", f"the stamps carry their own{unused}", "--columns"))
        return stamps.values, Clock(best, stamps.zone or dt.UTC, "stamps", notes)
    named = [zone_in_name(table.header[column]) for column in (best.column, best.clock) if column is not None]
    named.append(known_zone(table.zone or ""))
    zones = {
        "given": find_zone(options.tz) if options.tz else None,
        "name": next(filter(None, named), None),
        "calendar": calendar.zone if calendar else None,
        "none": dt.UTC,
    }
    if zones["given"] and zones["name"] and str(zones["given"]) != str(zones["name"]):
        notes.append(Note("warning", "zone", f"the file says {zones['name']}, not {options.tz}", "--tz"))
    basis, zone = next((basis, zone) for basis, zone in zones.items() if zone)
    utc = to_utc(stamps.values, zone)
    np.copyto(utc, stamps.values, where=stamps.zoned)
    if (skipped := naive & np.isnat(utc)).any():
        place = table.short_place(table.cells.index[int(np.argmax(skipped))])
        text = f"{count(int(skipped.sum()), 'stamp')} in an hour that the clocks of {zone} skipped (first at {place})"
        notes.append(Note("warning", "zone", f"{text}, so the zone may be wrong", "--tz"))
    return utc, Clock(best, zone, basis, notes)


def _learn_zone(wall: Stamps, epochs: Stamps, options: Options, calendar: TradingCalendar | None) -> dt.tzinfo | None:
    """The likeliest zone in which the naive stamps agree with every intact epoch."""
    both = epochs.zoned & ~np.isnat(wall.values)
    if not both.any():
        return None
    zones = [find_zone(options.tz)] if options.tz else []
    zones += [calendar.zone] if calendar else []
    zones += map(find_zone, COMMON_ZONES)
    return next((z for z in zones if (to_utc(wall.values[both], z) == epochs.values[both]).mean() > 0.999), None)


def check_zone(clock: Clock, rows: Rows, size: int, calendar: TradingCalendar | None, source: str) -> list[Note]:
    """Say which zone was used and how well it fits. A zone that nobody gave must fit the exchange's hours."""
    stamps, activity = activity_of(rows)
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
    fit = measure_fit(stamps, activity, size, days)
    if not (fit.is_wrong or fit.is_doubtful) or is_extended_hours(stamps, size, days, market.zone):
        if clock.basis != "calendar" or (fit.spans_the_day and fit.inside > 0.5):
            return notes
        if rivals := zones_of_the_open(stamps, size, days, clock.zone):
            raise InputError(
                f"{source}: the stamps carry no time zone, and run {_usual_span(stamps, clock.zone)}. That is "
                f"part of a day with --tz {clock.zone}, or the open of {market.name} with {_flags(rivals)}. Say which."
            )
        return unchecked
    if stops_at_each_close(stamps, size, days):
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
    better = [name for name in fitting_zones(stamps, activity, size, days, clock.zone) if name != str(clock.zone)]
    hint = f"They would fit as {_flags(better)}." if better else ""
    misfit = f"read as {clock.zone}, the stamps {misfit}. They run {_usual_span(stamps, clock.zone)}. {hint}".strip()
    if clock.basis == "calendar" and fit.is_wrong and market.exchange:
        raise InputError(f"{source}: {misfit} Give their zone with --tz, and check --exchange.")
    return [*notes, Note("warning", "zone", misfit.rstrip("."), "--tz")]


def _check_pause(clock: Clock, stamps: Seconds, days: Sequence[TradingDay], market: str, source: str) -> list[Note]:
    """A market that trades nearly around the clock shows its zone by its daily pause."""
    if clock.basis == "stamps" or not (better := zones_of_the_pause(stamps, days, clock.zone)):
        return []
    text = (
        f"read as {clock.zone}, the stamps run {_usual_span(stamps, clock.zone)}, through the daily pause of {market}"
    )
    text += f". They would fit as {_flags(better)}"
    if clock.basis == "calendar":
        raise InputError(f"{source}: {text}. Give their zone with --tz.")
    return [Note("warning", "zone", text, "--tz")]


def _surround_the_pause(stamps: Seconds, size: int, days: Sequence[TradingDay]) -> bool:
    """Say whether bars come so near an open and a close that an hour's error would show."""
    opens, closes = (np.array([getattr(day, edge).timestamp() for day in days]) for edge in ("open", "close"))
    near = np.isin(stamps, [opens, opens + size]).any() and np.isin(stamps, [closes, closes - size]).any()
    return bool(near) and size <= 1800 and pause_misfit(stamps, days) < 0.005


def _flags(zones: Sequence[str]) -> str:
    return " or ".join(f"--tz {name}" for name in zones[:3])


def _usual_span(stamps: Seconds, zone: dt.tzinfo) -> str:
    """Describe the stamps' times of day by the longest stretch that has none."""
    clocks = np.unique(to_wall(stamps.astype("datetime64[s]"), zone).view(np.int64) // 10**9 % DAY)
    gaps = np.diff(clocks, append=clocks[0] + DAY)
    last = len(gaps) - 1 - int(np.argmax(gaps[::-1]))
    first, final = (format_clock(int(clocks[n % len(clocks)]) // 60 * 60) for n in (last + 1, last))
    return f"from {first} to {final}"
