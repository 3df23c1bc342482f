"""execsim backtest"""

from typing import Annotated, Any

import typer

from execsim.cli import flags
from execsim.cli.flags import BarFiles, BarFlags


def command(
    files: BarFiles,
    reading: BarFlags,
    settings: dict[str, Any],
    strategies: flags.Strategies = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take the order, impact and strategies from this scenario.")
    ] = None,
    refit: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Refit at least this often (60; classic 20).")
    ] = None,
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
    from execsim.studies.backtest.study import backtest

    return backtest(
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
