"""From a path or a DataFrame to tables. A format is known by its content."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

import pandas as pd
import pyarrow as pa

from execsim.errors import InputError
from execsim.files import PathLike
from execsim.readers.tables.delimited import read_delimited
from execsim.readers.tables.encodings import as_utf8
from execsim.readers.tables.limits import check_shape
from execsim.readers.tables.notes import Note
from execsim.readers.tables.packing import guarded, list_files, unpack
from execsim.readers.tables.records import JSON_START, read_json
from execsim.readers.tables.table import HEAD_ROWS, IsHeading, Table, find_head, from_frame, from_rows
from execsim.readers.tables.workbooks import is_workbook, sheet_rows


def read_tables(
    source: PathLike | pd.DataFrame,
    is_heading: IsHeading,
    *,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[Table]:
    """Read every table in a file, a folder, an archive or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return [from_frame(source, "the DataFrame", is_heading)]
    files, passed_over = list_files(source)
    tables = [
        replace(table, file=file.absolute())
        for file in files
        for path, raw in unpack(file)
        for table in tables_in(raw, path, is_heading, separator=separator, encoding=encoding, sheet=sheet)
    ]
    if not tables:
        raise InputError(f"{source} holds no CSV, text, JSON, Parquet, Feather or xlsx file.")
    if passed_over:
        names = ", ".join(path.name for path in passed_over[:5]) + (", ..." if passed_over[5:] else "")
        tables[0] = _noted(tables[0], Note("decided", "not read", names))
    return tables


def tables_in(
    raw: bytes,
    path: PurePath,
    is_heading: IsHeading,
    *,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[Table]:
    """Read the tables in the bytes of one unpacked file."""
    name = str(path)
    with guarded(path):
        if is_workbook(raw):
            return list(_sheets(raw, path, is_heading, separator, sheet))
        if raw.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV.")
        if raw.startswith((b"PAR1", b"ARROW1", b"FEA1")):
            return [replace(from_frame(_columnar(raw, name), name, is_heading), path=path)]
        text, note = as_utf8(raw, name, is_heading, encoding)
        if JSON_START.match(text):
            return [replace(read_json(text, name, is_heading), path=path)]
        return [replace(_noted(read_delimited(text, name, is_heading, separator=separator), note), path=path)]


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


def _sheets(
    raw: bytes, path: PurePath, is_heading: IsHeading, separator: str | None, sheet: str | None
) -> Iterator[Table]:
    """Read the sheet asked for, else every sheet with known headings, else the longest."""
    sheets = sheet_rows(raw, path)
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path} has no sheet '{sheet}'. Its sheets are: {', '.join(sheets)}.")
    if not any(sheets.values()):
        raise InputError(f"{path} is empty.")
    known = {n: sum(map(is_heading, find_head(rows[:HEAD_ROWS], is_heading).header)) for n, rows in sheets.items()}
    chosen = [name for name in sheets if known[name] >= max(2, *known.values())]
    for name in [sheet] if sheet else chosen or [max(sheets, key=lambda name: len(sheets[name]))]:
        rows = sheets[name]
        label = str(path) if len(sheets) == 1 else f"{path}, sheet {name}"
        if any(any(row[1:]) for row in rows):
            table = from_rows(label, rows, is_heading)
        else:  # CSV lines that were opened into the first column
            table = read_delimited("\n".join(map("".join, rows)).encode(), label, is_heading, separator=separator)
        several = len(chosen) > 1 and not re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja)\s*\d+", name)
        yield _noted(replace(table, path=path / name if several else path), Note("decided", "sheet", name, "--sheet"))
