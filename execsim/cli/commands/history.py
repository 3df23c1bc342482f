"""The commands that test on history."""

from pathlib import Path
from typing import Annotated, Any

import typer

import execsim
from execsim.cli import flags
from execsim.cli.flags import BarFiles, BarFlags, flag
from execsim.cli.output import check_out, deliver
from execsim.errors import InputError
from execsim.files import CALIBRATED, check_file, write_file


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
    return execsim.backtest(
        reading.read(files),
        strategies=strategies,
        scenario=scenario,
        refit=refit,
        fit_paths=fit_paths,
        seed=seed,
        decisions=decisions and out is not None,
        workers=workers,
        scheduler=scheduler,
        cells=flags.cells_in(out),
        **settings,
    )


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
