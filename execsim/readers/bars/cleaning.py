"""Rows that cannot be bars, and rows that repeat a bar. Whatever is left out is counted and placed."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.model.hours import DAY
from execsim.readers.bars.options import Options
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import Table
from execsim.readers.tables.zones import to_wall
from execsim.report.wording import count

Rows = dict[str, NDArray[Any]]
"""`symbol` numbers the symbols in order, or is -1. `time` is UTC nanoseconds. `row` is a place in a table."""
Seconds = NDArray[np.int64]

PRICES = ["open", "high", "low", "close"]
VALUES = [*PRICES, "volume"]
SECOND = 10**9
NO_TIME = np.iinfo(np.int64).min
Flags = NDArray[np.bool_]

_MOST_DAMAGED = 0.1
_RANGE_SLACK = 0.01
_SPIKE = 3.0
_NIGHT = 4 * 3600 * SECOND
_ABSURD_VOLUME = 1e7
_KEY = ["symbol", "time"]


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


@dataclass
class Cleaner:
    """Cleans the `rows` of one table in place."""

    table: Table
    options: Options
    rows: Rows
    notes: list[Note] = field(default_factory=list)
    _damaged: list[tuple[int, str]] = field(default_factory=list)
    _total: int = 0

    def drop_unplaced(self) -> None:
        """Leave the rows that have a time and a symbol, sorted by both. `blank` marks those with no price cells."""
        rows = self.rows
        self.drop(rows.pop("blank"), "without prices", damage=False)
        self.drop((rows["time"] == NO_TIME) & np.isnan(rows["close"]), "of text, not bars", damage=False)
        self._total = len(rows["row"])
        self.drop(np.isin(rows["row"], self.table.ragged), "cut short or with too many cells")
        self.drop(rows["time"] == NO_TIME, "whose time cannot be read")
        self.drop(rows["symbol"] < 0, "without a symbol")
        time = rows["time"]
        if "open" not in rows and (time[1:] < time[:-1]).sum() > (time[1:] > time[:-1]).sum():
            keep(rows, np.arange(len(time))[::-1])  # newest first, so ticks that share a timestamp are too
        sort(rows)
        self.refuse_if_mostly_damaged()

    def clean(self, *, ticks: bool = False) -> None:
        """Leave the rows with usable prices and, unless they are ticks, one for each timestamp."""
        rows = self.rows
        self.drop(~(np.isfinite(rows["open"]) & np.isfinite(rows["close"])), "with a missing or unreadable price")
        for edge, bound in (("high", np.maximum), ("low", np.minimum)):
            if (lost := ~np.isfinite(rows[edge])).any():
                self._warn(lost & ~lost.all(), "rows", f"the open or close stands in for the {edge} in {{rows}}")
                rows[edge] = np.where(lost, bound(rows["open"], rows["close"]), rows[edge])
        rows["near_zero"] = self._check_signs()
        self.drop(rows["high"] < rows["low"], "with the high below the low", keepable=True)
        self._check_range()
        if not ticks:
            self.merge_repeats()
        spikes = [_spikes({name: rows[name][one] for name in rows}) for one in by_symbol(rows).values()]
        spiked = np.concatenate([np.zeros(0, bool), *spikes]) & ~rows.pop("near_zero")
        self.drop(spiked, f"over {_SPIKE:g} times off the bars next to it", keepable=True)
        self.refuse_if_mostly_damaged()
        self._check_volume()

    def merge_repeats(self) -> None:
        """Leave one row for each symbol and time."""
        again = ~is_first(self.rows["symbol"], self.rows["time"])
        if not again.any():
            return
        rule, at = self.options.duplicates, np.flatnonzero(again | np.roll(again, -1))
        shared = pd.DataFrame({name: self.rows[name][at] for name in (*_KEY, *VALUES, "row")}, at)
        repeats = shared.duplicated([*_KEY, *VALUES], keep="last" if rule == "last" else "first")
        gone = np.zeros(len(again), bool)
        gone[at] = repeats
        self.drop(gone, "repeating another exactly", damage=False)
        rivals = shared[~repeats].set_axis((at - np.cumsum(gone)[at])[~repeats.to_numpy()])
        rivals = rivals[rivals.duplicated(_KEY, keep=False)]
        if rivals.empty:
            return
        first, second = map(self.table.short_place, rivals["row"].iloc[:2])
        stamps, clashes = int((~again).sum()), len(rivals.drop_duplicates(_KEY))
        if rule == "stop" or (rule is None and clashes > max(min(stamps / 2, stamps / 10 + 30), 3)):
            raise InputError(
                f"{self.table.name}: rows disagree on {count(clashes, 'bar')}, first at {first} and {second}. "
                "If they are of different symbols, name the column with --columns symbol=COLUMN, or put the "
                "ticker in each file's name. Otherwise choose with --duplicates fullest, first or last."
            )
        rule = rule or "fullest"
        ranked = rivals.sort_values("volume", kind="stable", na_position="first") if rule == "fullest" else rivals
        losers = ranked.index[ranked.duplicated(_KEY, keep="first" if rule == "first" else "last")]
        kept = "the one with the most volume" if rule == "fullest" else f"the {rule}"
        text = f"{count(len(losers), 'row')} in conflict with another on the same bar ({first} and {second})"
        self.notes.append(Note("dropped", "conflicts", f"{text}; kept {kept}", "--duplicates", len(losers)))
        keep(self.rows, np.delete(np.arange(len(self.rows["row"])), losers))

    def drop(self, hit: Flags, reason: str, *, damage: bool = True, keepable: bool = False) -> None:
        """Drop rows and say so. `--bad-rows` may stop at `damage`, or keep what is `keepable`."""
        if not (number := int(np.count_nonzero(hit))):
            return
        first = self.rows["row"][hit].min()
        if damage and self.options.bad_rows == "stop":
            raise InputError(f"{self.table.place(first)} is a row {reason}. Mend it, or give --bad-rows drop.")
        text = f"{count(number, 'row')} {reason} ({'first at ' if number > 1 else ''}{self.table.short_place(first)})"
        if keepable and self.options.bad_rows == "keep":
            self.notes.append(Note("warning", "rows", f"kept {text}", "--bad-rows"))
            return
        if damage:
            self._damaged.append((number, text))
        self.notes.append(Note("dropped", "rows", text, "--bad-rows" if damage else "", number))
        keep(self.rows, ~hit)

    def refuse_if_mostly_damaged(self) -> None:
        """So much damage is likelier a wrong column."""
        damaged, left = sum(number for number, _ in self._damaged), len(self.rows["row"])
        if left and (self.options.bad_rows or damaged <= max(self._total * _MOST_DAMAGED, 5)):
            return
        if not damaged:
            raise InputError(f"{self.table.name} has no rows with prices.")
        raise InputError(
            f"{self.table.name}: {damaged:,} of {count(self._total, 'row')} are unusable, among them "
            f"{max(self._damaged)[1]}. Check --columns, --decimal and --separator"
            + (", or give --bad-rows drop to read the rest." if left else ".")
        )

    def _warn(self, hit: Flags, topic: str, text: str, flag: str = "") -> None:
        if number := int(np.count_nonzero(hit)):
            place = self.table.short_place(self.rows["row"][hit].min())
            said = f"{text.format(rows=count(number, 'row'), bars=count(number, 'bar'))} (first at {place})"
            self.notes.append(Note("warning", topic, said, flag, number if topic == "volume" else 0))

    def _check_signs(self) -> Flags:
        """Drop prices of zero or less, unless the symbol really trades there. Mark where ratios then mean nothing.

        A placeholder such as 0 or -1 stands still, whereas a real price below zero moves from bar to bar.
        """
        rows = self.rows
        lowest = np.minimum(np.minimum(rows["open"], rows["close"]), np.minimum(rows["low"], rows["high"]))
        rows["near_zero"] = np.zeros(len(lowest), bool)
        if (lowest > 0).all():
            return rows["near_zero"]
        for one in by_symbol(rows).values():
            close, low = rows["close"][one], lowest[one]
            moves = (low[1:] < 0) & (low[:-1] < 0) & (low[1:] != low[:-1]) & (rows["high"][one][1:] >= close[1:])
            if moves.any():
                rows["near_zero"][one] = low < np.median(np.abs(close)) / 2
        empty = np.all([rows[price] == 0 for price in PRICES], axis=0) & ~(rows["volume"] > 0)
        real = (lowest <= 0) & rows["near_zero"] & ~empty
        self._warn(real, "prices", "prices are at or below zero in {bars}, where costs in bps mean nothing")
        moving = (lowest < 0) & ~real & (rows["high"] > rows["low"])
        rows["zero"], rows["near_zero"] = (lowest <= 0) & ~real & ~moving, rows["near_zero"] | moving
        self.drop(moving, "with a price of zero or less", keepable=True)
        self.drop(rows.pop("zero"), "with a price of zero or less")
        return rows["near_zero"]

    def _check_range(self) -> None:
        """Real feeds put an open or close a tick outside the bar's range now and then, but not far, nor often."""
        rows = self.rows
        excess = np.maximum(rows["open"], rows["close"]) - rows["high"]
        np.maximum(excess, rows["low"] - np.minimum(rows["open"], rows["close"]), out=excess)
        excess /= np.maximum(np.abs(rows["close"]), 1e-30)
        reason = "with the open or close outside the high and low"
        near = (excess > 1e-6) & (excess <= _RANGE_SLACK)
        self._warn(near, "rows", f"kept {{rows}} {reason} by under {_RANGE_SLACK:.0%}", "--columns")
        self.drop(excess > _RANGE_SLACK, reason, keepable=True)

    def _check_volume(self) -> None:
        """A bar with a damaged volume still has prices, so only its volume is given up."""
        volume = self.rows["volume"]
        if not (volume > 0).any():
            text = "no volume is given, so neither daily volume nor its profile can be estimated"
            self.notes.append(Note("warning", "volume", text, "--columns"))
            self.rows["volume"] = np.where(volume == 0, 0, np.nan)
            return
        damaged = ~np.isfinite(volume) | (volume < 0)
        # A share of a coin may be ten million times the usual one, but it is then still a small number.
        for one in by_symbol(self.rows).values():
            if (huge := (own := volume[one]) > 1e9).any():
                damaged[one] |= huge & (own > np.quantile(own[own > 0], 0.25, method="lower") * _ABSURD_VOLUME)
        if not damaged.any():
            return
        if self.options.bad_rows == "stop":
            place = self.table.place(self.rows["row"][damaged].min())
            raise InputError(f"{place} has a damaged volume. Mend it, or give --bad-rows drop.")
        text = "the volume of {bars} is missing, negative or damaged, and counts as unknown"
        self._warn(damaged, "volume", text, "--bad-rows")
        self.rows["volume"] = np.where(damaged, np.nan, volume)


def _spikes(rows: Rows) -> Flags:
    """Find a bar of one symbol whose price is several times that of the two bars before, or a fraction of it.

    Later bars have no say, so that a replay's prices do not depend on its future. A day's first bar is the
    exception, since only the next bar tells a bad print from a split.
    """
    close, time = rows["close"], rows["time"]
    same_day = ~is_first(time // (DAY * SECOND)) & (np.diff(time, prepend=time[0]) < _NIGHT)
    same_day[:2] = False
    before, other = shifted(close), np.where(same_day, shifted(close, 2), shifted(close, -1))
    too_high = np.maximum(rows["open"], close) > _SPIKE * np.maximum(before, other)
    return np.asarray(too_high | (np.minimum(rows["open"], close) * _SPIKE < np.minimum(before, other)))
