"""`execsim trade`"""

import contextlib
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from execsim.cli.options import Json, Out, ScenarioArgument, deliver, prepare
from execsim.errors import ExecsimError
from execsim.trading.interrupts import interrupts_held


def command(
    scenario: ScenarioArgument,
    strategy: Annotated[str | None, typer.Option(metavar="NAME", help="The strategy to fit, such as ps:6.")] = None,
    policy: Annotated[Path | None, typer.Option(metavar="FILE", help="A policy from `execsim fit`, instead.")] = None,
    broker: Annotated[str, typer.Option(metavar="NAME", help="sim, alpaca, or an installed adapter.")] = "sim",
    broker_url: Annotated[
        str | None, typer.Option(metavar="URL", help="A loopback server to use for trading and market data.")
    ] = None,
    journal: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The order's record, from which the same command resumes. Required but for --dry-run."
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check everything, show the plan, send nothing.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="If the market is closed, wait for it to open.")] = False,
    allow_short: Annotated[bool, typer.Option("--allow-short", help="Allow a sell beyond the position.")] = False,
    collar_bps: Annotated[
        float | None,
        typer.Option(
            metavar="BPS",
            help="Pause this far from the arrival price. Default: 500, or five standard deviations if that is more.",
        ),
    ] = None,
    max_quote_age: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Pause on a quote older than this. Default: 30.")
    ] = None,
    min_quantity: Annotated[float | None, typer.Option(metavar="N", help="The smallest child to send.")] = None,
    feed: Annotated[str | None, typer.Option(metavar="NAME", help="Alpaca's quotes: iex (default) or sip.")] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="Run sim at N times real time. Default: no waiting.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Work one order through a paper broker. Ctrl-C cancels it; after a crash, the same command resumes it."""
    with _listening_for_ctrl_c():
        from execsim.trading.trade import trade

        prepare(out)
        result = trade(
            scenario,
            strategy,
            broker=broker,
            journal=journal,
            policy=policy,
            broker_url=broker_url,
            feed=feed,
            speed=speed,
            dry_run=dry_run,
            wait=wait,
            allow_short=allow_short,
            collar_bps=collar_bps,
            max_quote_age=max_quote_age,
            min_quantity=min_quantity,
            on_event=_print_progress,
        )
    deliver(result, out=out, as_json=as_json)
    if result.status != "filled" and not dry_run:
        if sys.stdout.isatty() and not as_json:  # the report has just said why
            raise typer.Exit(1)
        raise ExecsimError(result._shortfall_text())


@contextlib.contextmanager
def _listening_for_ctrl_c() -> Iterator[None]:
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a background job, which must be cancellable too
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with interrupts_held():
            yield
    except KeyboardInterrupt:
        raise ExecsimError(
            "Interrupted. If the order had begun, --dry-run shows where its journal stands; if not, nothing was sent."
        ) from None


def _print_progress(line: str) -> None:
    with contextlib.suppress(OSError):  # a closed pipe must not stop an order halfway
        typer.echo("".join(letter if letter.isprintable() else " " for letter in line), err=True)
