"""execsim plan"""

from pathlib import Path
from typing import Annotated

import typer

from execsim.cli import options
from execsim.cli.bar_options import Reading, reading_flags
from execsim.cli.flag_groups import flag
from execsim.cli.order_options import Ordering, order_flags
from execsim.errors import InputError


@reading_flags
@order_flags
def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Intraday bars, or one scenario: a file or a name.", show_default=False),
    ],
    reading: Reading,
    ordering: Ordering,
    orders: Annotated[Path | None, flag("FILE", "Plan each symbol, side and quantity in this table.")] = None,
    strategy: Annotated[str, flag("NAME", "How to work it (optimal).")] = "optimal",
    limit_price: Annotated[float | None, flag("PRICE", "Never sell below, or buy above, this price.")] = None,
    max_child: Annotated[float | None, flag("SHARES", "The largest child order that `trade` may send.")] = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> object:
    """Say what to send, when, and what it will cost.

    With --out it also leaves scenario.toml and policy.json, which `trade` runs as they are.
    """
    from execsim.studies.plan.study import is_scenario, plan

    keywords = {"orders": orders, "strategy": strategy, "limit_price": limit_price, "max_child": max_child}
    if not any(map(is_scenario, files)):
        return plan(reading.read(files), **keywords, **vars(ordering))  # type: ignore[arg-type]
    if len(files) > 1:
        raise InputError("Give bars or one scenario, not both. If you meant a file of bars, check its name.")
    if stray := [name for name, value in vars(reading).items() if value is not None and name != "symbol"]:
        raise InputError(f"--{stray[0].replace('_', '-')} goes with bars, and {files[0]} is no file of bars.")
    return plan(files[0], symbol=reading.symbol, **keywords, **vars(ordering))  # type: ignore[arg-type]
