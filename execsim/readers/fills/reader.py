"""Reading a user's own fills, as any broker exports them."""

import csv
import datetime as dt
import io
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.readers.bars.options import one_of
from execsim.readers.fills.amendments import settle
from execsim.readers.fills.columns import Columns, Reading, Vocabulary
from execsim.readers.fills.fix import FIX_START, execution_reports
from execsim.readers.fills.journal import SQLITE_START, Traded, journal_fills, reported_beside
from execsim.readers.fills.rows import read_rows
from execsim.readers.fills.statements import XML_START, elements, sections
from execsim.readers.fills.words import FILL_HEADINGS, NOT_FILLS, ORDER_LIST
from execsim.readers.tables.dates import DATE_ORDERS
from execsim.readers.tables.delimited import as_utf8
from execsim.readers.tables.notes import Note
from execsim.readers.tables.packing import TABLE_ENDINGS, guarded, is_workbook, list_files, unpack
from execsim.readers.tables.records import JSON_START
from execsim.readers.tables.sources import TableReader, sheet_rows
from execsim.readers.tables.table import Table, from_frame, from_rows
from execsim.readers.tables.zones import find_zone

FillSource = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]
_SHOWN = ("time", "date", "symbol", "side", "quantity", "price", "fee", "mid", "parent", "order_id", "fill_id")

_SETTABLE = "time date symbol side price average total fee mid bid ask seconds multiplier status parent child order_id"
_VOCABULARY = Vocabulary(
    FILL_HEADINGS, "--fills-columns", {name: name for name in [*_SETTABLE.split(), "fill_id"]} | {"quantity": "filled"}
)
_TABLES = TableReader(_VOCABULARY.is_heading)
_ENDINGS = TABLE_ENDINGS | {".xml", ".log", ".fix", ".sqlite", ".db"}
_BINARY_TABLES = (b"PAR1", b"ARROW1", b"FEA1", b"\xd0\xcf\x11\xe0")
_NEEDED = {
    "time": ("time", "date", "order_time"),
    "quantity": ("last", "filled", "total", "size", "amount", "ordered"),
    "price": ("price", "plain_price", "average"),
}
_LONGEST_CHILD_SECONDS = 300
_FEWEST_IN_A_ROW = 4


@dataclass(frozen=True)
class Fills:
    """A row of `frame` is an execution, in order of time.

    Its columns are time (UTC), symbol, sign (1 sells), quantity, price, fee, currency, multiplier, mid, seconds, the
    ids parent, order_id and child, and the user's own. What the file does not give is NaN, or empty text.
    """

    name: str
    frame: pd.DataFrame
    notes: tuple[Note, ...]
    traded: tuple[Traded, ...] = ()
    """The orders among them that `trade` worked."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was assumed, left out or found suspect."""
        return tuple(dict.fromkeys(f"Fills: {note}." for note in self.notes if note.kind != "decided"))

    @property
    def zone_assumed(self) -> bool:
        return any(note.topic == "zone" for note in self.notes)


def read_fills(
    source: FillSource,
    zone: dt.tzinfo | None,
    *,
    tz: str | None = None,
    columns: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    orders: pd.DataFrame | None = None,
) -> Fills:
    """Read fills. Times that name no zone are in `tz`, or else in the exchange's `zone`, or else stay as they are.

    Fills that give only an order's id take their symbol and side from `orders`.
    """
    sources = list(source) if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if not sources or not all(isinstance(each, str | os.PathLike | pd.DataFrame) for each in sources):
        raise InputError("Fills are read from a path, a DataFrame or a list of these.")
    decimal = one_of("--decimal", {".": "point", ",": "comma"}.get(decimal or "", decimal), ("point", "comma"))
    date_order = one_of("--date-order", date_order, DATE_ORDERS)
    reading = Reading(zone, find_zone(tz) if tz else None, columns, date_order, decimal)
    frames, notes, traded = list[pd.DataFrame](), list[Note](), list[Traded]()
    for each in sources:
        for table in _fill_tables(each, reading, encoding, traded):
            frames.append(read_rows(table, orders).assign(table=len(frames)))
            notes += [replace(note, source=table.table.name) for note in _account(table)]
    rows = pd.concat(frames, ignore_index=True)
    if len(frames) > 1:
        rows = rows.fillna(dict.fromkeys(rows.select_dtypes("string"), ""))
    name = "the DataFrame" if isinstance(sources[0], pd.DataFrame) else str(sources[0])
    name += f" and {len(sources) - 1} more" * (len(sources) > 1)
    rows = settle(rows, notes).drop(columns=["table", "kind", "amends", "fill_id"])
    if rows.empty:
        raise InputError(" ".join([f"{name} holds no fills.", *Fills(name, rows, tuple(notes)).warnings]))
    rows = rows.sort_values("time", kind="stable", ignore_index=True)
    return Fills(name, rows, tuple(dict.fromkeys(notes)), tuple(traded))


def _account(columns: Columns) -> list[Note]:
    used = [(field.partition(" ")[0], column) for field, column in columns.used.items()]
    read = ", ".join(f"{name} from {columns.table.label(n)}" for name in _SHOWN for field, n in used if field == name)
    return [Note("decided", "columns", read, columns.flag), *columns.table.notes, *columns.notes]


def _fill_tables(
    source: PathLike | pd.DataFrame, reading: Reading, encoding: str | None, orders: list[Traded]
) -> list[Columns]:
    """A statement, workbook or folder may list the same trades twice. Executions are preferred to orders.

    The orders that `trade` worked are added to `orders`.
    """
    if isinstance(source, pd.DataFrame):
        titled = [("", from_frame(source, "the DataFrame", _VOCABULARY.is_heading))]
    else:
        folder = Path(source).expanduser()
        # Of the reports in a folder, only the fills that `trade` wrote are data.
        traded = sorted(file for file in folder.rglob("fills.csv") if file.with_name("report.json").is_file())
        reports = {file.parent for file in traded}
        unreported = (file for file in list_files(source, _ENDINGS)[0] if file.parent not in reports)
        titled = []
        for file in [*traded, *unreported]:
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
            refusals.append((sum(map(_VOCABULARY.is_heading, table.header)), error))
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
        return bool(_fill_tables(source, Reading(columns=columns), encoding, []))
    except InputError:
        return False


def _usable(table: Table, reading: Reading) -> Columns:
    if table.cells.empty:
        raise InputError(f"{table.name} holds no fills.")
    columns = Columns(table, _VOCABULARY, reading)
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
    name, is_heading = str(path), _VOCABULARY.is_heading
    with guarded(path):
        if raw.startswith(SQLITE_START):
            fills, order = journal_fills(raw, name, is_heading)
            orders.append(order)
            yield "", fills
        elif is_workbook(raw):
            yield from _sheets(raw, path)
        elif raw.startswith(_BINARY_TABLES):
            yield from ((path.stem, table) for table in _TABLES.tables_in(raw, path))
        else:
            text, note = as_utf8(raw, name, is_heading, encoding)
            if fix := FIX_START.search(text, 0, 2**16):
                yield "", execution_reports(text, name, fix[1])
            elif XML_START.match(text):
                yield from elements(text, name, is_heading)
            else:
                parts = [] if JSON_START.match(text) else sections(text, name, is_heading)
                for title, table in parts or [(path.stem, table) for table in _TABLES.tables_in(text, path)]:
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
        parts = sections(text.getvalue().encode(), name, _VOCABULARY.is_heading)
        yield from parts or [(sheet, from_rows(name, rows, _VOCABULARY.is_heading))]


def with_parents(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """Move `order_id` into `parent` or `child`, and say which it was taken for.

    Orders are children if most of them are over within five minutes (or their `seconds`), or if one follows another
    several times in a day on the same side of a symbol.
    """
    ids = frame["order_id"]
    open_to_both = (ids != "") & (frame["parent"] == "") & (frame["child"] == "")
    is_parent, notes = (frame["child"] != "") & (ids != frame["child"]), []
    if open_to_both.any():
        are_children = _are_children(frame[open_to_both])
        is_parent |= open_to_both & (not are_children)
        role, other = ("child", "parent") if are_children else ("parent", "child")
        text = f"the orders' ids were taken to name {role} orders"
        notes.append(Note("assumed", "ids", text, f"--fills-columns {other}=COLUMN"))
    parents = frame["parent"].mask(is_parent & (frame["parent"] == ""), ids)
    children = frame["child"].mask(~is_parent & (frame["child"] == "") & (ids != parents), ids)
    return frame.assign(parent=parents, child=children), notes


def _are_children(frame: pd.DataFrame) -> bool:
    keys = [frame["symbol"], frame["sign"], frame["time"].dt.floor("D").rename("day"), frame["order_id"]]
    orders = frame.groupby(keys).agg(first=("time", "min"), last=("time", "max"), seconds=("seconds", "median"))
    lives = (orders["last"] - orders["first"]).dt.total_seconds()
    if (lives < orders["seconds"].fillna(_LONGEST_CHILD_SECONDS).clip(upper=_LONGEST_CHILD_SECONDS)).mean() > 0.5:
        return True
    days = orders.sort_values("first").groupby(level=[0, 1, 2])
    follows = days["last"].shift() <= orders.sort_values("first")["first"]
    in_a_row = follows.groupby(level=[0, 1, 2]).transform("sum") + 1
    return bool((in_a_row >= np.maximum(_FEWEST_IN_A_ROW, 0.9 * days["last"].transform("size"))).mean() > 0.5)
