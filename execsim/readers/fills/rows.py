"""One table's rows as executions and amendments to them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.readers.fills.amounts import PRICES, SIZES, find_amounts
from execsim.readers.fills.columns import OWN, Columns, Mask, positive
from execsim.readers.fills.words import CASH_UNITS, SHARE_CLASSES, Row, row_kind
from execsim.readers.tables.zones import Times
from execsim.report.wording import count

_MOST_UNREADABLE = 0.1
_ALL_IS_WELL = r"0+|200(000)?"
"""The "code" around an API's answer, which looks like its symbol."""
_OTHER_NUMBERS = ("mid", "bid", "ask", "seconds", "multiplier", "fee")


def read_rows(columns: Columns, orders: pd.DataFrame | None) -> pd.DataFrame:
    """Return the rows that are fills, corrections or busts. `orders` may supply symbols and sides by id."""
    found = columns.found
    sizes = [n for field in (*SIZES, "amount") for n in found[field]]
    prices = [n for field in PRICES for n in found[field]]
    others = [n for field in _OTHER_NUMBERS for n in found[field][:1]] + found["levy"]
    counts = [n for n in sizes if n not in found["amount"]]
    numbers = columns.numbers(list(dict.fromkeys(sizes + prices + others)), counts)
    found["symbol"] = [n for n in found["symbol"] if n not in sizes or np.isnan(numbers[n]).all()]
    if found["symbol"][1:] and columns.text(found["symbol"][0]).str.fullmatch(_ALL_IS_WELL).all():
        del found["symbol"][0]

    kinds, is_total = _row_kinds(columns)
    rows = pd.DataFrame({"symbol": _symbols(columns), "time": _times(columns), **_ids(columns)})
    stated = columns.signs()
    rows = rows.assign(sign=np.nan if stated is None else stated, kind=kinds)
    if orders is not None and "id" in orders:
        rows = _from_orders(rows, orders)
    if stated is not None:
        rows = _continued(columns, rows)
    # Beside its executions, an order's own row would count every share twice.
    detailed = rows["symbol"][~is_total & (kinds < Row.WORKING) & rows["time"].notna()].unique()
    rows.loc[is_total & rows["symbol"].isin(detailed), "kind"] = np.int8(Row.NO_TRADE)

    quantity, price, runs = find_amounts(columns, numbers, rows)
    rows = _with_signs(columns, rows, quantity, is_stated=stated is not None)
    rows = rows.assign(quantity=np.abs(quantity), price=_unsigned(price, rows["sign"].to_numpy()))

    def optional(field: str) -> Array:
        columns.take(field)
        return positive(numbers[found[field][0]]) if found[field] else np.full(len(rows), np.nan)

    mid, fees = optional("mid"), _fees(columns, numbers, rows)
    rows = rows.assign(
        mid=np.where(np.isnan(mid), (optional("bid") + optional("ask")) / 2, mid),
        seconds=optional("seconds"),
        multiplier=optional("multiplier"),
        fee=runs.steps(fees) if runs else fees,
        currency=columns.take("currency"),
    )
    _mark_cancelled_trades(rows, np.abs(numbers[columns.used["quantity"]]))
    kept = _executions(columns, rows, has_figures=np.isfinite(numbers[columns.used["quantity"]]))
    own = {OWN + name: cells for name, cells in columns.others().items()}
    return pd.DataFrame(dict(rows.items()) | own).loc[kept]


def _symbols(columns: Columns) -> "pd.Series[Any]":
    """Options, futures and contracts for difference may all be listed under their stock's symbol."""
    symbols = columns.symbols()
    if not any(columns.found[field] for field in ("strike", "expiry", "asset_class")):
        return symbols
    strike, expiry, kind = (columns.text(columns.first(field)) for field in ("strike", "expiry", "asset_class"))
    is_option = strike.str.contains("[1-9]") & ~symbols.str.contains(r"\d{3}|\s\d")
    right = columns.text(columns.first("right"))
    parts = [(expiry, is_option | _varies(expiry, symbols)), (strike, is_option), (right, is_option)]
    parts.append((kind, _varies(kind, symbols) & ~kind.str.fullmatch(SHARE_CLASSES.pattern) & ~is_option))
    for part, needed in parts:
        symbols = symbols.mask(needed & (part != ""), symbols + " " + part) if needed.any() else symbols
    return symbols


def _varies(cells: "pd.Series[Any]", symbols: "pd.Series[Any]") -> "pd.Series[bool]":
    return cells.groupby(symbols).transform("nunique") > 1 if (cells != "").any() else cells != ""


def _times(columns: Columns) -> Times:
    """Read the best column of stamps, or of clock times beside a date. An order's own time stands in for a blank."""
    found = columns.found
    kinds = {n: columns.kind_of_time(n) for field in ("time", "date", "order_time") for n in found[field]}
    date = next((n for n in found["date"] if kinds[n] in ("date", "naive", "zoned")), None)
    usable = [
        n
        for n, kind in kinds.items()
        if kind in ("naive", "zoned") or (kind != "date" and date is not None and n not in found["date"])
    ]
    if not usable or ("time" in columns.given and usable[0] != columns.given["time"]):
        raise InputError(
            f"{columns.table.name}: {columns.table.label(next(iter(kinds)))} does not hold a date with a time of day. "
            f"Write them like 2024-03-11T14:30:00Z, or name the columns with {columns.flag} date=COLUMN,time=COLUMN."
        )

    def read(column: int) -> Times:
        return columns.times(column, None if kinds[column] in ("naive", "zoned") else date)

    twins = [n for n in usable if columns.keys[n] == columns.keys[usable[0]]]
    best = next((n for n in twins if kinds[n] == "zoned"), twins[0])
    columns.used |= {"time": best} | ({} if date is None else {"date": date})
    if best in found["order_time"]:
        text = f"no column gives the time of the fills, so {columns.table.label(best)} stood in"
        columns.note("assumed", "time", text, columns.flag)
    times, blank = read(best), columns.table.cells[best].isna().to_numpy()
    for spare in [n for n in usable if n in found["order_time"] and n != best][:1] if blank.any() else ():
        times[blank] = read(spare)[blank]
    return times


def _ids(columns: Columns) -> dict[str, "pd.Series[Any]"]:
    found = columns.found
    for field in ("parent", "order_id", "child", "fill_id"):
        rounded = [n for n in found[field] if columns.text(n).head(1000).str.fullmatch(r"\d[.,]\d+E\+\d+").any()]
        for column in rounded:
            columns.note("warning", "ids", f"a spreadsheet has rounded {columns.table.label(column)}; it is not used")
            found[field].remove(column)
    amends = columns.take("amends")
    if (amends != "").any():  # of several ids, the one that amendments name
        named = amends[amends != ""].unique()
        found["fill_id"].sort(key=lambda column: -columns.text(column).isin(named).sum())
    bare = [n for n in found["fill_id"][:1] if columns.keys[n] == "id"]
    if bare and not found["order_id"] and (found["status"] or found["event"]) and not (amends != "").any():
        found["order_id"], found["fill_id"] = bare, []  # a list or log of orders
    ids = {field: columns.take(field) for field in ("parent", "order_id", "child", "fill_id")}
    ids = {field: cells.mask(cells == "0", "") if field != "order_id" else cells for field, cells in ids.items()}
    ids["order_id"] = ids["order_id"].mask(ids["order_id"] == "", ids["child"])
    return ids | {"amends": amends.mask(amends == "0", "")}


def _from_orders(rows: pd.DataFrame, orders: pd.DataFrame) -> pd.DataFrame:
    known = orders[orders["id"] != ""].drop_duplicates("id", keep=False).set_index("id")
    ids = rows["parent"].mask(rows["parent"] == "", rows["order_id"])
    signs = ids.map(known["side"].map({"sell": 1.0, "buy": -1.0})).astype(float)
    symbols = ids.map(known["symbol"]).astype(rows["symbol"].dtype).fillna("")
    return rows.assign(sign=rows["sign"].fillna(signs), symbol=rows["symbol"].mask(rows["symbol"] == "", symbols))


def _continued(columns: Columns, rows: pd.DataFrame) -> pd.DataFrame:
    """Some files give an order's symbol and side only beside its first fill."""
    goes_on = (rows["symbol"] == "") & rows["sign"].isna() & rows["time"].notna() & (rows["kind"] == Row.UNKNOWN)
    goes_on &= columns.table.cells[columns.used["side"]].isna()
    if not goes_on.any() or (rows["symbol"] == "").all():
        return rows
    above = pd.Series(np.arange(len(rows))).mask(goes_on.to_numpy(bool)).ffill().fillna(0).to_numpy(int)
    columns.note("assumed", "rows", "a row with no symbol and no side goes on from the row above")
    return rows.assign(**{name: rows[name].array.take(above) for name in ("symbol", "sign", "parent", "order_id")})


def _unsigned(prices: Array, signs: Array) -> Array:
    """Some files sign a price as they do cash: negative for purchases, and for them alone."""
    trades = np.isfinite(prices * signs) & (prices != 0)
    is_as_cash = (prices * signs > 0)[trades].all() and (signs[trades] > 0).any()
    return np.abs(prices) if is_as_cash else prices


def _with_signs(columns: Columns, rows: pd.DataFrame, signed: Array, *, is_stated: bool) -> pd.DataFrame:
    """The quantity's sign gives the side if nothing else does. A sign against the file's habit reverses a fill."""
    sign, trades = rows["sign"].to_numpy(), (rows["kind"] < Row.WORKING).to_numpy() & (np.abs(signed) > 0)
    if not is_stated and np.isnan(sign).all():
        if not (signed < 0).any() or columns.used["quantity"] in columns.found["amount"]:
            raise InputError(
                f"{columns.table.name} does not say which fills are buys. Add a column 'side' of buy and sell, name "
                f"it with {columns.flag} side=COLUMN, or give sells a negative quantity."
            )
        columns.note("decided", "side", "a negative quantity sells")
        return rows.assign(sign=-np.sign(signed))
    odd = np.zeros(len(rows), bool)
    for side in (trades & (sign > 0), trades & (sign < 0)):
        odd |= side & ((signed < 0) != (2 * (signed[side] < 0).sum() > side.sum()))
    return rows.assign(kind=rows["kind"].mask(odd, np.int8(Row.BUST)))


def _fees(columns: Columns, numbers: dict[int, Array], rows: pd.DataFrame) -> Array:
    """Add up the fees, positive when paid and in the currency of the price."""
    found, total = columns.found, np.full(len(rows), np.nan)
    for column in found["fee"][:1] + found["levy"]:
        columns.used[f"fee {column}"], fees = column, numbers[column]
        if unread := int((np.isnan(fees) & columns.table.cells[column].notna() & (rows["quantity"] > 0)).sum()):
            columns.note("dropped", "fees", f"left out {count(unread, 'unreadable fee')}", columns.flag)
        if (fees < 0).sum() > (fees > 0).sum():
            fees = -fees
            columns.note("decided", "fees", f"negative figures under {columns.table.label(column)} were paid")
        units = columns.units(column)
        units = columns.take("fee_unit") if units is None else units
        if (units != "").any():
            codes, pairs = pd.MultiIndex.from_arrays([units, rows["symbol"], columns.take("currency")]).factorize()
            where = np.array([_fee_unit(*(word.upper() for word in pair)) for pair in pairs])[codes]
            if (foreign := (where == "other") & (np.abs(fees) > 0)).any():
                text = f"left out fees in {_quoted(units[foreign].unique().tolist())}, not the currency of the price"
                columns.note("dropped", "fees", text)
            fees = np.select([where == "price", where == "traded"], [fees, fees * rows["price"]], np.nan)
        total = np.where(np.isnan(total), fees, total + np.nan_to_num(fees))
    return total


def _fee_unit(unit: str, symbol: str, currency: str) -> str:
    if unit in ("", currency) or (symbol.endswith(unit) and symbol != unit):
        return "price"
    return "traded" if symbol.startswith(unit) else "price" if unit in CASH_UNITS and not currency else "other"


def _mark_cancelled_trades(rows: pd.DataFrame, sizes: Array) -> None:
    """A row marked cancelled takes back a trade, not an order, if it names one or repeats its id and figures."""
    ended = (rows["kind"] == Row.ENDED) & ((rows["fill_id"] != "") | (rows["amends"] != ""))
    if ended.any():
        figures = rows[["fill_id", "price"]].assign(size=sizes)
        is_fill = (rows["kind"] < Row.WORKING).groupby([figures[name] for name in figures]).transform("any")
        busts = ended & ((rows["amends"] != "") | is_fill.eq(True))
        rows.loc[busts, "kind"], rows.loc[busts, "quantity"] = np.int8(Row.BUST), sizes[busts]


def _executions(columns: Columns, rows: pd.DataFrame, has_figures: Mask) -> Mask:
    """Leave out what is no trade and a few unreadable rows, such as totals. Many are an error."""
    table, kinds = columns.table, rows["kind"].to_numpy()
    blank = [table.cells[columns.used[field]].isna().to_numpy() for field in ("quantity", "price")]
    idle = (rows["quantity"] == 0) | (rows["price"] == 0) | (blank[0] & blank[1]) | (kinds == Row.NO_TRADE)
    idle |= np.isin(kinds, (Row.WORKING, Row.ENDED)) & ~has_figures
    idle |= blank[1] & rows["sign"].isna()
    trades = ~idle.to_numpy(bool) & (kinds != Row.BUST)
    lacks = rows[["time", "quantity", "price", "sign"]].isna().rename(columns={"sign": "side"})
    lacks["price"] |= ~np.isfinite(positive(rows["price"].to_numpy()))
    lacks["quantity"] |= np.isinf(rows["quantity"])
    bad = trades & (lacks.any(axis="columns").to_numpy() | rows.index.isin(table.ragged))
    if bad.any():
        row, number = rows.index[bad][0], int(bad.sum())
        fault = f"no readable {lacks.loc[row].idxmax()}" if lacks.loc[row].any() else "the wrong number of cells"
        if number > max(_MOST_UNREADABLE * trades.sum(), 2) or number == trades.sum():
            raise InputError(
                f"{table.place(row)} has {fault}, and {number:,} of {count(int(trades.sum()), 'fill')} are unreadable. "
                f"Mend them, or check the columns ({columns.flag})."
            )
        text = f"left out {count(number, 'unreadable row')}; {table.short_place(row)} has {fault}"
        columns.note("dropped", "rows", text, rows=number)
    if (passed := ~trades & (kinds != Row.BUST)).any():
        words = _reasons(columns, passed)
        text = f"left out {count(int(passed.sum()), 'row')} with no execution" + f" ({_quoted(words)})" * bool(words)
        columns.note("dropped", "rows", text, rows=int(passed.sum()))
    _note_unknown_words(columns, trades & ~bad & (kinds == Row.UNKNOWN))
    kept: Mask = (trades & ~bad) | (kinds == Row.BUST)
    return kept


def _row_kinds(columns: Columns) -> tuple[NDArray[np.int8], Mask]:
    """Return each row's kind, and whether it sums up an order.

    An event outranks the order's status, as a cancelled order's last event may be a fill. That a row is no trade, or
    amends one, counts whichever column says so.
    """
    found, rows = columns.found, len(columns.table.cells)
    stated = [*found["event"], *found["status"]]
    kinds, is_total = np.zeros(rows, np.int8), np.zeros(rows, bool)
    for column in dict.fromkeys([*stated, *found["label"], *found["side"]]):
        said = columns.each_word(column, row_kind).astype(np.int8)
        is_total |= said == Row.ORDER_TOTAL
        said[said == Row.ORDER_TOTAL] = Row.UNKNOWN
        if column not in stated and not np.isin(said, (Row.FILLED, Row.PART_FILLED)).any():
            said[said == Row.WORKING] = Row.UNKNOWN  # "Open" beside "Close" is a position's
        kinds = np.where((kinds == Row.UNKNOWN) | ((said >= Row.NO_TRADE) & (said > kinds)), said, kinds)
        if said.any():
            columns.used[f"kind {column}"] = column
    for column in found["codes"]:  # Interactive Brokers flags a cancelled trade "Ca" among other codes
        kinds[columns.text(column).str.contains(r"(?:^|;)Ca(?:;|$)").to_numpy(bool)] = Row.BUST
    return kinds, is_total


def _note_unknown_words(columns: Columns, unknown: Mask) -> None:
    """Note the rows that were counted as fills although their status is unknown."""
    telling = [column for field, column in columns.used.items() if field.startswith("kind")]
    labels = [n for n in telling if n != columns.used.get("side") and Row.FILLED in columns.each_word(n, row_kind)]
    for column in [*columns.found["event"], *columns.found["status"], *labels][:1]:
        words = columns.text(column)[unknown]
        if len(words := words[words != ""]):
            text = f"rows with {columns.table.label(column)} {_quoted(words.unique().tolist())} were taken for fills"
            columns.note("assumed", "rows", text, rows=len(words))


def _reasons(columns: Columns, rows: Mask) -> list[str]:
    """The words by which these rows say that they are no executions."""
    return [
        word if len(word) > 1 else f"{columns.table.header[column]}={word}"
        for field, column in columns.used.items()
        if field.startswith("kind")
        for word in columns.text(column)[rows].unique()
        if row_kind(word, columns.keys[column]) >= Row.WORKING
    ]


def _quoted(words: list[str]) -> str:
    """The first few words, for a message."""
    return ", ".join(f"'{word[:30]}'" for word in words[:4]) + ", ..." * (len(words) > 4)
