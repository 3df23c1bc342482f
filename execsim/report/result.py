"""What every study returns."""

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from execsim.files import PathLike, make_folder, write_atomically
from execsim.report import formats
from execsim.report.document import Document
from execsim.report.terminal import to_text


class Result(ABC):
    """Holds DataFrames, prints as tables, displays as a page in a notebook, and saves all of that."""

    @abstractmethod
    def _document(self) -> Document:
        """Return the report."""

    @abstractmethod
    def _frames(self) -> dict[str, pd.DataFrame]:
        """Return the tables to save, by the name of their CSV file without its ending."""

    @abstractmethod
    def _content(self) -> dict[str, Any]:
        """Return what `--json` prints."""

    def to_json(self) -> str:
        """Return what `--json` prints."""
        return formats.to_json(self._content())

    def save(self, folder: PathLike) -> None:
        """Write report.html, report.json and a CSV file for each table."""
        from execsim.report.page import to_html

        target = make_folder(folder)
        for name, frame in self._frames().items():
            write_atomically(target / f"{name}.csv", formats.to_csv(frame))
        write_atomically(target / "report.json", self.to_json() + "\n")
        write_atomically(target / "report.html", to_html(self._document()))

    def __repr__(self) -> str:
        return to_text(self._document())

    def _repr_html_(self) -> str:
        from execsim.report.page import to_html

        return to_html(self._document(), embedded=True)
