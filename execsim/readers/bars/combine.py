"""Several tables' bars and quotes as one `Bars`, with what only shows across them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.model.hours import format_duration
from execsim.readers.bars.bars import Bars
from execsim.readers.bars.cleaning import Cleaner
from execsim.readers.bars.extract import Part
from execsim.readers.bars.options import Options
from execsim.readers.bars.rows import VALUES, Rows, keep, sort, stack
from execsim.readers.bars.schedule import settle_calendar
from execsim.readers.bars.ticks import QUOTED, add_quotes
from execsim.readers.calendars import TradingCalendar
from execsim.readers.tables.table import Table, row_in_file

_ALL = "All bars"


def combine(parts: Sequence[Part], options: Options, calendar: TradingCalendar | None) -> Bars:
    """Join the parts, emptying them. Quotes stand in for trades only where a symbol has none."""
    traded = {symbol for part in parts if not part.of_mids for symbol in part.sizes}
    symbols = pd.Index(sorted({symbol for part in parts for symbol in part.sizes}), dtype=str)
    sizes: dict[str, int] = {}
    notes = []
    for number, part in enumerate(parts):
        own = {symbol: size for symbol, size in part.sizes.items() if not (part.of_mids and symbol in traded)}
        notes += [note for note in part.notes if own or note.topic not in ("volume", "mids", "bar size")]
        for symbol, size in own.items():
            if sizes.setdefault(symbol, size) != size:
                raise InputError(
                    f"{part.source} has {format_duration(size)} bars of {symbol}, but another file has "
                    f"{format_duration(sizes[symbol])} bars of it. Give one bar size for each symbol."
                )
        if len(own) < len(part.sizes):
            keep(part.rows, np.array([name in own for name in part.symbols])[part.rows["symbol"]])
        renumbered = symbols.get_indexer(pd.Index(part.symbols)).astype(np.int32)
        for rows in filter(None, (part.rows, part.quotes)):
            rows["symbol"] = renumbered[rows["symbol"]]
        part.rows["row"] = np.broadcast_to(row_in_file(number, 0), len(part.rows["time"]))
    rows = stack([part.rows for part in parts])
    if len(parts) > 1:
        sort(rows)
        cleaner = Cleaner(Table(tuple(part.source for part in parts), (), pd.DataFrame()), options, rows)
        cleaner.merge_repeats()
        notes += [replace(note, source=_ALL) for note in cleaner.notes]
    if quoted := [part.quotes for part in parts if part.quotes]:
        sort(quotes := stack(quoted))
        add_quotes(rows, np.array([sizes[symbol] for symbol in symbols])[rows["symbol"]], quotes)
    calendar, calendar_notes = settle_calendar(rows, max(sizes.values()), calendar)
    notes += [replace(note, source=parts[0].source if len(parts) == 1 else _ALL) for note in calendar_notes]
    return Bars(_frame(rows, symbols), sizes, calendar, tuple(notes))


def _frame(rows: Rows, symbols: "pd.Index[str]") -> pd.DataFrame:
    start = pd.DatetimeIndex(rows["time"].view("datetime64[ns]")).tz_localize("UTC")
    # Users may write to the frame, so no column may be read-only or share its memory with another.
    values = {name: np.array(rows.pop(name), float) for name in (*VALUES, *QUOTED) if name in rows}
    return pd.DataFrame({"symbol": symbols.array.take(rows["symbol"]), "start": start, **values}, copy=False)
