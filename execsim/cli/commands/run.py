"""execsim run"""

from execsim.cli import flags


def command(
    scenario: flags.ScenarioArgument,
    strategies: flags.Strategies = None,
    fit_paths: flags.FitPaths = None,
    test_paths: flags.TestPaths = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Fit strategies and compare them on fresh paths."""
    from execsim.studies.run.study import run

    return run(scenario, strategies=strategies, fit_paths=fit_paths, test_paths=test_paths, seed=seed)
