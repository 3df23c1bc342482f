"""From files, folders and DataFrames to `Bars`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.model.hours import format_duration
from execsim.readers.bars.bars import Bars
from execsim.readers.bars.cleaning import VALUES, Cleaner, Rows, keep, sort, stack
from execsim.readers.bars.extract import Part, extract
from execsim.readers.bars.names import is_heading, meaning
from execsim.readers.bars.options import Options, one_of, parse_bar_size, parse_columns
from execsim.readers.bars.pools import choose, gather
from execsim.readers.bars.schedule import settle_calendar
from execsim.readers.bars.ticks import QUOTED, add_quotes
from execsim.readers.calendars import is_exchange, trading_calendar
from execsim.readers.tables.dates import DATE_ORDERS
from execsim.readers.tables.notes import Note
from execsim.readers.tables.packing import guarded
from execsim.readers.tables.sources import TableReader
from execsim.readers.tables.table import Table, row_in_file
from execsim.readers.tables.zones import find_zone, known_zone

BarSource = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]

_ALL = "All bars"


def read_bars(
    source: BarSource,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    stamps: str | None = None,
    symbol: str | None = None,
    columns: str | Mapping[str, str | int] | None = None,
    bar_size: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    duplicates: str | None = None,
    bad_rows: str | None = None,
) -> Bars:
    """Read intraday bars, trades or quotes from a file, a folder, a DataFrame, or a list of these.

    Columns, zone, bar size and whether timestamps mark starts or ends are worked out for each source, and
    `print(bars)` says how. What cannot be known is an `InputError`. Each keyword is the flag of the same
    name in `execsim bars`: `exchange` or `hours` gives the calendar, `tz` is the zone of naive timestamps, and
    the rest override what would be found.
    """
    options = Options(
        tz=tz,
        stamps=one_of("--stamps", stamps, ("start", "end")),
        columns=parse_columns(columns),
        bar_seconds=parse_bar_size(bar_size),
        date_order=one_of("--date-order", date_order, DATE_ORDERS),
        decimal=one_of("--decimal", {".": "point", ",": "comma"}.get(decimal or "", decimal), ("point", "comma")),
        duplicates=one_of("--duplicates", duplicates, ("fullest", "first", "last", "stop")),
        bad_rows=one_of("--bad-rows", bad_rows, ("drop", "keep", "stop")),
    )
    if tz is not None:
        find_zone(tz)
    reader = TableReader(is_heading, separator, encoding, sheet)
    tables = [table for item in _items(source) for table in reader.read(item)]
    if len(tables) > 1:
        tables = [
            table if table.path else replace(table, files=(f"DataFrame {n}",)) for n, table in enumerate(tables, 1)
        ]
    notes = []
    if exchange is None and hours is None and len(named := _column_values(tables, "exchange")) == 1:
        exchange = next(filter(is_exchange, named), None)
        text = f"{exchange}, by the exchange column"
        notes += [Note("decided", "calendar", text, "--exchange", source=tables[0].name)] if exchange else []
    options = replace(options, calendar=trading_calendar(exchange, hours, tz or _typed_zone(tables)))
    empty = [table for table in tables if table.cells.empty]
    if len(empty) < len(tables):  # a download leaves a file with only a header for a holiday
        tables = [table for table in tables if not table.cells.empty]
        notes += [Note("warning", "rows", "has no rows", source=table.name) for table in empty]
    synthetic = bool(_column_values(tables, "source") & {"synthetic", "SYNTHETIC"})
    read = tuple(dict.fromkeys(table.file for table in tables if table.file))
    with guarded(tables[0].name + (" and the rest" if tables[1:] else ""), damage=()):
        pools = gather(tables, options)
        del tables
        pools = choose(pools, symbol) if symbol else pools
        bars = _combine([extract(pool, options) for pool in pools], options)
    synthetic = synthetic or any(name.startswith("SYNTHETIC") for name in bars.bar_sizes)
    return replace(bars, notes=(*bars.notes, *notes), synthetic=synthetic, _sources=read)


def _items(source: BarSource) -> list[PathLike | pd.DataFrame]:
    items = list(source) if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if odd := [item for item in items if not isinstance(item, str | os.PathLike | pd.DataFrame)]:
        raise InputError(f"Bars are read from a path, a DataFrame or a list of these, not a {type(odd[0]).__name__}.")
    if not items:
        raise InputError("There is nothing to read bars from. Give at least one file.")
    return items


def _column_values(tables: Sequence[Table], field: str) -> set[str]:
    return {
        str(value)
        for table in tables
        for column, name in enumerate(table.header)
        if (found := meaning(name)) and found.field == field
        for value in table.cells[column].unique()[:100]
        if not pd.isna(value)
    }


def _typed_zone(tables: Sequence[Table]) -> str | None:
    """A DataFrame's own zone is the clock that hours by hand are on. UTC says nothing of the market."""
    zones = {str(getattr(dtype, "tz", "UTC")) for table in tables for dtype in table.cells.dtypes} - {"UTC"}
    return next(filter(known_zone, zones), None) if len(zones) == 1 else None


def _combine(parts: Sequence[Part], options: Options) -> Bars:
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
    calendar, calendar_notes = settle_calendar(rows, max(sizes.values()), options.calendar)
    notes += [replace(note, source=parts[0].source if len(parts) == 1 else _ALL) for note in calendar_notes]
    return Bars(_frame(rows, symbols), sizes, calendar, tuple(notes))


def _frame(rows: Rows, symbols: "pd.Index[str]") -> pd.DataFrame:
    start = pd.DatetimeIndex(rows["time"].view("datetime64[ns]")).tz_localize("UTC")
    # Users may write to the frame, so no column may be read-only or share its memory with another.
    values = {name: np.array(rows.pop(name), float) for name in (*VALUES, *QUOTED) if name in rows}
    return pd.DataFrame({"symbol": symbols.array.take(rows["symbol"]), "start": start, **values}, copy=False)
