"""Tables gathered by symbol, so that a folder of daily files is judged as one series.

A table that names no symbol takes one from the name of its file or folder.
"""

import collections
import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.readers.bars.layout import Layout, find_layout
from execsim.readers.bars.options import Options
from execsim.readers.bars.vendors import with_file_name, with_worked_columns
from execsim.readers.tables.limits import check_limit
from execsim.readers.tables.packing import PACKED_ENDINGS, TABLE_ENDINGS
from execsim.readers.tables.table import Table, join_tables

_UNNAMED = "UNNAMED"

_YEAR = r"(?:19[89]|20[0-3])\d"
_MONTH = (
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_DATES = (
    rf"\d\d?[-_]?({_MONTH})[-_]?({_YEAR}|\d\d)?",
    rf"(?<![a-z])({_MONTH})[-_]?{_YEAR}",
    rf"{_YEAR}([-_.]?[01]\d([-_.]?[0-3]\d)?|[-_]?[qhw]\d\d?)?(t?\d{{6}})?",
    rf"\d\d[-_.]?\d\d[-_.]?{_YEAR}|\d\d[-_.]\d\d[-_.]\d\d",
    r"(?<=[-_a-z])[12]\d(0[1-9]|1[0-2])[0-3]\d",
)
_DATE = re.compile(rf"(?i)(?<!\d)({'|'.join(_DATES)})(?!\d)")
_GENERIC = re.compile(
    r"(?i)(bars?|data|prices?|ohlcv?|candles?|candlestick|klines?|quotes?|trades?|ticks?|n?bbo|records|lines|intraday|history|historical|export|part|"
    r"chunk|file|daily|month|monthly|year|week|minutes?|mins?|copy|final|snappy|utc|gmt|bid|ask|rth|csv|nyse|"
    r"nasdaq|bats|(mon|tues|wednes|thurs|fri|satur|sun)day)?\d{0,3}|0000\d|\d+(s|m|min|mins|minutes?|h)|"
    r"([mhq]|day)\d{1,3}|[0-9a-f]{12,}"
)
# Generic unless they are the upper-case start of a name: MAR is a ticker, and Mar a month.
_ALSO_TICKERS = re.compile(rf"(?i){_MONTH}|day|new|old|raw|to|[smhd]")
_WORD = re.compile(r"\^?[^\W_]+(?:[.=][A-Z]{1,2}\b|-(?:[A-Z]|USDT?|EUR)\b)?")
_TICKER = re.compile(r"\^?[A-Z][A-Z0-9]{0,11}(?:[.=-][A-Z]{1,4})?|\d{4,6}(?:\.[A-Z]{1,2})?")


@dataclass(frozen=True)
class Pool:
    """Tables of one layout, stacked. `symbol` names their bars if neither a column nor the header does."""

    table: Table
    layout: Layout
    symbol: str

    @functools.cached_property
    def symbol_column(self) -> tuple[NDArray[np.int32], list[str]] | None:
        """Each row's symbol by number, or -1, and the symbols in order, if a column gives them."""
        if self.layout.symbol is None:
            return None
        codes, distinct = pd.factorize(self.table.cells[self.layout.symbol].array)
        if not len(distinct):
            return None
        names = [str(name).removesuffix(".0" * isinstance(name, float)) for name in distinct]
        counts, commonest = np.bincount(codes + 1)[1:], dict[str, str]()
        for number in np.argsort(-counts, kind="stable"):
            usual = commonest.setdefault(unicodedata.normalize("NFKC", names[number]).casefold(), names[number])
            # Case can part two listings (BCPC and BCpC), but only a slip gives one of them just a row or two.
            names[number] = usual if counts[number] <= 2 else names[number]
        check_limit(self.table.name, "symbols", len(names))
        symbols, numbers = np.unique(np.array(names, object), return_inverse=True)
        return np.append(numbers, -1).astype(np.int32)[codes], symbols.tolist()


def gather(tables: Sequence[Table], options: Options) -> list[Pool]:
    """Stack the tables that share a layout and a symbol, unless they tell different stories of the same times."""
    groups, tables = collections.defaultdict(list), list(map(with_file_name, tables))
    for name, table in zip(_symbols_from_paths([table.path for table in tables]), tables, strict=True):
        kinds = tuple(map(str, table.cells.dtypes))
        groups[name, table.header, table.levels, table.separator, table.zone, kinds].append(table)
    pools = []
    for (name, *_), group in groups.items():
        pool = _pool(group, name, options)
        if len(group) > 1 and _are_rivals(pool, [len(table.cells) for table in group]):
            names = [_own_name(table.path, number) or name for number, table in enumerate(group, 1)]
            pools += [_pool([table], own, options) for table, own in zip(group, names, strict=True)]
        else:
            pools.append(pool)
    return pools


def choose(pools: list[Pool], symbol: str) -> list[Pool]:
    """Keep the bars of `symbol`. If the data name no symbol and no file is named for it, it names them all."""
    kept, named = [], set[str]()
    for pool in pools:
        column = pool.symbol_column
        if None not in pool.layout.series:
            named.update(map(str, pool.layout.series))
            series = {name: fields for name, fields in pool.layout.series.items() if _same(name, symbol)}
            kept += [replace(pool, layout=replace(pool.layout, series=series))] if series else []
        elif column is not None:
            named.update(column[1])
            cells = pool.table.cells[np.isin(column[0], [n for n, name in enumerate(column[1]) if _same(name, symbol)])]
            kept += [replace(pool, table=replace(pool.table, cells=cells))] if len(cells) else []
        elif _same(pool.symbol, symbol):
            kept.append(replace(pool, symbol=symbol))
    tickers = {pool.symbol for pool in pools if pool.symbol.isupper()} - {_UNNAMED}
    if not kept and (named or len(tickers) > 1):
        known = ", ".join(sorted(named or tickers)[:40])
        raise InputError(f"There are no bars of --symbol {symbol}. The symbols are: {known}.")
    return kept or [replace(pool, symbol=symbol) for pool in pools]


def _pool(tables: Sequence[Table], symbol: str, options: Options) -> Pool:
    table = with_worked_columns(join_tables(tables), options.decimal)
    return Pool(table, find_layout(table, options), symbol)


def _are_rivals(pool: Pool, lengths: list[int]) -> bool:
    """Say whether half of the tables mostly have another's timestamps, with other prices."""
    time, cells = pool.layout.times[0], pool.table.cells
    key = [column for column in (pool.layout.symbol, time.column, time.clock) if column is not None]
    price = pool.layout.fields.get("close", pool.layout.fields.get("bid"))
    table = np.repeat(np.arange(len(lengths)), lengths)
    rows = cells[list(dict.fromkeys([*key, price]))].assign(table=table)
    rows = rows[rows.duplicated(key, keep=False)].drop_duplicates([*key, "table"])  # one table's ticks may share a time
    clashes = rows.duplicated(key, keep=False) & ~rows.duplicated(list(rows.columns[:-1]), keep=False)
    return bool((np.bincount(rows["table"][clashes], minlength=len(lengths)) > np.divide(lengths, 2)).mean() >= 0.5)


def _same(name: str | None, symbol: str) -> bool:
    return name is not None and name.casefold() == symbol.casefold()


def _symbols_from_paths(paths: Sequence[PurePath | None]) -> list[str]:
    """Name each file's symbol. Files whose names differ only in dates or part numbers share one."""
    found = [_words_of_path(path) if path else [] for path in paths]
    names = ["_".join([word for word in words if _TICKER.fullmatch(word)] or words) or _UNNAMED for words in found]
    if len(paths) == 1 and paths[0] and not _TICKER.fullmatch(names[0]):
        return [_own_name(paths[0], 1) or names[0]]
    # A prefix that every file shares, as in US_aapl and US_msft, is not the ticker.
    if len(set(names)) == 1 < len({tuple(words) for words in found}) and len(names[0]) <= 2:
        return ["_".join(words) for words in found]
    return names


def _own_name(path: PurePath | None, number: int) -> str | None:
    """Name a table whose file has no telling word by the whole of that name, and a DataFrame by its number."""
    if path is None:
        return f"{_UNNAMED}{number}"
    return None if _words(_stem(path)) else _stem(path)


def _stem(path: PurePath) -> str:
    while path.suffix.lower() in TABLE_ENDINGS | PACKED_ENDINGS:
        path = path.with_suffix("")
    return path.name


def _words(name: str) -> list[str]:
    name = _DATE.sub("_", re.sub(r"(?i)^(symbol|ticker|date|year|month|day)=", "", name))
    words = [word for word in _WORD.findall(name.replace("_", " ")) if not _GENERIC.fullmatch(word)]
    return [word for n, word in enumerate(words) if (n == 0 and word.isupper()) or not _ALSO_TICKERS.fullmatch(word)]


def _words_of_path(path: PurePath) -> list[str]:
    """The telling words of the file's name, or else of the nearest folder whose name has any."""
    return next(filter(None, (_words(_stem(part)) for part in (path, *path.parents))), [])
