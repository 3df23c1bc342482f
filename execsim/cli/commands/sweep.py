"""execsim sweep"""

from typing import Annotated

import typer

from execsim.cli import flags


def command(
    scenario: flags.ScenarioArgument,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            "--grid",
            metavar="KEY=A,B",
            help="A scenario key and its values, such as risk_aversion=0.5,1,2. Repeatable. By default the "
            "scenario's [sweep] table, or else risk aversion and target.",
        ),
    ] = None,
    strategies: flags.Strategies = None,
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Chart mean cost against LPM over a grid of settings."""
    from execsim.scenario.grid import parse_grid
    from execsim.studies.sweep.study import sweep

    axes = parse_grid(grid) if grid else None
    return sweep(
        scenario,
        axes,
        strategies=strategies,
        fit_paths=fit_paths,
        test_paths=test_paths,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        cells=flags.cells_in(out),
    )
