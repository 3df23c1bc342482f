"""When a market trades: its days, and each day's periods in UTC."""

import datetime as dt
import functools
import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.model.hours import DAY, Hours, format_clock
from execsim.readers.exchanges import BREAKS, Break, Period, exchange_code, exchange_codes, rules, sessions
from execsim.readers.tables.zones import find_zone

Spans = tuple[tuple[dt.timedelta, dt.timedelta], ...]
"""Periods from the midnight that begins the trading date, so the evening before is negative."""

_DAY = dt.timedelta(days=1)
_ALL_DAY: Spans = ((dt.timedelta(0), _DAY),)
_ALWAYS_OPEN = {"24/7": 7, "24H": 7, "24X7": 7, "CRYPTO": 7, "24/5": 5, "24X5": 5}
_NIGHT_APART = dt.timedelta(hours=2)
_LONGEST_CLOSURE = dt.timedelta(days=15)


@dataclass(frozen=True)
class TradingDay:
    """A trading day: its date at the exchange, and its periods as (open, close) in UTC, in order."""

    date: dt.date
    periods: tuple[Period, ...]

    @property
    def open(self) -> pd.Timestamp:
        return self.periods[0][0]

    @property
    def close(self) -> pd.Timestamp:
        return self.periods[-1][1]

    @property
    def seconds(self) -> int:
        """The time spent trading, which leaves out any break."""
        return sum(close.value - start.value for start, close in self.periods) // 10**9


@dataclass(frozen=True)
class TradingCalendar:
    """An exchange's calendar, fixed hours on given weekdays, or fixed hours on an exchange's days.

    The first `night_periods` of the hours are a night session, which is held after the trading day before:
    Monday's on Friday. One that would lead into a holiday is held only if `night_before_holiday`.
    """

    name: str
    zone: dt.tzinfo
    exchange: str | None = None
    hours: Spans | None = None
    weekdays: frozenset[int] = frozenset(range(7))
    breaks: tuple[Break, ...] = ()
    holidays: frozenset[dt.date] = frozenset()
    night_periods: int = 0
    night_before_holiday: bool = False

    def days(self, first: dt.date, last: dt.date) -> list[TradingDay]:
        """Return the trading days from `first` to `last`, both included."""
        years = range(first.year, last.year + 1)
        if self.exchange:
            sessions(self.exchange, years)  # in one build
        return [day for year in years for day in self._year(year) if first <= day.date <= last]

    def is_open(self, date: dt.date) -> bool:
        """Say whether `date` is a trading day."""
        if self.exchange:
            return date in sessions(self.exchange, range(date.year, date.year + 1))[date.year]
        return date.weekday() in self.weekdays and date not in self.holidays

    def day_before(self, date: dt.date) -> dt.date:
        """Return the last trading day before `date`."""
        earlier = (date - n * _DAY for n in range(1, _LONGEST_CLOSURE.days))
        return next(filter(self.is_open, earlier), date - _DAY)

    def _fixed_periods(self, date: dt.date) -> list[Period]:
        spans = self.hours or _ALL_DAY
        periods = [_period(self.zone, date, *span) for span in spans[self.night_periods :]]
        if self.night_periods:
            eve = self.day_before(date)
            if self.night_before_holiday or np.busday_count(eve, date) <= 1:
                return [_period(self.zone, eve + _DAY, *span) for span in spans[: self.night_periods]] + periods
        return periods

    @functools.lru_cache(maxsize=256)  # noqa: B019 - calendars are small values, and equal ones share an entry
    def _year(self, year: int) -> list[TradingDay]:
        if self.exchange is None:
            dates = filter(self.is_open, pd.date_range(f"{year}-01-01", f"{year}-12-31").date)
            return [TradingDay(date, tuple(self._fixed_periods(date))) for date in dates]
        listed = [TradingDay(*day) for day in sessions(self.exchange, range(year, year + 1))[year].items()]
        usual = statistics.median(day.seconds for day in listed)
        exchange_zone = find_zone(str(rules(self.exchange).tz))
        days = []
        for day in listed:
            periods, shut = list(day.periods), []
            if self.hours:  # they replace the exchange's, but its own break and its half days still hold
                periods = self._fixed_periods(day.date)
                shut += [(day.periods[0][1], day.periods[1][0])] if day.periods[1:] else []
                if day.seconds < 0.9 * usual:
                    shut += [(day.close, day.close + _DAY)]
                    shut += [] if self.night_periods else [(day.open - _DAY, day.open)]
            for pause in self.breaks:
                if pause.first <= day.date <= pause.last and day.date.weekday() in pause.weekdays:
                    shut += [_period(exchange_zone, day.date, *span) for span in _spans(pause.hours)]
            days.append(TradingDay(day.date, _without(periods, shut)))
        return [day for day in days if day.periods]


def _period(zone: dt.tzinfo, date: dt.date, start: dt.timedelta, close: dt.timedelta) -> Period:
    midnight = dt.datetime.combine(date, dt.time(), zone)
    return pd.Timestamp((midnight + start).astimezone(dt.UTC)), pd.Timestamp((midnight + close).astimezone(dt.UTC))


def _without(periods: Sequence[Period], shut: Iterable[Period]) -> tuple[Period, ...]:
    for pause, resume in shut:
        halves = (((start, min(close, pause)), (max(start, resume), close)) for start, close in periods)
        periods = [half for pair in halves for half in pair if half[0] < half[1]]
    return tuple(periods)


def period_edges(days: Sequence[TradingDay]) -> NDArray[np.int64]:
    """Return three rows: each period's open and close in UTC seconds, and the number of its day."""
    edges = [(a.value // 10**9, b.value // 10**9, n) for n, day in enumerate(days) for a, b in day.periods]
    return np.array(edges, np.int64).reshape(-1, 3).T


def days_around(calendar: TradingCalendar, stamps: NDArray[np.int64]) -> list[TradingDay]:
    """Return the trading days from a day before the first of these UTC seconds to a day after the last."""
    first, last = (dt.date(1970, 1, 1) + dt.timedelta(seconds=int(s)) for s in (stamps.min() - DAY, stamps.max() + DAY))
    days = calendar.days(first, last + _LONGEST_CLOSURE * bool(calendar.night_periods))
    return [day for day in days if day.date <= last or day.open.date() <= last]


def trading_calendar(
    exchange: str | None = None, hours: str | None = None, tz: str | None = None
) -> TradingCalendar | None:
    """Return the calendar that the flags describe, or None if they describe none.

    Hours are on the clock of the zone written after them, else of the exchange, else of `tz`.
    """
    spans, zone = _parse_hours(hours) if hours is not None else (None, None)
    night = _night_periods(spans or _ALL_DAY)
    if exchange is None:
        if spans is None:
            return None
        if zone is None and tz is None and spans != _ALL_DAY:
            raise InputError(
                f"--hours {hours} does not say on whose clock. Add --tz or --exchange, "
                f"or write the zone after the hours: --hours '{hours} America/New_York'."
            )
        zone, week = zone or find_zone(tz or "UTC"), frozenset(range(5 if night else 7))
        return TradingCalendar(f"{_show(spans)} {zone}", zone, None, spans, week, night_periods=night)
    code = exchange.strip().upper()
    suffix = f" {_show(spans)}" if spans else ""
    if days := _ALWAYS_OPEN.get(code):
        return TradingCalendar(f"24/{days}{suffix}", zone or dt.UTC, None, spans, frozenset(range(days)))
    code = exchange_code(code)
    zone, breaks = zone or find_zone(str(rules(code).tz)), () if spans else BREAKS.get(code, ())
    return TradingCalendar(code + suffix, zone, code, spans, breaks=breaks, night_periods=night)


def is_exchange(name: str) -> bool:
    """Say whether `name` is the code or the alias of a calendar."""
    return name.upper() in _ALWAYS_OPEN or name.upper() in exchange_codes()


def _night_periods(spans: Spans) -> int:
    """Count the periods of an evening session that ends hours before the day's first."""
    evening = sum(start < dt.timedelta(hours=3) for start, _ in spans) if spans[0][0] < dt.timedelta(0) else 0
    return evening if 0 < evening < len(spans) and spans[evening][0] - spans[evening - 1][1] >= _NIGHT_APART else 0


@functools.lru_cache
def _spans(text: str) -> Spans:
    """A day that runs past midnight is dated by its close."""
    periods = Hours.parse(text).periods
    shift = DAY * (periods[-1][1] > DAY)
    return tuple((dt.timedelta(seconds=a - shift), dt.timedelta(seconds=b - shift)) for a, b in periods)


def _parse_hours(text: str) -> tuple[Spans, dt.tzinfo | None]:
    """Read '09:30-11:30,13:00-15:00 Asia/Shanghai'."""
    clocks, *named = re.split(r"(?=[A-Za-z]|(?<=\d )[+]\d)", text, maxsplit=1)
    mistake = InputError(
        f"Cannot read --hours '{text}'. Write periods in order, on a 24-hour clock, "
        "such as 09:30-16:00 or 09:30-11:30,13:00-15:00."
    )
    try:
        spans = _spans(clocks.strip(",; "))
    except InputError as error:
        raise mistake from error
    # 09:30-04:00 is likelier a 12-hour clock than a night session.
    if spans[0][0] < -_DAY / 2 and spans[-1][1] - spans[0][0] < _DAY * 0.85:
        raise mistake
    return spans, find_zone(named[0].strip(", ")) if named else None


def _show(hours: Spans) -> str:
    def clock(edge: dt.timedelta) -> str:
        return "24:00" if edge == _DAY else format_clock(edge.seconds)

    return ",".join(f"{clock(start)}-{clock(close)}" for start, close in hours)
