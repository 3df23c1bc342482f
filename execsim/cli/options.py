"""Arguments and behaviour that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from execsim.errors import InputError
from execsim.files import make_folder

if TYPE_CHECKING:
    from execsim.report.result import Result

_NAMES = "Names are uniform, vwap, pov, almgren-chriss, n1, ns:S, ps:S, ratio, optimal, or file.py:Class."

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


def prepare(out: Path | None) -> None:
    """Refuse a bad --out before the work, not after it."""
    if out is not None:
        if out.suffix.lower() in (".html", ".csv", ".json") and not out.is_dir():
            raise InputError(
                f"--out takes a folder, for report.html and the CSV files. Try --out {out.with_suffix('')}"
            )
        make_folder(out)


def deliver(result: "Result", *, out: Path | None = None, as_json: bool = False) -> None:
    """Print a result and write its files."""
    print(result.to_json() if as_json else result)
    if out is not None:
        result.save(out)
        typer.echo(f"Wrote {out / 'report.html'}", err=True)
