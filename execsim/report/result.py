"""What every study returns."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from execsim.files.reading import PathLike, protecting
from execsim.files.reports import write_report
from execsim.files.writing import Content
from execsim.progress import progress
from execsim.report import formats
from execsim.report.document import Document


class Result(ABC):
    """Holds DataFrames, prints as tables, displays as a page in a notebook, and saves all of that."""

    _tables: ClassVar[tuple[str, ...]] = ()
    """The attributes that hold its DataFrames. One that is None is passed over."""

    @abstractmethod
    def _document(self) -> Document:
        """Return the report."""

    def _frames(self) -> dict[str, pd.DataFrame]:
        """Return the tables to save, by the name of their CSV file without its ending."""
        return {name: frame for name in self._tables if (frame := getattr(self, name)) is not None}

    def _content(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {name: formats.records(frame) for name, frame in self._frames().items()}

    def _files(self) -> Mapping[str, Content]:
        """Return the content of any other files of the report, such as scenario.toml, by name."""
        return {}

    def _inputs(self) -> Iterable[PathLike]:
        """Return the files that it was made from, if one of its own could have the same name."""
        return ()

    def to_json(self) -> str:
        """Return what `--json` prints."""
        return formats.to_json(self._content())

    def save(self, folder: PathLike) -> None:
        """Write report.html, report.json and a CSV file for each table, in place of any report in the folder."""
        self._write(folder, self._document())

    def _write(self, folder: PathLike, document: Document) -> list[Path]:
        from execsim.report.csv_text import csv_bytes
        from execsim.report.page import to_html

        tables = {f"{name}.csv": csv_bytes(formats.with_index(frame)) for name, frame in self._frames().items()}
        pages = {"report.json": self.to_json() + "\n", "report.html": to_html(document)}
        study = type(self).__module__.removeprefix("execsim.").removeprefix("studies.").partition(".")[0]
        study = {"readers": "data"}.get(study, study)  # the name that stored reports of bars carry
        with protecting(self._inputs()):
            return write_report(folder, study, {**tables, **self._files(), **pages})

    def __repr__(self) -> str:
        from execsim.report.terminal import to_text

        return to_text(self._document())

    def _repr_html_(self) -> str:
        from execsim.report.page import to_html

        return to_html(self._document(), embedded=True)


def publish(result: Result, folder: PathLike | None, *, as_json: bool) -> list[Path]:
    """Write a result's files and then print it, even if they could not be written. Return any backups."""
    from execsim.report.terminal import to_text

    document = functools.cache(result._document)  # noqa: SLF001 - this module's own class
    try:
        if folder is None:
            return []
        with progress("Writing the report"):
            return result._write(folder, document())  # noqa: SLF001
    finally:
        print(result.to_json() if as_json else to_text(document()), flush=True)
