"""Delimited text as a table: the encoding, the separator, and rows of the wrong length."""

import collections
import csv
import io
import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from execsim.data.tables.notes import Note
from execsim.data.tables.table import HEAD_ROWS, TEXT, Head, IsHeading, Table, assemble, find_head
from execsim.errors import InputError
from execsim.files import marked_encoding

_SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_CODE_PAGES = ("cp932", "gb18030", "cp950", "cp949", "cp1251", "cp1252")
_HEAD_BYTES = 2**20


def read_delimited(
    raw: bytes, name: str, is_heading: IsHeading, *, separator: str | None = None, encoding: str | None = None
) -> Table:
    """Read CSV or the like. The table's index is the line number."""
    text, encoding_note = _decode(raw, name, is_heading, encoding)
    text = text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_other_formats(text, name)
    if declared := re.match(r'"?sep=(.)"?.*', text):
        separator, text = separator or declared[1], text[declared.end() :]
    mark = _named_separator(separator) if separator else _find_separator(_first_lines(text))
    if mark is None and text.lstrip().startswith('"'):  # a spreadsheet saved each whole line as one cell
        text = re.sub(r'(?m)^"|"$', "", text).replace('""', '"')
        mark = _find_separator(_first_lines(text))
    if mark is None:
        raise InputError(
            f"{name} is not a table: its lines, such as '{text.strip().partition(chr(10))[0][:60]}', "
            "do not split into columns. If they should, give --separator."
        )
    shown = next((word for word, known in _SEPARATORS.items() if known == mark), mark)
    if mark == " ":
        text, mark = _spaces_to_tabs(text, is_heading), "\t"
    lines = _first_lines(text)
    rows = [_split(line, mark) for line in lines]
    head = find_head(rows, is_heading)
    body = text[sum(len(line) + 1 for line in lines[: head.length]) :]
    head, width = _align(head, rows[head.length :])
    cells, ragged = _read_cells(body, mark, width, first_line=head.length + 1)
    table = assemble(name, head, cells, is_heading)
    notes = [encoding_note, Note("decided", "separator", shown, "--separator"), *_cut_cell(table, body)]
    return replace(table, separator=mark, ragged=ragged, notes=tuple(notes))


def _decode(raw: bytes, name: str, is_heading: IsHeading, given: str | None) -> tuple[str, Note]:
    encoding = given or marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
        return text, Note("decided", "encoding", (encoding or "utf-8").removesuffix("-sig"), "--encoding")
    except LookupError as error:
        raise InputError(f"Unknown --encoding '{given}'. Try utf-8, utf-16, cp1252, cp932 or gbk.") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not {encoding} text, or is cut short. Check --encoding.") from error

    def headings(code_page: str) -> int:
        words = re.split(r"[,;|\s\"]+", raw[:8192].decode(code_page, "replace"))
        return sum(is_heading(word) for word in words if not word.isascii())

    best = max(("utf-8", *_CODE_PAGES), key=headings)
    if headings(best):
        return raw.decode(best, "replace"), Note("decided", "encoding", f"{best}, by the header", "--encoding")
    lenient = raw[:_HEAD_BYTES].decode(errors="ignore")
    stray_bytes = len(raw[:_HEAD_BYTES]) - len(lenient.encode())
    if len(lenient.encode()) - len(lenient) > 5 * stray_bytes:
        return raw.decode(errors="replace"), Note("assumed", "encoding", "text read as damaged utf-8", "--encoding")
    best = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", raw[:_HEAD_BYTES]):  # Western text has only lone accents
        import charset_normalizer

        foreign = b"\n".join([line for line in raw[:_HEAD_BYTES].splitlines() if not line.isascii()][:50])
        match = charset_normalizer.from_bytes(foreign, cp_isolation=list(_CODE_PAGES)).best()
        best = match.encoding if match else best
    return raw.decode(best, "replace"), Note("assumed", "encoding", f"text read as {best}", "--encoding")


def _refuse_other_formats(text: str, name: str) -> None:
    start = text[:2000].lstrip()
    if not start:
        raise InputError(f"{name} is empty.")
    kinds = {
        r"(?i)<(!doctype|html|\?xml)": "is a web page or XML, not a table. Export the data as CSV",
        r"\{\s*\"|\[\s*[\[{]": "is JSON, not a table. Save the data as CSV or Parquet",
        r"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch it with: git lfs pull",
        r"(?s)%PDF|([^\0-\x08]*[\0-\x08]){4}": "is not text, Parquet, Feather or xlsx. Export the data as CSV",
    }
    for pattern, reason in kinds.items():
        if re.match(pattern, start):
            raise InputError(f"{name} {reason}.")


def _first_lines(text: str) -> list[str]:
    return text[: 8 * _HEAD_BYTES].split("\n", HEAD_ROWS)[:HEAD_ROWS]


def _named_separator(given: str) -> str:
    mark = {**_SEPARATORS, "\\t": "\t"}.get(given.lower(), given)
    if len(mark) != 1 or not mark.isascii() or mark in '"\n\r\0':
        raise InputError(f"--separator cannot be '{given}'. Give one character, or tab or space.")
    return mark


def _split(line: str, mark: str) -> list[str]:
    if mark == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_separator(lines: list[str]) -> str | None:
    """Commas and spaces also occur inside cells, so any other mark that splits the rows wins."""
    rows = [line for line in lines if re.search(r"\d", line)] or [line for line in lines if line.strip()]
    rows = rows[len(rows) // 2 :][-20:]
    for least, mark in itertools.product((3, 2), _SEPARATORS.values()):
        widths = [sum(map(bool, _split(line, mark))) for line in rows]
        spaced_decimal_commas = mark == "," and any(re.search(r"\d +\d+,\d+ +\d+,\d", row) for row in rows[:5])
        if sum(width >= least for width in widths) * 2 >= len(rows) > 0 and not spaced_decimal_commas:
            return mark if mark != " " or least == 3 else None
    return None


def _spaces_to_tabs(text: str, is_heading: IsHeading) -> str:
    """Split on runs of spaces, but keep a date with its time unless the header names them apart."""
    text = re.sub(r"[ \t]+", "\t", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text))
    text = re.sub(r"(?<=\d)\t(?=[AP]M\b|[+-]\d\d:?\d\d\t)", " ", text)
    rows = [line.split("\t") for line in _first_lines(text)]
    head = find_head(rows, is_heading)
    if head.header and len(head.header) < max(map(len, rows[head.length :][:5]), default=0):
        text = re.sub(r"(?<=\d)\t(?=\d{1,2}:\d\d)", " ", text)
    return text


def _align(head: Head, rows: list[list[str]]) -> tuple[Head, int]:
    """Return the usual number of cells in a row, and the head moved over any column of row names."""
    sizes = collections.Counter(len(row) for row in rows if len(row) > 1)
    width = sizes.most_common(1)[0][0] if sizes else len(head.header)
    named = len(head.header)
    if not named:
        return head, max(width, 1)
    if width > named and any(row[-1].strip() for row in rows if len(row) == width):
        if width == named + 1 and _are_row_names(head, rows):
            return replace(head, header=("", *head.header)), width
        return head, named  # the surplus cells make the rows ragged
    return head, max(width, named) if width < named and head.header[-1] else width


def _are_row_names(head: Head, rows: list[list[str]]) -> bool:
    """R leaves the column of row names out of the header. They count up, or they are the only times."""
    first = [row[0].strip() for row in rows if row]
    if all(cell.isdecimal() for cell in first[:2]) and len(first) > 1:
        return int(first[1]) - int(first[0]) == 1
    return ":" in first[0] and not re.search(r"(?i)date|time", "".join(head.header))


def _read_cells(body: str, mark: str, width: int, *, first_line: int) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """Arrow reads the rows of the right length, and the few others are padded or cut to fit."""
    names = [str(number) for number in range(width)]
    odd: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        odd[row.number + first_line - 1] = _split(row.text, mark)
        return "skip"

    if f'{mark} "' in body[:_HEAD_BYTES]:
        body = re.sub(f'{re.escape(mark)} +"', f'{mark}"', body)
    if body.count('"') % 2:  # an unclosed quote would swallow the lines after it
        body = "\n".join(line.replace('"', "") if line.count('"') % 2 else line for line in body.split("\n"))
    table = arrow_csv.read_csv(
        io.BytesIO((body if body.endswith("\n") else body + "\n").encode(errors="replace")),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=16 * _HEAD_BYTES),
        arrow_csv.ParseOptions(
            delimiter=mark, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    cells = table.to_pandas(types_mapper={pa.string(): TEXT}.get)
    lines = np.arange(len(cells) + len(odd)) + first_line
    cells.index = lines[~np.isin(lines, list(odd))]
    if not odd:
        return cells, ()
    fitted = [(row + [""] * width)[:width] for row in odd.values()]
    whole = pd.concat([cells, pd.DataFrame(fitted, list(odd), names, dtype=TEXT)]).sort_index()
    # Some programs leave out empty cells at the end of every row; a lone short row has lost something.
    short_is_usual = sum(len(row) < width for row in odd.values()) > max(len(whole) // 10, 3)
    ragged = [
        line
        for line, row in odd.items()
        if any(cell.strip() for cell in row[width:]) or (len(row) < width and not short_is_usual)
    ]
    return whole, tuple(ragged)


def _cut_cell(table: Table, body: str) -> list[Note]:
    """A file cut inside its last number still has every cell; only the number's length gives it away."""
    lengths = table.cells.iloc[:, -1].str.len().dropna()
    if body.endswith("\n") or len(lengths) < 5 or lengths.iloc[-1] >= lengths.iloc[:-1].min():
        return []
    text = f"the file ends without a line end on a short cell, '{table.cells.iloc[-1, -1]!s}': it may be cut off"
    return [Note("warning", "last row", text)]
