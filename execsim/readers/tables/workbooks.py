"""The sheets of an xlsx workbook as rows of text."""

import io
import re
import zipfile
from pathlib import PurePath

from execsim.errors import InputError
from execsim.readers.tables.limits import check_limit

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Za-z]+)(\d{1,18})["'][^<>]*(?<!/)>""")
_ALWAYS_SAFE = 2**26


def is_workbook(raw: bytes) -> bool:
    """Say whether a file is xlsx."""
    return raw.startswith(b"PK\x03\x04") and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(raw)).namelist()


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
    check_limit(path, "bytes unpacked for each byte packed", size / len(raw) if size > _ALWAYS_SAFE else 0)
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
