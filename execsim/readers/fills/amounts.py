"""What each row filled and at what price, in files that also give ordered sizes, running totals or averages."""

from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.readers.fills.columns import Columns, Mask, positive
from execsim.readers.fills.words import Row

Figures = dict[int, Array]
"""The numbers in each column."""

SIZES = ("last", "filled", "total", "size", "ordered", "leaves")
PRICES = ("price", "plain_price", "average")
_FILL_KINDS = (Row.UNKNOWN, Row.FILLED, Row.PART_FILLED, Row.CORRECTION)
_NO_COINCIDENCE = 6
"""Steps within orders that all go up."""
_ROUNDING = 1e-9


class Runs:
    """The rows of each order in sequence. `before` is the position of the row before, or -1."""

    def __init__(self, rows: pd.DataFrame, totals: Array, ordered: Array | None, among: Mask) -> None:
        keys = rows.groupby(["symbol", "sign", "order_id"], dropna=False, sort=False).ngroup().to_numpy()
        times, kinds = rows["time"].to_numpy(), rows["kind"].to_numpy()
        sequence = np.lexsort((totals, times, keys))
        sequence = sequence[among[sequence]]
        earlier, later = sequence[:-1], sequence[1:]
        ended = np.isin(kinds[earlier], (Row.FILLED, Row.ENDED))
        if ordered is not None:
            ended |= (totals[earlier] == ordered[earlier]) | (ordered[earlier] != ordered[later])
        ended |= totals[later] < totals[earlier]
        # An id settles it, unless it is one that is used again on another day.
        same_day = times[later] - times[earlier] < np.timedelta64(12, "h")
        named = (rows["order_id"] != "").to_numpy(bool)[later] & same_day
        follows = (keys[earlier] == keys[later]) & (named | ~ended)
        self.before = np.full(len(rows), -1)
        self.before[later[follows]] = earlier[follows]
        self.number = np.full(len(rows), -1)
        self.number[sequence] = np.cumsum(np.append(False, ~follows))[: len(sequence)]

    def previous(self, values: Array) -> Array:
        return np.where(self.before < 0, 0.0, np.nan_to_num(values[self.before]))

    def steps(self, values: Array) -> Array:
        return values - self.previous(values)


def find_amounts(columns: Columns, numbers: Figures, rows: pd.DataFrame) -> tuple[Array, Array, Runs | None]:
    """Return each row's quantity and price, and the orders' sequences if the file gives running totals.

    Columns are chosen by how their figures relate. `rows` has symbol, sign, order_id, time and kind. A quantity is
    zero where a row adds no fill, and keeps the sign that the file gave it.
    """
    found = columns.found
    found |= _numeric(columns, numbers)
    sizes = {column: np.abs(numbers[column]) for field in SIZES for column in found[field]}
    kinds = rows["kind"].to_numpy()
    is_fill, is_order_news = np.isin(kinds, _FILL_KINDS), np.isin(kinds, (Row.WORKING, Row.ENDED))
    own, total = _own_size(found, sizes, is_fill)
    runs, totals = None, None if total is None else sizes[total]
    if own is not None:
        column, quantity = own, np.where(is_order_news, 0.0, sizes[own])
    else:
        column = next(iter(found["total"] + found["filled"] + found["size"] + found["ordered"]))
        quantity, says_filled = sizes[column], column in found["total"] + found["filled"]
        asked = next((sizes[n] for n in found["ordered"] + found["size"] if n != column), None)
        if not says_filled and (left := _left_of_orders(found, sizes, rows)) is not None:
            quantity, says_filled = np.where((kinds == Row.ENDED) & ~(left > 0), 0.0, quantity - left), True
            columns.note("decided", "quantity", f"less {columns.table.label(found['leaves'][0])}")
        elif not says_filled:
            if asked is None and (kinds == Row.WORKING).any() and (rows["order_id"] != "").any():
                sent = pd.Series(np.where(kinds == Row.WORKING, quantity, np.nan), rows.index)
                asked = sent.groupby(rows["order_id"]).transform("max").to_numpy()
            quantity = np.where(is_order_news, 0.0, quantity)
        reported = (quantity > 0) & (is_fill | is_order_news)
        runs = _running(columns, column, rows, quantity, asked, reported)
        if runs:
            totals, quantity = quantity, np.where(reported, runs.steps(quantity).clip(0), quantity)
        elif says_filled:
            quantity = np.where(is_order_news & _told_elsewhere(rows, is_fill, asked), 0.0, quantity)
    columns.used |= {"quantity": column} | ({} if total is None else {"total": total})
    columns.used["price"], is_average = _price_column(columns, numbers, rows, quantity, totals, own is not None)
    price = numbers[columns.used["price"]]
    if is_average and totals is not None:  # the step in an order's average gives the price of its latest fill
        before = (runs or Runs(rows, totals, None, (quantity > 0) & (is_fill | is_order_news))).previous(price)
        earlier = np.where(before > 0, totals - quantity, 0.0)
        price = price + (price - before) * earlier / positive(quantity)
    return np.copysign(quantity, numbers[column]), price, runs


def _numeric(columns: Columns, numbers: Figures) -> dict[str, list[int]]:
    """The columns of each field that hold numbers, without the sizes that are really cash."""
    found = {
        field: [n for n in columns.found[field] if np.isfinite(numbers[n]).any()]
        for field in (*SIZES, *PRICES, "amount")
    }
    for fields in (SIZES[:4], PRICES):
        if given := [field for field in fields if field in columns.given]:
            found |= {field: [] for field in fields if field not in given}
    if not any(found[field] for field in SIZES[:4]) and found["amount"]:
        found["size"] = found["amount"]
        columns.note("assumed", "quantity", "'amount' was taken for the quantity, not its value", columns.flag)
    for name, needed in (("quantity", SIZES[:5]), ("price", PRICES)):
        if not any(found[field] for field in needed):
            raise columns.missing(name, "fills'")
    price = numbers[next(n for field in PRICES for n in found[field])]
    sizes = [n for field in SIZES for n in found[field]]

    def is_cash(column: int) -> bool:
        worth = (np.isclose(abs(numbers[column]), abs(numbers[n]) * price, 0.01) for n in sizes if n != column)
        return abs(float(np.nanmedian(price)) - 1) > 0.02 and any(alike.mean() > 0.5 for alike in worth)

    found |= {field: [n for n in found[field] if not is_cash(n)] for field in SIZES}
    for field, twins in found.items():
        same_name = len(twins) > 1 and columns.keys[twins[0]] == columns.keys[twins[1]]
        if same_name and not np.allclose(abs(numbers[twins[0]]), abs(numbers[twins[1]]), equal_nan=True):
            name = "price" if field in PRICES else "quantity"
            raise InputError(f"{columns.table.name} has two columns for {name}. Give {columns.flag} {name}=NUMBER.")
    return found


def _own_size(found: dict[str, list[int]], sizes: Figures, is_fill: Mask) -> tuple[int | None, int | None]:
    """Return the column of each fill's own size, if one can be told, and that of its order's total so far.

    An ordered size is never below what has filled, and a fill's own size is never above it.
    """
    totals = found["total"] + found["filled"]
    for own in found["last"] + found["filled"] + found["size"]:
        for total in totals:
            both = is_fill & (sizes[own] > 0) & (sizes[total] > 0)
            if (sizes[own] <= sizes[total])[both].all() and (sizes[own] < sizes[total])[both].any():
                return own, total
        if own in found["last"]:
            return own, next(iter(totals), None)
    return None, None


def _left_of_orders(found: dict[str, list[int]], sizes: Figures, rows: pd.DataFrame) -> Array | None:
    """What is left unfilled, in a list with one row for each order."""
    ids = rows["order_id"][rows["order_id"] != ""]
    if not found["leaves"] or ids.duplicated().any() or (rows["fill_id"] != "").any():
        return None
    left, size = sizes[found["leaves"][0]], sizes[(found["size"] + found["ordered"])[0]]
    return None if (left > size).any() or ((left == size) & (rows["kind"] < Row.WORKING)).any() else np.nan_to_num(left)


def _told_elsewhere(rows: pd.DataFrame, is_fill: Mask, asked: Array | None) -> Mask:
    """What a cancelled order filled counts, unless its fills have their own rows, or it is a cancelled trade."""
    has_fills = rows["order_id"].isin(rows["order_id"][is_fill]) & (rows["order_id"] != "")
    return np.asarray(has_fills | ((rows["fill_id"] != "") & (asked is None)), bool)


def _running(
    columns: Columns, column: int, rows: pd.DataFrame, sizes: Array, asked: Array | None, among: Mask
) -> Runs | None:
    """Return the orders' sequences if the column gives each order's total so far."""
    found = columns.found
    has_ids, is_plain = (rows["order_id"] != "").any(), column not in found["total"] + found["filled"]
    if "filled" in columns.given or (asked is None and column not in found["total"] and (is_plain or not has_ids)):
        return None
    runs = Runs(rows, sizes, asked, among)
    later = runs.before >= 0
    steps = runs.steps(sizes)[later]
    if not later.any():
        return None
    if column in found["total"]:
        is_running = True if has_ids or asked is not None or rows["kind"].any() or "total" in columns.given else None
    elif (steps < 0).any():
        is_running = False
    elif asked is not None:
        sums = np.bincount(runs.number[among], sizes[among])[runs.number[among]]
        is_running = bool((sums > asked[among] * (1 + _ROUNDING)).any() and not (sizes > asked)[among].any())
    elif (rows["fill_id"] != "").any() or (steps[rows["kind"].to_numpy()[later] < Row.WORKING] == 0).any():
        is_running = False
    else:
        signs = [len(steps) >= _NO_COINCIDENCE, bool(found["average"])]
        is_running = True if all(signs) else None if any(signs) else False
    name = columns.table.header[column] or column + 1
    if is_running is None:
        raise InputError(
            f"{columns.table.name}: {columns.table.label(column)} may be each row's own fill or its order's total so "
            f"far. Say which: {columns.flag} 'quantity={name}' or {columns.flag} 'total={name}'."
        )
    if is_running:
        text = f"{columns.table.label(column)} is each order's total so far, and its steps are the fills"
        columns.note("assumed", "quantity", text, f"{columns.flag} quantity={name}")
    return runs if is_running else None


def _price_column(
    columns: Columns, numbers: Figures, rows: pd.DataFrame, quantity: Array, totals: Array | None, one_fill_a_row: bool
) -> tuple[int, bool]:
    """A plain "price" beside an average is the fill's own if the two agree at each order's first fill, else a limit."""
    found = columns.found
    own = next(iter(found["price"] + found["plain_price"]), None)
    average = next(iter(found["average"]), None)
    trades = (quantity > 0) & np.isin(rows["kind"], (*_FILL_KINDS, Row.WORKING, Row.ENDED))
    if own is not None and average is not None:
        first = trades & (_is_first(rows, trades) if totals is None else np.isclose(quantity, totals))
        first &= numbers[average] > 0
        agree = np.isclose(numbers[own], numbers[average], rtol=5e-5)[first]
        is_last = columns.keys[own].startswith("last")
        is_sure = (own in found["price"] and (one_fill_a_row or not is_last)) or (one_fill_a_row and totals is None)
        own = own if is_sure or (~agree).sum() <= len(agree) // 20 else None
    if own is None:
        return found["average"][0], True
    if average is None and own not in found["price"] and not one_fill_a_row and found["filled"] and found["size"]:
        text = f"{columns.table.label(own)} was taken for the price of the fills, not the order's limit"
        columns.note("assumed", "price", text, columns.flag)
    return own, False


def _is_first(rows: pd.DataFrame, among: Mask) -> Any:
    ids = rows["order_id"].where(among, "").iloc[np.argsort(rows["time"].to_numpy(), kind="stable")]
    return (~ids.duplicated() | (ids == "")).reindex(rows.index).to_numpy(bool)
