"""The commands before and after an order is traded: plan and review."""

from pathlib import Path
from typing import Annotated, Any

import typer

import execsim
from execsim.cli import flags
from execsim.cli.flags import BarFlags, flag
from execsim.cli.output import deliver
from execsim.errors import InputError


def plan(
    files: Annotated[list[Path], flags.argument("FILE...", "Intraday bars, or one scenario: a file or a name.")],
    reading: BarFlags,
    settings: dict[str, Any],
    orders: Annotated[Path | None, flag("FILE", "Plan each symbol, side and quantity in this table.")] = None,
    strategy: Annotated[str, flag("NAME", "How to work it (optimal).")] = "optimal",
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Say what to send, when, and what it will cost.

    With --out it also leaves scenario.toml and policy.json, which `trade` runs as they are.
    """
    from execsim.studies.plan.study import is_scenario

    keywords: dict[str, Any] = settings | {"orders": orders, "strategy": strategy}
    if not any(map(is_scenario, files)):
        return execsim.plan(reading.read(files), **keywords)
    if len(files) > 1:
        raise InputError("Give bars or one scenario, not both. If you meant a file of bars, check its name.")
    if stray := [name for name, value in vars(reading).items() if value is not None and name != "symbol"]:
        raise InputError(f"--{stray[0].replace('_', '-')} goes with bars, and {files[0]} is no file of bars.")
    return execsim.plan(files[0], symbol=reading.symbol, **keywords)


def review(
    files: Annotated[
        list[Path],
        flags.argument(
            "FILLS...",
            "A broker's export (CSV, xlsx, JSON, XML, a FIX log), or the journal or folder that `trade` wrote.",
        ),
    ],
    reading: BarFlags,
    bars: Annotated[list[Path] | None, flag("FILE...", "Bars of the fills' days, and of 20 before for a plan.")] = None,
    orders: Annotated[Path | None, flag("FILE", "A table of the orders, with decision times and sizes.")] = None,
    fills_tz: Annotated[str | None, flag("ZONE", "The zone of fills and orders that name none.")] = None,
    fills_columns: Annotated[str | None, flag("PAIRS", "Columns by name or number: price=Px,parent=3.")] = None,
    by: Annotated[str | None, flag("A,B", "Compare orders by these columns of yours, such as broker.")] = None,
    strategy: Annotated[str, flag("NAME", "The strategy of the plan to compare with (optimal).")] = "optimal",
    scenario: Annotated[str | None, flag("FILE", "Take that plan's costs and urgency from a scenario.")] = None,
    replays: Annotated[int, flag("N", "Plan and replay this many orders, largest first (100).")] = 100,
    multiplier: Annotated[float | None, flag("X", "The cash value of one point of a contract (1).")] = None,
    volume_unit: Annotated[float | None, flag("SHARES", "Shares in one unit of the bars' volume (1).")] = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Say what your orders cost, and whether it was skill or luck.

    Without --bars it lists each order's totals.
    """
    # In `--bars a.csv b.csv`, the second file arrives among the fills.
    more_bars = [file for file in files if _holds_bars(file, reading, fills_columns)] if bars and files[1:] else []
    result = execsim.review(
        [file for file in files if file not in more_bars],
        reading.read([*bars, *more_bars]) if bars else None,
        **({} if bars else {"exchange": reading.exchange, "hours": reading.hours, "tz": reading.tz}),
        symbol=reading.symbol,
        orders=orders,
        fills_tz=fills_tz,
        fills_columns=fills_columns,
        date_order=reading.date_order,
        decimal=reading.decimal,
        encoding=reading.encoding,
        by=by,
        strategy=strategy,
        scenario=scenario,
        replays=replays,
        multiplier=multiplier,
        volume_unit=volume_unit,
    )
    deliver(result, out=out, as_json=as_json)
    if result.problems and result.orders["arrival_price"].isna().all():
        raise InputError(" ".join(result.problems[:3]))
    for problem in result.problems[:8] if as_json else ():
        typer.echo(f"Note: {problem}", err=True)


def _holds_bars(file: Path, reading: BarFlags, columns: str | None) -> bool:
    from execsim.readers.fills.reader import holds_fills

    try:
        return not holds_fills(file, columns, reading.encoding) and len(reading.read([file])) > 0
    except InputError:
        return False
