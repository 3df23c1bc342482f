"""The command that trades, which also listens for Ctrl-C and shows the order as it goes."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

import execsim
from execsim.cli.flags import BarFlags, Json, Out, ScenarioArgument, flag, passed_on
from execsim.cli.output import deliver
from execsim.errors import ExecsimError, InputError
from execsim.trading.interrupts import interrupts_held


def trade(
    scenario: ScenarioArgument,
    reading: BarFlags,
    strategy: Annotated[str | None, flag("NAME", "The strategy to fit, such as ps:6.")] = None,
    policy: Annotated[Path | None, flag("FILE", "A policy from `execsim fit`, instead.")] = None,
    broker: Annotated[str, typer.Option(metavar="NAME", help="sim, alpaca, ib, or an installed adapter.")] = "sim",
    broker_url: Annotated[
        str | None, flag("URL", "For alpaca, a loopback server. For ib, the gateway's HOST:PORT.")
    ] = None,
    journal: Annotated[
        Path | None,
        flag("FILE", "The order's record, from which the same command resumes. Required but for --dry-run."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check everything, show the plan, send nothing.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="If the market is closed, wait for it to open.")] = False,
    allow_short: Annotated[bool, typer.Option("--allow-short", help="Allow a sell beyond the position.")] = False,
    collar_bps: Annotated[
        float | None,
        flag(
            "BPS", "Pause this far from the arrival price. Default: 500, or five standard deviations if that is more."
        ),
    ] = None,
    max_quote_age: Annotated[float | None, flag("SECONDS", "Pause on a quote older than this. Default: 30.")] = None,
    min_quantity: Annotated[float | None, flag("N", "The smallest child to send.")] = None,
    feed: Annotated[
        str | None, flag("NAME", "For alpaca, iex (default) or sip. For ib, delayed accepts old quotes.")
    ] = None,
    speed: Annotated[float | None, flag("N", "Run sim at N times real time. Default: no waiting.")] = None,
    seed: Annotated[int | None, flag("N", "The seed of sim's prices, and of the children's sizes and times.")] = None,
    replay: Annotated[Path | None, flag("FILE", "Bars of a real day for sim to replay.")] = None,
    date: Annotated[str | None, flag("DATE", "The day to replay. Default: the last in the file.")] = None,
    volume_unit: Annotated[float | None, flag("SHARES", "Shares in one unit of the replayed bars' volume (1).")] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Work one order through a paper broker. Ctrl-C cancels it; after a crash, the same command resumes it."""
    if reading != BarFlags() and not replay:
        raise InputError(
            "The flags for reading bars go with --replay FILE. The order's own figures are in its scenario."
        )
    keywords = passed_on(locals())
    with _listening_for_ctrl_c(), _progress() as say:
        keywords["replay"] = reading.read([replay]) if replay and reading != BarFlags() else replay
        result = execsim.trade(**keywords, on_event=say)
    deliver(result, out=out, as_json=as_json)
    if result.status != "filled" and not dry_run:
        if sys.stdout.isatty() and not as_json:  # the report has just said why
            raise typer.Exit(1)
        raise ExecsimError(result.why_unfinished())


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


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """A live view on a terminal, and a line for each step elsewhere."""
    from execsim.trading.loop.live import showing

    with showing() if sys.stderr.isatty() else contextlib.nullcontext(lambda line: typer.echo(line, err=True)) as say:
        yield lambda line: say("".join(letter if letter.isprintable() else " " for letter in line))
