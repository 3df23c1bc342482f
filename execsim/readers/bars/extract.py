"""One table's bars and quotes."""

from dataclasses import dataclass, replace

import numpy as np

from execsim.errors import InputError
from execsim.model.hours import format_duration
from execsim.readers.bars import ticks
from execsim.readers.bars.cleaning import PRICES, SECOND, VALUES, Cleaner, Rows, by_symbol, keep, stack
from execsim.readers.bars.names import meaning
from execsim.readers.bars.options import Options
from execsim.readers.bars.pools import Pool
from execsim.readers.bars.spacing import Series, bar_sizes, bar_starts, find_edge, off_grid, whole_seconds
from execsim.readers.bars.timestamps import Clock, read_clock, redate_nights
from execsim.readers.bars.zone_check import check_zone
from execsim.readers.calendars import days_around
from execsim.readers.tables.notes import Note
from execsim.readers.tables.numbers import parse_numbers


@dataclass(frozen=True)
class Part:
    """The bars of one table, by their starts, and its quotes. `of_mids` says that it has no trades."""

    source: str
    symbols: list[str]
    sizes: dict[str, int]
    rows: Rows
    quotes: Rows | None
    of_mids: bool
    notes: list[Note]


def extract(pool: Pool, options: Options) -> Part:
    """Read a table whose layout is known."""
    fields = pool.layout.fields
    rows, symbols, clock, notes = _read(pool, options)
    cleaner = Cleaner(pool.table, options, rows)
    cleaner.drop_unplaced()
    if "suspicious" in rows:
        cleaner.drop(rows.pop("suspicious") == 1, "that the vendor marks as suspicious", damage=False)
        cleaner.refuse_if_mostly_damaged()
    of_mids = "bid" in rows and not np.nan_to_num(rows["close"]).any()
    if of_mids:
        notes.append(Note("assumed", "mids", "there are only quotes, so the prices are their mids", "--columns"))
    if of_mids and "bid_open" in rows:
        for price in PRICES:
            bid, ask = (rows.get(side + f"_{price}" * (price != "close"), rows[price]) for side in ("bid", "ask"))
            rows[price] = (bid + ask) / 2
    name = meaning(pool.table.header[fields["close"]]) if "close" in fields else None
    named_close = "high" in fields or bool(name and name.field == "close" and name.rank[0] != 1)
    if "open" not in rows and (of_mids or ticks.are_ticks(rows, named_close=named_close, size=options.bar_seconds)):
        sizes, quotes, more = _from_ticks(cleaner, symbols, clock, of_mids=of_mids)
    else:
        sizes, quotes, more = _from_bars(cleaner, symbols, clock)
    if rows["close"].min() >= 1e9 and not (rows["close"] % 1).any():  # costs in bps are the same, but cash is not
        text = "every price is over a billion, so they may be in billionths of the currency"
        more.append(Note("warning", "prices", text))
    source = pool.table.name
    notes = [replace(note, source=source) for note in (*notes, *more, *cleaner.notes)]
    return Part(source, symbols, sizes, {n: rows[n] for n in ("symbol", "time", *VALUES)}, quotes, of_mids, notes)


def _read(pool: Pool, options: Options) -> tuple[Rows, list[str], Clock, list[Note]]:
    """Return the rows in the order of their file, with the symbols that they number."""
    table, layout, calendar = pool.table, pool.layout, options.calendar
    time, clock = read_clock(table, layout.times, options)
    columns = sorted({column for fields in layout.series.values() for column in fields.values()})
    volumes = [fields["volume"] for fields in layout.series.values() if "volume" in fields]
    numbers, number_notes = parse_numbers(table, columns, options.decimal, counts=volumes)
    codes, symbols = pool.symbol_column or (None, sorted(name or pool.symbol for name in layout.series))
    parts, length = [], len(time)
    for name, fields in layout.series.items():
        values = VALUES if {"open", "bid_open"} & {*fields} else VALUES[1:]
        part: Rows = dict.fromkeys(values, np.broadcast_to(np.nan, length))
        part |= {field: numbers[column] for field, column in fields.items()}
        priced = [column for field, column in fields.items() if field in (*PRICES, "bid", "ask")]
        part["blank"] = np.all([np.asarray(table.cells[column].array.isna()) for column in priced], axis=0)
        part["symbol"] = np.full(length, symbols.index(name or pool.symbol), np.int32) if codes is None else codes
        parts.append(part | {"row": table.cells.index.to_numpy(), "time": time.view(np.int64)})
    rows = stack(parts)
    notes = [*table.notes, *_column_notes(pool, clock), *layout.notes, *number_notes, *clock.notes]
    if clock.basis != "stamps" or (calendar and calendar.night_periods):
        notes += redate_nights(rows, calendar.zone if calendar and clock.basis == "stamps" else clock.zone, calendar)
    notes += _lots(pool, options)
    table.release()
    return rows, symbols, clock, notes


def _from_ticks(
    cleaner: Cleaner, symbols: list[str], clock: Clock, *, of_mids: bool
) -> tuple[dict[str, int], Rows | None, list[Note]]:
    rows, options, notes = cleaner.rows, cleaner.options, []
    size = options.bar_seconds or max(ticks.regular_step(rows) or 0, 60)  # a minute, unless ticks lie on a wider grid
    quotes = ticks.tick_quotes(rows) if "bid" in rows else None
    if quotes and of_mids:
        rows.clear()
        rows |= {name: quotes[name] for name in ("symbol", "time", "row")} | {"close": quotes["mid"]}
        rows["volume"] = np.full(len(rows["time"]), np.nan)
    if quotes:
        keep(rows, ~np.isnan(rows["close"]) & (rows["close"] != 0) & (rows["volume"] != 0))
    rows |= dict.fromkeys(PRICES, rows["close"])
    if ticks.are_mixed(rows) and not options.bad_rows:
        raise InputError(
            f"{cleaner.table.name}: prices keep leaping by over 10% from one tick to the next. If they are of several "
            "symbols, name the column with --columns symbol=COLUMN. If they are right, give --bad-rows keep."
        )
    cleaner.clean(ticks=True)
    cleaner.drop(ticks.in_two_files(rows), "that another file has too", damage=False)
    if ticks.is_running_total(rows):
        steps = np.diff(rows["volume"], prepend=0)
        rows["volume"] = np.where(steps < 0, rows["volume"], steps)
        notes.append(Note("assumed", "volume", "volume only rises through each day, so its steps are the sizes"))
    text = f"{len(rows['time']):,} {'quotes' if of_mids else 'trades'} gathered into bars of {format_duration(size)}"
    counted = not (rows["volume"] > 0).any()  # then the number of ticks shows when the market is busy
    rows["volume"] = np.ones(len(rows["time"])) if counted else rows["volume"]
    ticks.gather(rows, size, options.calendar)
    notes += check_zone(clock, rows, size, options.calendar, cleaner.table.name)
    rows["volume"] = rows["volume"] * np.nan if counted else rows["volume"]
    sizes = {symbols[number]: size for number in by_symbol(rows)}
    if quotes:
        keep(quotes, np.isin(quotes["symbol"], list(by_symbol(rows))))
    return sizes, quotes, [Note("decided", "bar size", text, "--bar-size"), *notes]


def _from_bars(cleaner: Cleaner, symbols: list[str], clock: Clock) -> tuple[dict[str, int], Rows | None, list[Note]]:
    rows, options, source = cleaner.rows, cleaner.options, cleaner.table.name
    only_closes = "open" not in rows
    rows.setdefault("open", rows["close"])
    cleaner.clean()
    rows["time"] = whole_seconds(rows["time"])
    cleaner.drop(off_grid(rows["time"]), "stamped between bars", keepable=True)
    timestamps = {symbols[number]: rows["time"][one] for number, one in by_symbol(rows).items()}
    sizes = bar_sizes(timestamps, options.bar_seconds, source)
    cleaner.merge_repeats()  # timestamps that differed by a rounding error
    series = [
        Series(rows["time"][one], rows["volume"][one], rows["high"][one] == rows["low"][one], sizes[symbols[number]])
        for number, one in by_symbol(rows).items()
    ]
    days = days_around(options.calendar, rows["time"]) if options.calendar else []
    rows["time"] = rows["time"] * SECOND
    shown = ", ".join(map(format_duration, sorted(set(sizes.values())))) + (", as given" if options.bar_seconds else "")
    notes = check_zone(clock, rows, max(sizes.values()), options.calendar, source)
    edge, edge_notes = find_edge(series, days, options.stamps, clock, source)
    notes += [Note("decided", "bar size", shown, "--bar-size"), *edge_notes]
    if edge == "end":
        rows["time"] = np.concatenate(list(map(bar_starts, series))) * SECOND
    size_of = np.array([sizes.get(symbol, 0) for symbol in symbols])
    if only_closes:
        ticks.open_at_last_close(rows, size_of[rows["symbol"]])
        text = "there are no opens, so each bar opens at the close before it or, after a pause, at its own close"
        notes.append(Note("assumed", "columns", text, "--columns"))
    if ticks.is_running_total(rows):
        text = "volume only rises through each day, so it may be a running total"
        notes.append(Note("warning", "volume", text, "--columns"))
    return sizes, ticks.bar_quotes(rows, size_of[rows["symbol"]]) if "bid" in rows else None, notes


def _column_notes(pool: Pool, clock: Clock) -> list[Note]:
    table, layout, fields = pool.table, pool.layout, pool.layout.fields
    time = " with ".join(table.label(c) for c in (clock.columns.column, clock.columns.clock) if c is not None)
    used = [f"time {time}", *(f"{f} {table.label(fields[f])}" for f in (*VALUES, "bid", "ask") if f in fields)]
    symbol = "from the header" if None not in layout.series else pool.symbol
    if layout.symbol is not None and pool.symbol_column:
        symbol = f"from {table.label(layout.symbol)}"
    notes = [Note("decided", "columns", ", ".join(used), "--columns"), Note("decided", "symbol", symbol, "--symbol")]
    if "open" in fields and (missing := [field for field in ("high", "low") if field not in fields]):
        text = f"with no {' or '.join(missing)} column, the open and the close bound each bar"
        notes.append(Note("assumed", "columns", text, "--columns"))
    if "open" in fields and fields["open"] == fields["close"]:
        text = "one column is both open and close, so a backtest sees each price a bar before it was known"
        notes.append(Note("warning", "columns", text, "--columns"))
    return notes


def _lots(pool: Pool, options: Options) -> list[Note]:
    """Turnover over price gives shares, which shows when volume is counted in lots."""
    table, fields = pool.table, pool.layout.fields
    money = [n for n, name in enumerate(table.header) if (found := meaning(name)) and found.field == "turnover"]
    if len(money) != 1 or not {"volume", "close"} <= {*fields}:
        return []
    columns = (money[0], fields["volume"], fields["close"])
    numbers, _ = parse_numbers(replace(table, cells=table.cells[:500]), columns, options.decimal or "point")
    turnover, volume, price = (numbers[column] for column in columns)
    for lot in (10, 100, 1000):
        if ((turnover > 0) & np.isclose(turnover, lot * volume * price, rtol=0.05)).mean() > 0.5:
            text = f"by {table.label(money[0])}, volume is in lots of {lot}; give --volume-unit {lot}"
            return [Note("warning", "lots", text)]
    return []
