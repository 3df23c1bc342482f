"""Intraday bars in one tidy form, whatever they were read from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.readers.bars.account import Account
from execsim.readers.calendars import TradingCalendar, TradingDay, days_around
from execsim.readers.tables.notes import Note, warnings_from
from execsim.report.document import Document
from execsim.report.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Bars(Result):
    """Intraday bars of one or many symbols, with how they were read.

    `frame` has the columns symbol, start (UTC), open, high, low, close and volume, sorted by symbol and
    start, with no start repeated within a symbol. Extended hours are included and missing bars are not
    filled in. Prices are finite, and positive unless the market traded below zero. Volume is NaN where the source
    does not give it. Where quotes were given, half_spread_bps is their mean over the bar's time, and mid is that at
    its start. `bar_sizes` gives each symbol's bar length in seconds.
    """

    frame: pd.DataFrame
    bar_sizes: Mapping[str, int]
    calendar: TradingCalendar | None = None
    notes: tuple[Note, ...] = ()
    synthetic: bool = False
    _sources: tuple[Path, ...] = field(default=(), kw_only=True)

    @property
    def symbols(self) -> list[str]:
        return sorted(self.bar_sizes)

    @property
    def bar_seconds(self) -> int:
        """The length of a bar; the longest, if symbols differ."""
        return max(self.bar_sizes.values())

    @property
    def warnings(self) -> list[str]:
        """What was assumed, dropped or found suspect: the notes that a report on these bars should carry."""
        return warnings_from(self.notes)

    def select(self, symbol: str) -> "Bars":
        """Return the bars of one symbol."""
        if symbol not in self.bar_sizes:
            raise InputError(f"There are no bars of '{symbol}'. The symbols are: {', '.join(self.symbols)}.")
        frame = self.frame[self.frame["symbol"] == symbol].reset_index(drop=True)
        return replace(self, frame=frame, bar_sizes={symbol: self.bar_sizes[symbol]})

    def trading_days(self) -> list[TradingDay]:
        """Return the calendar's days from the first bar to the last, whether or not each has bars."""
        if self.calendar is None:
            raise InputError(
                "The bars do not say when their market is open. Give --exchange (such as XNYS, "
                "or 24/7 for a market that never closes) or --hours."
            )
        first, last = self.frame["start"].min(), self.frame["start"].max()
        days = days_around(self.calendar, np.array([first.value, last.value]) // 10**9)
        return [day for day in days if day.close > first and day.open <= last]

    def __len__(self) -> int:
        return len(self.frame)

    def _document(self) -> Document:
        return self._account().document()

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"bars": self.frame.assign(source="synthetic") if self.synthetic else self.frame}

    def _content(self) -> dict[str, Any]:
        return self._account().content()

    def _inputs(self) -> tuple[Path, ...]:
        return self._sources

    def _account(self) -> Account:
        days = self.trading_days() if self.calendar else []
        return Account(self.frame, self.bar_sizes, self.calendar, days, self.notes, self.synthetic)
