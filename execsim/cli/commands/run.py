"""execsim run"""

from execsim.cli import options


def command(
    scenario: options.ScenarioArgument,
    strategies: options.Strategies = None,
    fit_paths: options.FitPaths = None,
    test_paths: options.TestPaths = None,
    seed: options.Seed = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> object:
    """Fit strategies and compare them on fresh paths."""
    from execsim.studies.run.study import run

    return run(scenario, strategies=strategies, fit_paths=fit_paths, test_paths=test_paths, seed=seed)
