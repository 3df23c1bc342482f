"""The arguments and flags that several commands share."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer
from makefun import create_function

if TYPE_CHECKING:
    from execsim.readers.bars import Bars

Handler = Callable[..., Any]
_NAMES = "Names are uniform (or twap), vwap, pov, almgren-chriss, n1, ns:S, ps:S, ratio, optimal, or file.py:Class."


def flag(metavar: str, text: str, topic: str | None = None) -> Any:
    """Declare a flag whose help states its default, if it has one."""
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=topic)


def argument(metavar: str, text: str) -> Any:
    """Declare an argument likewise."""
    return typer.Argument(metavar=metavar, help=text, show_default=False)


ScenarioArgument = Annotated[str, argument("SCENARIO", "A TOML file, or a name from `execsim scenarios`.")]
Out = Annotated[Path | None, flag("DIR", "Write report.html, report.json and CSV files here.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Strategies = Annotated[str | None, flag("A,B", f"The strategies to compare. {_NAMES}")]
Strategy = Annotated[str, flag("NAME", f"The strategy. {_NAMES}")]
FitPaths = Annotated[int | None, flag("N", "Paths to fit on.")]
TestPaths = Annotated[int | None, flag("N", "Fresh paths to test on.")]
Seed = Annotated[int | None, flag("N", "The seed of all random numbers.")]
Workers = Annotated[int | None, flag("N", "Processes to use here. By default, one for each core.")]
Scheduler = Annotated[str | None, flag("ADDRESS", "Run on this Dask cluster (needs the dask extra).")]
BarFiles = Annotated[
    list[Path],
    argument(
        "FILE...", "Intraday bars or ticks: CSV, JSON, Parquet, Feather or xlsx, packed or not, or a folder of them."
    ),
]


@dataclasses.dataclass(frozen=True)
class BarFlags:
    """The reading flags as given. Each is the keyword of the same name in `read_bars`."""

    exchange: Annotated[str | None, flag("CODE", "The trading calendar: XNYS, XLON, XTKS, 24/7...")] = None
    hours: Annotated[str | None, flag("PERIODS", "Hours by hand: 09:30-11:30,13:00-15:00.")] = None
    tz: Annotated[str | None, flag("ZONE", "The time zone of timestamps that carry none: UTC, Asia/Tokyo...")] = None
    stamps: Annotated[str | None, flag("start|end", "The end of its bar that a timestamp marks.")] = None
    symbol: Annotated[str | None, flag("NAME", "Keep this symbol only, or name bars that have none.")] = None
    columns: Annotated[str | None, flag("PAIRS", "Columns by name or number: time=Stamp,volume=6.")] = None
    bar_size: Annotated[str | None, flag("LENGTH", "The length of a bar, or to gather ticks to: 30s, 5m.")] = None
    date_order: Annotated[str | None, flag("dmy|mdy|ymd", "How to read a date like 01/02/2024.")] = None
    decimal: Annotated[str | None, flag("point|comma", "The decimal mark.")] = None
    separator: Annotated[str | None, flag("MARK", "What separates the cells: a character, tab or space.")] = None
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


def passed_on(given: dict[str, Any], but: str = "") -> dict[str, Any]:
    """A command's flags, from its `locals()`, as the keywords of the same names. Its jobs are kept under --out."""
    own = {"files", "reading", "settings", "out", "as_json", *but.split()}
    keywords: dict[str, Any] = {key: value for key, value in given.items() if key not in own}
    keywords |= given.get("settings", {})
    return keywords | ({"cells": given["out"] / "cells"} if "workers" in given and given["out"] else {})


def with_shared_flags(name: str, command: Handler) -> Handler:
    """Spell a command's parameters `reading` and `settings` out as flags, and gather those again when it is called."""
    own = inspect.signature(command).parameters
    groups: dict[str, tuple[Handler, dict[str, Any]]] = {}
    if "reading" in own:
        groups["reading"] = BarFlags, BarFlags.__annotations__
    if "settings" in own:
        groups["settings"] = dict, _order_flags(name)
    if not groups:
        return command

    def gathering(**given: Any) -> Any:
        gathered = {group: kind(**{key: given.pop(key) for key in keys}) for group, (kind, keys) in groups.items()}
        return command(**given, **gathered)

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [each.replace(kind=keyword) for each in own.values() if each.name not in groups]
    for _, flags in groups.values():
        parameters += [inspect.Parameter(key, keyword, default=None, annotation=kind) for key, kind in flags.items()]
    return cast(Handler, create_function(inspect.Signature(parameters), cast(Handler, gathering)))


def _order_flags(command: str) -> dict[str, Any]:
    from execsim.model.order import order_keywords

    return {
        name: Annotated[kind, flag(each.metavar, each.help, each.topic)]
        for name, (kind, each) in order_keywords(command).items()
    }
