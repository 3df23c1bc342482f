"""Delimited text as a table: the separator, and rows of the wrong length."""

import collections
import csv
import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from execsim.errors import InputError
from execsim.files.reading import marked_encoding
from execsim.readers.tables.limits import LIMITS, check_limit, check_shape
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import HEAD_ROWS, TEXT, Head, IsHeading, Table, assemble, find_head

_SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_HEAD_BYTES, _BLOCK_BYTES = 2**20, 2**22
_LARGE_BYTES = 2**24
_WHOLE = r"-?(0|[1-9]\d{0,18})"
_CODE_PAGES = ("cp932", "gb18030", "cp950", "cp949", "cp1251", "cp1252")
_HEAD_BYTES = 2**20


def read_delimited(text: bytes, name: str, is_heading: IsHeading, *, separator: str | None = None) -> Table:
    """Read CSV or the like from UTF-8. The table's index is the line number."""
    text = text.rstrip(b"\0\x1a")
    text = text.rstrip(b"\r\n") + b"\n" if text.endswith((b"\n" * 9, b"\r\n" * 9)) else text
    _refuse_other_formats(text[:2000].decode(errors="replace").lstrip(), name)
    if b"\r" in text and text.count(b"\r") != text.count(b"\r\n"):
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _check_lines(text, name)
    if declared := re.match(rb'"?sep=([ -~\t])"?[^\n]*', text):
        separator, text = separator or declared[1].decode(), text[declared.end() :]
    mark = _named_separator(separator) if separator else _find_separator(_first_lines(text))
    if mark is None and re.match(rb'\s*"', text):  # a spreadsheet saved each whole line as one cell
        text = re.sub(rb'(?m)^"|"\r?$', b"", text).replace(b'""', b'"')
        mark = _find_separator(_first_lines(text))
    if mark is None:
        raise InputError(
            f"{name} is not a table: its lines, such as '{next(filter(None, _first_lines(text)), '')[:60]}', "
            "do not split into columns. If they should, give --separator."
        )
    shown = next((word for word, known in _SEPARATORS.items() if known == mark), mark)
    if mark == " ":
        text, mark = _spaces_to_tabs(text, is_heading), "\t"
    rows = [_split(line, mark) for line in _first_lines(text)]
    check_limit(name, "columns", max(map(len, rows), default=0))
    head = find_head(rows, is_heading)
    head, width = _align(head, rows[head.length :])
    check_shape(name, text.count(b"\n"), width)
    types, point = _number_types(rows[head.length :], width) if len(text) > _LARGE_BYTES else ({}, None)
    cells, ragged = _read_cells(text, name, mark, width, head.length, types, point or ".")
    table = assemble(name, head, cells, is_heading)
    notes = [*table.notes, Note("decided", "separator", shown, "--separator"), *_cut_cell(table, text)]
    return replace(
        table, separator=mark, decimal={".": "point", ",": "comma"}.get(point or ""), ragged=ragged, notes=tuple(notes)
    )


def _check_lines(text: bytes, name: str) -> None:
    """Step from one line end to the farthest within the limit, which takes few steps."""
    longest, at = LIMITS["bytes in a line"][0], 0
    while len(text) - at > longest:
        end = text.rfind(b"\n", at, at + longest + 1)
        check_limit(name, "bytes in a line", (end if end >= 0 else len(text)) - at)
        at = end + 1


def _refuse_other_formats(start: str, name: str) -> None:
    if not start:
        raise InputError(f"{name} is empty.")
    kinds = {
        r"(?i)<(!doctype|html|\?xml)": "is a web page or XML, not a table. Export the data as CSV",
        r"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch it with: git lfs pull",
        r"(?s)%PDF|([^\0-\x08]*[\0-\x08]){4}": "is not text, Parquet, Feather or xlsx. Export the data as CSV",
    }
    for pattern, reason in kinds.items():
        if re.match(pattern, start):
            raise InputError(f"{name} {reason}.")


def _first_lines(text: bytes) -> list[str]:
    lines = text[: 2 * _HEAD_BYTES].split(b"\n", HEAD_ROWS)
    whole = lines[:HEAD_ROWS] if len(text) <= 2 * _HEAD_BYTES else lines[:-1]
    return [line.decode(errors="replace").rstrip("\r") for line in whole]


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
    rows = [row[:4000] for row in rows]
    for least, mark in itertools.product((3, 2), _SEPARATORS.values()):
        # Rows may be empty but for their time, so a mark counts wherever a full row shows it to be one.
        split = [_split(line, mark) for line in rows]
        full = {len(row) for row in split if sum(map(bool, row)) >= least}
        widths = [len(row) if len(row) in full or len(row) > 4 else 0 for row in split]
        spaced_decimal_commas = mark == "," and any(re.search(r"\d +\d+,\d+ +\d+,\d", row) for row in rows[:5])
        if sum(width >= least for width in widths) * 2 >= len(rows) > 0 and not spaced_decimal_commas:
            return mark if mark != " " or least == 3 else None
    return None


def _spaces_to_tabs(text: bytes, is_heading: IsHeading) -> bytes:
    """Split on runs of spaces, but keep a date with its time unless the header names them apart."""

    def replaced(text: bytes, *pairs: tuple[str, str]) -> bytes:
        whole = pa.array([text], pa.large_binary())
        for pattern, replacement in pairs:
            whole = pc.replace_substring_regex(whole, pattern, replacement)
        return bytes(whole[0].as_py())

    text = replaced(
        text, (r"(?m)^[ \t]+|[ \t\r]+$", ""), (r"[ \t]+", "\t"), (r"(\d)\t([AP]M\b|[+-]\d\d:?\d\d\t)", r"\1 \2")
    )
    rows = [line.split("\t") for line in _first_lines(text)]
    head = find_head(rows, is_heading)
    if head.header and len(head.header) < max(map(len, rows[head.length :][:5]), default=0):
        text = replaced(text, (r"(\d)\t(\d{1,2}:\d\d)", r"\1 \2"))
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


def _number_types(rows: list[list[str]], width: int) -> tuple[dict[str, Any], str | None]:
    """Choose the columns that plainly hold numbers, and find their decimal mark. Text takes twice the memory."""
    columns = dict(enumerate(" ".join(column) for column in zip(*(r for r in rows if len(r) == width), strict=True)))

    def having(number: str, evidence: str) -> list[str]:
        plain = rf" *({number}( +|$))+"
        return [str(n) for n, cells in columns.items() if re.fullmatch(plain, cells) and re.search(evidence, cells)]

    whole = dict.fromkeys(having(_WHOLE, ""), pa.int64())
    for mark in ".,":
        if fractions := having(rf"{_WHOLE}([{mark}]\d+)?", rf"[{mark}](\d\d?|\d{{4,}}) "):
            return whole | dict.fromkeys(fractions, pa.float64()), mark
    return whole, None


def _read_cells(
    text: bytes, name: str, mark: str, width: int, skipped: int, types: dict[str, Any], point: str
) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """Arrow reads the rows of the right length, and the few others are padded or cut to fit."""
    names = [str(number) for number in range(width)]
    odd: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        odd[row.number + skipped] = _split(row.text, mark)[: width + 20]
        return "skip" if len(odd) <= LIMITS["rows of the wrong length"][0] else "error"

    if f'{mark} "'.encode() in text[:_HEAD_BYTES]:
        text = re.sub(f'{re.escape(mark)} +"'.encode(), lambda _: f'{mark}"'.encode(), text)
    if b'"' in text and text.count(b'"') % 2:  # an unclosed quote would swallow the lines after it
        text = re.sub(rb'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"[^"\n]*+$', lambda m: m[0].replace(b'"', b""), text)
    start = 0
    for _ in range(skipped):
        start = text.find(b"\n", start) + 1 or len(text)
    body = pa.py_buffer(text).slice(start) if text.find(b"\n", start) >= 0 else pa.py_buffer(text[start:] + b"\n")
    while True:
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(body),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
                arrow_csv.ParseOptions(
                    delimiter=mark, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()) | types, decimal_point=point
                ),
            )
            break
        except pa.ArrowInvalid as error:
            check_limit(name, "rows of the wrong length", len(odd))
            check_limit(name, "bytes in a line", _BLOCK_BYTES if "straddl" in str(error) else 0)  # within quotes
            if not types:
                raise
            pa.default_memory_pool().release_unused()
            failed = re.search(r"column #(\d+)", str(error))  # a later cell is no plain number after all
            types = {k: v for k, v in types.items() if k != failed[1]} if failed and failed[1] in types else {}
    lines = pd.RangeIndex(skipped + 1, skipped + 1 + len(table) + len(odd))
    columns: dict[str, Any] = {}
    for number in names:  # one at a time, so that only one is ever held twice
        if number in types:
            columns[number], table = np.asarray(table[number]), table.drop_columns([number])
            pa.default_memory_pool().release_unused()
        else:
            columns[number] = pd.arrays.ArrowStringArray(table[number])
    cells = pd.DataFrame(columns, lines.drop(list(odd)) if odd else lines, copy=False)
    if not odd:
        return cells, ()
    fitted = [(row + [""] * width)[:width] for row in odd.values()]
    more = pd.DataFrame(fitted, list(odd), names, dtype=TEXT)
    for column in types:
        more[column] = pd.to_numeric(more[column].str.replace(point, ".").astype(object), errors="coerce")
    whole = pd.concat([cells, more]).sort_index()
    # Some programs leave out empty cells at the end of every row; a lone short row has lost something.
    short_is_usual = sum(len(row) < width for row in odd.values()) > max(len(whole) // 10, 3)
    ragged = [
        line
        for line, row in odd.items()
        if any(cell.strip() for cell in row[width:]) or (len(row) < width and not short_is_usual)
    ]
    return whole, tuple(ragged)


def _cut_cell(table: Table, text: bytes) -> list[Note]:
    """A file cut inside its last number still has every cell; only the number's length gives it away."""
    if text.endswith(b"\n"):
        return []
    last = table.cells.iloc[-10_000:, -1].dropna().astype(TEXT)
    if len(last) < 5 or len(last.iloc[-1]) >= last.iloc[:-1].str.len().min():
        return []
    said = f"the file ends without a line end on a short cell, '{last.iloc[-1]}': it may be cut off"
    return [Note("warning", "last row", said)]


def as_utf8(raw: bytes, name: str, is_heading: IsHeading, given: str | None = None) -> tuple[bytes, Note]:
    """Return valid UTF-8 without a byte-order mark. Plain text is not copied."""
    if given is None and raw.isascii() and marked_encoding(raw) is None:
        return raw, Note("decided", "encoding", "utf-8", "--encoding")
    text, note = _decode(raw, name, is_heading, given)
    return text.lstrip("\ufeff").encode(errors="replace"), note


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
