"""The flags of the commands that work through many cells."""

from pathlib import Path
from typing import Annotated

import typer

Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Processes to use here. By default, one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster (needs the dask extra).")
]


def cells_in(out: Path | None) -> Path | None:
    """Where a command keeps its finished cells."""
    return None if out is None else out / "cells"
