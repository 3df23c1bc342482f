"""execsim validate"""

from pathlib import Path
from typing import Annotated

import typer

from execsim.cli import flags
from execsim.cli.flags import BarFlags
from execsim.cli.output import deliver, fail_if_any
from execsim.errors import InputError


def command(
    scenario: flags.ScenarioArgument,
    reading: BarFlags,
    more_bars: Annotated[list[Path] | None, typer.Argument(metavar="FILE", hidden=True)] = None,
    policy: Annotated[
        list[Path] | None,
        typer.Option("--policy", metavar="FILE", help="Test this saved policy instead of fitting. Repeatable."),
    ] = None,
    bars: Annotated[
        list[Path] | None, typer.Option("--bars", metavar="FILE...", help="Also replay the days in these bars.")
    ] = None,
    cases: Annotated[
        str | None, typer.Option("--cases", metavar="A,B", help="Run only these standard cases, such as jumps,halt.")
    ] = None,
    max_loss: Annotated[
        float | None,
        typer.Option(
            "--max-loss",
            metavar="COST",
            help="Exit with 1 unless the loss to n1 is within this in every case. In bps for a real order.",
        ),
    ] = None,
    fit_seeds: Annotated[
        int | None, typer.Option("--fit-seeds", metavar="N", help="Seeds in the study of overfitting; 0 skips it.")
    ] = None,
    strategies: flags.Strategies = None,
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Test whether a policy's edge survives a wrong model."""
    from execsim.studies.validate.study import validate

    # A shell turns --bars *.csv into one value and further arguments.
    if more_bars and not bars:
        raise InputError(f"Give one scenario, and name what {more_bars[0]} is with --policy or --bars.")
    if reading != BarFlags() and not bars:
        raise InputError("The flags for reading bars need --bars.")
    result = validate(
        scenario,
        strategies=strategies,
        fit_paths=fit_paths,
        test_paths=test_paths,
        seed=seed,
        policy=policy,
        bars=reading.read([*bars, *(more_bars or ())]) if bars else None,
        cases=flags.split_names(cases),
        max_loss=max_loss,
        fit_seeds=fit_seeds,
        workers=workers,
        scheduler=scheduler,
        cells=flags.cells_in(out),
    )
    deliver(result, out=out, as_json=as_json)
    fail_if_any(result.failures)
    if result.passed is False:
        if as_json:
            typer.echo(result.verdict[-1], err=True)
        raise typer.Exit(1)
