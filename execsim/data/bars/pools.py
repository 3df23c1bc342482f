"""Tables gathered by symbol, so that a folder of daily files is judged as one series."""

import collections
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from execsim.data.bars.layout import Layout, find_layout, with_summed_volume
from execsim.data.bars.options import Options
from execsim.data.bars.symbols import UNNAMED, own_name, symbols_from_paths
from execsim.data.bars.time_columns import with_assembled_time, with_date_from_name
from execsim.data.tables.table import TEXT, Table, join_tables
from execsim.errors import InputError


@dataclass(frozen=True)
class Pool:
    """Tables of one layout, stacked. `symbol` names their bars if neither a column nor the header does."""

    table: Table
    layout: Layout
    symbol: str

    def symbol_column(self) -> "pd.Series[str] | None":
        """Return each row's symbol, if a column gives it."""
        if self.layout.symbol is None or self.table.cells[self.layout.symbol].isna().all():
            return None
        cells = self.table.cells[self.layout.symbol]
        text = (cells.astype("Int64") if cells.dtype.kind == "f" and not (cells % 1).any() else cells).astype(TEXT)
        counts = text.value_counts()
        commonest: dict[str, str] = {}
        spellings = {
            name: commonest.setdefault(unicodedata.normalize("NFKC", name).casefold(), name) for name in counts.index
        }
        # Case can part two listings (BCPC and BCpC), but only a slip gives one of them just a row or two.
        slips = {name: spellings[name] for name in counts.index[counts <= 2] if spellings[name] != name}
        return text.replace(slips) if slips else text


def gather(tables: Sequence[Table], options: Options) -> list[Pool]:
    """Stack the tables that share a layout and a symbol, unless they tell different stories of the same times."""
    groups, dated = collections.defaultdict(list), map(with_date_from_name, tables)
    for name, table in zip(symbols_from_paths([table.path for table in tables]), dated, strict=True):
        groups[name, table.header, table.levels, table.separator, tuple(map(str, table.cells.dtypes))].append(table)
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
        column = pool.symbol_column()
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
    tickers = {pool.symbol for pool in pools if pool.symbol.isupper()} - {UNNAMED}
    if not kept and (named or len(tickers) > 1):
        known = ", ".join(sorted(named or tickers)[:40])
        raise InputError(f"There are no bars of --symbol {symbol}. The symbols are: {known}.")
    return kept or [replace(pool, symbol=symbol) for pool in pools]


def _pool(tables: Sequence[Table], symbol: str, options: Options) -> Pool:
    table = with_summed_volume(with_assembled_time(join_tables(tables)), options.decimal)
    return Pool(table, find_layout(table, options), symbol)


def _are_rivals(pool: Pool, lengths: list[int]) -> bool:
    """Say whether half of the tables mostly have another's stamps, with other prices."""
    time, cells = pool.layout.times[0], pool.table.cells
    key = [column for column in (pool.layout.symbol, time.column, time.clock) if column is not None]
    price = next(iter(pool.layout.series.values()))["close"]
    clashes = cells.duplicated(key, keep=False) & ~cells.duplicated([*key, price], keep=False)
    shares = clashes.groupby(pd.RangeIndex(len(lengths)).repeat(lengths).to_numpy()).mean()
    return bool((shares > 0.5).mean() >= 0.5)


def _same(name: str | None, symbol: str) -> bool:
    return name is not None and name.casefold() == symbol.casefold()
