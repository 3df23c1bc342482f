"""A table of cells under a header, before anything is known of what the cells mean."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from execsim.errors import InputError
from execsim.readers.tables.limits import check_shape
from execsim.readers.tables.notes import Note
from execsim.report.wording import count

IsHeading = Callable[[str], bool]
"""Says whether a cell is a column name that the caller knows. It finds the header and the encoding."""

TEXT = pd.StringDtype("pyarrow")
HEAD_ROWS = 200
"""How far down a header may lie."""
# NA, NAN and NAT are missing from these because they are tickers.
_BLANK_WORDS = "- -- n/a N/A #n/a #N/A NaN nan NaT null NULL None none <NA> \\N \u2014 \u2013"
_BLANKS = pa.array(["", *_BLANK_WORDS.split()])

_LINES_PER_FILE = 2**40
_VALUE = re.compile(r"[-+(\"'=$€£¥]*\s?\.?\d[\d\s.,:/'+-]*(?:[eE][-+]?\d+)?[)\"]?")
_TIME = re.compile(r"\d:\d\d|\d{8}|\d[-/.年]\s?\w+[-/.月]\s?\d|\d[eE]\+\d")


@dataclass(frozen=True)
class Table:
    """Cells in columns numbered from 0, as trimmed text (missing where blank) or as their source typed them.

    The index of `cells` identifies a row for `place`. `header` has "" for a column without a name, and
    `levels` holds any further header rows, such as a row of tickers. `ragged` lists the rows that had
    too many cells, or that end the file with too few; their cells cannot be trusted.
    """

    files: tuple[str, ...]
    header: tuple[str, ...]
    cells: pd.DataFrame
    levels: tuple[tuple[str, ...], ...] = ()
    separator: str = ""
    ragged: tuple[int, ...] = ()
    path: PurePath | None = None
    notes: tuple[Note, ...] = ()
    decimal: str | None = None
    """The mark with which its typed numbers were written, if they came from text."""
    file: Path | None = None
    """The file on disk, whereas `path` may lead on into an archive."""
    zone: str | None = None
    """The zone that the file itself names for its timestamps."""

    @property
    def name(self) -> str:
        return self.files[0] + (f" and {len(self.files) - 1} more" if len(self.files) > 1 else "")

    def place(self, row: int) -> str:
        """Say where a row came from: 'bars.csv, line 12'."""
        file, line = divmod(int(row), _LINES_PER_FILE)
        return self.files[file] + (f", {'line' if self.separator else 'row'} {line}" if line else "")

    def short_place(self, row: int) -> str:
        """Say where a row is, leaving out the file if there is only one."""
        return self.place(row).removeprefix(f"{self.name}, ")

    def label(self, column: int) -> str:
        """Name a column for a message."""
        return f"'{self.header[column]}'" if self.header[column] else f"column {column + 1}"

    def find(self, wanted: str) -> int:
        """Return the column with this name, or with this number counted from 1."""
        for names in (self.header, [name.casefold() for name in self.header]):
            for spelling in (wanted, wanted.casefold()):
                if spelling and spelling in names:
                    return names.index(spelling)
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.header):
            return int(wanted) - 1
        raise InputError(f"{self.name} has no column '{wanted}'. {self.listing()}")

    def with_column(self, name: str, column: "pd.Series[Any]") -> "Table":
        """Return the table with one more column, worked out from the others."""
        cells = self.cells.copy(deep=False)
        cells[len(self.header)] = column
        levels = tuple((*level, "") for level in self.levels)
        return replace(self, header=(*self.header, name), cells=cells, levels=levels)

    def release(self) -> None:
        """Let go of the cells, once they are read, so that a large table and its copy are never both held."""
        object.__setattr__(self, "cells", pd.DataFrame())
        pa.default_memory_pool().release_unused()

    def listing(self) -> str:
        """A sentence that lists the columns."""
        if not any(self.header):
            return f"It has no header, and its columns are numbered 1 to {len(self.header)}."
        return f"Its columns are: {', '.join(name[:30] or '(no name)' for name in self.header[:30])}."


def row_in_file(file: int, line: int) -> int:
    """Identify a line of a table's file, both by number. Line 0 stands for the whole file."""
    return file * _LINES_PER_FILE + line


def join_tables(tables: Sequence[Table]) -> Table:
    """Stack single-file tables that have the same columns."""
    if len(tables) == 1:
        return tables[0]
    shifts = [row_in_file(number, 0) for number in range(len(tables))]
    cells = pd.concat([table.cells for table in tables], ignore_index=True)
    pairs = list(zip(tables, shifts, strict=True))
    cells.index = pd.Index(np.concatenate([table.cells.index.to_numpy() + shift for table, shift in pairs]))
    return replace(
        tables[0],
        files=tuple(table.name for table in tables),
        cells=cells,
        ragged=tuple(row + shift for table, shift in pairs for row in table.ragged),
        notes=tuple(dict.fromkeys(note for table in tables for note in table.notes)),
    )


def as_text(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return cells as trimmed text, missing where they are blank or say that there is no value."""

    def trimmed(chunk: Any) -> Any:
        text = pc.utf8_trim_whitespace(chunk)
        blank = pc.is_in(text, _BLANKS)
        return pc.if_else(blank, None, text) if blank.true_count else chunk if text.equals(chunk) else text

    whole = pa.table({"": cells.astype(TEXT).array})[0]
    return pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array(map(trimmed, whole.chunks), whole.type)), cells.index)


@dataclass(frozen=True)
class Head:
    """The top of a table: its titles and header rows, and how many rows they take."""

    header: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    titles: tuple[str, ...]
    length: int


def find_head(rows: Sequence[Sequence[str]], is_heading: IsHeading) -> Head:
    """Tell the titles and the header from the data in a table's first rows."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [sum(map(bool, row)) for row in rows]
    usual = int(np.median([size for size in filled[len(rows) // 2 :] if size] or [0]))
    data = list(itertools.islice((n for n, row in enumerate(rows) if filled[n] >= 0.7 * usual and _is_data(row)), 20))
    first_data = data[0] if data else len(rows)
    # A title such as "From,2024-01-02,To,2024-01-31" looks like data, but not several rows running.
    steady = next((n for n, third in zip(data, data[2:], strict=False) if third == n + 2), len(rows))
    known = [0 if n in data else sum(map(is_heading, filter(None, rows[n]))) for n in range(steady)]
    if max(known, default=0) >= 2:
        at = known.index(max(known))
    else:
        above = [n for n in range(first_data) if filled[n] >= max(usual - 1, 2) and _is_labels(rows[n], is_heading)]
        if not above:
            return Head((), (), _titles(rows[:first_data]), first_data)
        at = above[-1]
    header, levels, end = list(rows[at]), [], at + 1
    for row in itertools.takewhile(lambda row: _is_labels(row, is_heading), rows[at + 1 : at + 4]):
        leading = list(itertools.takewhile(bool, row))
        if leading and len(leading) <= 2 and not any(row[len(leading) :]) and all(map(is_heading, leading)):
            header[: len(leading)] = leading  # pandas writes the index's name on a row of its own
        elif any(row[1:]):
            levels.append(tuple(row))
        end += 1
    repeats = len(set(filter(None, header))) < filled[at]
    has_level_above = at > 0 and (repeats or (filled[at - 1] >= filled[at] and len(set(rows[at - 1])) <= 2))
    if has_level_above:
        levels.append(tuple(rows[at - 1]))
    return Head(tuple(header), tuple(levels), _titles(rows[: at - has_level_above]), end)


def assemble(name: str, head: Head, cells: pd.DataFrame, is_heading: IsHeading) -> Table:
    """Put text cells under their head, without blank rows or the header's repeats."""
    columns = [as_text(column) if column.dtype == TEXT else column for _, column in cells.items()]
    width = len(columns)
    header, *levels = ((*row, *[""] * width)[:width] for row in (head.header, *head.levels))
    names = pa.array([name for name in header[:50] if name], pa.string())
    filled, headings = np.zeros(len(cells), bool), np.zeros(len(cells), np.int8)
    for number, column in enumerate(columns):
        filled |= ~np.asarray(column.array.isna())
        if number < 50 and column.dtype == TEXT:
            headings += np.asarray(pc.is_in(pa.array(column), names))
    repeated = headings >= 2
    cells = pd.DataFrame(dict(enumerate(column.array for column in columns)), cells.index, copy=False)
    for line, row in cells[repeated].astype(TEXT).fillna("").drop_duplicates().iterrows() if repeated.any() else ():
        cell_pairs = zip(row, header, strict=True)
        if any(is_heading(cell) and cell.lstrip("\ufeff") != name for cell, name in list(cell_pairs)[1:]):
            raise InputError(
                f"{name}, line {line}: a second header lists other columns than the first. "
                "Save each table in a file of its own."
            )
    titles = [f"{count(len(head.titles), 'line')} above the table, from '{text[:40]}'" for text in head.titles[:1]]
    notes = tuple(Note("decided", "skipped", text) for text in titles)
    kept = filled & ~repeated
    return Table((name,), header, cells if kept.all() else cells[kept], tuple(levels), notes=notes)


def from_rows(name: str, rows: Sequence[Sequence[str]], is_heading: IsHeading, header: Sequence[str] = ()) -> Table:
    """Make a table of rows of text. Without a `header`, one is sought among them."""
    head = Head(tuple(header), (), (), 0) if header else find_head(rows[:HEAD_ROWS], is_heading)
    width = max(len(head.header), max(map(len, rows), default=1))
    check_shape(name, len(rows), width)
    filled = [n for n in range(head.length, len(rows)) if rows[n]]
    padded = [[*rows[n], *[""] * (width - len(rows[n]))] for n in filled]
    cells = pd.DataFrame(padded, [n + 1 for n in filled], range(width), dtype=TEXT)
    return assemble(name, head, cells, is_heading)


def from_frame(frame: pd.DataFrame, name: str, is_heading: IsHeading) -> Table:
    """Lay a DataFrame out as a table: its index among the columns, and its column levels as header rows."""
    index = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    if len(index) == 1 and index[0].name is None and isinstance(index[0], pd.RangeIndex):
        index = []
    rows = [list(map(str, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)]
    rows.sort(key=lambda row: -sum(map(is_heading, row)))
    for column, names in enumerate(zip(*rows, strict=True)):
        if not names[0]:  # reset_index leaves the index's name in the first level
            for row, cell in zip(rows, ["".join(names), *[""] * len(names)], strict=False):
                row[column] = cell
    header = [str(level.name or "") for level in index]
    header += ["" if re.fullmatch(r"\d+|Unnamed: \d+", cell) else cell.strip() for cell in rows[0]]
    columns = [pd.Series(level) for level in index] + [column for _, column in frame.items()]
    cells = pd.DataFrame(
        dict(enumerate(_typed(c).array for c in columns)), pd.RangeIndex(1, len(frame) + 1), copy=False
    )
    levels = tuple((*[""] * len(index), *row) for row in rows[1:])
    return Table((name,), tuple(header), cells, levels)


def _typed(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Keep numbers and times as they are typed; anything else becomes text."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        return pd.Series(cells.dt.start_time)
    if isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.kind == "M":
        return pd.Series(cells.array.__arrow_array__().to_pandas())
    cells = cells.infer_objects() if cells.dtype == object else cells
    if cells.dtype.kind == "m":
        return pd.Series((pd.Timestamp(0) + cells).dt.strftime("%H:%M:%S.%f"), dtype=TEXT)
    return cells if cells.dtype.kind in "iufM" else as_text(cells if cells.dtype == "string" else cells.astype(object))


def _is_data(row: Sequence[str]) -> bool:
    values = [cell for cell in row if _VALUE.fullmatch(cell) or (len(cell) < 70 and _TIME.search(cell))]
    return len(values) >= 2 and len(values) * 3 > sum(map(bool, row))


def _is_labels(row: Sequence[str], is_heading: IsHeading) -> bool:
    """Say whether a row can belong to a header. Tickers may be numbers, if the row is labelled as theirs."""
    if any(map(_TIME.search, row)):
        return False
    return not any(map(_VALUE.fullmatch, row)) or not row[0] or is_heading(row[0])


def _titles(rows: Sequence[Sequence[str]]) -> tuple[str, ...]:
    return tuple(" ".join(filter(None, row)) for row in rows if any(row))
