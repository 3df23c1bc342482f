"""From a path or a DataFrame to the tables in it that list fills."""

import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePath

import pandas as pd

from execsim.errors import InputError
from execsim.files import PathLike
from execsim.readers.fills.columns import Columns, Reading, Vocabulary
from execsim.readers.fills.fix import FIX_START, execution_reports
from execsim.readers.fills.journal import SQLITE_START, journal_fills
from execsim.readers.fills.markup import XML_START, elements
from execsim.readers.fills.statements import sections
from execsim.readers.fills.traded import Traded, reported_beside
from execsim.readers.fills.words import FILL_HEADINGS, NOT_FILLS, ORDER_LIST
from execsim.readers.tables.encodings import as_utf8
from execsim.readers.tables.notes import Note
from execsim.readers.tables.packing import TABLE_ENDINGS, guarded, list_files, unpack
from execsim.readers.tables.records import JSON_START
from execsim.readers.tables.sources import tables_in
from execsim.readers.tables.table import Table, from_frame, from_rows
from execsim.readers.tables.workbooks import is_workbook, sheet_rows

_SETTABLE = "time date symbol side price average total fee mid bid ask seconds multiplier status parent child order_id"
VOCABULARY = Vocabulary(
    FILL_HEADINGS, "--fills-columns", {name: name for name in [*_SETTABLE.split(), "fill_id"]} | {"quantity": "filled"}
)
_ENDINGS = TABLE_ENDINGS | {".xml", ".log", ".fix", ".sqlite", ".db"}
_BINARY_TABLES = (b"PAR1", b"ARROW1", b"FEA1", b"\xd0\xcf\x11\xe0")
_NEEDED = {
    "time": ("time", "date", "order_time"),
    "quantity": ("last", "filled", "total", "size", "amount", "ordered"),
    "price": ("price", "plain_price", "average"),
}


def fill_tables(
    source: PathLike | pd.DataFrame, reading: Reading, encoding: str | None, orders: list[Traded]
) -> list[Columns]:
    """A statement, workbook or folder may list the same trades twice. Executions are preferred to orders.

    The orders that `trade` worked are added to `orders`.
    """
    if isinstance(source, pd.DataFrame):
        titled = [("", from_frame(source, "the DataFrame", VOCABULARY.is_heading))]
    else:
        folder = Path(source).expanduser()
        # Of the reports in a folder, only the fills that `trade` wrote are data.
        traded = sorted(file for file in folder.rglob("fills.csv") if file.with_name("report.json").is_file())
        reports = {file.parent for file in traded}
        unreported = (file for file in list_files(source, _ENDINGS)[0] if file.parent not in reports)
        files = [*traded, *unreported]
        titled = []
        for file in files:
            for path, raw in unpack(file, _ENDINGS):
                orders += reported_beside(file, raw) if file.name == "fills.csv" else []
                titled += _tables(raw, path, encoding, orders)
    if not titled:
        raise InputError(f"{source} holds no table of fills. Export the executions as CSV.")
    ranked, refusals = [], []
    for title, table in titled:
        try:
            columns = _usable(table, reading)
        except InputError as error:
            refusals.append((sum(map(VOCABULARY.is_heading, table.header)), error))
        else:
            ranked.append((_doubts(title, columns), title or table.name, columns))
    if not ranked:
        raise max(refusals, key=lambda refusal: refusal[0])[1]
    least = min(doubts for doubts, _, _ in ranked)
    chosen = [columns for doubts, _, columns in ranked if doubts == least]
    taken = {name for doubts, name, _ in ranked if doubts == least}
    if others := sorted({title or table.name for title, table in titled} - taken):
        text = f"left out other tables: {', '.join(others[:8])}{', ...' * (len(others) > 8)}"
        chosen[0].notes.append(Note("dropped", "tables", text))
    return chosen


def holds_fills(source: PathLike, columns: str | None, encoding: str | None) -> bool:
    """Say whether a file has the columns of fills."""
    try:
        return bool(fill_tables(source, Reading(columns=columns), encoding, []))
    except InputError:
        return False


def _usable(table: Table, reading: Reading) -> Columns:
    if table.cells.empty:
        raise InputError(f"{table.name} holds no fills.")
    columns = Columns(table, VOCABULARY, reading)
    for name, fields in _NEEDED.items():
        if not any(columns.found[field] for field in fields):
            raise columns.missing(name, "fills'")
    return columns


def _doubts(title: str, columns: Columns) -> tuple[bool, ...]:
    timed = columns.found["time"] or any(columns.kind_of_time(n) in ("naive", "zoned") for n in columns.found["date"])
    of_orders = bool(ORDER_LIST.search(title))
    return bool(NOT_FILLS.search(title)), not (timed or columns.found["order_time"]), not timed, of_orders


def _tables(raw: bytes, path: PurePath, encoding: str | None, orders: list[Traded]) -> Iterator[tuple[str, Table]]:
    """Yield each table of one unpacked file with its title."""
    name, is_heading = str(path), VOCABULARY.is_heading
    with guarded(path):
        if raw.startswith(SQLITE_START):
            fills, order = journal_fills(raw, name, is_heading)
            orders.append(order)
            yield "", fills
        elif is_workbook(raw):
            yield from _sheets(raw, path)
        elif raw.startswith(_BINARY_TABLES):
            yield from ((path.stem, table) for table in tables_in(raw, path, is_heading))
        else:
            text, note = as_utf8(raw, name, is_heading, encoding)
            if fix := FIX_START.search(text, 0, 2**16):
                yield "", execution_reports(text, name, fix[1])
            elif XML_START.match(text):
                yield from elements(text, name, is_heading)
            else:
                parts = [] if JSON_START.match(text) else sections(text, name, is_heading)
                for title, table in parts or [(path.stem, table) for table in tables_in(text, path, is_heading)]:
                    yield title, replace(table, notes=(*table.notes, note))


def _sheets(raw: bytes, path: PurePath) -> Iterator[tuple[str, Table]]:
    sheets = {sheet: rows for sheet, rows in sheet_rows(raw, path).items() if rows}
    for sheet, rows in sheets.items():
        name = str(path) if len(sheets) == 1 else f"{path}, sheet {sheet}"
        if not any(any(row[1:]) for row in rows):  # lines of text that were opened into the first column
            if len(sheets) == 1:
                yield from _tables("\n".join(map("".join, rows)).encode(), path, None, [])
            continue
        csv.writer(text := io.StringIO()).writerows(rows)
        parts = sections(text.getvalue().encode(), name, VOCABULARY.is_heading)
        yield from parts or [(sheet, from_rows(name, rows, VOCABULARY.is_heading))]
