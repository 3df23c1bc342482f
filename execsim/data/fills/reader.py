"""Reading a user's own fills, with columns found by meaning."""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from execsim.data.tables.notes import Note
from execsim.data.tables.numbers import parse_numbers
from execsim.data.tables.sources import read_tables
from execsim.data.tables.table import Table
from execsim.data.tables.times import parse_times, time_kind
from execsim.data.tables.zones import find_zone, to_utc
from execsim.errors import InputError, suggest
from execsim.files import PathLike
from execsim.model.arrays import Array
from execsim.report.wording import count

FillSource = PathLike | pd.DataFrame

# Where a file has several, the earlier name wins: what was filled comes before what was ordered.
_NAMES = {
    "time": "time timestamp datetime filledat filltime exectime executiontime executedat transacttime "
    "transactiontime tradetime timeutc ts zeit uhrzeit heure hora 約定日時 約定時刻 時刻 成交时间",
    "date": "date tradedate filldate execdate day datum fecha 約定日 日付 成交日期",
    "symbol": "symbol ticker sym instrument instrumentid security stock ric 銘柄コード 銘柄 证券代码",
    "side": "side buysell bs orderside action direction 売買 買卖 买卖方向",
    "quantity": "filledqty filledquantity fillqty fillquantity execqty executedqty executedquantity lastqty "
    "lastshares quantity qty shares filled size volume menge 約定数量 数量 成交数量",
    "price": "fillprice filledprice filledavgprice execprice executionprice lastpx tradeprice tprice avgprice "
    "averageprice avgfillprice avgpx price px preis kurs prix precio 約定単価 約定価格 成交价格 成交均价",
    "mid": "mid midprice midpoint midpx midquote",
    "bid": "bid bidprice bidpx",
    "ask": "ask askprice askpx offer",
    "seconds": "seconds intervalseconds durationseconds secs",
    "order_id": "parentorderid parentid parent orderid orderref order",
}
_KNOWN = {name for names in _NAMES.values() for name in names.split()}
_SIGNS = {
    1.0: "sell s sld sold short sellshort ss sshort 2 5 -1 verkauf vente venta 売 売り 卖 卖出",
    -1.0: "buy b bot bought cover buytocover 1 +1 kauf achat compra 買 買い 买 买入",
}
_MOST_UNREADABLE = 0.1


@dataclass(frozen=True)
class Fills:
    """`frame` has time (UTC), symbol, sign (1 sells), quantity, price, mid, seconds and order_id.

    What the file does not give is NaN, or empty text.
    """

    name: str
    frame: pd.DataFrame
    warnings: tuple[str, ...]


def read_fills(
    source: FillSource,
    zone: dt.tzinfo,
    *,
    tz: str | None = None,
    columns: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fills:
    """Read fills. Times that name no zone are in `tz`, or else in the exchange's `zone`."""
    tables = read_tables(source, lambda cell: _key(cell) in _KNOWN, encoding=encoding)
    frames, notes = [], list[Note]()
    for table in tables:
        found = _find_columns(table, columns)
        times = _times(table, found, find_zone(tz) if tz else None, zone, date_order, notes)
        numeric = [field for field in ("quantity", "price", "mid", "bid", "ask", "seconds") if field in found]
        parsed, number_notes = parse_numbers(table, [found[field] for field in numeric], decimal)
        notes += [*table.notes, *number_notes]
        frame = _tidy(table, found, {field: parsed[found[field]] for field in numeric}).assign(time=times)
        frames.append(_readable(table, frame, notes))
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)
    warnings = dict.fromkeys(f"Fills: {note}." for note in notes if note.kind != "decided")
    return Fills(name, pd.concat(frames, ignore_index=True), tuple(warnings))


def _key(cell: str) -> str:
    """A heading without its case, punctuation or bracketed unit."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", unicodedata.normalize("NFKC", cell).casefold())


def _find_columns(table: Table, given: str | None) -> dict[str, int]:
    chosen = {}
    for pair in given.split(",") if given else ():
        field, _, column = (part.strip() for part in pair.partition("="))
        if field.lower() not in _NAMES:
            raise InputError(f"--fills-columns has no field '{field}'. {suggest(field, _NAMES)}")
        chosen[field.lower()] = table.find(column)
    keys = [_key(name) if column not in chosen.values() else "" for column, name in enumerate(table.header)]
    found = {}
    for field, names in _NAMES.items():
        if name := next((name for name in names.split() if name in keys), None):
            if keys.count(name) > 1 and field not in chosen:
                raise InputError(f"{table.name} has two columns for {field}. Give --fills-columns {field}=NUMBER.")
            found[field] = keys.index(name)
    found |= chosen
    if "time" not in found and "date" in found:
        found["time"] = found.pop("date")
    if missing := [field for field in ("time", "quantity", "price") if field not in found]:
        raise InputError(
            f"{table.name} has no column for the fills' {missing[0]}. {table.listing()} "
            f"Name it with --fills-columns {missing[0]}=COLUMN."
        )
    if table.cells.empty:
        raise InputError(f"{table.name} holds no fills.")
    return found


def _times(
    table: Table,
    found: dict[str, int],
    given: dt.tzinfo | None,
    exchange: dt.tzinfo,
    date_order: str | None,
    notes: list[Note],
) -> "pd.DatetimeIndex":
    kind = time_kind(table.cells[found["time"]])
    if kind in ("zoned", "naive"):
        stamps = parse_times(table, found["time"], date_order=date_order)
    elif kind != "date" and "date" in found:
        stamps = parse_times(table, found["date"], found["time"], date_order)
    else:
        raise InputError(
            f"{table.name}: {table.label(found['time'])} does not hold a date with a time of day. Write them like "
            "2024-03-11T14:30:00Z, or name the columns with --fills-columns date=COLUMN,time=COLUMN."
        )
    if stamps.ruined.any():
        place = table.place(table.cells.index[stamps.ruined][0])
        raise InputError(f"{place}: a spreadsheet has rounded the time. Export the fills again.")
    notes += stamps.notes
    naive = ~stamps.zoned & ~np.isnat(stamps.values)
    if naive.any():
        zone = given or (dt.UTC if re.search(r"(?i)utc|gmt", table.header[found["time"]]) else exchange)
        stamps.values[naive] = to_utc(stamps.values[naive], zone)
        if given is None:
            notes.append(Note("assumed", "zone", f"times that name no zone were read as {zone}", "--fills-tz"))
    return pd.DatetimeIndex(stamps.values)


def _tidy(table: Table, found: dict[str, int], numbers: dict[str, Array]) -> pd.DataFrame:
    def text(field: str) -> list[str]:
        cells = table.cells[found[field]] if field in found else [None] * len(table.cells)
        return ["" if pd.isna(cell) else str(cell).removesuffix(".0") for cell in cells]

    def positive(field: str) -> Array:
        values = numbers.get(field, np.full(len(table.cells), np.nan))
        return np.where((values > 0) & np.isfinite(values), values, np.nan)

    quantity = numbers["quantity"]
    if "side" in found:
        signs = {word: sign for sign, words in _SIGNS.items() for word in words.split()}
        sign = np.array([signs.get(re.sub(r"[\s_]", "", side.casefold()), np.nan) for side in text("side")])
    elif (quantity < 0).any():
        sign = -np.sign(quantity)
    else:
        raise InputError(
            f"{table.name} does not say which fills are buys. Add a column 'side' of buy and sell, name it with "
            "--fills-columns side=COLUMN, or give sells a negative quantity."
        )
    quoted = (positive("bid") + positive("ask")) / 2
    columns = {"symbol": text("symbol"), "sign": sign, "quantity": np.abs(quantity), "price": positive("price")}
    columns |= {"mid": np.where(np.isnan(positive("mid")), quoted, positive("mid")), "seconds": positive("seconds")}
    return pd.DataFrame(columns | {"order_id": text("order_id")}, index=table.cells.index)


def _readable(table: Table, frame: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Leave out orders that did not fill and a few unreadable rows, such as totals. Many are an error."""
    frame = frame[frame["quantity"] != 0]
    lacks = frame[["time", "quantity", "price", "sign"]].isna().rename(columns={"sign": "side"})
    bad = lacks.any(axis="columns") | frame.index.isin(table.ragged)
    if bad.any():
        row = bad.index[bad][0]
        fault = f"no readable {lacks.loc[row].idxmax()}" if lacks.loc[row].any() else "the wrong number of cells"
        if bad.sum() > max(_MOST_UNREADABLE * len(frame), 2) or bad.all():
            raise InputError(
                f"{table.place(row)} has {fault}, and {bad.sum():,} of {count(len(frame), 'fill')} are unreadable. "
                "Mend them, or check the columns (--fills-columns)."
            )
        text = f"left out {count(int(bad.sum()), 'unreadable row')}; {table.short_place(row)} has {fault}"
        notes.append(Note("dropped", "rows", text))
    if repeats := int(table.cells.loc[bad.index[~bad]].duplicated().sum()):
        notes.append(Note("warning", "rows", f"kept {count(repeats, 'row')} repeating another, as separate fills"))
    return frame[~bad]
