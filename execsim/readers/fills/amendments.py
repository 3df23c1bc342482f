"""Each execution once: without repeats, cancelled trades, or the figures that a correction replaced."""

import numpy as np
import pandas as pd

from execsim.readers.fills.words import Row
from execsim.readers.tables.notes import Note
from execsim.report.wording import count

_FIGURES = ["symbol", "sign", "quantity", "price"]
# Interactive Brokers corrects an execution by sending its id again with a higher last part.
_REVISED_ID = r"[0-9a-f]{8}\.[0-9a-f]{8}\.\d\d\.\d\d"


def settle(rows: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Return the fills that stand. `rows` is numbered from 0, and its column `table` tells the files apart."""
    rows = _without_repeats(rows, notes)
    if (revised := rows["fill_id"].str.fullmatch(_REVISED_ID)).any():
        ids = rows["fill_id"][revised].sort_values(kind="stable")
        earlier = ids.groupby(ids.str.slice(0, -3)).shift().dropna()
        rows = rows.assign(amends=rows["amends"].mask(rows["amends"] == "", earlier.reindex(rows.index).fillna("")))
    amending = (rows["kind"] >= Row.CORRECTION) | ((rows["amends"] != "") & (rows["amends"] != rows["fill_id"]))
    return _amended(rows, rows[amending], notes) if amending.any() else rows


def _without_repeats(rows: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    named = rows["fill_id"] != ""
    repeats = pd.Series(False, rows.index)
    if named.any() and rows["fill_id"][named].duplicated().any():
        keys = rows[[*_FIGURES, "fill_id"]].assign(day=rows["time"].dt.floor("D"), kind=rows["kind"].clip(Row.NO_TRADE))
        # A trade that is booked again under its own id after a bust is no repeat.
        keys["busts"] = (rows["kind"] == Row.BUST).groupby([rows["table"], rows["fill_id"]]).cumsum()
        keys.loc[rows["kind"] == Row.BUST, "busts"] = 0
        distinct = keys[named & (keys["kind"] == Row.NO_TRADE)].drop_duplicates([*_FIGURES, "fill_id", "day"])
        if distinct.duplicated(["symbol", "sign", "fill_id", "day"]).sum() <= max(len(distinct) // 10, 2):
            repeats = named & keys.duplicated()
        else:  # the id is something else's, such as a position's
            named &= False
    alike = rows.loc[~named, [*_FIGURES, "time", "order_id", "parent", "kind"]]
    if (twins := alike.duplicated(keep=False)).any():
        keys = alike[twins].assign(table=rows["table"])
        keys["nth"] = keys.groupby(list(keys.columns), dropna=False).cumcount()
        overlap = keys.drop(columns="table").duplicated()
        repeats.loc[overlap.index[overlap]] = True
        if same := int(((keys["nth"] > 0) & ~overlap).sum()):
            notes.append(Note("warning", "rows", f"kept {count(same, 'row')} repeating another, as separate fills"))
    if number := int(repeats.sum()):
        text = f"left out {count(number, 'repeat')} of an execution, with the same id or from an overlapping file"
        notes.append(Note("dropped", "rows", text, rows=number))
    return rows[~repeats]


def _amended(rows: pd.DataFrame, amendments: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    ids = pd.concat([amendments["amends"], amendments["fill_id"]])
    near = rows[
        (rows["fill_id"].isin(ids) & (rows["fill_id"] != ""))
        | rows["price"].isin(amendments["price"][amendments["amends"] == ""])
        | rows["time"].isin(amendments["time"][amendments["amends"] == ""])
        | rows.index.isin(amendments.index)
    ]
    book = _Book(near)
    if rows["time"].iloc[0] > rows["time"].iloc[-1]:
        amendments = amendments.iloc[::-1]
    for row in amendments.sort_values("time", kind="stable").index:
        book.apply(row)
    for number, text in (
        (book.busted, "left out {} that the broker cancelled"),
        (len(book.successors), "replaced {} by the broker's correction"),
        (book.unmatched, "found no original for {} that the broker cancelled or corrected; check the totals"),
    ):
        notes += [Note("dropped", "rows", text.format(count(number, "trade")), rows=number)] * bool(number)
    times = rows["time"].copy()
    times.loc[list(book.times)] = list(book.times.values())
    return rows.assign(time=times)[~rows.index.isin(book.gone) & (rows["kind"] != Row.BUST)]


class _Book:
    """Applies amendments one at a time to the rows that they might concern."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = dict(zip(rows.index.tolist(), rows.to_dict("records"), strict=True))
        self.by = {name: rows.groupby(name).groups for name in ("fill_id", "price", "time")}
        self.gone: set[int] = set()
        self.successors: dict[int, int] = {}
        self.times: dict[int, np.datetime64] = {}
        self.busted = self.unmatched = 0

    def apply(self, row: int) -> None:
        if row in self.gone and self.rows[row]["kind"] == Row.BUST:
            return
        kind, target = self.rows[row]["kind"], self._target(row)
        if target is None or target in self.gone:
            self.unmatched += target is None and kind >= Row.CORRECTION and not self._is_replaced(row)
            return
        self.gone.add(target)
        if kind == Row.BUST:
            self.gone.add(row)
            self.busted += 1
        else:  # the trade took place when it was first reported
            self.successors[target] = row
            self.times[row] = self.times.get(target, self.rows[target]["time"])

    def _is_replaced(self, row: int) -> bool:
        own = self.rows[row]["fill_id"]
        return bool(own) and any(other["amends"] == own for other in self.rows.values())

    def _target(self, row: int) -> int | None:
        """The row that an amendment names; else the one with its id; else the latest one with its figures."""
        this = self.rows[row]

        def others(name: str, value: object) -> list[int]:
            same = (other for other in self.by[name].get(value, ()) if other != row) if value != "" else ()
            return [other for other in same if this["symbol"] in ("", self.rows[other]["symbol"])]

        def standing(candidates: list[int]) -> list[int]:
            return [other for other in candidates if other not in self.gone and self.rows[other]["kind"] != Row.BUST]

        if this["amends"]:
            named = [other for other in others("fill_id", this["amends"]) if self.rows[other]["kind"] != Row.BUST]
            for position, other in enumerate(named):
                while self.successors.get(other, row) != row:
                    named[position] = other = self.successors[other]
            return self._nearest(row, standing(named) or named)
        candidates = standing(others("fill_id", this["fill_id"]))
        if this["kind"] == Row.BUST:
            alike = [n for n in others("price", this["price"]) if self.rows[n]["quantity"] == this["quantity"]]
            # A statement may flag both the trade and the entry that reverses it.
            flagged = [n for n in alike if self.rows[n]["kind"] == Row.BUST and self.rows[n]["sign"] == -this["sign"]]
            candidates = candidates or [n for n in flagged if n not in self.gone] or standing(alike)
        elif not self._is_replaced(row):
            same_moment = standing(others("time", this["time"]))
            candidates = candidates or [n for n in same_moment if self.rows[n]["order_id"] == this["order_id"] != ""]
        return self._nearest(row, candidates)

    def _nearest(self, row: int, candidates: list[int]) -> int | None:
        this = self.rows[row]

        def distance(other: int) -> tuple[object, ...]:
            that = self.rows[other]
            unlike = sum(that[name] != this[name] for name in ("quantity", "price", "order_id"))
            is_later = that["time"] > this["time"]
            return is_later, unlike, abs(that["time"] - this["time"]), other > row, abs(other - row)

        return min(candidates, key=distance, default=None)
