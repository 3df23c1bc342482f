"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

_NAMES = "Names are uniform (or twap), vwap, pov, almgren-chriss, n1, ns:S, ps:S, ratio, optimal, or file.py:Class."

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `execsim scenarios`.")
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write report.html, report.json and CSV files here.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Strategies = Annotated[
    str | None, typer.Option("--strategies", metavar="A,B", help=f"The strategies to compare. {_NAMES}")
]
Strategy = Annotated[str, typer.Option("--strategy", metavar="NAME", help=f"The strategy. {_NAMES}")]
FitPaths = Annotated[int | None, typer.Option("--fit-paths", metavar="N", help="Paths to fit on.")]
TestPaths = Annotated[int | None, typer.Option("--test-paths", metavar="N", help="Fresh paths to test on.")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="The seed of all random numbers.")]


def split_names(names: str | None) -> list[str] | None:
    """Split a comma-separated flag."""
    return None if names is None else [name.strip() for name in names.split(",")]
