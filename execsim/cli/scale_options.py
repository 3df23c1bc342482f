"""The flags of the commands that work through many cells."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from execsim.errors import ExecsimError

if TYPE_CHECKING:
    from execsim.studies.cells.runner import Failure

_MOST_FAILURES_SHOWN = 5

Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Processes to use here. By default, one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster (needs the dask extra).")
]


def cells_in(out: Path | None) -> Path | None:
    """Where a command keeps its finished cells."""
    return None if out is None else out / "cells"


def fail_if_any(failures: Sequence["Failure"]) -> None:
    """Once the result has been delivered, name the cells that failed and exit with 1."""
    if failures:
        lines = [f"  {cell}: {error}" for cell, error in failures[:_MOST_FAILURES_SHOWN]]
        if len(failures) > len(lines):
            lines.append(f"  and {len(failures) - len(lines):,} more.")
        cells = "1 cell" if len(failures) == 1 else f"{len(failures):,} cells"
        raise ExecsimError("\n".join([f"{cells} failed. The result holds all the others.", *lines]))
