"""Which column of a table holds what: by its name or, where no header names it, by its values."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.hours import DAY
from execsim.readers.bars.cleaning import PRICES, VALUES
from execsim.readers.bars.names import Meaning, meaning
from execsim.readers.bars.options import Options
from execsim.readers.bars.timestamps import TimeColumns, find_time_columns
from execsim.readers.tables.notes import Note
from execsim.readers.tables.numbers import parse_numbers
from execsim.readers.tables.table import TEXT, Table
from execsim.readers.tables.times import parse_times
from execsim.readers.tables.zones import Times

Fields = dict[str, int]
"""The column of each of the `VALUES`, and of bid, ask, bid_open and the like. A plain bid is the closing one."""
_SIDES = ("bid", "ask")
_READ = (*VALUES, *_SIDES, "suspicious")
_MOST_TRIED = 40

# Sets of prices for one symbol, the best first. Any other qualifier that has a whole set is a symbol.
_VARIANTS = ("", "unadj", "raw", "mid", "bid", "ask", "adj")

_SAMPLE = 50_000


@dataclass(frozen=True)
class Layout:
    """A table's columns by role. `times` has the best first. `series` has one entry for each symbol that
    the header names, or else the single key None."""

    times: list[TimeColumns]
    series: Mapping[str | None, Fields]
    symbol: int | None
    notes: list[Note]

    @property
    def fields(self) -> Fields:
        """Those of the first series, which stand for all."""
        return next(iter(self.series.values()))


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
        placed = _place_values(table, free[:_MOST_TRIED], stamps.values, options.decimal) | next(iter(series.values()))
        series = {None: {field: c for field, c in placed.items() if given.get(field, "").lower() != "none"}}
        notes.append(Note("assumed", "columns", "no header names the prices, so their values placed them", "--columns"))
    if symbol is None and "symbol" not in given:
        taken |= {column for fields in series.values() for column in fields.values()}
        unnamed = [n for n, name in enumerate(table.header) if not name and n not in taken]
        symbol = _ticker_column(table, unnamed[:_MOST_TRIED])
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
    stand_ins = {column for column in names if names[column].qualifier or "tick" in table.header[column].lower()}
    doubtful = [f"{table.label(c)} as {field}" for field, c in fields.items() if field in VALUES and c in stand_ins]
    return fields, [Note("assumed", "columns", f"took {', '.join(doubtful)}", "--columns")] if doubtful else []


def _is_active(cells: "pd.Series[str]") -> bool:
    return bool(cells.iloc[:: len(cells) // 10_000 + 1].dropna().astype(TEXT).str.contains("[1-9]").any())


def _is_turnover(table: Table, column: int, volume: int, price: int) -> bool:
    """Crypto files give volume both in coins and in money, under names that do not say which is which."""
    numbers, _ = parse_numbers(replace(table, cells=table.cells[:200]), (column, volume, price), "point")
    close = np.isclose(numbers[column], numbers[volume] * numbers[price], rtol=0.05, atol=0)
    return bool(close.mean() > 0.8) and not np.allclose(numbers[price], 1, rtol=0.05)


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


def _place_values(table: Table, free: list[int], times: Times, decimal: str | None) -> dict[str, int]:
    """Find the prices among the `free` columns, and the volume nearest them.

    The prices are four columns side by side, of which one is always the highest and one the lowest.
    """
    times = times[:_SAMPLE]
    in_order = np.argsort(times, kind="stable")
    numbers, _ = parse_numbers(replace(table, cells=table.cells[:_SAMPLE]), free, decimal)
    numeric = [column for column in free if np.isfinite(numbers[column]).mean() > 0.5]
    for at in range(len(numeric) - 3):
        four = numeric[at : at + 4]
        block = np.column_stack([numbers[column] for column in four])[in_order]
        block = block[(block > 0).all(axis=1)]
        if not len(block) or np.median(block.max(axis=1) / block.min(axis=1)) > 3:
            continue
        highest = (block == block.max(axis=1, keepdims=True)).mean(axis=0)
        lowest = (block == block.min(axis=1, keepdims=True)).mean(axis=0)
        pairs = itertools.permutations((1, 2, 0, 3), 2)  # the usual places first, to win a tie
        high, low = max(pairs, key=lambda pair: highest[pair[0]] + lowest[pair[1]])
        if min(highest[high], lowest[low]) < 0.9:
            continue
        first, second = sorted({0, 1, 2, 3} - {high, low})
        if _closes_first(block[:, first], block[:, second]):
            first, second = second, first
        fields = dict(zip(PRICES, (four[first], four[high], four[low], four[second]), strict=True))
        highs, lows = numbers[fields["high"]], numbers[fields["low"]]
        after = numeric[at + 4 :]
        after = [a for a in after if not any(_sums_up(numbers[a][in_order], numbers[b][in_order]) for b in after[:4])]
        if len(after) > 1 and _follows_the_clock(numbers[after[1]], times):  # the bar's end closes its values
            return fields | {"volume": after[0]}
        for column in after + numeric[:at][::-1]:
            values = numbers[column]
            is_price = ((values >= lows) & (values <= highs)).mean() > 0.8 and (values % 1).any()
            if not is_price and (column > four[0] or len(np.unique(np.diff(values))) > 2):
                return fields | {"volume": column}
        return fields
    return _place_ticks({column: numbers[column][in_order] for column in numeric})


def _place_ticks(numbers: dict[int, Array]) -> dict[str, int]:
    """One column that moves by little, both up and down, is the price, and the next is the size."""
    steps = {column: np.diff(np.log(values[values > 0])) for column, values in numbers.items()}
    prices = [c for c, step in steps.items() if (step > 0).any() and (step < 0).any() and np.abs(step).mean() < 0.02]
    if len(prices) != 1:
        return {}
    return dict(zip(("close", "volume"), (column for column in numbers if column >= prices[0]), strict=False))


def _sums_up(total: Array, part: Array) -> bool:
    """Say whether a column is the day's running total of another. Odd lots may count only in the total."""
    steps = np.diff(total)
    fits = (part[1:] > 0) & (steps >= part[1:]) & (steps <= 1.5 * part[1:])
    return len(steps) > 3 and bool(fits.sum() > 0.7 * (part[1:] > 0).sum()) and not np.array_equal(total, part)


def _follows_the_clock(numbers: Array, times: Times) -> bool:
    """Say whether a column is an epoch, in any unit, that keeps within a day of the rows' times."""
    seconds = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return any((np.abs(numbers / unit - seconds) <= DAY).mean() > 0.9 for unit in (1, 1e3, 1e6, 1e9))


def _closes_first(first: Array, second: Array) -> bool:
    """An open lies close to the bar before's close, and much less so the other way round."""
    if len(first) < 8:
        return False
    as_written, swapped = np.abs(first[1:] - second[:-1]), np.abs(second[1:] - first[:-1])
    return bool((swapped < as_written).sum() > 3 * (swapped > as_written).sum() + 3)


def _ticker_column(table: Table, free: list[int]) -> int | None:
    """Find a column of a few short upper-case labels."""
    for column in free:
        cells = table.cells[column][:_SAMPLE].dropna().astype("string")
        is_label: object = len(cells) and not cells.str.fullmatch("(?i)true|false|buy|sell").all()
        is_label = is_label and cells.str.fullmatch(r"[\w^][\w.:/=^-]{0,24}").all()
        if is_label and cells.str.contains("[A-Z]").mean() > 0.5 and cells.nunique() * 2 <= len(cells):
            return column
    return None
