"""The account that `Bars` gives of itself: what it holds and how it was read."""

import dataclasses
import datetime as dt
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from execsim.data.bars.options import show_bar_size
from execsim.data.tables.notes import Note
from execsim.report import formats
from execsim.report.document import Document, Section
from execsim.report.wording import count

if TYPE_CHECKING:
    from execsim.data.bars.bars import Bars

_SOURCES_SHOWN, _SYMBOLS_SHOWN = 8, 40


def content(bars: "Bars") -> dict[str, Any]:
    """Return the figures over all bars, then by symbol, and every note."""
    return {
        **_figures(bars.frame, bars.bar_seconds),
        "calendar": bars.calendar and bars.calendar.name,
        "synthetic": bars.synthetic,
        "dropped_rows": _dropped(bars),
        "symbols": _by_symbol(bars),
        "notes": [dataclasses.asdict(note) for note in bars.notes],
    }


def document(bars: "Bars") -> Document:
    """Return the report that `execsim bars` prints."""
    by_source: dict[str, list[Note]] = {}
    for note in bars.notes:
        by_source.setdefault(note.source, []).append(note)
    sections = []
    for number, (source, notes) in enumerate(by_source.items()):
        if shown := [note for note in notes if number < _SOURCES_SHOWN or note.kind != "decided"]:
            sections.append(Section(source, table=_notes_table(shown)))
    zone = bars.calendar.zone if bars.calendar else dt.UTC
    symbols = _by_symbol(bars)
    cut = len(symbols) > _SYMBOLS_SHOWN or len(by_source) > _SOURCES_SHOWN
    text = f"Times are bar starts, in {zone}." + (" Not everything is listed; --json has it all." if cut else "")
    sections.append(Section("Bars", text, _symbols_table(symbols[:_SYMBOLS_SHOWN], zone)))
    kinds = [note.kind for note in bars.notes]
    verdict = f"Read {count(len(bars), 'bar')} of {count(len(symbols), 'symbol')}"
    verdict += f" and dropped {count(_dropped(bars), 'row')}." if _dropped(bars) else " and dropped nothing."
    if doubts := [
        count(kinds.count(k), w) for k, w in (("assumed", "assumption"), ("warning", "warning")) if k in kinds
    ]:
        verdict += f" {' and '.join(doubts)} to check."
    return Document(
        "Synthetic bars, not market data" if bars.synthetic else "How the bars were read",
        f"Calendar: {bars.calendar.name}" if bars.calendar else "No calendar: a backtest needs --exchange or --hours.",
        [verdict],
        sections,
    )


def _dropped(bars: "Bars") -> int:
    return sum(note.rows for note in bars.notes if note.kind == "dropped")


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


def _by_symbol(bars: "Bars") -> list[dict[str, Any]]:
    periods = (
        [(a.value, b.value, n) for n, day in enumerate(bars.trading_days()) for a, b in day.periods]
        if bars.calendar
        else []
    )
    opens, closes, days = np.array(periods, np.int64).reshape(-1, 3).T
    rows = []
    for symbol, frame in bars.frame.groupby("symbol", sort=True):
        seconds = bars.bar_sizes[str(symbol)]
        row = {"symbol": symbol, **_figures(frame, seconds), "bars_in_hours": None, "trading_days": None}
        if bars.calendar:
            start = frame["start"].to_numpy("datetime64[ns]").view(np.int64)
            period = np.searchsorted(closes, start, side="right")
            inside = start + seconds * 10**9 > np.append(opens, np.iinfo(np.int64).max)[period]
            row |= {"bars_in_hours": int(inside.sum()), "trading_days": len(np.unique(days[period[inside]]))}
        rows.append(row)
    return rows


def _notes_table(notes: list[Note]) -> pd.DataFrame:
    order = ("decided", "assumed", "dropped", "warning")
    rows = [
        (note.topic if note.kind == "decided" else note.kind.upper(), note.text, note.flag)
        for note in sorted(notes, key=lambda note: order.index(note.kind))
    ]
    return pd.DataFrame(rows, columns=["", "reading", "override"])


def _symbols_table(symbols: list[dict[str, Any]], zone: dt.tzinfo) -> pd.DataFrame:
    def line(row: dict[str, Any]) -> dict[str, str]:
        return {
            "symbol": row["symbol"],
            "size": show_bar_size(row["bar_seconds"]),
            "bars": formats.number(row["bars"], 0),
            "in hours": formats.number(row["bars_in_hours"], 0),
            "days": formats.number(row["trading_days"], 0),
            "first": f"{row['first_start'].tz_convert(zone):%Y-%m-%d %H:%M}",
            "last": f"{row['last_start'].tz_convert(zone):%Y-%m-%d %H:%M}",
            "last close": formats.quantity(round(row["last_close"], 10)),
            "volume": formats.number(row["total_volume"], 0 if row["total_volume"] >= 1000 else 4),
        }

    return pd.DataFrame(map(line, symbols))
