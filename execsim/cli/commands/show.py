"""execsim show"""

from pathlib import Path
from typing import Annotated

import typer

from execsim.cli import options


def command(
    policy: Annotated[Path, typer.Argument(metavar="FILE", help="A policy from `execsim fit`.")],
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Print a saved policy's table."""
    from execsim.policy.file import load_policy
    from execsim.report.policy_table import PolicyReport

    options.deliver(PolicyReport(load_policy(policy)), out=out, as_json=as_json)
