"""execsim trace"""

from typing import Annotated

import typer

from execsim.cli import flags


def command(
    scenario: flags.ScenarioArgument,
    strategy: flags.Strategy,
    path: Annotated[int, typer.Option("--path", metavar="N", help="Which test path to follow.")] = 1,
    fit_paths: flags.FitPaths = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Follow one simulated path step by step."""
    from execsim.studies.trace import trace

    return trace(scenario, strategy, path=path, fit_paths=fit_paths, seed=seed)
