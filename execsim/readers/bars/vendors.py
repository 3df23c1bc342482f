"""Tables made whole by what lies outside their columns: the file's name, or a vendor's habits."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from execsim.readers.bars.cleaning import PRICES
from execsim.readers.bars.names import meaning
from execsim.readers.tables.notes import Note
from execsim.readers.tables.numbers import parse_numbers
from execsim.readers.tables.table import TEXT, Table

# LEAN's files have no header. Its columns by kind of file, with "-" for those that are not read.
_LEAN_COLUMNS = {
    "trade": "start open high low close volume",
    "quote": "start bid_open bid_high bid_low bid_close - ask_open ask_high ask_low ask_close",
    "trade tick": "time price size - - suspicious",
    "quote tick": "time bid - ask - - - suspicious",
    "quote tick, 3 wide": "time bid ask",
    "quote, 9 wide": "start bid_open bid_high bid_low bid_close ask_open ask_high ask_low ask_close",
}
_LEAN_NAME = re.compile(
    r"(?i)(?P<date>\d{8})_(?P<symbol>.+?)_(?:(?:minute|second|(?P<tick>tick))_(?P<kind>trade|quote)|"
    r"(?P<tick_kind>trade|quote)_tick)(?P<contract>_.+)?\.csv"
)
_LEAN_SCALE = 10_000
# LEAN's folders by whether their prices are scaled and on the market's clock, and not plain and in UTC.
_LEAN_FOLDERS = dict.fromkeys(("equity", "option", "indexoption"), True)
_LEAN_FOLDERS |= dict.fromkeys(("crypto", "cryptofuture", "forex", "cfd", "future", "futureoption"), False)
_TIME_PARTS = {"year": (1970, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
_TIME_PARTS |= {"second": (0, 60)}


def with_file_name(table: Table) -> Table:
    """Add what only a file's name says: all about LEAN's, and the date of one such as 2024-01-02.csv."""
    if table.path is None or table.cells.empty:
        return table
    if not any(table.header) and (lean := _from_lean(table)):
        return lean
    times = [n for n, name in enumerate(table.header) if (m := meaning(name)) and m.field in ("start", "time", "end")]
    dates = re.findall(r"(?<!\d)(20\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)", table.path.name)
    if len(times) != 1 or len(dates) != 1:
        return table
    if not re.fullmatch(r"(?i)\d\d?(:\d\d){1,2}(\.\d+)?( ?[ap]m)?", str(table.cells[times[0]].iloc[0])):
        return table
    return table.with_column("date in the file name", pd.Series("-".join(dates[0]), table.cells.index, dtype=TEXT))


def _from_lean(table: Table) -> Table | None:
    folders = [part.lower() for part in table.path.parts] if table.path else []
    name = _LEAN_NAME.fullmatch(folders[-1])
    scaled = next((_LEAN_FOLDERS[folder] for folder in folders[::-1] if folder in _LEAN_FOLDERS), None)
    if name is None and not (scaled and "hour" in folders):
        return None
    kind = (name["kind"] or name["tick_kind"]) + " tick" * bool(name["tick"] or name["tick_kind"]) if name else "trade"
    names = _LEAN_COLUMNS.get(f"{kind}, {len(table.header)} wide", _LEAN_COLUMNS[kind]).split()[: len(table.header)]
    numbers, _ = parse_numbers(table, [n for n, field in enumerate(names) if field != "-"], "point")
    columns = {names[n]: values for n, values in numbers.items()}
    prices = [field for field in columns if field.endswith((*PRICES, "price", "bid", "ask"))]
    notes = [Note("decided", "format", f"LEAN {kind}s")]
    if scaled is None:
        every = np.nan_to_num([columns[field] for field in prices])
        scaled = not (every % 1).any() and not (name and name["contract"] and name["contract"][1:].isdecimal())
    if scaled:
        notes.append(Note("decided", "prices", f"in units of 1/{_LEAN_SCALE:,}"))
    cells = pd.DataFrame(columns | {field: columns[field] / _LEAN_SCALE**scaled for field in prices}, table.cells.index)
    cells[names[0]] = table.cells[0]
    if name:
        since_midnight = pd.to_timedelta(np.where(np.abs(numbers[0]) < 2 * 864e5, numbers[0], np.nan), unit="ms")
        midnight = pd.to_datetime([name["date"]], format="%Y%m%d", errors="coerce").to_numpy()[0]
        cells[names[0]] = midnight + since_midnight
        cells["symbol"] = pd.Series((name["symbol"] + (name["contract"] or "")).upper(), cells.index, dtype=TEXT)
    zone = "UTC" if not scaled else "America/New_York" if "usa" in folders else None
    header = tuple(cells.columns)
    cells.columns = pd.RangeIndex(len(header))
    path = None if name else table.path
    return replace(table, header=header, cells=cells, notes=(*table.notes, *notes), zone=zone, path=path)


def with_worked_columns(table: Table, decimal: str | None) -> Table:
    """Add the columns that a table gives only in parts: its time, its volume, or its bid and ask."""
    names = [name.lower() for name in table.header]
    fields = {found.field: column for column, found in enumerate(map(meaning, table.header)) if found}
    if {*_TIME_PARTS} <= {*names, "second"}:
        parts = {p: pd.to_numeric(table.cells[names.index(p)], errors="coerce") for p in _TIME_PARTS if p in names}
        within = pd.DataFrame({p: n.where(n.between(*_TIME_PARTS[p])) for p, n in parts.items()}, dtype=float)
        table = table.with_column("date and time in parts", pd.to_datetime(within, errors="coerce"))
    if {"up", "down"} <= {*names} and "volume" not in fields:
        ticks = [names.index("up"), names.index("down")]
        up, down = parse_numbers(table, ticks, decimal, counts=ticks)[0].values()
        table = table.with_column("volume (Up + Down)", pd.Series(up + down, table.cells.index))
    if {"half_spread_bps", "mid", "open"} <= {*names} and "bid" not in fields:  # as `Bars.frame` has them
        own = [names.index(name) for name in ("half_spread_bps", "mid", "open")]
        spread, mid, opening = map(parse_numbers(table, own, decimal)[0].__getitem__, own)
        for side, sign in (("bid", -1), ("ask", 1)):
            quote = pd.Series(np.where(np.isnan(mid), opening, mid) * (1 + sign * spread / 1e4), table.cells.index)
            table = table.with_column(f"{side} open", quote).with_column(f"{side} close", quote * np.nan)
    price = fields.get("close", names.index("value") if "value" in names else None)
    if "kind" in fields and price is not None and "open" not in fields:  # a row is a trade, a bid or an ask
        kind, value = table.cells[fields["kind"]].astype(TEXT).str.lower().fillna(""), table.cells[price]
        rows = {side: kind.str.contains(side).to_numpy(bool) for side in ("trade", "bid", "ask")}
        if all(map(np.any, rows.values())):
            table = replace(table, header=tuple("" if n == price else name for n, name in enumerate(table.header)))
            for side, chosen in rows.items():
                table = table.with_column(f"{side} price", value.where(chosen))
    return table
