"""execsim backtest"""

from typing import Annotated

import typer

from execsim.cli import options, scale_options
from execsim.cli.bar_options import BarFiles, Reading, reading_flags
from execsim.cli.order_options import Ordering, order_flags


@reading_flags
@order_flags
def command(
    files: BarFiles,
    reading: Reading,
    ordering: Ordering,
    strategies: options.Strategies = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take the order, impact and strategies from this scenario.")
    ] = None,
    refit: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Refit at least this often (60; classic 20).")
    ] = None,
    fit_paths: options.FitPaths = None,
    seed: options.Seed = None,
    decisions: Annotated[bool, typer.Option(help="Keep every decision, for decisions.csv.")] = True,
    workers: scale_options.Workers = None,
    scheduler: scale_options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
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
        cells=scale_options.cells_in(out),
        **vars(ordering),
    )
