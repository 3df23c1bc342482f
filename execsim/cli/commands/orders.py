"""The commands that work orders out on bars: plan, review, backtest and calibrate."""

from pathlib import Path
from typing import Annotated, Any

import typer

import execsim
from execsim.cli import flags
from execsim.cli.flags import BarFiles, BarFlags, flag, passed_on
from execsim.cli.output import check_out, deliver
from execsim.errors import InputError
from execsim.files.writing import CALIBRATED, check_file, write_file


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
    keywords = passed_on(locals(), but="bars")
    for name in ("symbol", "date_order", "decimal", "encoding", *(() if bars else ("exchange", "hours", "tz"))):
        keywords[name] = getattr(reading, name)
    # In `--bars a.csv b.csv`, the second file arrives among the fills.
    more_bars = [file for file in files if _holds_bars(file, reading, fills_columns)] if bars and files[1:] else []
    fills = [file for file in files if file not in more_bars]
    result = execsim.review(fills, reading.read([*bars, *more_bars]) if bars else None, **keywords)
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


def backtest(
    files: BarFiles,
    reading: BarFlags,
    settings: dict[str, Any],
    strategies: flags.Strategies = None,
    scenario: Annotated[str | None, flag("FILE", "Take the order, impact and strategies from this scenario.")] = None,
    refit: Annotated[int | None, flag("DAYS", "Refit at least this often (60; classic 20).")] = None,
    fit_paths: flags.FitPaths = None,
    seed: flags.Seed = None,
    decisions: Annotated[bool, typer.Option(help="Keep every decision, for decisions.csv.")] = True,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Replay strategies on intraday bars, walking forward.

    Each day is calibrated on earlier days only. Prices are the bars' own, with modelled impact on top.
    """
    decisions &= out is not None
    return execsim.backtest(reading.read(files), **passed_on(locals()))


def calibrate(
    files: BarFiles,
    reading: BarFlags,
    settings: dict[str, Any],
    out: Annotated[
        Path | None,
        flag("FILE.toml", "Write the scenario here, keeping an old one as .bak. A folder also gets a report."),
    ] = None,
    fills: Annotated[Path | None, flag("FILE", "Estimate impact from your own fills.")] = None,
    fills_tz: Annotated[str | None, flag("ZONE", "The zone of fills that name none.")] = None,
    fills_columns: Annotated[str | None, flag("PAIRS", "The fills' columns by name or number: price=Px,mid=7.")] = None,
    strategies: flags.Strategies = None,
    as_json: flags.Json = False,
) -> None:
    """Turn bars, and fills if any, into a scenario.

    Without --out, the scenario goes to standard output.
    """
    from execsim.readers.fills.reader import read_fills

    if out and out.suffix.lower() not in ("", ".toml") and not out.is_dir():
        raise InputError(f"--out {out} is neither a .toml file nor a folder. Write, say, --out scenario.toml.")
    alone = out is not None and out.suffix.lower() == ".toml"
    if out and alone:
        check_file(out, CALIBRATED)
    elif out:
        check_out(out, ["scenario.toml", "profiles.csv", "regression.csv"])
    if (fills_tz or fills_columns) and not fills:
        raise InputError("--fills-tz and --fills-columns describe a file of fills. Give it with --fills.")
    bars, own_fills = reading.read(files), None
    if fills and bars.calendar:
        own_fills = read_fills(
            fills,
            bars.calendar.zone,
            tz=fills_tz,
            columns=fills_columns,
            date_order=reading.date_order,
            decimal=reading.decimal,
            encoding=reading.encoding,
        )
    result = execsim.calibrate(bars, fills=own_fills, strategies=strategies, **settings)
    if out and not alone:
        deliver(result, out=out, as_json=as_json)
    elif out:
        backup = write_file(out, result.to_toml(), CALIBRATED)
        deliver(result, as_json=as_json)
        typer.echo(f"Wrote {out}" + f"; the one that was there is kept as {backup}" * bool(backup), err=True)
    elif as_json:
        deliver(result, as_json=True)
    else:
        print(result.to_toml(), end="")
        for warning in result.warnings:  # the scenario may be going into a file unread
            typer.echo(f"Note: {warning}", err=True)
