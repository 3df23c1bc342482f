"""The choices that override what the bar reader would decide for itself."""

from collections.abc import Mapping
from dataclasses import dataclass

from execsim.errors import InputError, suggest
from execsim.model.hours import DAY, parse_duration
from execsim.readers.calendars import TradingCalendar
from execsim.readers.tables.dates import IsOpen

FIELDS = ("time", "date", "symbol", "open", "high", "low", "close", "volume", "bid", "ask")


@dataclass(frozen=True)
class Options:
    """The keywords of `read_bars` that apply to a table's cells, checked."""

    tz: str | None
    stamps: str | None
    columns: Mapping[str, str]
    bar_seconds: int | None
    date_order: str | None
    decimal: str | None
    duplicates: str | None
    bad_rows: str | None
    calendar: TradingCalendar | None = None

    @property
    def is_open(self) -> IsOpen | None:
        """Only an exchange knows its holidays, which can tell the day from the month."""
        return self.calendar.is_open if self.calendar and self.calendar.exchange else None


def one_of(flag: str, value: str | None, choices: tuple[str, ...]) -> str | None:
    """Return the choice that `value` names, or None if none was made."""
    if value is None:
        return None
    if (choice := str(value).strip().lower()) not in choices:
        raise InputError(f"{flag} cannot be '{value}'. {suggest(choice, choices)}")
    return choice


def parse_columns(columns: str | Mapping[str, str | int] | None) -> dict[str, str]:
    """Read 'time=Stamp,volume=6' as the column, by name or number, that holds each field."""
    if isinstance(columns, str):
        pairs = [pair.partition("=") for pair in columns.split(",")]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(
                f"Cannot read --columns '{columns}'. Write FIELD=COLUMN pairs, with each column's name "
                "or its number from 1, such as time=Stamp,volume=6."
            )
        columns = {field: column for field, _, column in pairs}
    return {
        str(one_of("A field in --columns", field, FIELDS)): str(column).strip()
        for field, column in (columns or {}).items()
    }


def parse_bar_size(size: str | int | None) -> int | None:
    """Read '5m', '30s' or '1h' as seconds. From Python, a whole number is seconds."""
    if size is None:
        return None
    try:
        seconds = parse_duration(size if isinstance(size, str) else f"{size}s")
    except InputError:
        seconds = 0
    if not 0 < seconds < DAY or seconds % 1:
        raise InputError(f"Cannot use --bar-size '{size}'. Give whole seconds under a day, such as 30s, 5m or 1h.")
    return int(seconds)
