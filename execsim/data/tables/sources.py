"""From a path or a DataFrame to tables: folders, archives, compression and binary formats."""

import bz2
import glob
import gzip
import io
import lzma
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from execsim.data.tables.delimited import read_delimited
from execsim.data.tables.notes import Note
from execsim.data.tables.table import HEAD_ROWS, TEXT, IsHeading, Table, assemble, find_head, from_frame
from execsim.errors import InputError
from execsim.files import PathLike

TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".parquet", ".pq", ".feather", ".arrow", ".xlsx"}
PACKED_ENDINGS = {".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz"}
_MAX_BYTES = 2**31
_MAX_DEPTH = 4
_NOT_DATA = re.compile(r"(?i)[._]|~\$|(read.?me|licen[cs]e|manifest|checksums?|notes?)(\.|$)")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, pa.ArrowException)
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}


def read_tables(
    source: PathLike | pd.DataFrame,
    is_heading: IsHeading,
    *,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[Table]:
    """Read every table in a file, a folder, an archive or a DataFrame. A format is known by its content."""
    if isinstance(source, pd.DataFrame):
        return [from_frame(source, "the DataFrame", is_heading)]
    reader = _Reader(is_heading, separator, encoding, sheet)
    tables: list[Table] = []
    files, passed_over = _files(Path(source).expanduser())
    for path in files:
        try:
            with path.open("rb") as file:
                raw = _read_all(file, path)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        tables += reader.tables(raw, path)
    if not tables:
        raise InputError(f"{source} holds no CSV, text, Parquet, Feather or xlsx file.")
    if passed_over:
        names = ", ".join(path.name for path in passed_over[:5]) + (", ..." if passed_over[5:] else "")
        tables[0] = _noted(tables[0], Note("decided", "not read", names))
    return tables


def _files(path: Path) -> tuple[list[Path], list[Path]]:
    """Return the files to read, and those in a folder that are not tables."""
    try:
        if path.is_dir():
            found = sorted(file for file in path.rglob("*") if file.is_file())
            wanted = {file for file in found if _holds_data(file.relative_to(path))}
            return sorted(wanted), [file for file in found if file not in wanted and file.name[0] != "."]
        if not path.exists():  # a Windows shell leaves patterns to the program
            return sorted(map(Path, glob.glob(str(path)))) or [path], []  # noqa: PTH207
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return [path], []


def _holds_data(path: PurePath) -> bool:
    hidden = any(part.startswith((".", "__")) for part in path.parent.parts)
    return path.suffix.lower() in TABLE_ENDINGS | PACKED_ENDINGS and not (hidden or _NOT_DATA.match(path.name))


def _read_all(file: IO[bytes], path: PurePath) -> bytes:
    raw = io.BytesIO()
    while block := file.read(2**24):
        if raw.write(block) and raw.tell() > _MAX_BYTES:
            raise InputError(f"{path} holds over 2 GB. Split it by year or by symbol.")
    return raw.getvalue()


def _noted(table: Table, note: Note) -> Table:
    return replace(table, notes=(note, *table.notes))


@dataclass(frozen=True)
class _Reader:
    is_heading: IsHeading
    separator: str | None
    encoding: str | None
    sheet: str | None

    def tables(self, raw: bytes, path: PurePath, depth: int = 0) -> list[Table]:
        if depth > _MAX_DEPTH:
            raise InputError(f"{path} is packed more than {_MAX_DEPTH} times over. Unpack it first.")
        try:
            return [replace(table, path=table.path or path) for table in self._unpack(raw, path, depth)]
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged or cut short ({error}). Save or download it again.") from error

    def _unpack(self, raw: bytes, path: PurePath, depth: int) -> Iterator[Table]:
        decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if raw.startswith(magic)), None)
        if decompress:
            yield from self.tables(_read_all(decompress(io.BytesIO(raw)), path), path, depth + 1)
        elif raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zip(raw, path, depth)
        elif raw[257:262] == b"ustar":
            with tarfile.open(fileobj=io.BytesIO(raw)) as archive:
                for member in sorted(archive, key=lambda member: member.name):
                    file = archive.extractfile(member) if member.isfile() else None
                    if file and _holds_data(PurePath(member.name)):
                        yield from self.tables(_read_all(file, path), path / member.name, depth + 1)
        elif raw.startswith((b"PAR1", b"ARROW1", b"FEA1")):
            from pyarrow import feather, parquet

            columns = (parquet if raw.startswith(b"PAR1") else feather).read_table(pa.BufferReader(raw))
            yield from_frame(columns.to_pandas(), str(path), self.is_heading)
        elif raw.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV.")
        else:
            yield self._text(raw, str(path))

    def _text(self, raw: bytes, name: str) -> Table:
        return read_delimited(raw, name, self.is_heading, separator=self.separator, encoding=self.encoding)

    def _zip(self, raw: bytes, path: PurePath, depth: int) -> Iterator[Table]:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
            if "xl/workbook.xml" in names:
                yield from self._workbook(raw, path)
                return
            if "mimetype" in names or "[Content_Types].xml" in names:
                raise InputError(f"{path} is an office document, but not xlsx. Save it as xlsx or CSV.")
            for name in names if len(names) == 1 else filter(lambda name: _holds_data(PurePath(name)), names):
                try:
                    member = archive.open(name)
                except RuntimeError as error:
                    raise InputError(f"Cannot open {name} in {path} ({error}). Unpack it first.") from error
                yield from self.tables(_read_all(member, path), path / name.lstrip("/"), depth + 1)

    def _workbook(self, raw: bytes, path: PurePath) -> Iterator[Table]:
        """Read the sheet asked for, else every sheet with known headings, else the longest."""
        sheets = _sheet_rows(raw, path)
        if self.sheet is not None and self.sheet not in sheets:
            raise InputError(f"{path} has no sheet '{self.sheet}'. Its sheets are: {', '.join(sheets)}.")
        if not any(sheets.values()):
            raise InputError(f"{path} is empty.")
        heads = {name: find_head(rows[:HEAD_ROWS], self.is_heading) for name, rows in sheets.items()}
        known = {name: sum(map(self.is_heading, head.header)) for name, head in heads.items()}
        chosen = [name for name in sheets if known[name] >= max(2, *known.values())]
        for name in [self.sheet] if self.sheet else chosen or [max(sheets, key=lambda name: len(sheets[name]))]:
            rows, head = sheets[name], heads[name]
            label = str(path) if len(sheets) == 1 else f"{path}, sheet {name}"
            if not any(any(row[1:]) for row in rows):  # CSV lines that were opened into the first column
                table = self._text("\n".join("".join(row) for row in rows).encode(), label)
            else:
                width = max(map(len, rows))
                rows = [row + [""] * (width - len(row)) for row in rows]
                cells = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=TEXT).iloc[head.length :]
                table = assemble(label, head, cells, self.is_heading)
            several = len(chosen) > 1 and not re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja)\s*\d+", name)
            table = replace(table, path=path / name if several else path)
            yield _noted(table, Note("decided", "sheet", name, "--sheet"))


def _sheet_rows(raw: bytes, path: PurePath) -> dict[str, list[list[str]]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record too few rows
            return {
                sheet.title: [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
                for sheet in book.worksheets
            }
    except (KeyError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again, or as CSV.") from error
