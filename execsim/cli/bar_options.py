"""The flags for reading bars, which every command that takes bar files shares.

@reading_flags
def command(files: BarFiles, reading: Reading, ...) -> None:
    bars = reading.read(files)
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from execsim.data.bars import Bars


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading bars", show_default=False)


BarFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Intraday bars: CSV or text, gzip, zip, Parquet, Feather, xlsx, or a folder of them.",
        show_default=False,
    ),
]


@dataclasses.dataclass(frozen=True)
class Reading:
    """The reading flags as given. Each is the keyword of the same name in `read_bars`."""

    exchange: Annotated[str | None, _flag("CODE", "The trading calendar: XNYS, XLON, XTKS, 24/7...")] = None
    hours: Annotated[str | None, _flag("PERIODS", "Hours by hand: 09:30-11:30,13:00-15:00.")] = None
    tz: Annotated[str | None, _flag("ZONE", "The zone of stamps that carry none: UTC, Asia/Tokyo...")] = None
    stamps: Annotated[str | None, _flag("start|end", "The end of its bar that a stamp marks.")] = None
    symbol: Annotated[str | None, _flag("NAME", "Keep this symbol only, or name bars that have none.")] = None
    columns: Annotated[str | None, _flag("PAIRS", "Columns by name or number: time=Stamp,volume=6.")] = None
    bar_size: Annotated[str | None, _flag("LENGTH", "The length of a bar: 30s, 5m, 1h.")] = None
    date_order: Annotated[str | None, _flag("dmy|mdy|ymd", "How to read a date like 01/02/2024.")] = None
    decimal: Annotated[str | None, _flag("point|comma", "The decimal mark.")] = None
    separator: Annotated[str | None, _flag("MARK", "What parts the cells: a character, tab or space.")] = None
    encoding: Annotated[str | None, _flag("NAME", "The text encoding: cp932, gbk, cp1252...")] = None
    sheet: Annotated[str | None, _flag("NAME", "The sheet to read from a workbook.")] = None
    duplicates: Annotated[
        str | None, _flag("RULE", "Of rows that disagree on a bar, keep the fullest, first or last; or stop.")
    ] = None
    bad_rows: Annotated[str | None, _flag("drop|keep|stop", "What to do with damaged rows.")] = None

    def read(self, files: Sequence[Path]) -> "Bars":
        """Read the files as the flags say."""
        from execsim.data.bars import read_bars

        return read_bars(files, **dataclasses.asdict(self))


def reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags in place of its `reading` parameter, which receives them."""
    flags = inspect.signature(Reading).parameters
    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "reading"]
    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in (*own, *flags.values())]

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        reading = Reading(**{name: given.pop(name, None) for name in flags})
        command(reading=reading, **given)

    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags
