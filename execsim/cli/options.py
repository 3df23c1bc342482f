"""Arguments and behaviour that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from execsim.files import make_folder

if TYPE_CHECKING:
    from execsim.report.result import Result
    from execsim.scenario.schema import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `execsim scenarios`.")
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write report.html, report.json and CSV files here.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Strategies = Annotated[
    str | None, typer.Option("--strategies", metavar="A,B", help="The strategies to compare, such as n1,ps:6.")
]
Strategy = Annotated[str, typer.Option("--strategy", metavar="NAME", help="Such as ps:6, or my_file.py:MyStrategy.")]
FitPaths = Annotated[int | None, typer.Option("--fit-paths", metavar="N", help="Paths to fit on.")]
TestPaths = Annotated[int | None, typer.Option("--test-paths", metavar="N", help="Fresh paths to test on.")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="The seed of all random numbers.")]


def split_names(names: str | None) -> list[str] | None:
    """Split a comma-separated flag."""
    return None if names is None else [name.strip() for name in names.split(",")]


def scenario_with(
    source: str,
    *,
    strategies: str | None = None,
    fit_paths: int | None = None,
    test_paths: int | None = None,
    seed: int | None = None,
) -> "Scenario":
    """Load a scenario and apply the flags that were given."""
    from execsim.scenario.file import load_scenario

    flags = {"strategies": split_names(strategies), "fit_paths": fit_paths, "test_paths": test_paths, "seed": seed}
    return load_scenario(source).updated({key: value for key, value in flags.items() if value is not None})


def prepare(out: Path | None) -> None:
    """Refuse a bad --out before the work, not after it."""
    if out is not None:
        make_folder(out)


def deliver(result: "Result", *, out: Path | None = None, as_json: bool = False) -> None:
    """Print a result and write its files."""
    print(result.to_json() if as_json else result)
    if out is not None:
        result.save(out)
        typer.echo(f"Wrote {out / 'report.html'}", err=True)
