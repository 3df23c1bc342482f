"""Which fills belong to one parent order, and which to one child. A broker's "order id" may name either."""

import numpy as np
import pandas as pd

from execsim.readers.tables.notes import Note

_LONGEST_CHILD_SECONDS = 300
_FEWEST_IN_A_ROW = 4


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
