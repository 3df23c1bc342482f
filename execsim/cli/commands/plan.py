"""execsim plan"""

from pathlib import Path
from typing import Annotated, Any

import typer

from execsim.cli import flags
from execsim.cli.flags import BarFlags, flag
from execsim.errors import InputError


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Intraday bars, or one scenario: a file or a name.", show_default=False),
    ],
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
    from execsim.studies.plan.study import is_scenario, plan

    keywords: dict[str, Any] = settings | {"orders": orders, "strategy": strategy}
    if not any(map(is_scenario, files)):
        return plan(reading.read(files), **keywords)
    if len(files) > 1:
        raise InputError("Give bars or one scenario, not both. If you meant a file of bars, check its name.")
    if stray := [name for name, value in vars(reading).items() if value is not None and name != "symbol"]:
        raise InputError(f"--{stray[0].replace('_', '-')} goes with bars, and {files[0]} is no file of bars.")
    return plan(files[0], symbol=reading.symbol, **keywords)
