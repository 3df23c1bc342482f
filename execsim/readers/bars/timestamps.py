"""A table's timestamps in UTC: which columns tell the time, in which time zone, and on which date a night traded."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.model.hours import DAY
from execsim.readers.bars.cleaning import NO_TIME, SECOND, Rows, is_first
from execsim.readers.bars.names import Meaning, meaning, zone_in_name
from execsim.readers.bars.options import Options
from execsim.readers.calendars import TradingCalendar, days_around
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import Table
from execsim.readers.tables.times import TimeKind, Timestamps, parse_times, time_kind
from execsim.readers.tables.zones import COMMON_ZONES, Times, find_zone, known_zone, to_utc, to_wall
from execsim.report.wording import count

_MOST_TRIED = 30
_TIME_FIELDS = ("start", "time", "end")
_CLOCK_NUMBER = r"\d{1,9}(\.0)?|0?[.,]\d+|\d\d?(\.\d\d){1,2}"

_HOUR, _DAY = 3600 * SECOND, DAY * SECOND
_DUSK, _DAWN, _MORNING = 15 * _HOUR, 13 * _HOUR // 2, 8 * _HOUR
_SAMPLE = 200_000


@dataclass(frozen=True)
class TimeColumns:
    """A column of timestamps, or of dates with the times of day in `clock`. `edge` is what its name says."""

    column: int
    clock: int | None
    kind: TimeKind
    edge: str | None


def find_time_columns(table: Table, names: Mapping[int, Meaning], chosen: Mapping[str, int]) -> list[TimeColumns]:
    """Return the ways to tell each row's time, the best first. Columns without a name are the last resort."""
    given = [chosen[field] for field in ("date", "time") if field in chosen]
    named = [column for column, found in names.items() if found.field in _TIME_FIELDS][:_MOST_TRIED]
    unnamed = [c for c in range(len(table.header)) if c not in names and c not in chosen.values()][:_MOST_TRIED]
    dates: list[int] = []
    misnamed = [column for column in names if column not in named and names[column].field != "other"][:_MOST_TRIED]
    unnamed += [c for c in misnamed if ":" in str(table.cells[c].array[:20].tolist())]
    for columns in (given, given + named, given + named + unnamed):
        kinds = {column: time_kind(table.cells[column]) for column in columns}
        timely = [c for c in columns if kinds[c] and (c not in unnamed or _runs_like_time(table.cells[c]))]
        # A volume or a price can pass for an epoch or a day count, so a bare number counts only if it comes first.
        timely = [c for c in timely if c not in unnamed or c == timely[0] or not _is_numeric(table.cells[c])]
        found = [
            TimeColumns(c, None, kind, _edge(table, c)) for c in timely if (kind := kinds[c]) in ("zoned", "naive")
        ]
        dates = [column for column in timely if kinds[column] == "date"]
        for date in dates[:1]:
            beside = [column for column in columns if column not in unnamed or column == date + 1]
            clocks = [column for column in columns if kinds[column] == "clock"] or [
                column for column in beside if column != date and _is_numeric_clock(table, column, date)
            ]
            found = [time for time in found if time.kind == "zoned" or time.column not in clocks]
            found += [TimeColumns(date, clock, "naive", _edge(table, clock)) for clock in clocks]
        if found:
            return sorted(found, key=lambda time: (time.kind != "zoned", time.edge == "end", time.edge is None))
    if dates:
        raise InputError(
            f"{table.name} holds daily bars, or has lost its times of day: {table.label(dates[0])} has only "
            "dates. An order is worked within a day, so execsim needs intraday bars, such as of 1 or 5 minutes."
        )
    raise InputError(
        f"{table.name} has no column with dates and times that can be read. {table.listing()} Name it with "
        "--columns time=COLUMN, or date=COLUMN,time=COLUMN, and write stamps like 2024-01-02 09:30:00."
    )


def _edge(table: Table, column: int) -> str | None:
    found = meaning(table.header[column])
    return found.field if found and found.field in ("start", "end") else None


def _is_numeric(cells: "pd.Series[str]") -> bool:
    return cells.dtype.kind != "M" and bool(pd.to_numeric(cells.iloc[:20], errors="coerce").notna().any())


def _runs_like_time(cells: "pd.Series[str]") -> bool:
    """A number may lie in the range of epochs by chance; timestamps also keep one direction."""
    if not _is_numeric(cells):
        return True
    steps = pd.to_numeric(cells.iloc[:500], errors="coerce").astype(float).diff().dropna()
    return len(steps) < 2 or bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.85) or cells.name == 0


def _is_numeric_clock(table: Table, column: int, date: int) -> bool:
    head = table.cells.iloc[:500]
    clocks = head[column].dropna().astype(str)
    varies = clocks.nunique() > 1 and bool(head[date].duplicated().any())
    return (varies or len(head) == 1) and bool(clocks.str.fullmatch(_CLOCK_NUMBER).mean() > 0.8)


@dataclass(frozen=True)
class Clock:
    """The columns that gave the time, and the zone that naive timestamps were read in.

    `basis` says where the zone came from: "stamps", "given", "name", "calendar", or "none" if nothing
    says, in which case the times are provisional and `check_zone` refuses them.
    """

    columns: TimeColumns
    zone: dt.tzinfo
    basis: str
    notes: list[Note]


def read_clock(table: Table, times: Sequence[TimeColumns], options: Options) -> tuple[Times, Clock]:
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
        if not stamps.zoned.any() and (learnt := _learn_zone(stamps, epochs, options)):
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
        "calendar": options.calendar.zone if options.calendar else None,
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


def _learn_zone(wall: Timestamps, epochs: Timestamps, options: Options) -> dt.tzinfo | None:
    """The likeliest zone in which the naive timestamps agree with every intact epoch."""
    both = epochs.zoned & ~np.isnat(wall.values)
    if not both.any():
        return None
    zones = [find_zone(options.tz)] if options.tz else []
    zones += [options.calendar.zone] if options.calendar else []
    zones += map(find_zone, COMMON_ZONES)
    return next((z for z in zones if (to_utc(wall.values[both], z) == epochs.values[both]).mean() > 0.999), None)


def redate_nights(rows: Rows, zone: dt.tzinfo, calendar: TradingCalendar | None) -> list[Note]:
    """Some files date a night session by the trading day that it opens. Move it to the evening when it traded.

    The rows must still be in the order of their file.
    """
    sample = _sample(rows, zone)
    if len(sample) < 2:
        return []
    dusk = _dusk_by_order(sample) or _dusk_by_prices(sample, zone, calendar)
    if dusk is None:
        return []
    timed = np.flatnonzero(rows["time"] != NO_TIME)
    date, clock = np.divmod(to_wall(rows["time"][timed].view("datetime64[ns]"), zone).view(np.int64), _DAY)
    night, eve = clock >= dusk, date - 1
    # A market that trades through to the morning opens on Sunday evening; one that pauses, on Friday's.
    if not ((clock > _DAWN) & (clock < _MORNING)).any():
        eve = _trading_days_before(date, calendar)
        date = np.where(clock <= _DAWN, eve + 1, date)
    wall = np.where(night, eve, date) * _DAY + clock
    rows["time"] = rows["time"].copy()
    rows["time"][timed] = to_utc(wall.view("datetime64[ns]"), zone).view(np.int64)
    text = "each night is dated by the trading day that it opens, so it was moved to the evening before that day"
    return [Note("assumed", "nights", text)]


def _sample(rows: Rows, zone: dt.tzinfo) -> pd.DataFrame:
    """The first symbol's rows by the wall clock, oldest first."""
    symbol, time, close = (rows[name][:_SAMPLE] for name in ("symbol", "time", "close"))
    chosen = np.flatnonzero((time != NO_TIME) & (symbol == symbol[0]))
    if np.sign(np.diff(time[chosen])).sum() < 0:
        chosen = chosen[::-1]
    date, clock = np.divmod(to_wall(time[chosen].view("datetime64[ns]"), zone).view(np.int64), _DAY)
    return pd.DataFrame({"date": date, "clock": clock, "close": close[chosen]})


def _dusk_by_order(sample: pd.DataFrame) -> int | None:
    """Return when nights open, if most dates list their evening first and then their morning."""
    date, clock = sample["date"].to_numpy(), sample["clock"].to_numpy()
    first = is_first(date)
    opens = clock[first][np.cumsum(first) - 1]
    wraps = ~first & (opens >= _DUSK) & (clock < opens - 6 * _HOUR) & (np.roll(clock, 1) >= opens)
    if wraps.sum() * 2 < first.sum() or wraps.sum() > first.sum():
        return None
    last_of_day = clock[np.append(np.flatnonzero(first)[1:], len(date)) - 1][(np.cumsum(first) - 1)[wraps]]
    dusk = int(np.quantile(opens[wraps], 0.1, method="lower"))
    return (dusk + int(last_of_day.max())) // 2 + 1 if last_of_day.max() < dusk else None


def _dusk_by_prices(sample: pd.DataFrame, zone: dt.tzinfo, calendar: TradingCalendar | None) -> int | None:
    """In a sorted file only the prices tell: such a night takes up from the day before and leads into its own."""
    days = days_around(calendar, sample["date"].to_numpy()[:1] * DAY + np.array([0, 7 * DAY])) if calendar else []
    opens = [day.open.tz_convert(zone) for day in days if day.open.tz_convert(zone).date() < day.date]
    if not opens or (dusk := (opens[0] - opens[0].normalize()).value) < _DUSK:
        return None
    sample = sample.sort_values(["date", "clock"])
    night, day = (
        sample[is_night].groupby("date")["close"].agg(["first", "last"])
        for is_night in (sample["clock"] >= dusk, sample["clock"] < dusk)
    )
    if (np.isin((night.index.to_numpy() + 3) % 7, (5, 6))).any():  # trading days are never at weekends
        return None
    by_clock = (night["first"] - day["last"]).abs() + (day["first"].shift(-1) - night["last"]).abs()
    by_day = (night["first"] - day["last"].shift()).abs() + (day["first"] - night["last"]).abs()
    better, worse = (by_day < by_clock).sum(), (by_day > by_clock).sum()
    return dusk if better >= 4 * worse + 4 and by_day.median() * 2 < by_clock.median() else None


def _trading_days_before(date: NDArray[np.int64], calendar: TradingCalendar | None) -> NDArray[np.int64]:
    """The exchange knows its holidays. Without one, they are the weekdays that the file lacks."""
    distinct, numbers = np.unique(date, return_inverse=True)
    dates = distinct.astype("datetime64[D]")
    if calendar and calendar.exchange:
        before = np.array([calendar.day_before(one) for one in dates.tolist()], "datetime64[D]")
    else:
        before = np.busday_offset(dates, -1, roll="forward")
        before[1:] = np.where(np.diff(distinct) < 15, dates[:-1], before[1:])
    return np.asarray(before.view(np.int64)[numbers])
