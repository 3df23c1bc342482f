"""From a path or a DataFrame to tables. A format is known by its content."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath

import pandas as pd
import pyarrow as pa

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.readers.tables.delimited import as_utf8, read_delimited
from execsim.readers.tables.limits import ALWAYS_SAFE, check_limit, check_shape
from execsim.readers.tables.notes import Note
from execsim.readers.tables.packing import guarded, is_workbook, list_files, unpack
from execsim.readers.tables.records import JSON_START, read_json
from execsim.readers.tables.table import HEAD_ROWS, IsHeading, Table, find_head, from_frame, from_rows

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Za-z]+)(\d{1,18})["'][^<>]*(?<!/)>""")


@dataclass(frozen=True)
class TableReader:
    """Finds tables by the headings that the caller knows. The other fields override what would be found."""

    is_heading: IsHeading
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def read(self, source: PathLike | pd.DataFrame) -> list[Table]:
        """Read every table in a file, a folder, an archive or a DataFrame."""
        if isinstance(source, pd.DataFrame):
            return [from_frame(source, "the DataFrame", self.is_heading)]
        files, passed_over = list_files(source)
        tables = [
            replace(table, file=file.absolute())
            for file in files
            for path, raw in unpack(file)
            for table in self.tables_in(raw, path)
        ]
        if not tables:
            raise InputError(f"{source} holds no CSV, text, JSON, Parquet, Feather or xlsx file.")
        if passed_over:
            names = ", ".join(path.name for path in passed_over[:5]) + (", ..." if passed_over[5:] else "")
            tables[0] = _noted(tables[0], Note("decided", "not read", names))
        return tables

    def tables_in(self, raw: bytes, path: PurePath) -> list[Table]:
        """Read the tables in the bytes of one unpacked file."""
        name, is_heading = str(path), self.is_heading
        with guarded(path):
            if is_workbook(raw):
                return list(self._sheets(raw, path))
            if raw.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV.")
            if raw.startswith((b"PAR1", b"ARROW1", b"FEA1")):
                return [replace(from_frame(_columnar(raw, name), name, is_heading), path=path)]
            text, note = as_utf8(raw, name, is_heading, self.encoding)
            if JSON_START.match(text):
                return [replace(read_json(text, name, is_heading), path=path)]
            return [replace(_noted(read_delimited(text, name, is_heading, separator=self.separator), note), path=path)]

    def _sheets(self, raw: bytes, path: PurePath) -> Iterator[Table]:
        """Read the sheet asked for, else every sheet with known headings, else the longest."""
        sheets, is_heading = sheet_rows(raw, path), self.is_heading
        if self.sheet is not None and self.sheet not in sheets:
            raise InputError(f"{path} has no sheet '{self.sheet}'. Its sheets are: {', '.join(sheets)}.")
        if not any(sheets.values()):
            raise InputError(f"{path} is empty.")
        known = {n: sum(map(is_heading, find_head(rows[:HEAD_ROWS], is_heading).header)) for n, rows in sheets.items()}
        chosen = [name for name in sheets if known[name] >= max(2, *known.values())]
        for name in [self.sheet] if self.sheet else chosen or [max(sheets, key=lambda name: len(sheets[name]))]:
            rows = sheets[name]
            label = str(path) if len(sheets) == 1 else f"{path}, sheet {name}"
            if any(any(row[1:]) for row in rows):
                table = from_rows(label, rows, is_heading)
            else:  # CSV lines that were opened into the first column
                text = "\n".join(map("".join, rows)).encode()
                table = read_delimited(text, label, is_heading, separator=self.separator)
            several = len(chosen) > 1 and not re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja)\s*\d+", name)
            table = replace(table, path=path / name if several else path)
            yield _noted(table, Note("decided", "sheet", name, "--sheet"))


def _noted(table: Table, note: Note) -> Table:
    return replace(table, notes=(note, *table.notes))


def _columnar(raw: bytes, name: str) -> pd.DataFrame:
    from pyarrow import feather, parquet

    if raw.startswith(b"PAR1"):
        file = parquet.ParquetFile(pa.BufferReader(raw))
        check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        columns = file.read(use_threads=False)
    else:
        columns = feather.read_table(pa.BufferReader(raw), use_threads=False)
        check_shape(name, *columns.shape)
    columns.validate(full=True)
    try:
        return pd.DataFrame(columns.to_pandas(use_threads=False))
    except (KeyError, TypeError, ValueError, SyntaxError):  # pandas' own notes in the file are damaged
        return pd.DataFrame(columns.replace_schema_metadata().to_pandas(use_threads=False))


def sheet_rows(raw: bytes, path: PurePath) -> dict[str, list[list[str]]]:
    """Return each sheet's rows from the first."""
    from python_calamine import CalamineWorkbook

    _check_extent(raw, path)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again, or as CSV.") from error
    return {name: [list(map(_text, row)) if any(row) else [] for row in rows] for name, rows in sheets.items()}


def _text(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell)


def _check_extent(raw: bytes, path: PurePath) -> None:
    """Calamine fills in the whole rectangle up to the farthest cell, and aborts if memory runs out."""
    archive, cells = zipfile.ZipFile(io.BytesIO(raw)), 0
    size = sum(member.file_size for member in archive.infolist())
    check_limit(path, "bytes", size)
    check_limit(path, "bytes unpacked for each byte packed", size / len(raw) if size > ALWAYS_SAFE else 0)
    for member in archive.infolist():
        xml, last_column, last_row = archive.read(member), b"", 0
        check_limit(path, "cells in a workbook", xml.count(b"<c "))
        for letters, row in map(re.Match.groups, _FILLED_CELL.finditer(xml)):
            if (len(letters), letters) > (len(last_column), last_column):
                last_column = letters
            last_row = max(last_row, int(row))
        width = sum((letter - 64) * 26**n for n, letter in enumerate(last_column.upper()[:9][::-1]))
        cells += width * last_row
        check_limit(f"{path}, which reaches to {last_column[:9].decode()}{last_row},", "cells in a workbook", cells)
