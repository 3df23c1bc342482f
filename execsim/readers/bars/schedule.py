"""What the bars add to a calendar: its weekdays, its nights and its breaks, or that it is the wrong one."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.model.hours import DAY, format_clock
from execsim.readers.bars.cleaning import SECOND, Rows, Seconds, is_first, wall_seconds
from execsim.readers.calendars import TradingCalendar, days_around, period_edges
from execsim.readers.exchanges import Break, holidays_known_until
from execsim.readers.tables.notes import Note
from execsim.readers.tables.zones import to_wall
from execsim.report.wording import count

_SHORTEST_BREAK, _BREAK_GRID = 1800, 300
_NEARLY_ALL = 0.9
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def settle_calendar(
    rows: Rows, size: int, calendar: TradingCalendar | None
) -> tuple[TradingCalendar | None, list[Note]]:
    """Hours by hand hold on the weekdays that have bars. Bars around the clock need no calendar named."""
    is_filler = (rows["volume"] == 0) & (rows["high"] == rows["low"])
    notes = _filler_days(rows, is_filler, calendar.zone if calendar else dt.UTC)
    start = np.sort(pd.unique(rows["time"][~is_filler])) // SECOND
    if not len(start):
        return calendar, notes
    if calendar is None:
        if len(np.unique(start % DAY // 3600)) < 24 * min(3600 / size, 1):
            return None, notes
        dates = np.unique(start // DAY)
        closed = start[-1] - start[0] > 3 * DAY and 5 not in _weekday(dates)
        week = 5 if closed and 5 in _weekday(np.arange(dates[0], dates[-1] + 1)) else 7
        text = f"the bars run around the clock, so the market is taken as 24/{week}, with days from midnight UTC"
        calendar = TradingCalendar(f"24/{week}", dt.UTC, weekdays=frozenset(range(week)))
        return calendar, [Note("assumed", "calendar", text, "--exchange"), *notes]
    wall = wall_seconds(start, calendar.zone)
    if calendar.night_periods:
        calendar = _with_nights(calendar, wall)
    if calendar.exchange is None:
        if calendar.hours and not calendar.night_periods and not calendar.name.startswith("24/"):
            opens, closes = (int(edge.total_seconds()) for edge in (calendar.hours[0][0], calendar.hours[-1][1]))
            weekdays = set(_weekday((wall - opens)[(wall - opens) % DAY < closes - opens] // DAY).tolist())
            calendar = replace(calendar, weekdays=frozenset(weekdays | set(range(4 if 6 in weekdays else 5))))
        return calendar, notes
    if not calendar.hours and (breaks := _breaks(start, wall, size, calendar)):
        calendar = replace(calendar, breaks=(*calendar.breaks, *breaks))
        notes += [Note("assumed", "calendar", _break_text(pause), "--hours") for pause in breaks]
    known = holidays_known_until(calendar.exchange or "")
    if known and _date(start[-1] // DAY) > known:
        text = f"exchange_calendars lists holidays only until {known}; later ones will show as days without bars"
        return calendar, [Note("warning", "calendar", text, "--exchange"), *notes]
    edges = period_edges(days_around(calendar, start))[:2].ravel()
    shut = np.setdiff1d(wall // DAY, wall_seconds(edges, calendar.zone) // DAY)
    if len(shut):  # a sign of the wrong exchange, or of swapped days and months
        text = f"bars on {count(len(shut), 'day')} when {calendar.exchange} was closed (first {_date(shut[0])})"
        notes.append(Note("warning", "calendar", f"{text} will not be traded on", "--exchange"))
    return calendar, notes


def _weekday(dates: Seconds) -> Seconds:
    return (dates + 3) % 7


def _date(number: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(days=int(number))


def _with_nights(calendar: TradingCalendar, wall: Seconds) -> TradingCalendar:
    """Find whether Monday's night is Friday's or Sunday's, which days are holidays, and whether nights precede them."""
    spans = np.array([[edge.total_seconds() for edge in span] for span in calendar.hours or ()], np.int64)
    date, clock = np.divmod(wall, DAY)
    evenings = np.unique(date[clock >= spans[0, 0] + DAY])
    if (_weekday(evenings) == 6).any():
        return replace(calendar, night_periods=0)
    if calendar.exchange is None:
        traded = date[(clock >= spans[calendar.night_periods, 0]) & (clock < spans[-1, 1])]
        holidays = np.setdiff1d(np.arange(date[0] + 1, date[-1]), traded)
        calendar = replace(calendar, holidays=frozenset(map(_date, holidays)))
    following = np.busday_offset(evenings.astype("datetime64[D]"), 1, roll="backward").tolist()
    return replace(calendar, night_before_holiday=not all(map(calendar.is_open, following)))


def _breaks(start: Seconds, wall: Seconds, size: int, calendar: TradingCalendar) -> list[Break]:
    """Find stretches within the hours that have no bars day after day, or week after week."""
    opens, closes, _ = period_edges(days_around(calendar, start))
    period = np.searchsorted(closes, start, side="right")
    inside = start >= np.append(opens, np.iinfo(np.int64).max)[period]
    gap = np.flatnonzero(inside[:-1] & ~is_first(period)[1:] & (np.diff(start) - size >= _SHORTEST_BREAK))
    if len(gap) < 3:
        return []
    # The auctions on either side of a break may leave a bar just within it.
    pauses = (wall[gap] + size) % DAY // _BREAK_GRID * _BREAK_GRID
    resumes = -(wall[gap + 1] % DAY // -_BREAK_GRID) * _BREAK_GRID
    traded, found = np.unique(wall[inside] // DAY), []
    keys, numbers, counts = np.unique(pauses * 2 * DAY + resumes, return_inverse=True, return_counts=True)
    for number in np.flatnonzero(counts >= 3):
        dates, (pause, resume) = wall[gap[numbers == number]] // DAY, divmod(int(keys[number]), 2 * DAY)
        weekdays = np.unique(_weekday(dates))
        could = traded[np.isin(_weekday(traded), weekdays)]
        during = could[(could >= dates[0]) & (could <= dates[-1])]
        throughout = len(dates) >= max(_NEARLY_ALL * len(could), min(3 * len(weekdays), 5))
        if pause < resume and (throughout or len(dates) >= max(_NEARLY_ALL * len(during), 20)):
            first = dt.date.min if throughout or dates[0] == could[0] else _date(dates[0])
            last = dt.date.max if throughout or dates[-1] == could[-1] else _date(dates[-1])
            found.append(Break(f"{format_clock(pause)}-{format_clock(resume)}", first, last, tuple(weekdays.tolist())))
    return found


def _break_text(pause: Break) -> str:
    when = f" on {', '.join(_WEEKDAYS[day] for day in pause.weekdays)}" * (len(pause.weekdays) < 5)
    when += f" from {pause.first}" * (pause.first > dt.date.min) + f" until {pause.last}" * (pause.last < dt.date.max)
    return f"there are no bars in {pause.hours}{when}, so that is taken for a break"


def _filler_days(rows: Rows, is_filler: NDArray[np.bool_], zone: dt.tzinfo) -> list[Note]:
    if not is_filler.any():
        return []
    dates = to_wall(rows["time"].view("datetime64[ns]"), zone).view(np.int64) // (DAY * SECOND)
    firsts = np.flatnonzero(is_first(rows["symbol"], dates))
    empty = dates[firsts][np.logical_and.reduceat(is_filler, firsts)]
    if not len(empty):
        return []
    text = f"only flat bars with no volume on {count(len(empty), 'day')} (first {_date(empty[0])})"
    return [Note("warning", "calendar", f"{text}: filler for a closed market", "--exchange")]
