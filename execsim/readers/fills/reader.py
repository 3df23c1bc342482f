"""Reading a user's own fills, as any broker exports them."""

import datetime as dt
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from execsim.errors import InputError
from execsim.files import PathLike
from execsim.readers.bars.options import one_of
from execsim.readers.fills.amendments import settle
from execsim.readers.fills.columns import Columns, Reading
from execsim.readers.fills.rows import read_rows
from execsim.readers.fills.sources import fill_tables
from execsim.readers.fills.traded import Traded
from execsim.readers.tables.dates import DATE_ORDERS
from execsim.readers.tables.notes import Note
from execsim.readers.tables.zones import find_zone

FillSource = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]
_SHOWN = ("time", "date", "symbol", "side", "quantity", "price", "fee", "mid", "parent", "order_id", "fill_id")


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
        for table in fill_tables(each, reading, encoding, traded):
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
