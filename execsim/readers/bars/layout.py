"""Which column of a table holds what."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.readers.bars.headerless import place_values, ticker_column
from execsim.readers.bars.names import Meaning, meaning
from execsim.readers.bars.options import Options
from execsim.readers.bars.rows import PRICES, VALUES
from execsim.readers.bars.time_columns import TimeColumns, find_time_columns
from execsim.readers.tables.notes import Note
from execsim.readers.tables.numbers import parse_numbers
from execsim.readers.tables.table import TEXT, Table
from execsim.readers.tables.times import parse_times

Fields = dict[str, int]
"""The column of each of the `VALUES`, and of bid, ask, bid_open and the like. A plain bid is the closing one."""
_SIDES = ("bid", "ask")
_READ = (*VALUES, *_SIDES, "suspicious")
_MOST_TRIED = 40

# Sets of prices for one symbol, the best first. Any other qualifier that has a whole set is a symbol.
_VARIANTS = ("", "unadj", "raw", "mid", "bid", "ask", "adj")


@dataclass(frozen=True)
class Layout:
    """A table's columns by role. `times` has the best first. `series` has one entry for each symbol that
    the header names, or else the single key None."""

    times: list[TimeColumns]
    series: Mapping[str | None, Fields]
    symbol: int | None
    notes: list[Note]


def find_layout(table: Table, options: Options) -> Layout:
    """Find columns as the user gave them, else by their names, else by what they hold."""
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows of bars.")
    given = options.columns
    chosen = {field: table.find(column) for field, column in given.items() if column.lower() != "none"}
    names = {
        column: found
        for column, name in enumerate(table.header)
        if (found := meaning(name)) and column not in chosen.values() and found.field not in given
    }
    times = find_time_columns(table, names, chosen)
    taken = {*chosen.values(), *(c for time in times for c in (time.column, time.clock) if c is not None)}
    names = {column: found for column, found in names.items() if column not in taken}
    series, notes = _named_series(table, names)
    values = {field: column for field, column in chosen.items() if field in _READ}
    if values.keys() >= {"open", "close"} and len(series) > 1:
        series = {None: {}}
    series = {symbol: fields | values for symbol, fields in series.items()}
    amount = [column for column in names if table.header[column].lower() == "amount"]
    if amount and "close" in series.get(None, {}) and not {"open", "volume"} & {*series[None], *given}:
        series[None]["volume"] = amount[0]  # beside bars it is money, but crypto feeds call a trade's size so
        notes.append(Note("assumed", "columns", f"took {table.label(amount[0])} as volume", "--columns"))
    symbol = chosen.get("symbol", _best(names, "symbol", ""))
    if not any(field in (*PRICES, *_SIDES) for fields in series.values() for field in fields):
        free = [column for column in range(len(table.header)) if column not in taken and column not in names]
        stamps = parse_times(table, times[0].column, times[0].clock, options.date_order, options.is_open)
        placed = place_values(table, free[:_MOST_TRIED], stamps.values, options.decimal) | next(iter(series.values()))
        series = {None: {field: c for field, c in placed.items() if given.get(field, "").lower() != "none"}}
        notes.append(Note("assumed", "columns", "no header names the prices, so their values placed them", "--columns"))
    if symbol is None and "symbol" not in given:
        taken |= {column for fields in series.values() for column in fields.values()}
        symbol = ticker_column(
            table, [n for n, name in enumerate(table.header) if not name and n not in taken][:_MOST_TRIED]
        )
    series = {name: _usable(table, fields) for name, fields in series.items()}
    return Layout(times, series, symbol, notes)


def _best(names: Mapping[int, Meaning], field: str, qualifier: str) -> int | None:
    fitting = [column for column, found in names.items() if (found.field, found.qualifier) == (field, qualifier)]
    return min(fitting, key=lambda column: names[column].rank, default=None)


def _named_series(table: Table, names: Mapping[int, Meaning]) -> tuple[dict[str | None, Fields], list[Note]]:
    """Group the named price and volume columns by the symbol that a second header row or their names give."""
    values = {column: found for column, found in names.items() if found.field in _READ}
    tickers = _ticker_row(table, list(values))
    groups: dict[str, dict[int, Meaning]] = {}
    for column, found in values.items():
        own = groups.setdefault(tickers.get(column, found.qualifier), {})
        own[column] = found if tickers else found._replace(qualifier="")
    if tickers:
        return {name: _one_series(table, group)[0] for name, group in groups.items()}, []
    whole = {name: group for name, group in groups.items() if {"open", "close"} <= {m.field for m in group.values()}}
    if whole and not any(_variant(qualifier) is not None for qualifier in whole):
        if len(whole) > 1 or _best(values, "volume", "") is None:
            return {name: _one_series(table, group)[0] for name, group in whole.items()}, []
        values = next(iter(whole.values())) | groups[""]
    fields, notes = _one_series(table, values)
    return {None: fields}, notes


def _ticker_row(table: Table, columns: list[int]) -> dict[int, str]:
    for level in table.levels:
        filled = pd.Series([cell or None for cell in level], dtype=TEXT).ffill().fillna("").tolist()  # merged cells
        tickers = {column: filled[column] for column in columns}
        pairs = {(tickers[column], table.header[column]) for column in columns}
        once_each = len(pairs) == len(columns) >= 2 * len(set(tickers.values()))
        is_one_set = len({table.header[column] for column in columns}) == len(columns)
        is_units = is_one_set and (len({*tickers.values()}) > 1 or not all(level[column] for column in columns))
        if columns and once_each and all(re.search(r"\w", ticker) for ticker in tickers.values()) and not is_units:
            return tickers
    return {}


def _variant(qualifier: str) -> int | None:
    start = re.match("|".join(_VARIANTS[1:]) + "|$", qualifier.lower())
    is_ticker = qualifier.isupper() and start is not None and start[0] != qualifier.lower()
    return None if start is None or is_ticker else _VARIANTS.index(start[0])


def _one_series(table: Table, names: Mapping[int, Meaning]) -> tuple[Fields, list[Note]]:
    """Prefer plain prices to adjusted or quoted ones, and a volume that is not all zero."""
    fields: Fields = {}
    notes = []
    ranks = {column: _variant(found.qualifier) for column, found in names.items()}
    quoted = {
        _VARIANTS[rank] + f"_{names[column].field}".removesuffix("_close"): column
        for column, rank in ranks.items()
        if rank is not None and _VARIANTS[rank] in _SIDES and names[column].field in PRICES
    }
    if {*_SIDES} <= {*quoted}:  # with both sides there is a mid, so neither stands in for the trades
        ranks = {column: rank for column, rank in ranks.items() if column not in quoted.values()}
        fields |= quoted
    for field in (*PRICES, *_SIDES, "suspicious"):
        options = [
            (rank, names[c].rank, c) for c, rank in ranks.items() if names[c].field == field and rank is not None
        ]
        if options:
            fields[field] = min(options)[2]
    volumes = sorted((found.rank, column) for column, found in names.items() if found.field == "volume")[:_MOST_TRIED]
    if "bid" in fields:  # the size of a quote is not volume
        volumes = [(rank, column) for rank, column in volumes if names[column].qualifier.lower() not in _SIDES]
    active = [column for _, column in volumes if len(volumes) > 1 and _is_active(table.cells[column])]
    if volumes:
        fields["volume"] = (active or [volumes[0][1]])[0]
    if len(active) > 1 and "close" in fields:
        money = [a for a, b in (active[:2], active[1::-1]) if _is_turnover(table, a, b, fields["close"])][:1]
        fields["volume"] = next(column for column in active if column not in money)
        names = {column: found for column, found in names.items() if column not in money}
    for field, column in fields.items():
        twins = [other for other in names if other != column and names[other] == names[column]]
        if any(not table.cells[other].equals(table.cells[column]) for other in twins):
            raise InputError(
                f"{table.name} has several columns named {table.label(column)}, with different values. "
                f"Choose one by its number, such as --columns {field}={column + 1}."
            )
    if doubtful := [
        f"{table.label(c)} as {field}"
        for field, c in fields.items()
        if field in VALUES and _is_stand_in(table, c, names[c])
    ]:
        notes.append(Note("assumed", "columns", f"took {', '.join(doubtful)}", "--columns"))
    return fields, notes


def _is_active(cells: "pd.Series[str]") -> bool:
    return bool(cells.iloc[:: len(cells) // 10_000 + 1].dropna().astype(TEXT).str.contains("[1-9]").any())


def _is_turnover(table: Table, column: int, volume: int, price: int) -> bool:
    """Crypto files give volume both in coins and in money, under names that do not say which is which."""
    numbers, _ = parse_numbers(replace(table, cells=table.cells[:200]), (column, volume, price), "point")
    close = np.isclose(numbers[column], numbers[volume] * numbers[price], rtol=0.05, atol=0)
    return bool(close.mean() > 0.8) and not np.allclose(numbers[price], 1, rtol=0.05)


def _is_stand_in(table: Table, column: int, found: Meaning) -> bool:
    return bool(found.qualifier) or "tick" in table.header[column].lower()


def _usable(table: Table, fields: Fields) -> Fields:
    """Bars need a close, or else both sides of a quote. One side alone is of no use."""
    for pair in (_SIDES, ("bid_open", "ask_open")):
        if not {*pair} <= {*fields}:
            fields = {field: column for field, column in fields.items() if field not in pair}
    if "close" not in fields and ("open" in fields or "bid" not in fields):
        raise InputError(
            f"{table.name} has no column for the close of each bar, the price of each trade, or a bid and an ask. "
            f"{table.listing()} Name it, as in --columns close=COLUMN."
        )
    return fields
