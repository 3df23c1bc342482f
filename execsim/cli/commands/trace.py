"""execsim trace"""

from typing import Annotated

import typer

from execsim.cli import options


def command(
    scenario: options.ScenarioArgument,
    strategy: options.Strategy,
    path: Annotated[int, typer.Option("--path", metavar="N", help="Which test path to follow.")] = 1,
    fit_paths: options.FitPaths = None,
    seed: options.Seed = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> object:
    """Follow one simulated path step by step."""
    from execsim.studies.trace import trace

    return trace(scenario, strategy, path=path, fit_paths=fit_paths, seed=seed)
