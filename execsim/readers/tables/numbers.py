"""Numbers as people and spreadsheets write them."""

import contextlib
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import Table

_SCALES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9, "万": 1e4, "億": 1e8, "亿": 1e8}
_ORNAMENTS = r'^="|"$|^\x27|^(US|HK|R|C|A)?\$|[$€£¥₹₽₩円元]|^(USD|EUR|GBP|JPY|CHF) ?| ?(USD|EUR|GBP|JPY|CHF)$'
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_LARGEST = 1e30  # beyond this, or its inverse, lie placeholders such as the largest double
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def parse_numbers(
    table: Table, columns: Sequence[int], decimal: str | None = None, *, counts: Collection[int] = ()
) -> tuple[dict[int, Array], list[Note]]:
    """Read columns as numbers, with NaN for a cell that is blank or no number.

    `decimal` is "point" or "comma". Without it each column's own cells decide, then the other columns'.
    If 1.234 could still mean either, the `counts`, such as volumes, are taken to be whole. Failing that it is an error.
    """
    typed = {c: table.cells[c] for c in columns if table.cells[c].dtype.kind in "iuf"}
    numbers = {column: _widen(cells) for column, cells in typed.items()}
    texts = {column: _bare(table.cells[column]) for column in columns if column not in typed}
    shown = {column: _mark_shown(text) for column, text in texts.items()}
    elsewhere = set(filter(None, [*shown.values(), table.decimal]))
    notes = []
    for column, text in texts.items():
        mark = decimal or shown[column] or (next(iter(elsewhere)) if len(elsewhere) == 1 else None)
        if mark is None:
            mark, note = _settle(table, column, texts, counts)
            notes += note
        elif mark == "comma" or decimal:
            notes.append(Note("decided", "numbers", f"decimal {mark}", "--decimal"))
        numbers[column] = _convert(text, mark)
    for column, values in numbers.items():
        if (absurd := ((size := np.abs(values)) > _LARGEST) | ((size > 0) & (size < 1 / _LARGEST))).any():
            numbers[column] = np.where(absurd, np.nan, values)
    return numbers, list(dict.fromkeys(notes))


def _widen(cells: "pd.Series[Any]") -> Array:
    """Single precision goes through its shortest text, so that 170.38 does not become 170.380005."""
    if str(cells.dtype).lower() == "float32":
        return _floats(pc.cast(pa.array(cells), pa.string()))
    return cells.to_numpy(np.float64, na_value=np.nan)


def _floats(text: Any) -> Array:
    return np.array(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False), np.float64)


def _matches(text: Any, pattern: str) -> int:
    return int(pc.sum(pc.match_substring_regex(text, pattern)).as_py() or 0)


def _has(text: Any, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(text, mark)).as_py())


def _bare(cells: "pd.Series[Any]") -> Any:
    """Return Arrow text without currency signs, and with every kind of space and minus made plain."""
    text = pa.array(cells.astype("string[pyarrow]"))
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    has_ornament = pc.greater(pc.binary_length(pc.ascii_ltrim(text, "0123456789-+.,eE")), 0)
    is_odd = pc.or_(has_ornament, pc.ends_with(text, "-")).fill_null(False)
    if not is_odd.true_count:
        return text
    odd = text.filter(is_odd).dictionary_encode()
    plain = pa.array([unicodedata.normalize("NFKC", cell) for cell in odd.dictionary.to_pylist()], text.type)
    for pattern, replacement in (
        (_ORNAMENTS, ""),
        ("[\u2212\u2013]", "-"),
        (r"^\((.*)\)$|^([\d.,]+)-$", r"-\1\2"),
        ("(\\d)[ '\u2019_](\\d{3})", r"\1\2"),
        ("(\\d)[ '\u2019_](\\d{3})", r"\1\2"),
    ):
        plain = pc.utf8_trim_whitespace(pc.replace_substring_regex(plain, pattern, replacement))
    return pc.replace_with_mask(text, is_odd, plain.take(odd.indices))


def _pattern(mark: str) -> str:
    point, group = map(re.escape, _MARKS[mark])
    grouped = rf"[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}({point}\d*)?"
    ungrouped = rf"(\d+({point}\d*)?|{point}\d+)([eE][-+]?\d+)?"
    return rf"^[-+]?({grouped}|{ungrouped}) ?[{''.join(_SCALES)}]?$"


def _mark_shown(text: Any) -> str | None:
    """The decimal mark under which more of the cells are numbers, if they differ."""
    if not _has(text, ","):  # then a few cells mostly settle it
        if not _has(text, "."):
            return None
        if _matches(text[:1000], r"\.(\d\d?|\d{4,})$") > 500:
            return "point"
    point, comma = (_matches(text, _pattern(mark)) for mark in _MARKS)
    return None if point == comma else "point" if point > comma else "comma"


def _settle(table: Table, column: int, texts: dict[int, Any], counts: Collection[int]) -> tuple[str, list[Note]]:
    """Decide a column of whole numbers and cells like 1.234 by the file's other habits."""
    unclear = pc.index(pc.match_substring_regex(texts[column], _EITHER_WAY), True).as_py()
    if unclear < 0:
        return "point", []
    cell = texts[column][unclear].as_py()
    ungrouped = any(_matches(text, r"^\d{4,}$") for text in texts.values())
    has_commas = any(_matches(text, ",") for text in texts.values())
    if "." in cell and table.separator != ";" and not (has_commas and table.separator == "\t"):
        doubtful = table.separator == "\t" and column in counts and not ungrouped
        return "point", [Note("assumed", "numbers", f"volumes such as {cell} are fractions", "--decimal")] * doubtful
    if table.separator == "," or ("." in cell and ungrouped):
        text = "the point is the decimal mark, and a comma separates thousands"
        return "point", [Note("assumed", "numbers", text, "--decimal")]
    if table.separator == ";" and ungrouped:
        return "comma", [Note("assumed", "numbers", "the comma is the decimal mark", "--decimal")]
    for mark, (_, group) in _MARKS.items():
        if any(_matches(texts[other], re.escape(group)) for other in counts if other in texts):
            text = f"volume is whole, so the {mark} is the decimal mark and '{group}' separates thousands"
            return mark, [Note("assumed", "numbers", text, "--decimal")]
    raise InputError(
        f"{table.place(table.cells.index[unclear])}: the mark in '{cell}' under {table.label(column)} may "
        "be a decimal mark or may separate thousands, and no other cell shows which. "
        "Give --decimal point or --decimal comma."
    )


def _convert(text: Any, mark: str) -> Array:
    point, group = _MARKS[mark]
    if _matches(text, r"^0\d+$") and _matches(text, r"^0[.,]\d*[1-9]"):  # among fractions, 09 has lost its "0."
        text = pc.if_else(pc.match_substring_regex(text, r"^0\d+$"), None, text)
    if mark == "point" and _matches(text[:1000], _PLAIN) == len(text[:1000].drop_null()):
        with contextlib.suppress(pa.ArrowInvalid):
            return _floats(text)
    text = pc.if_else(pc.match_substring_regex(text, _pattern(mark)), text, None)
    text = pc.replace_substring(pc.replace_substring(text, group, ""), point, ".")
    digits = pc.utf8_rtrim(text, " " + "".join(_SCALES))
    scales = pc.index_in(pc.utf8_ltrim(text, "0123456789+-.eE "), pa.array(list(_SCALES), text.type)).fill_null(0)
    return np.asarray(_floats(digits) * np.array(list(_SCALES.values()))[np.asarray(scales)])
