"""execsim show"""

from pathlib import Path
from typing import Annotated

import typer

from execsim.cli import flags


def command(
    policy: Annotated[Path, typer.Argument(metavar="FILE", help="A policy from `execsim fit`.")],
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> object:
    """Print a saved policy's table."""
    from execsim.policy.file import load_policy
    from execsim.report.policy_table import PolicyReport

    return PolicyReport(load_policy(policy))
