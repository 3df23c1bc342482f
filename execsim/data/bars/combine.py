"""Several tables' bars as one `Bars`, with what only shows across them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from execsim.data.bars.bars import Bars
from execsim.data.bars.cleaning import Cleaner
from execsim.data.bars.extract import Part
from execsim.data.bars.options import Options, show_bar_size
from execsim.data.calendars import TradingCalendar, holidays_known_until
from execsim.data.tables.notes import Note
from execsim.data.tables.table import Table, row_in_file
from execsim.errors import InputError
from execsim.report.wording import count

_ALL = "All bars"


def combine(parts: Sequence[Part], options: Options, calendar: TradingCalendar | None, *, synthetic: bool) -> Bars:
    """Join the parts, and settle the calendar on what the bars show."""
    sizes: dict[str, int] = {}
    for part in parts:
        for symbol, size in part.sizes.items():
            if sizes.setdefault(symbol, size) != size:
                raise InputError(
                    f"{part.notes[0].source} has {show_bar_size(size)} bars of {symbol}, but another file has "
                    f"{show_bar_size(sizes[symbol])} bars of it. Give one bar size for each symbol."
                )
    notes = [note for part in parts for note in part.notes]
    frame = pd.concat([part.frame.assign(row=row_in_file(n, 0)) for n, part in enumerate(parts)], ignore_index=True)
    if len(parts) > 1:
        frame = frame.rename(columns={"start": "time"}).sort_values(["symbol", "time"], kind="stable")
        files = Table(tuple(part.notes[0].source for part in parts), (), pd.DataFrame())
        cleaner = Cleaner(files, options)
        frame = cleaner.merge_repeats(frame).rename(columns={"time": "start"}).reset_index(drop=True)
        notes += [replace(note, source=_ALL) for note in cleaner.notes]
    frame = frame.drop(columns="row").astype({"symbol": str})
    calendar, calendar_notes = _settle_calendar(frame, max(sizes.values()), calendar)
    source = parts[0].notes[0].source if len(parts) == 1 else _ALL
    notes += [replace(note, source=source) for note in calendar_notes + _filler(frame, calendar)]
    return Bars(frame, sizes, calendar, tuple(notes), synthetic)


def _is_filler(frame: pd.DataFrame) -> "pd.Series[bool]":
    return (frame["volume"] == 0) & (frame["high"] == frame["low"])


def _settle_calendar(
    frame: pd.DataFrame, size: int, calendar: TradingCalendar | None
) -> tuple[TradingCalendar | None, list[Note]]:
    """Hours by hand hold on the weekdays that have bars. Bars around the clock need no calendar named."""
    start = frame.loc[~_is_filler(frame), "start"]
    if start.empty:
        return calendar, []
    if calendar is None:
        if start.dt.hour.nunique() < 24 * min(3600 / size, 1):
            return None, []
        closed = start.max() - start.min() > pd.Timedelta(days=3) and not (start.dt.day_of_week == 5).any()
        week = 5 if closed and (pd.date_range(start.min(), start.max()).day_of_week == 5).any() else 7
        text = f"the bars run around the clock, so the market is taken as 24/{week}, with days from midnight UTC"
        calendar = TradingCalendar(f"24/{week}", dt.UTC, weekdays=frozenset(range(week)))
        return calendar, [Note("assumed", "calendar", text, "--exchange")]
    if calendar.exchange is None and calendar.hours and not calendar.name.startswith("24/"):
        opens, closes = calendar.hours[0][0], calendar.hours[-1][1]
        since_open = start.dt.tz_convert(calendar.zone).dt.tz_localize(None) - opens
        day = since_open.dt.normalize()
        weekdays = {int(weekday) for weekday in day[since_open - day < closes - opens].dt.day_of_week.unique()}
        usual = {0, 1, 2, 3} | ({4} if 6 not in weekdays else set())
        return replace(calendar, weekdays=frozenset(weekdays | usual)), []
    known = holidays_known_until(calendar.exchange) if calendar.exchange else None
    if known and start.max().date() > known:
        text = f"exchange_calendars lists holidays only until {known}; later ones will show as days without bars"
        return calendar, [Note("warning", "calendar", text, "--exchange")]
    return calendar, _closed_days(start, calendar)


def _closed_days(start: "pd.Series[pd.Timestamp]", calendar: TradingCalendar) -> list[Note]:
    """Bars on days when the exchange was shut point to the wrong exchange, or to swapped days and months."""
    if calendar.exchange is None:
        return []
    dates = set(start.dt.tz_convert(calendar.zone).dt.tz_localize(None).dt.normalize().drop_duplicates().dt.date)
    for day in calendar.days(min(dates), max(dates) + dt.timedelta(days=1)):
        dates -= {day.date, day.open.tz_convert(calendar.zone).date()}
    if not dates:
        return []
    text = f"bars on {count(len(dates), 'day')} when {calendar.exchange} was closed (first {min(dates)})"
    return [Note("warning", "calendar", f"{text} will not be traded on", "--exchange")]


def _filler(frame: pd.DataFrame, calendar: TradingCalendar | None) -> list[Note]:
    filler = _is_filler(frame)
    if not filler.any():
        return []
    dates = frame["start"].dt.tz_convert(calendar.zone if calendar else dt.UTC).dt.tz_localize(None).dt.normalize()
    empty = filler.groupby([frame["symbol"], dates]).all()
    if not (days := int(np.sum(empty))):
        return []
    first = empty[empty].index[0][1]
    text = f"only flat bars with no volume on {count(days, 'day')} (first {first:%Y-%m-%d}): filler for a closed market"
    return [Note("warning", "calendar", text, "--exchange")]
