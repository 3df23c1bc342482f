"""From fills to orders, with what the user's list and the journals of `trade` say of them."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.readers.fills.columns import OWN
from execsim.readers.fills.journal import Traded
from execsim.readers.fills.orders import FIELDS
from execsim.readers.fills.reader import with_parents
from execsim.readers.fills.symbols import matching_symbols
from execsim.readers.tables.zones import to_utc, to_wall
from execsim.report.wording import count

MIXED = "(mixed)"
_LONGEST_WAIT = pd.Timedelta(days=5)
_LISTED = {"quantity": "ordered", "time": "decided", "arrival": "arrived", "end": "deadline", "date": "listed_date"}
_BLANKS: dict[str, Any] = dict.fromkeys(("ordered", "decision_price", "arrival_price", "multiplier"), np.nan)
_BLANKS |= dict.fromkeys(("decided", "arrived", "listed_date"), np.datetime64("NaT", "ns"))
_BLANKS |= dict.fromkeys(("id", "deadline", "urgency"), "")
SIMULATED = (
    "The prices were simulated (trade --broker sim), on an invented date, so no bars fit them. "
    "Rehearse on a real day with trade --replay FILE."
)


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


def on_the_clock(fills: pd.DataFrame, traded: Sequence[Traded], zone: dt.tzinfo | None) -> pd.DataFrame:
    """Simulated fills have the exchange's clock stamped as UTC. Put them in its zone."""
    is_simulated = fills["order_id"].isin([order.id for order in traded if order.is_simulated])
    if zone is None or not is_simulated.any():
        return fills
    fills = fills.assign(time=fills["time"].mask(is_simulated, pd.Series(to_utc(fills["time"].to_numpy(), zone))))
    return fills.sort_values("time", kind="stable", ignore_index=True)


def with_traded(
    orders: pd.DataFrame, fills: pd.DataFrame, traded: Sequence[Traded], zone: dt.tzinfo, *, add_idle: bool
) -> pd.DataFrame:
    """Complete the user's list, and add `is_paper`, `is_simulated`, `last_mid`, `scenario` and `ticket`."""
    if not traded:
        return orders.assign(is_paper=False, is_simulated=False, last_mid=np.nan, scenario=None, ticket=None)
    known = pd.DataFrame(map(dataclasses.asdict, traded)).drop_duplicates("id").set_index("id", drop=False)
    arrived, ends = (known[name].to_numpy("datetime64[ns]") for name in ("arrived", "ends"))
    clocks = pd.DatetimeIndex(np.where(known["is_simulated"], ends, to_wall(ends, zone))).round("s")
    known["deadline"] = (
        clocks.strftime("%H:%M:%S").fillna("").str.removesuffix(":00").str.replace("^00:00$", "24:00", regex=True)
    )
    known["arrived"] = np.where(known["is_simulated"], to_utc(arrived, zone), arrived)

    by_order = fills["order_id"].groupby(fills["order"])
    ids = by_order.first().where(by_order.nunique() == 1).astype(object)
    is_paper = fills["order_id"].isin(known.index).groupby(fills["order"]).all()
    is_simulated = fills["order_id"].isin(known.index[known["is_simulated"]]).groupby(fills["order"]).any()
    orders = orders.assign(is_paper=is_paper, is_simulated=is_simulated, traded=ids)
    if add_idle and len(idle := known[~known.index.isin(fills["order_id"].unique())]):
        blanks = dict.fromkeys(orders.select_dtypes(["object", "string"]), "") | {"fills": 0, "quantity": 0.0}
        own = {name: idle[name] for name in ("id", "symbol", "sign", "is_simulated")}
        orders = pd.concat([orders, pd.DataFrame(blanks | own | {"traded": idle["id"]})], ignore_index=True)
    told = known.reindex(orders.pop("traded")).set_index(orders.index)
    is_open = orders["arrived"].isna()  # the arrival price is that of trade's own start
    tickets = [ticket if isinstance(ticket, dict) else {} for ticket in told["ticket"]]
    # A ticket's figures are for all of its fills, and for its own arrival.
    is_whole = is_open & np.isclose([ticket.get("filled", np.nan) for ticket in tickets], orders["quantity"], 1e-9, 0)
    return orders.assign(
        is_paper=orders["is_paper"].eq(True),
        is_simulated=orders["is_simulated"].eq(True),
        last_mid=told["last_mid"],
        scenario=pd.Series([ticket.get("scenario") for ticket in tickets], orders.index, object),
        ticket=pd.Series(
            [ticket if whole else None for ticket, whole in zip(tickets, is_whole, strict=True)], orders.index, object
        ),
        ordered=orders["ordered"].fillna(told["ordered"]),
        arrived=orders["arrived"].fillna(told["arrived"]),
        arrival_price=orders["arrival_price"].fillna(told["arrival_price"].where(is_open)),
        **{name: orders[name].mask(orders[name] == "", told[name].fillna("")) for name in ("deadline", "urgency")},
    )
