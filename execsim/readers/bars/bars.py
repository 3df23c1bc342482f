"""Intraday bars in one tidy form, whatever they were read from, and the report of how they were read."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.model.hours import format_duration
from execsim.readers.calendars import TradingCalendar, TradingDay, days_around, period_edges
from execsim.readers.tables.notes import Note, warnings_from
from execsim.report import formats
from execsim.report.document import Document, Section
from execsim.report.result import Result
from execsim.report.wording import count

_SOURCES_SHOWN, _SYMBOLS_SHOWN = 8, 40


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

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"bars": self.frame.assign(source="synthetic") if self.synthetic else self.frame}

    def _inputs(self) -> tuple[Path, ...]:
        return self._sources

    def _content(self) -> dict[str, Any]:
        """Return the figures over all bars, then by symbol, and every note."""
        return {
            **_figures(self.frame, self.bar_seconds),
            "calendar": self.calendar and self.calendar.name,
            "synthetic": self.synthetic,
            "dropped_rows": self._dropped(),
            "symbols": self._by_symbol(),
            "notes": [asdict(note) for note in self.notes],
        }

    def _document(self) -> Document:
        by_source: dict[str, list[Note]] = {}
        for note in self.notes:
            by_source.setdefault(note.source, []).append(note)
        zone, symbols = self.calendar.zone if self.calendar else dt.UTC, self._by_symbol()
        cut = len(symbols) > _SYMBOLS_SHOWN or len(by_source) > _SOURCES_SHOWN
        text = f"Times are bar starts, in {zone}." + (" Not everything is listed; --json has it all." if cut else "")
        sections = [Section("Bars", text, _symbols_table(symbols[:_SYMBOLS_SHOWN], zone))]
        for number, (source, notes) in enumerate(by_source.items()):
            if shown := [note for note in notes if number < _SOURCES_SHOWN or note.kind != "decided"]:
                sections.append(Section(source, table=_notes_table(shown)))
        verdict = f"Read {count(len(self.frame), 'bar')} of {count(len(symbols), 'symbol')}"
        verdict += f" and dropped {count(self._dropped(), 'row')}." if self._dropped() else " and dropped nothing."
        kinds, words = [note.kind for note in self.notes], (("assumed", "assumption"), ("warning", "warning"))
        if doubts := [count(kinds.count(kind), word) for kind, word in words if kind in kinds]:
            verdict += f" {' and '.join(doubts)} to check."
        missing = "No calendar: a backtest needs --exchange or --hours."
        title = "Synthetic bars, not market data" if self.synthetic else "How the bars were read"
        return Document(title, f"Calendar: {self.calendar.name}" if self.calendar else missing, [verdict], sections)

    def _dropped(self) -> int:
        return sum(note.rows for note in self.notes if note.kind == "dropped")

    def _by_symbol(self) -> list[dict[str, Any]]:
        days = self.trading_days() if self.calendar else []
        opens, closes, numbers = period_edges(days)
        dates, rows = np.array([str(day.date) for day in days]), []
        for symbol, frame in self.frame.groupby("symbol", sort=True):
            seconds = self.bar_sizes[str(symbol)]
            row = {"symbol": symbol, **_figures(frame, seconds), "bars_in_hours": None, "trading_days": None}
            start = frame["start"].to_numpy("datetime64[s]").view(np.int64)
            period = np.searchsorted(closes, start, side="right")
            inside = (start + seconds > np.append(opens, np.iinfo(np.int64).max)[period]) | (self.calendar is None)
            if self.calendar:
                row |= {"bars_in_hours": int(inside.sum()), "trading_days": len(np.unique(numbers[period[inside]]))}
            if "half_spread_bps" in frame:
                spread = frame["half_spread_bps"][inside]
                day = dates[numbers[period[inside]]] if self.calendar else frame["start"].dt.strftime("%Y-%m-%d")
                row["half_spread_bps"] = spread.mean()
                row["half_spread_bps_by_day"] = spread.groupby(day).mean().to_dict()
            rows.append(row)
        return rows


def _figures(frame: pd.DataFrame, seconds: int) -> dict[str, Any]:
    last = frame["start"].max()
    volume = float(frame["volume"].sum(min_count=1))
    return {
        "bars": len(frame),
        "bar_seconds": seconds,
        "first_start": frame["start"].min(),
        "last_start": last,
        "last_close": frame.loc[frame["start"] == last, "close"].iloc[-1],
        "total_volume": int(volume) if volume.is_integer() else volume,
    }


def _notes_table(notes: list[Note]) -> pd.DataFrame:
    order = ("decided", "assumed", "dropped", "warning")
    rows = [
        (note.topic if note.kind == "decided" else note.kind.upper(), note.text, note.flag)
        for note in sorted(notes, key=lambda note: order.index(note.kind))
    ]
    return pd.DataFrame(rows, columns=["", "reading", "override"])


def _symbols_table(symbols: list[dict[str, Any]], zone: dt.tzinfo) -> pd.DataFrame:
    def line(row: dict[str, Any]) -> dict[str, str]:
        quoted = {"half-spread, bps": formats.number(row["half_spread_bps"], 2)} if "half_spread_bps" in row else {}
        return {
            "symbol": row["symbol"],
            "size": format_duration(row["bar_seconds"]),
            "bars": formats.number(row["bars"], 0),
            "in hours": formats.number(row["bars_in_hours"], 0),
            "days": formats.number(row["trading_days"], 0),
            "first": f"{row['first_start'].tz_convert(zone):%Y-%m-%d %H:%M}",
            "last": f"{row['last_start'].tz_convert(zone):%Y-%m-%d %H:%M}",
            "last close": formats.quantity(round(row["last_close"], 10)),
            "volume": formats.number(row["total_volume"], 0 if row["total_volume"] >= 1000 else 4),
            **quoted,
        }

    return pd.DataFrame(map(line, symbols))
