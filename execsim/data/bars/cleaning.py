"""Rows that cannot be bars, and rows that repeat a bar. Whatever is left out is counted and placed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from execsim.data.bars.bars import PRICES
from execsim.data.bars.options import Options
from execsim.data.tables.notes import Note
from execsim.data.tables.table import Table
from execsim.errors import InputError
from execsim.report.wording import count

_MOST_DAMAGED = 0.1
_RANGE_SLACK = 0.01
_SPIKE = 3.0
_NIGHT = pd.Timedelta(hours=4)
_ABSURD_VOLUME = 1e7
_KEY = ["symbol", "time"]


@dataclass
class Cleaner:
    """Cleans the rows of one table: symbol, time, prices, volume, and `row`, which the table can place."""

    table: Table
    options: Options
    notes: list[Note] = field(default_factory=list)
    _damaged: list[tuple[int, str]] = field(default_factory=list)

    def clean(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the usable rows, sorted by symbol and time. `blank` marks those with no price cells."""
        rows = self._drop(rows, rows["blank"], "without prices", damage=False)
        rows = self._drop(rows, rows["time"].isna() & rows["open"].isna(), "of text, not bars", damage=False)
        total = len(rows)
        rows = self._drop(rows, rows["row"].isin(self.table.ragged), "cut short or with too many cells")
        rows = self._drop(rows, rows["time"].isna(), "whose time cannot be read")
        rows = self._drop(rows, rows["symbol"].isna(), "without a symbol")
        rows = self._drop(rows, ~np.isfinite(rows[["open", "close"]]).all(axis=1), "with a missing or unreadable price")
        rows = self._drop(rows, (rows[PRICES] <= 0).any(axis=1), "with a price of zero or less")
        top, bottom = np.maximum(rows["open"], rows["close"]), np.minimum(rows["open"], rows["close"])
        rows = rows.assign(
            high=rows["high"].where(np.isfinite(rows["high"]), top),
            low=rows["low"].where(np.isfinite(rows["low"]), bottom),
        )
        rows = self._drop(rows, rows["high"] < rows["low"], "with the high below the low", keepable=True)
        rows = self._check_range(rows).sort_values(_KEY, kind="stable")
        rows = self.merge_repeats(rows)
        rows = self._drop(rows, _spikes(rows), f"over {_SPIKE:g} times off the bars next to it", keepable=True)
        self._refuse_if_mostly_damaged(total, len(rows))
        return self._check_volume(rows)

    def drop_off_grid(self, rows: pd.DataFrame, off_grid: Any) -> pd.DataFrame:
        """Drop rows stamped between bars, such as the live quote that ends a download."""
        return self._drop(rows, off_grid, "stamped between bars", keepable=True)

    def merge_repeats(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Leave one row for each symbol and time, of rows sorted by both."""
        shared = rows.duplicated(_KEY, keep=False)
        if not shared.any():
            return rows
        rule = self.options.duplicates
        repeats = rows[shared].duplicated([*_KEY, *PRICES, "volume"], keep="last" if rule == "last" else "first")
        rows = self._drop(rows, rows.index.isin(repeats.index[repeats]), "repeating another exactly", damage=False)
        rivals = rows[rows.duplicated(_KEY, keep=False)]
        if rivals.empty:
            return rows
        first, second = map(self.table.short_place, rivals["row"].iloc[:2])
        stamps, clashes = len(rows.drop_duplicates(_KEY)), len(rivals.drop_duplicates(_KEY))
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
        text = (
            f"{count(len(losers), 'row')} in conflict with another on the same bar ({first} and {second}); kept {kept}"
        )
        self.notes.append(Note("dropped", "conflicts", text, "--duplicates", len(losers)))
        return rows.drop(index=losers)

    def _drop(
        self, rows: pd.DataFrame, hit: Any, reason: str, *, damage: bool = True, keepable: bool = False
    ) -> pd.DataFrame:
        if not (number := int(hit.sum())):
            return rows
        first = rows.loc[hit, "row"].min()
        if damage and self.options.bad_rows == "stop":
            raise InputError(f"{self.table.place(first)} is a row {reason}. Mend it, or give --bad-rows drop.")
        text = f"{count(number, 'row')} {reason} ({'first at ' if number > 1 else ''}{self.table.short_place(first)})"
        if keepable and self.options.bad_rows == "keep":
            self.notes.append(Note("warning", "rows", f"kept {text}", "--bad-rows"))
            return rows
        if damage:
            self._damaged.append((number, text))
        self.notes.append(Note("dropped", "rows", text, "--bad-rows" if damage else "", number))
        return rows.drop(index=rows.index[hit])

    def _check_range(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Real feeds put an open or close a tick outside the bar's range now and then, but not far, nor often."""
        ends = rows[["open", "close"]]
        excess = np.maximum(ends.max(axis=1) / rows["high"], rows["low"] / ends.min(axis=1)) - 1
        reason = "with the open or close outside the high and low"
        if (near := (excess > 1e-6) & (excess <= _RANGE_SLACK)).any():
            place = self.table.short_place(rows.loc[near, "row"].min())
            text = f"kept {count(int(near.sum()), 'row')} {reason} by under {_RANGE_SLACK:.0%} (first at {place})"
            self.notes.append(Note("warning", "rows", text, "--columns"))
        return self._drop(rows, excess > _RANGE_SLACK, reason, keepable=True)

    def _refuse_if_mostly_damaged(self, total: int, left: int) -> None:
        damaged = sum(number for number, _ in self._damaged)
        if left and (self.options.bad_rows or damaged <= max(total * _MOST_DAMAGED, 5)):
            return
        if not damaged:
            raise InputError(f"{self.table.name} has no rows with prices.")
        raise InputError(
            f"{self.table.name}: {damaged:,} of {count(total, 'row')} are unusable, among them "
            f"{max(self._damaged)[1]}. Check --columns, --decimal and --separator"
            + (", or give --bad-rows drop to read the rest." if left else ".")
        )

    def _check_volume(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A bar with a damaged volume still has prices, so only its volume is given up."""
        volume = rows["volume"]
        if not (volume > 0).any():
            text = "no volume is given, so neither daily volume nor its profile can be estimated"
            self.notes.append(Note("warning", "volume", text, "--columns"))
            return rows.assign(volume=volume.where(volume == 0))
        usual = volume.where(volume > 0).groupby(rows["symbol"]).transform("quantile", 0.25)
        # A share of a coin may be ten million times the usual one, but it is then still a small number.
        damaged = ~np.isfinite(volume) | (volume < 0) | ((volume > usual * _ABSURD_VOLUME) & (volume > 1e9))
        if not damaged.any():
            return rows
        first = rows.loc[damaged, "row"].min()
        if self.options.bad_rows == "stop":
            raise InputError(f"{self.table.place(first)} has a damaged volume. Mend it, or give --bad-rows drop.")
        text = (
            f"the volume of {count(int(damaged.sum()), 'bar')} is missing, negative or damaged, and counts as "
            f"unknown (first at {self.table.short_place(first)})"
        )
        self.notes.append(Note("warning", "volume", text, "--bad-rows", int(damaged.sum())))
        return rows.assign(volume=volume.mask(damaged))


def _spikes(rows: pd.DataFrame) -> Any:
    """Find a bar whose price is several times that of the two bars before, or a fraction of it.

    Later bars have no say, so that a replay's prices do not depend on its future. A day's first bar is the
    exception, since only the next bar tells a bad print from a split.
    """
    close, time = rows["close"].groupby(rows["symbol"]), rows["time"].groupby(rows["symbol"]).shift()
    same_day = (rows["time"] - time < _NIGHT) & (rows["time"].dt.normalize() == time.dt.normalize())
    before, earlier = close.shift(), close.shift(2)
    other = earlier.where(same_day & earlier.notna(), close.shift(-1))
    top, bottom = np.maximum(rows["open"], rows["close"]), np.minimum(rows["open"], rows["close"])
    return (top > _SPIKE * np.maximum(before, other)) | (bottom * _SPIKE < np.minimum(before, other))
