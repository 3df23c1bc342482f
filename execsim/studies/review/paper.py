"""Orders that `trade` worked: it knew their size, start and arrival price, and their fills never felt them."""

import dataclasses
import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from execsim.readers.fills.journal import Traded
from execsim.readers.tables.zones import to_utc, to_wall

SIMULATED = (
    "The prices were simulated (trade --broker sim), on an invented date, so no bars fit them. "
    "Rehearse on a real day with trade --replay FILE."
)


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
