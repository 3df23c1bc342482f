"""Tables gathered by symbol, so that a folder of daily files is judged as one series."""

import collections
import functools
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.readers.bars.layout import Layout, find_layout
from execsim.readers.bars.options import Options
from execsim.readers.bars.symbols import UNNAMED, own_name, symbols_from_paths
from execsim.readers.bars.vendors import with_file_name, with_worked_columns
from execsim.readers.tables.limits import check_limit
from execsim.readers.tables.table import Table, join_tables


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
    for name, table in zip(symbols_from_paths([table.path for table in tables]), tables, strict=True):
        kinds = tuple(map(str, table.cells.dtypes))
        groups[name, table.header, table.levels, table.separator, table.zone, kinds].append(table)
    pools = []
    for (name, *_), group in groups.items():
        pool = _pool(group, name, options)
        if len(group) > 1 and _are_rivals(pool, [len(table.cells) for table in group]):
            names = [own_name(table.path, number) or name for number, table in enumerate(group, 1)]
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
    tickers = {pool.symbol for pool in pools if pool.symbol.isupper()} - {UNNAMED}
    if not kept and (named or len(tickers) > 1):
        known = ", ".join(sorted(named or tickers)[:40])
        raise InputError(f"There are no bars of --symbol {symbol}. The symbols are: {known}.")
    return kept or [replace(pool, symbol=symbol) for pool in pools]


def _pool(tables: Sequence[Table], symbol: str, options: Options) -> Pool:
    table = with_worked_columns(join_tables(tables), options.decimal)
    return Pool(table, find_layout(table, options), symbol)


def _are_rivals(pool: Pool, lengths: list[int]) -> bool:
    """Say whether half of the tables mostly have another's stamps, with other prices."""
    time, cells = pool.layout.times[0], pool.table.cells
    key = [column for column in (pool.layout.symbol, time.column, time.clock) if column is not None]
    fields = next(iter(pool.layout.series.values()))
    table = np.repeat(np.arange(len(lengths)), lengths)
    rows = cells[list(dict.fromkeys([*key, fields.get("close", fields.get("bid"))]))].assign(table=table)
    rows = rows[rows.duplicated(key, keep=False)].drop_duplicates([*key, "table"])  # ticks share stamps within a table
    clashes = rows.duplicated(key, keep=False) & ~rows.duplicated(list(rows.columns[:-1]), keep=False)
    return bool((np.bincount(rows["table"][clashes], minlength=len(lengths)) > np.divide(lengths, 2)).mean() >= 0.5)


def _same(name: str | None, symbol: str) -> bool:
    return name is not None and name.casefold() == symbol.casefold()
