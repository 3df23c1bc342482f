"""Which columns of a table tell the time."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from execsim.errors import InputError
from execsim.readers.bars.names import Meaning, meaning
from execsim.readers.tables.table import Table
from execsim.readers.tables.times import TimeKind, time_kind

_MOST_TRIED = 30
_TIME_FIELDS = ("start", "time", "end")
_CLOCK_NUMBER = r"\d{1,9}(\.0)?|0?[.,]\d+|\d\d?(\.\d\d){1,2}"


@dataclass(frozen=True)
class TimeColumns:
    """A column of stamps, or of dates with the times of day in `clock`. `edge` is what its name says."""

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
    """A number may lie in the range of epochs by chance; stamps also keep one direction."""
    if not _is_numeric(cells):
        return True
    steps = pd.to_numeric(cells.iloc[:500], errors="coerce").astype(float).diff().dropna()
    return len(steps) < 2 or bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.85) or cells.name == 0


def _is_numeric_clock(table: Table, column: int, date: int) -> bool:
    head = table.cells.iloc[:500]
    clocks = head[column].dropna().astype(str)
    varies = clocks.nunique() > 1 and bool(head[date].duplicated().any())
    return (varies or len(head) == 1) and bool(clocks.str.fullmatch(_CLOCK_NUMBER).mean() > 0.8)
