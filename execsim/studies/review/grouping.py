"""Fills gathered into parent orders, with what a list of orders says of each."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.readers.fills.columns import OWN
from execsim.readers.fills.orders import FIELDS
from execsim.readers.fills.parents import with_parents
from execsim.readers.fills.symbols import matching_symbols
from execsim.readers.tables.zones import to_utc
from execsim.report.wording import count

MIXED = "(mixed)"
_LONGEST_WAIT = pd.Timedelta(days=5)
_LISTED = {"quantity": "ordered", "time": "decided", "arrival": "arrived", "end": "deadline", "date": "listed_date"}
_BLANKS: dict[str, Any] = dict.fromkeys(("ordered", "decision_price", "arrival_price", "multiplier"), np.nan)
_BLANKS |= dict.fromkeys(("decided", "arrived", "listed_date"), np.datetime64("NaT", "ns"))
_BLANKS |= dict.fromkeys(("id", "deadline", "urgency"), "")


def group(
    fills: pd.DataFrame, orders: pd.DataFrame | None, zone: dt.tzinfo, warnings: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fills with the number of their `order`, and a row for each order. Those never filled come last.

    Fills go to a listed order by its id, or else by symbol, side and time. The others are gathered by their parent's
    id, or else by symbol, side and `date`.
    """
    listed = _listed(orders, fills["symbol"].unique().tolist())
    rows = _by_id(fills, listed)
    if (rows < 0).any():
        fills, notes = with_parents(fills)
        warnings += [f"Fills: {note}." for note in notes]
        rows = np.where(rows < 0, _by_time(fills, listed[~listed.index.isin(rows)], rows < 0, zone), rows)
    parents = fills["parent"].mask(rows >= 0, "")
    days = fills["date"].where((parents == "") & (rows < 0))
    numbers = fills.groupby([rows, "symbol", "sign", parents, days], sort=False, dropna=False).ngroup()
    fills = fills.assign(order=numbers, row=rows, value=fills["quantity"] * fills["price"])
    by_order = fills.groupby("order")
    totals = by_order.agg(
        **{name: (name, "first") for name in ("row", "parent", "symbol", "sign", "date", "currency", "multiplier")},
        start=("time", "first"),
        end=("time", "last"),
        fills=("time", "size"),
        quantity=("quantity", "sum"),
    )
    totals["average_price"] = by_order["value"].sum() / totals["quantity"]
    totals["fees"] = by_order["fee"].sum(min_count=1)
    own = {name: _shared(fills[name], numbers) for name in fills if str(name).startswith(OWN)}
    totals = pd.DataFrame(dict(totals.items()) | own)

    idle = listed[~listed.index.isin(rows)]
    if len(idle):
        unfilled = pd.DataFrame({"row": idle.index, "symbol": idle["symbol"], "sign": idle["sign"]})
        totals = pd.concat([totals, unfilled.assign(fills=0, quantity=0.0)], ignore_index=True)
    if orders is not None and (stray := int((totals["row"] < 0).sum())):
        warnings.append(f"Orders: the list has nothing for {count(stray, 'order')} found among the fills.")
    told = listed.drop(columns=["symbol", "sign"]).reindex(totals.pop("row")).reset_index(drop=True)
    told["multiplier"] = totals.pop("multiplier").fillna(told["multiplier"])
    told["id"] = told["id"].fillna("").astype(str).mask(lambda ids: ids == "", totals.pop("parent").astype(object))
    table = pd.DataFrame(dict(totals.items()) | dict(told.items())).reset_index(drop=True)
    texts = [name for name in table if str(name).startswith(OWN)] + ["id", "currency", "deadline", "urgency"]
    return fills, table.astype(dict.fromkeys(texts, object)).fillna(dict.fromkeys(texts, ""))


def _listed(orders: pd.DataFrame | None, symbols: list[str]) -> pd.DataFrame:
    """The list under the names that a review uses, with every optional column."""
    if orders is None:
        orders = pd.DataFrame({"symbol": pd.Series(dtype=str), "side": pd.Series(dtype=str)})
    if "time" in orders and orders["time"].dtype.kind != "M":
        raise InputError("The orders' times have no date, and the fills span several days. Add a column 'date'.")
    own = {name: OWN + name for name in orders.columns if name not in FIELDS}
    listed = orders.rename(columns=_LISTED | own).reset_index(names="place")
    listed = listed.assign(**{name: blank for name, blank in _BLANKS.items() if name not in listed})
    spelled = matching_symbols(listed["symbol"].unique().tolist(), symbols)
    names = pd.Series([spelled.get(name, name) for name in listed["symbol"]], dtype=object)
    listed = listed.assign(symbol=names, sign=np.where(listed["side"] == "sell", 1.0, -1.0))
    return listed[["place", "symbol", "sign", *_BLANKS, *own.values()]]


def _by_id(fills: pd.DataFrame, listed: pd.DataFrame) -> NDArray[np.intp]:
    """The row of each fill's order, or -1. An id that is listed twice for a symbol and side names no order."""
    rows, named = np.full(len(fills), -1), listed[listed["id"] != ""]
    named = named.drop_duplicates(["id", "symbol", "sign"], keep=False)
    for field in ("order_id", "parent") if len(named) else ():
        known = pd.MultiIndex.from_frame(named[["id", "symbol", "sign"]])
        found = known.get_indexer(pd.MultiIndex.from_frame(fills[[field, "symbol", "sign"]]))
        rows = np.where(found < 0, rows, named.index.to_numpy()[found])
    return rows


def _by_time(fills: pd.DataFrame, listed: pd.DataFrame, free: NDArray[np.bool_], zone: dt.tzinfo) -> NDArray[np.intp]:
    """A fill goes to the latest order on its symbol and side, which lasts until the day on which it is complete."""
    rows = np.full(len(fills), -1)
    listed = listed[listed["symbol"].isin(fills["symbol"][free].unique().tolist())]
    if listed.empty:
        return rows
    midnights = pd.Series(to_utc(listed["listed_date"].to_numpy(), zone), listed.index)
    since = listed["decided"].fillna(listed["arrived"]).fillna(midnights)
    keys = listed.assign(row=listed.index, is_timed=since.notna(), time=since.fillna(pd.Timestamp(0)), since=since)
    if (twice := keys.duplicated(["symbol", "sign", "time"])).any():
        raise InputError(
            f"{keys['place'][twice].iloc[0]}: an earlier order has the same symbol, side and time, so their fills "
            "cannot be told apart. Give the orders ids that the fills have too, or different times."
        )
    starts = fills["time"].groupby([fills["parent"], fills["symbol"], fills["sign"]]).transform("min")
    left = fills[["symbol", "sign", "date", "quantity"]].assign(time=fills["time"].where(fills["parent"] == "", starts))
    left = left.assign(fill=np.arange(len(left)))[free].astype({"symbol": object}).sort_values("time", kind="stable")
    right = keys[["symbol", "sign", "time", "row", "since", "ordered", "listed_date"]].astype({"time": "M8[ns]"})
    pairs = pd.merge_asof(left, right.sort_values("time"), on="time", by=["symbol", "sign"]).dropna(subset="row")
    by_order = pairs.groupby("row")
    before = (by_order["quantity"].cumsum() - pairs["quantity"]).groupby([pairs["row"], pairs["date"]]).transform("min")
    is_stale = by_order["time"].transform("min") - pairs["since"] > _LONGEST_WAIT
    is_other_day = (pairs["since"].to_numpy() == midnights[pairs["row"]].to_numpy()) & (
        pairs["date"] != pairs["listed_date"]
    )
    pairs = pairs[(before < pairs["ordered"] * (1 - 1e-9)) & ~is_stale & ~is_other_day]
    rows[pairs["fill"]] = pairs["row"]
    return rows


def _shared(cells: "pd.Series[Any]", orders: "pd.Series[int]") -> "pd.Series[Any]":
    """The value that all of an order's fills have."""
    codes, values = pd.factorize(cells)
    bounds = pd.Series(codes).groupby(orders.to_numpy()).agg(["min", "max"])
    return pd.Series(values.take(bounds["min"].to_numpy()), dtype=object).where(bounds["min"] == bounds["max"], MIXED)
