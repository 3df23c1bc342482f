"""The flags for reading bars, which every command that takes bar files shares.

@reading_flags
def command(files: BarFiles, reading: Reading, ...) -> None:
    bars = reading.read(files)
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from execsim.readers.bars import Bars

from execsim.cli.flag_groups import flag, flag_group

BarFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Intraday bars or ticks: CSV, JSON, Parquet, Feather or xlsx, packed or not, or a folder of them.",
        show_default=False,
    ),
]


@dataclasses.dataclass(frozen=True)
class Reading:
    """The reading flags as given. Each is the keyword of the same name in `read_bars`."""

    exchange: Annotated[str | None, flag("CODE", "The trading calendar: XNYS, XLON, XTKS, 24/7...")] = None
    hours: Annotated[str | None, flag("PERIODS", "Hours by hand: 09:30-11:30,13:00-15:00.")] = None
    tz: Annotated[str | None, flag("ZONE", "The zone of stamps that carry none: UTC, Asia/Tokyo...")] = None
    stamps: Annotated[str | None, flag("start|end", "The end of its bar that a stamp marks.")] = None
    symbol: Annotated[str | None, flag("NAME", "Keep this symbol only, or name bars that have none.")] = None
    columns: Annotated[str | None, flag("PAIRS", "Columns by name or number: time=Stamp,volume=6.")] = None
    bar_size: Annotated[str | None, flag("LENGTH", "The length of a bar, or to gather ticks to: 30s, 5m.")] = None
    date_order: Annotated[str | None, flag("dmy|mdy|ymd", "How to read a date like 01/02/2024.")] = None
    decimal: Annotated[str | None, flag("point|comma", "The decimal mark.")] = None
    separator: Annotated[str | None, flag("MARK", "What parts the cells: a character, tab or space.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text encoding: cp932, gbk, cp1252...")] = None
    sheet: Annotated[str | None, flag("NAME", "The sheet to read from a workbook.")] = None
    duplicates: Annotated[
        str | None, flag("RULE", "Of rows that disagree on a bar, keep the fullest, first or last; or stop.")
    ] = None
    bad_rows: Annotated[str | None, flag("drop|keep|stop", "What to do with damaged rows.")] = None

    def read(self, files: Sequence[Path]) -> "Bars":
        """Read the files as the flags say."""
        from execsim.readers.bars import read_bars

        return read_bars(files, **dataclasses.asdict(self))


reading_flags = flag_group("reading", Reading)
