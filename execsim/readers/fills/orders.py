"""A list of orders from a spreadsheet: what to plan, or what was meant when the fills were made."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.readers.fills.columns import Columns, Reading, Vocabulary
from execsim.readers.fills.words import ORDER_HEADINGS, Row, row_kind
from execsim.readers.tables.sources import TableReader
from execsim.readers.tables.table import TEXT
from execsim.readers.tables.zones import Times, find_zone, to_wall

_VOCABULARY = Vocabulary(ORDER_HEADINGS, "a heading", {})
_NUMBERS = ("quantity", "limit_price", "decision_price", "arrival_price", "multiplier")
FIELDS = (*ORDER_HEADINGS, "arrival")
"""The columns that `read_orders` may give. Any others are the user's own."""


def read_orders(
    source: PathLike | pd.DataFrame,
    zone: dt.tzinfo | None = None,
    *,
    tz: str | None = None,
    on: dt.date | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return a row for each order, indexed by its place in the file, with symbol, side and a positive quantity.

    Where the file has them there are also id, urgency, limit_price, decision_price, arrival_price and multiplier;
    `start` and `end` as clock times; the `date`; `time` (the decision) and `arrival` (the start) in UTC, if they have
    a date or `on` gives one; and the user's own columns as text. A blank is NaN, NaT or empty text. Times that name
    no zone are in `tz`, or else in `zone`. `attrs["warnings"]` says what was assumed. No order is ever left out: a
    row that cannot be read is an error. A column headed with a key of `settings` is read as that key's type.
    """
    reading = Reading(zone, find_zone(tz) if tz else None, None, date_order, decimal)
    frames, warnings = [], []
    for table in TableReader(_VOCABULARY.is_heading, encoding=encoding).read(source):
        if table.cells.empty:
            raise InputError(f"{table.name} holds no orders.")
        columns = Columns(table, _VOCABULARY, reading)
        frames.append(_orders(columns, on, settings or {}))
        told = (note for note in (*table.notes, *columns.notes) if note.kind != "decided")
        warnings += [f"Orders: {note}." for note in told]
    orders = pd.concat(frames)
    orders = orders.fillna(dict.fromkeys(orders.select_dtypes("string"), ""))
    orders.attrs["warnings"] = list(dict.fromkeys(warnings))
    return orders


def _orders(columns: Columns, on: dt.date | None, settings: Mapping[str, Any]) -> pd.DataFrame:
    table = columns.table
    for field in ("symbol", "quantity"):
        if not columns.found[field]:
            raise InputError(
                f"{table.name} has no column for the orders' {field}. {table.listing()} Head one '{field}'."
            )
    numeric = {field: columns.found[field][0] for field in _NUMBERS if columns.found[field]}
    keys = {re.sub(r"[\s_-]+", "_", name.strip(" -").lower()): column for column, name in enumerate(table.header)}
    keyed = {key: keys[key] for key in settings if key in keys and key not in FIELDS and key != "side"}
    numeric |= {key: column for key, column in keyed.items() if settings[key] != str | None}
    parsed = columns.numbers(list(numeric.values()), [numeric["quantity"]])
    if (cap := keyed.get("max_participation")) is not None:
        percents = columns.text(cap).str.replace(",", ".").str.extract(r"^([0-9]*\.?[0-9]+)\s*%$")[0]
        parsed[cap] = np.where(percents.notna(), percents.astype(float) / 100, parsed[cap])
    columns.used |= keyed | numeric
    quantity, sign = parsed[numeric["quantity"]], columns.signs()
    if sign is None and not (quantity < 0).any():
        raise InputError(
            f"{table.name} does not say which orders are buys. Add a column 'side' of buy and sell, "
            "or give sells a negative quantity."
        )
    sign = -np.sign(quantity) if sign is None else sign
    frame: pd.DataFrame = pd.DataFrame({"symbol": columns.symbols(), "side": np.where(sign > 0, "sell", "buy")})
    frame = frame.assign(**{field: parsed[column] for field, column in numeric.items()}).assign(quantity=abs(quantity))
    frame = frame.assign(**{field: columns.take(field) for field in ("id", "urgency") if columns.found[field]})
    frame = frame.assign(**{key: columns.text(column) for key, column in keyed.items() if key not in numeric})
    if "urgency" in frame:
        frame["urgency"] = frame["urgency"].str.lower()
    frame = frame.assign(**_times(columns, on))

    faults: dict[str, Any] = {
        "symbol": frame["symbol"] == "",
        "quantity": ~(np.abs(quantity) > 0),
        "side": np.isnan(sign),
    }
    faults["side"] |= (sign < 0) & (quantity < 0)
    for field in columns.used:
        name = "arrival" if field == "start" and "arrival" in frame else field
        if name in frame and field not in faults:
            unread = frame[name].isna() | (frame[name].astype(TEXT) == "")
            written = columns.text(columns.used[field]).str.contains(r"\d")  # a limit may be "MKT"
            faults[field] = unread & written
            if field in keyed:  # a setting that is dropped, or read as a hundred times itself, would go unnoticed
                cells = columns.text(keyed[field])
                faults[field] = (unread & (cells != "")) | (cells.str.contains("%") & (keyed[field] != cap))
    lacks = pd.DataFrame(faults, frame.index).astype(bool).assign(cells=frame.index.isin(table.ragged))
    labels = columns.each_word(0, row_kind)
    is_total = (lacks["side"] | lacks["symbol"] | ("side" not in columns.used)) & (labels == Row.NO_TRADE)
    is_order: pd.Series[bool] = ~(lacks["side"] & lacks["quantity"] & lacks["symbol"]) & ~is_total
    if (bad := lacks[is_order].any(axis="columns")).any():
        row = bad.index[bad][0]
        field = str(lacks.loc[row].idxmax())
        cell = columns.text(columns.used.get(field))[row]
        fault = "the wrong number of cells" if field == "cells" else f"no usable {field} ('{cell}')"
        raise InputError(f"{table.place(row)} has {fault}. Mend the row or delete it.")
    own = {f"{name} (yours)" if name in FIELDS else name: cells for name, cells in columns.others().items()}
    frame = pd.DataFrame(dict(frame.items()) | own).loc[is_order.to_numpy()]
    if frame.empty:
        raise InputError(f"{table.name} holds no orders.")
    frame.index = pd.Index([table.place(row) for row in frame.index], name="place")
    return frame


def _times(columns: Columns, on: dt.date | None) -> dict[str, Any]:
    """Timestamps become instants. Times of day do too where a date is known, and `start` and `end` stay clock times."""
    zone = columns.reading.zone or columns.reading.given_zone or dt.UTC
    named = {
        field: column for field in ("time", "start", "end", "date") if (column := columns.first(field)) is not None
    }
    kinds = {field: columns.kind_of_time(column) for field, column in named.items()}
    for wrong, right, kind in (("date", "time", ("naive", "zoned")), ("time", "date", ("date",))):
        if kinds.get(wrong) in kind and right not in named:
            named[right], kinds[right] = named.pop(wrong), kinds.pop(wrong)
    columns.used |= named
    dated, date = "date" in named or on is not None, named.pop("date", None)
    found: dict[str, Any] = {}
    if date is None:
        date = len(columns.keys)
        dates = pd.Series(str(on or "2001-01-01"), columns.table.cells.index, TEXT)
        columns.table = columns.table.with_column("", dates)
    else:
        found["date"] = _days(columns, date)
    for field, column in named.items():
        is_stamp = kinds[field] in ("naive", "zoned")
        notes = len(columns.notes)
        instants = columns.times(column, None if is_stamp else date)
        if field != "time":
            clocks = pd.DatetimeIndex(to_wall(instants, zone)).strftime("%H:%M:%S").str.removesuffix(":00")
            found[field] = clocks.fillna("").astype(TEXT).array
        if not (is_stamp or dated):
            del columns.notes[notes:]
            found |= {"time": columns.text(column)} if field == "time" else {}
        elif field != "end":
            found["arrival" if field == "start" else field] = instants
    return found


def _days(columns: Columns, column: int) -> Times:
    plain = Columns(columns.table, _VOCABULARY, Reading(date_order=columns.reading.date_order))
    days = plain.times(column).astype("datetime64[D]").astype("datetime64[ns]")
    columns.notes += [note for note in plain.notes if note.topic != "zone"]
    return days
