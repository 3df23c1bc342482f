"""JSON as tables. Shapes are told by their structure, so a vendor's wrapping needs no rule of its own."""

import io
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from execsim.errors import InputError
from execsim.readers.tables.limits import check_limit, check_shape
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import IsHeading, Table, from_frame

_REMARK = rb"[ \t]*(?:```|//|#)[^\n]*"  # a comment, or the fence of text pasted from a page
JSON_START = re.compile(rb"(?:\s*+%b)*+\s*" % _REMARK + rb'(\{\s*["}]|\[\s*[\[{\]]|\[ ?["\d][^\n\]]*,[^\n\]]*\]\r?\n)')
_BATCH_BYTES = 2**23
_WIDEST_MEMBER = 60  # an object with more members is a table of its own
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.:/=^_-]{0,24}")
# What an envelope says of the tables inside it.
_ENVELOPE = {
    "symbol": re.compile(r"(?i)(\d\. )?(symbol|ticker|instrument|code)"),
    "zone": re.compile(r"(?i)(\d\. )?(time[ _]?zone|tz)"),
}
_NESTED = (dict, list)

Columns = dict[str, Sequence[Any]]


@dataclass(frozen=True)
class _Found:
    """A table within a document: the keys that lead to it, with * for a ticker, and what its envelopes say."""

    keys: tuple[str, ...]
    columns: Columns
    envelope: dict[str, str]

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values()), ()))


def read_json(text: bytes, name: str, is_heading: IsHeading) -> Table:
    """Read the table with the most known headings, else the longest, with its like under other tickers or pages."""
    frames, best = [], None
    for document in _documents(text, name):
        found = []
        for number, one in enumerate(_search(document, (), {}, name, is_heading)):
            check_limit(name, "tables and envelopes in one JSON document", number)
            found += [one] if one.rows > 1 or sum(map(is_heading, one.columns)) > 1 else []
        if not found:
            continue
        best = max(found, key=lambda one: (one.rows > 1, max(sum(map(is_heading, one.columns)), 2), one.rows))
        for _, run in itertools.groupby((one for one in found if one.keys == best.keys), lambda one: [*one.columns]):
            frames.append(_frame(list(run)))
    if best is None:
        start = " ".join(text[:200].decode(errors="replace").split())
        raise InputError(f"{name} is JSON, but holds no table. It begins: {start}")
    check_shape(name, sum(map(len, frames)), len({column for frame in frames for column in frame.columns}))
    table = from_frame(pd.concat(frames, ignore_index=True), name, is_heading)
    under = _printable(" > ".join(filter(None, best.keys)))
    note = Note("decided", "format", f"JSON, under {under}" if under else "JSON")
    return replace(table, notes=(note,), zone=best.envelope.get("zone"))


def _documents(text: bytes, name: str) -> Iterator[Any]:
    """Yield the whole document, or else lists of those that follow one another, some megabytes at a time."""
    if re.match(rb"\s*" + _REMARK, text):
        text = re.sub(rb"(?m)^" + _REMARK, b"", text)
    by_lines = re.match(rb"\s*[\[{][^\n]*[\]}][ \t\r]*\n\s*[\[{]", text)
    file, line = io.BytesIO(text), 0
    while batch := file.read(_BATCH_BYTES if by_lines else -1) + file.readline():
        check_limit(name, "values in one JSON document", sum(map(batch.count, b",[{")))
        piece = batch.decode(errors="replace").rstrip()
        try:
            try:
                values = _values(piece)
            except json.JSONDecodeError:  # people leave a comma after the last item
                values = _values(re.sub(r",(?=\s*[\]}])", "", piece))
        except RecursionError:
            check_limit(name, "levels of nesting", float("inf"))
        except ValueError as error:
            place = f"{name}, line {line + getattr(error, 'lineno', 1)}"
            reason = getattr(error, "msg", "a number is too long")
            raise InputError(f"{place}: the JSON is damaged or cut short ({reason}). Save it again.") from error
        line += batch.count(b"\n")
        yield values


def _values(text: str) -> list[Any]:
    decoder, start, values, at = json.JSONDecoder(strict=False), re.compile(r"[^\s,]"), [], 0
    while found := start.search(text, at):
        value, at = decoder.raw_decode(text, found.start())
        values.append(value)
    return values


def _search(
    node: Any, keys: tuple[str, ...], envelope: dict[str, str], name: str, is_heading: IsHeading, depth: int = 0
) -> Iterator[_Found]:
    check_limit(name, "levels of nesting", depth)
    if isinstance(node, dict):
        envelope = envelope | _said(node)
    columns = _of_list(node, name) if isinstance(node, list) else _of_object(node, name, is_heading)
    yield _Found(keys, columns, envelope)
    members = list(node.values()) if isinstance(node, dict) else node
    is_run = len(members) > (_WIDEST_MEMBER if isinstance(node, dict) else 3)
    if is_run and not any(map(_holds_table, members[:20])):
        return
    for key, child in node.items() if isinstance(node, dict) else zip(itertools.repeat(""), node):
        if isinstance(child, _NESTED) and child:
            is_ticker = _TICKER.fullmatch(key) and not re.match(r"\d{4}-?\d\d-?\d\d", key)
            step = "*" if _TICKER.fullmatch(key) else key
            inner = envelope | {"symbol": key} if is_ticker else envelope
            yield from _search(child, (*keys, step), inner, name, is_heading, depth + 1)


def _holds_table(node: Any, depth: int = 3) -> bool:
    """Tell a page or a symbol's entry from a plain row, which need not be searched."""
    if isinstance(node, list):
        return len(node) > _WIDEST_MEMBER or any(isinstance(item, _NESTED) for item in node)
    if not isinstance(node, dict):
        return False
    lists = sum(isinstance(value, list) for value in node.values())
    return (
        lists > 2 or len(node) > _WIDEST_MEMBER or not depth or any(_holds_table(v, depth - 1) for v in node.values())
    )


def _said(node: dict[str, Any]) -> dict[str, str]:
    """What an object, or its member that is named for metadata, says of the symbol and the zone."""
    members = [node, *(v for k, v in node.items() if isinstance(v, dict) and k.lower().startswith("meta"))]
    texts = [(key, value) for member in members for key, value in member.items() if isinstance(value, str)]
    return {what: value for key, value in texts for what, names in _ENVELOPE.items() if names.fullmatch(key)}


def _of_list(items: list[Any], name: str) -> Columns:
    """Records, or rows whose first may be a header."""
    kinds = set(map(type, items)) - {type(None)}
    items = [item for item in items if item]
    if kinds == {dict}:
        return _of_records(items, name)
    if kinds != {list} or not items or any(isinstance(cell, _NESTED) for cell in items[0]):
        return {}
    check_shape(name, len(items), max(map(len, items)))
    is_header = all(isinstance(cell, str) and not re.match(r"[-+.]?\d[^a-su-y]*$", cell) for cell in items[0])
    names = itertools.chain(items[0] if is_header else (), map(str, itertools.count()))
    return dict(zip(names, itertools.zip_longest(*items[is_header:]), strict=False))


def _of_records(records: list[dict[str, Any]], name: str, depth: int = 0) -> Columns:
    """A nested object's members become columns, under their own names where those are free."""
    check_limit(name, "levels of nesting", depth)
    keys = dict.fromkeys(itertools.chain.from_iterable(records))
    check_shape(name, len(records), len(keys))
    check_limit(name, "values in one JSON document", len(records) * len(keys))
    found: list[tuple[str, str, Sequence[Any]]] = []
    for key in keys:
        values = [record.get(key) for record in records]
        kinds = set(map(type, values))
        if dict in kinds:
            if any(isinstance(value, dict) and len(value) > _WIDEST_MEMBER for value in values):
                continue
            inner = _of_records([value if isinstance(value, dict) else {} for value in values], name, depth + 1)
            found += [(f"{key}.{leaf}", leaf, column) for leaf, column in inner.items()]
        elif list not in kinds:
            found.append((key, key, values))
    taken = pd.Index([leaf for _, leaf, _ in found]).duplicated(keep=False) if len(found) > len(keys) else None
    return {full if taken is not None and taken[n] else leaf: cells for n, (full, leaf, cells) in enumerate(found)}


def _of_object(node: dict[str, Any], name: str, is_heading: IsHeading) -> Columns:
    """Rows beside their names, records or columns under their keys, or lists of one length at any depth."""
    lists = _plain_lists(node)
    for rows in (v for v in node.values() if isinstance(v, list) and v and isinstance(v[0], list)):
        columns = list(_of_list(rows, name).values())
        names = [v for k, v in lists.items() if k != "index" and len(v) == len(columns) and isinstance(v[0], str)]
        if names and len(columns[0]) == len(rows):
            index: Columns = {"": lists["index"]} if len(lists.get("index", ())) == len(rows) else {}
            return index | dict(zip(map(str, names[0]), columns, strict=True))
    if node and all(isinstance(value, dict) for value in node.values()):
        first = next(iter(node.values()))
        if all(key[:1].isdigit() and not is_heading(key) for key in node):
            return {"": list(node)} | _of_records(list(node.values()), name)
        if first and all(key[:1].isdigit() and not isinstance(first[key], _NESTED) for key in first):
            labels = list(dict.fromkeys(itertools.chain.from_iterable(node.values())))
            check_limit(name, "values in one JSON document", len(labels) * len(node))
            return {"": labels, **{key: [column.get(row) for row in labels] for key, column in node.items()}}
    length = max(map(len, lists.values()), default=0)
    columns_found: Columns = {key: values for key, values in lists.items() if len(values) == length}
    if len(columns_found) > 2 and all(key[:1].isdigit() for key in columns_found):  # rows under their times
        return {"": list(columns_found)} | _of_list(list(columns_found.values()), name)
    return columns_found if len(columns_found) > 1 else {}


def _plain_lists(node: dict[str, Any]) -> dict[str, list[Any]]:
    """An object's lists of values and, if it has any, those that its members hold, as Yahoo nests them."""
    members, found = [node], dict[str, list[Any]]()
    for member in members:
        for key, value in member.items():
            if isinstance(value, list) and value and not isinstance(value[0], _NESTED):
                found.setdefault(key, value)
            elif not _TICKER.fullmatch(key):
                inner = value[0] if isinstance(value, list) and len(value) == 1 else value
                members += [inner] if isinstance(inner, dict) else []
        if not found:
            break
    return found


def _frame(run: list[_Found]) -> pd.DataFrame:
    """Stack tables with the same columns, with the envelope's symbol unless a column has it."""
    columns = {key: [cell for one in run for cell in one.columns[key]] for key in run[0].columns}
    if not any(map(_ENVELOPE["symbol"].fullmatch, columns)) and any("symbol" in one.envelope for one in run):
        columns["symbol"] = [one.envelope.get("symbol") for one in run for _ in range(one.rows)]
    if "" in columns and all(str(label).isdecimal() and len(str(label)) < 9 for label in columns[""][:100]):
        del columns[""]  # row numbers
    return pd.DataFrame({_printable(key): _column(cells) for key, cells in columns.items()})


def _column(cells: list[Any]) -> "pd.Series[Any]":
    try:
        if not set(map(type, cells)) & {dict, list, bool}:
            return pd.Series(pa.array(cells).to_pandas())
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass  # mixed kinds, which text can hold
    return pd.Series([None if cell is None else _printable(str(cell)) for cell in cells], dtype=object)


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()
