"""One table's bars."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from execsim.data.bars.bars import PRICES
from execsim.data.bars.cleaning import Cleaner
from execsim.data.bars.clocks import Clock, check_zone, read_clock
from execsim.data.bars.edges import Series, find_edge, starts
from execsim.data.bars.fit import days_around
from execsim.data.bars.layout import VALUES
from execsim.data.bars.names import meaning
from execsim.data.bars.options import Options, show_bar_size
from execsim.data.bars.pools import Pool
from execsim.data.bars.spacing import bar_sizes, off_grid, whole_seconds
from execsim.data.calendars import TradingCalendar
from execsim.data.tables.notes import Note
from execsim.data.tables.numbers import Floats, parse_numbers
from execsim.data.tables.table import TEXT


@dataclass(frozen=True)
class Part:
    """The bars of one table, as `Bars.frame` holds them, with each symbol's bar length."""

    frame: pd.DataFrame
    sizes: dict[str, int]
    notes: list[Note]


def extract(pool: Pool, options: Options, calendar: TradingCalendar | None) -> Part:
    """Read a table whose layout is known."""
    table, layout = pool.table, pool.layout
    clock = read_clock(table, layout.times, options, calendar)
    rows, number_notes = _rows(pool, clock, options)
    cleaner = Cleaner(table, options)
    rows = cleaner.clean(rows)
    rows = rows.assign(stamp=whole_seconds(rows["time"]))
    rows = cleaner.drop_off_grid(rows, off_grid(rows["stamp"].to_numpy()))
    groups = {str(name): group for name, group in rows.groupby("symbol", sort=True)}
    sizes = bar_sizes(
        {name: group["stamp"].to_numpy() for name, group in groups.items()}, options.bar_seconds, table.name
    )
    if rows.duplicated(["symbol", "stamp"]).any():  # stamps that differed by a rounding error
        rows = cleaner.merge_repeats(rows.assign(time=rows["stamp"]))
        groups = {str(name): group for name, group in rows.groupby("symbol", sort=True)}
    series = [
        Series(one["stamp"].to_numpy(), one["volume"].to_numpy(), (one["high"] == one["low"]).to_numpy(), sizes[name])
        for name, one in groups.items()
    ]
    stamps = np.concatenate([one.stamps for one in series])
    activity = np.concatenate([_activity(group) for group in groups.values()])
    zone_notes = check_zone(clock, stamps, activity, max(sizes.values()), calendar, table.name)
    days = days_around(calendar, stamps) if calendar else []
    edge, edge_notes = find_edge(
        series, days, options.stamps, clock.columns.edge, table.name, zoned=clock.basis == "stamps"
    )
    start = np.concatenate([starts(one, edge) for one in series])
    frame = pd.concat(groups.values(), ignore_index=True)[["symbol", *VALUES]]
    frame.insert(1, "start", pd.to_datetime(start * 10**9, unit="ns", utc=True))
    shown = ", ".join(map(show_bar_size, sorted(set(sizes.values()))))
    notes = [
        *table.notes,
        *_column_notes(pool, clock),
        *layout.notes,
        *number_notes,
        *clock.notes,
        *zone_notes,
        Note("decided", "bar size", shown + (", as given" if options.bar_seconds else ""), "--bar-size"),
        *edge_notes,
        *cleaner.notes,
        *_lots(pool, options),
        *_running_total(frame),
        *_scaled_prices(frame),
    ]
    return Part(frame, sizes, [replace(note, source=table.name) for note in notes])


def _rows(pool: Pool, clock: Clock, options: Options) -> tuple[pd.DataFrame, list[Note]]:
    table, layout = pool.table, pool.layout
    columns = sorted({column for fields in layout.series.values() for column in fields.values()})
    volumes = [fields["volume"] for fields in layout.series.values() if "volume" in fields]
    numbers, notes = parse_numbers(table, columns, options.decimal, counts=volumes)
    named = pool.symbol_column()
    parts = []
    for name, fields in layout.series.items():
        values = {field: numbers[fields[field]] if field in fields else np.nan for field in VALUES}
        blank = table.cells[[fields[field] for field in PRICES if field in fields]].isna().all(axis=1).to_numpy()
        part = pd.DataFrame({"row": table.cells.index, "time": clock.utc, "blank": blank, **values})
        parts.append(part.assign(symbol=named.array if name is None and named is not None else name or pool.symbol))
    return pd.concat(parts, ignore_index=True).astype({"symbol": TEXT}), notes


def _activity(rows: pd.DataFrame) -> Floats:
    """Each bar's share of its symbol's trading: by volume, else by price range, else equal."""
    volume, reach = np.nan_to_num(rows["volume"].to_numpy()), np.abs(np.log(rows["high"] / rows["low"]).to_numpy())
    weights: Floats = volume if volume.any() else reach if reach.any() else np.ones(len(rows))
    return weights / float(weights.sum())


def _column_notes(pool: Pool, clock: Clock) -> list[Note]:
    table, layout = pool.table, pool.layout
    fields = next(iter(layout.series.values()))
    time = " with ".join(table.label(c) for c in (clock.columns.column, clock.columns.clock) if c is not None)
    used = [f"time {time}", *(f"{field} {table.label(fields[field])}" for field in VALUES if field in fields)]
    notes = [Note("decided", "columns", ", ".join(used), "--columns")]
    if None not in layout.series:
        notes.append(Note("decided", "symbol", "from the header", "--symbol"))
    elif layout.symbol is not None and pool.symbol_column() is not None:
        notes.append(Note("decided", "symbol", f"from {table.label(layout.symbol)}", "--symbol"))
    else:
        notes.append(Note("decided", "symbol", pool.symbol, "--symbol"))
    if missing := [field for field in ("high", "low") if field not in fields]:
        text = f"with no {' or '.join(missing)} column, the open and the close bound each bar"
        notes.append(Note("assumed", "columns", text, "--columns"))
    if fields["open"] == fields["close"]:
        text = "one column is both open and close, so a backtest sees each price a bar before it was known"
        notes.append(Note("warning", "columns", text, "--columns"))
    return notes


def _lots(pool: Pool, options: Options) -> list[Note]:
    """Turnover over price gives shares, which shows when volume is counted in lots."""
    table, fields = pool.table, next(iter(pool.layout.series.values()))
    money = [n for n, name in enumerate(table.header) if (found := meaning(name)) and found.field == "turnover"]
    if len(money) != 1 or "volume" not in fields:
        return []
    columns = (money[0], fields["volume"], fields["close"])
    numbers, _ = parse_numbers(replace(table, cells=table.cells[:500]), columns, options.decimal or "point")
    turnover, volume, price = (numbers[column] for column in columns)
    for lot in (10, 100, 1000):
        if ((turnover > 0) & np.isclose(turnover, lot * volume * price, rtol=0.05)).mean() > 0.5:
            text = f"by {table.label(money[0])}, volume is in lots of {lot}; "
            text += f"give --volume-unit {lot} to calibrate and backtest"
            return [Note("warning", "lots", text)]
    return []


def _running_total(frame: pd.DataFrame) -> list[Note]:
    """Volume that rises all day and falls only overnight is a running total."""
    steps = frame["volume"].diff()
    is_overnight = frame["start"].diff().abs() > pd.Timedelta(hours=3)
    within, overnight = steps[~is_overnight].dropna(), steps[is_overnight]
    if len(within) < 20 or (within < 0).any() or (within > 0).mean() < 0.5 or not (overnight < 0).any():
        return []
    return [Note("warning", "volume", "volume only rises through each day, so it may be a running total", "--columns")]


def _scaled_prices(frame: pd.DataFrame) -> list[Note]:
    """Some feeds write prices as whole billionths. Costs in bps are the same, but cash is not."""
    if frame["close"].min() < 1e9 or (frame["close"] % 1).any():
        return []
    return [Note("warning", "prices", "every price is over a billion, so they may be in billionths of the currency")]
