"""execsim calibrate"""

from pathlib import Path
from typing import Annotated, Any

import typer

from execsim.cli import flags
from execsim.cli.flags import BarFiles, BarFlags
from execsim.cli.output import check_out, deliver
from execsim.errors import InputError
from execsim.files import CALIBRATED, check_file, write_file


def command(
    files: BarFiles,
    reading: BarFlags,
    settings: dict[str, Any],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            help="Write the scenario here, keeping an old one as .bak. A folder also gets a report.",
        ),
    ] = None,
    fills: Annotated[Path | None, typer.Option(metavar="FILE", help="Estimate impact from your own fills.")] = None,
    fills_tz: Annotated[str | None, typer.Option(metavar="ZONE", help="The zone of fills that name none.")] = None,
    fills_columns: Annotated[
        str | None, typer.Option(metavar="PAIRS", help="The fills' columns by name or number: price=Px,mid=7.")
    ] = None,
    strategies: flags.Strategies = None,
    as_json: flags.Json = False,
) -> None:
    """Turn bars, and fills if any, into a scenario.

    Without --out, the scenario goes to standard output.
    """
    from execsim.readers.fills.reader import read_fills
    from execsim.studies.calibrate.study import calibrate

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
    result = calibrate(bars, fills=own_fills, strategies=strategies, **settings)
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
