"""execsim fit"""

from pathlib import Path
from typing import Annotated

import typer

from execsim.cli import flags
from execsim.errors import InputError
from execsim.files import POLICY, check_file


def command(
    scenario: flags.ScenarioArgument,
    strategy: flags.Strategy,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The policy file to write.")],
    fit_paths: flags.FitPaths = None,
    seed: flags.Seed = None,
) -> None:
    """Fit one strategy and save its policy as JSON."""
    from execsim.report.wording import fit_note
    from execsim.scenario.file import as_scenario

    if out.suffix.lower() in (".toml", ".py"):
        raise InputError(f"--out {out} names a scenario or a plugin. Give a file such as policy.json.")
    check_file(out, POLICY)
    policy = as_scenario(scenario, fit_paths=fit_paths, seed=seed).fit(strategy)
    policy.save(out)
    print(f"Fitted {policy.name} and wrote {out}.", *fit_note(policy))
