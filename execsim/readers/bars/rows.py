"""Rows as columns of plain arrays, which can be filtered and sorted a column at a time."""

import datetime as dt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from execsim.readers.tables.zones import to_wall

Rows = dict[str, NDArray[Any]]
"""`symbol` numbers the symbols in order, or is -1. `time` is UTC nanoseconds. `row` is a place in a table."""
Seconds = NDArray[np.int64]

PRICES = ["open", "high", "low", "close"]
VALUES = [*PRICES, "volume"]
SECOND = 10**9
NO_TIME = np.iinfo(np.int64).min


def keep(rows: Rows, chosen: NDArray[Any]) -> None:
    """Leave only the chosen rows. Each column is let go as soon as it is copied."""
    for name in rows:
        rows[name] = rows[name][chosen]


def sort(rows: Rows) -> None:
    """Order by symbol and time, leaving ties as they are."""
    symbol, time = rows["symbol"], rows["time"]
    if ((symbol[1:] < symbol[:-1]) | ((symbol[1:] == symbol[:-1]) & (time[1:] < time[:-1]))).any():
        keep(rows, np.lexsort((time, symbol)))


def stack(parts: list[Rows]) -> Rows:
    """Join rows, emptying the parts. A column that a part lacks is NaN there."""
    if len(parts) == 1:
        return parts[0]
    lengths = [len(part["time"]) for part in parts]
    return {
        name: np.concatenate([part.pop(name, np.full(n, np.nan)) for part, n in zip(parts, lengths, strict=True)])
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def by_symbol(rows: Rows) -> dict[int, slice]:
    """Say where each symbol lies in sorted rows."""
    firsts = np.flatnonzero(is_first(rows["symbol"])).tolist()
    ends = [*firsts[1:], len(rows["symbol"])]
    return {int(rows["symbol"][a]): slice(a, b) for a, b in zip(firsts, ends, strict=False)}


def is_first(*keys: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark each row whose keys are not those of the row before."""
    first = np.ones(len(keys[0]), bool)
    first[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return first


def shifted(values: NDArray[Any], steps: int = 1) -> NDArray[np.float64]:
    """Return the value so many rows before, or after if negative, and NaN where there is none."""
    moved = np.roll(values.astype(float, copy=False), steps)
    moved[slice(steps) if steps > 0 else slice(steps, None)] = np.nan
    return moved


def wall_seconds(seconds: Seconds, zone: dt.tzinfo) -> Seconds:
    """Return what a clock in the zone showed at each of these UTC seconds."""
    return to_wall(seconds.astype("datetime64[s]"), zone).view(np.int64) // SECOND
