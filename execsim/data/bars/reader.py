"""From files, folders and DataFrames to `Bars`."""

import collections
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from execsim.data.bars.bars import Bars
from execsim.data.bars.combine import combine
from execsim.data.bars.extract import extract, symbols_in
from execsim.data.bars.layout import Layout, find_layout
from execsim.data.bars.names import is_heading, meaning
from execsim.data.bars.options import Options, one_of, parse_bar_size, parse_columns
from execsim.data.bars.symbols import UNNAMED, symbols_from_paths
from execsim.data.calendars import is_exchange, trading_calendar
from execsim.data.dates import DATE_ORDERS
from execsim.data.notes import Note
from execsim.data.sources import read_tables
from execsim.data.table import Table, join_tables
from execsim.data.zones import find_zone
from execsim.errors import InputError
from execsim.files import PathLike

BarSource = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]


@dataclass(frozen=True)
class _Pool:
    """Tables of one symbol's files, or of files with a symbol column, stacked to be judged together."""

    table: Table
    layout: Layout
    symbol: str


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
    """Read intraday bars from a file, a folder, a DataFrame, or a list of these.

    Columns, zone, bar size and whether stamps mark starts or ends are worked out for each source, and
    `print(bars)` says how. What cannot be known is an `InputError`. Each keyword is the flag of the same
    name in `execsim bars`: `exchange` or `hours` gives the calendar, `tz` is the zone of naive stamps, and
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
    tables = [
        table
        for item in _items(source)
        for table in read_tables(item, is_heading, separator=separator, encoding=encoding, sheet=sheet)
    ]
    notes = []
    if exchange is None and hours is None and len(named := _column_values(tables, "exchange")) == 1:
        exchange = next(filter(is_exchange, named), None)
        text = f"{exchange}, by the exchange column"
        notes += [Note("decided", "calendar", text, "--exchange", source=tables[0].name)] if exchange else []
    calendar = trading_calendar(exchange, hours, tz or _typed_zone(tables))
    empty = [table for table in tables if table.cells.empty]
    if len(empty) < len(tables):  # a download leaves a file with only a header for a holiday
        tables = [table for table in tables if not table.cells.empty]
        notes += [Note("warning", "rows", "has no rows", source=table.name) for table in empty]
    pools = _pools(tables, options)
    parts = [extract(p.table, p.layout, p.symbol, options, calendar) for p in _choose(pools, symbol)]
    labels = _column_values(tables, "source") | {name[:9] for part in parts for name in part.sizes}
    bars = combine(parts, options, calendar, synthetic=bool(labels & {"synthetic", "SYNTHETIC"}))
    return replace(bars, notes=(*bars.notes, *notes))


def _items(source: BarSource) -> list[PathLike | pd.DataFrame]:
    kinds = str | os.PathLike | pd.DataFrame
    items = list(source) if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if odd := [item for item in items if not isinstance(item, kinds)]:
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
        for value in table.cells[column].dropna().unique()
    }


def _typed_zone(tables: Sequence[Table]) -> str | None:
    """A DataFrame's own zone is the clock that hours by hand are on. UTC says nothing of the market."""
    zones = {str(getattr(dtype, "tz", "UTC")) for table in tables for dtype in table.cells.dtypes} - {"UTC"}
    return zones.pop() if len(zones) == 1 else None


def _pools(tables: Sequence[Table], options: Options) -> list[_Pool]:
    names = symbols_from_paths([table.path for table in tables])
    groups = collections.defaultdict(list)
    for name, table in zip(names, tables, strict=True):
        groups[name, table.header, table.levels, table.separator, tuple(map(str, table.cells.dtypes))].append(table)
    joined = [(key[0], join_tables(group)) for key, group in groups.items()]
    return [_Pool(table, find_layout(table, options), name) for name, table in joined]


def _choose(pools: list[_Pool], symbol: str | None) -> list[_Pool]:
    """Keep the bars of `symbol`. If the data name no symbol and no file is named for it, it names them all."""
    if symbol is None:
        return pools
    kept, named = [], set[str]()
    for pool in pools:
        column = symbols_in(pool.table, pool.layout)
        if None not in pool.layout.series:
            named.update(map(str, pool.layout.series))
            series = {name: fields for name, fields in pool.layout.series.items() if _same(name, symbol)}
            kept += [replace(pool, layout=replace(pool.layout, series=series))] if series else []
        elif column is not None:
            named.update(column.dropna().unique())
            cells = pool.table.cells[column.isin([name for name in named if _same(name, symbol)]).to_numpy()]
            kept += [replace(pool, table=replace(pool.table, cells=cells))] if len(cells) else []
        elif _same(pool.symbol, symbol):
            kept.append(replace(pool, symbol=symbol))
    from_files = {pool.symbol for pool in pools} - {UNNAMED}
    if not kept and (named or len([name for name in from_files if name.isupper()]) > 1):
        known = sorted(named or from_files)
        raise InputError(f"There are no bars of --symbol {symbol}. The symbols are: {', '.join(known[:40])}.")
    return kept or [replace(pool, symbol=symbol) for pool in pools]


def _same(name: str | None, symbol: str) -> bool:
    return name is not None and name.casefold() == symbol.casefold()
