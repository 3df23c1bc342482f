"""When a market trades: its days, and each day's periods in UTC."""

import datetime as dt
import functools
import itertools
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from execsim.data.tables.zones import find_zone
from execsim.errors import InputError

Period = tuple[pd.Timestamp, pd.Timestamp]
Hours = tuple[tuple[dt.timedelta, dt.timedelta], ...]

_DAY = dt.timedelta(days=1)
_ALL_DAY: Hours = ((dt.timedelta(0), _DAY),)
_ALWAYS_OPEN = {"24/7": 7, "24H": 7, "24X7": 7, "CRYPTO": 7, "24/5": 5, "24X5": 5}
# exchange_calendars lacks these, but each shares its days and hours with its neighbour.
_SAME_HOURS = {"XNSE": "XBOM", "XSHE": "XSHG", "SZSE": "XSHG"}
_SPAN = re.compile(r"(\d{1,2}):?([0-5]\d)\s*[-\u2013]\s*(\d{1,2}):?([0-5]\d)")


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
        return round(sum((close - start).total_seconds() for start, close in self.periods))


@dataclass(frozen=True)
class TradingCalendar:
    """An exchange's calendar, fixed hours on given weekdays, or fixed hours on an exchange's days."""

    name: str
    zone: dt.tzinfo
    exchange: str | None = None
    hours: Hours | None = None
    weekdays: frozenset[int] = frozenset(range(7))

    def days(self, first: dt.date, last: dt.date) -> list[TradingDay]:
        """Return the trading days from `first` to `last`, both included."""
        if self.exchange is None:
            dates = [date for date in pd.date_range(first, last).date if date.weekday() in self.weekdays]
            return [TradingDay(date, self._fixed_periods(date)) for date in dates]
        years = _exchange_days(self.exchange, first.year, last.year)
        days = [day for day in years if first <= day.date <= last]
        if self.hours is None:
            return days
        usual = pd.Series([day.seconds for day in years], dtype=float).median()
        cut = (self._cut_to_hours(day, short=day.seconds < 0.9 * usual) for day in days)
        return [day for day in cut if day.periods]

    def _is_open(self, date: dt.date) -> bool:
        return bool(self.days(date, date))

    def _fixed_periods(self, date: dt.date) -> tuple[Period, ...]:
        return tuple(
            (_instant(date, start, self.zone), _instant(date, close, self.zone))
            for start, close in self.hours or _ALL_DAY
        )

    def _cut_to_hours(self, day: TradingDay, *, short: bool) -> TradingDay:
        """Hours by hand replace the exchange's, but a half day and a break still hold."""
        periods = []
        for start, close in self._fixed_periods(day.date):
            if len(day.periods) == 2:
                periods += [(start, min(close, day.periods[0][1])), (max(start, day.periods[1][0]), close)]
            else:
                periods.append((start, close))
        if short:
            periods = [(max(start, day.open), min(close, day.close)) for start, close in periods]
        return TradingDay(day.date, tuple(period for period in periods if period[0] < period[1]))


def trading_calendar(
    exchange: str | None = None, hours: str | None = None, tz: str | None = None
) -> TradingCalendar | None:
    """Return the calendar that the flags describe, or None if they describe none.

    Hours are on the clock of the zone written after them, else of the exchange, else of `tz`.
    """
    spans, zone = _parse_hours(hours) if hours is not None else (None, None)
    if exchange is None:
        if spans is None:
            return None
        if zone is None and tz is None and spans != _ALL_DAY:
            raise InputError(
                f"--hours {hours} does not say on whose clock. Add --tz or --exchange, "
                f"or write the zone after the hours: --hours '{hours} America/New_York'."
            )
        zone = zone or find_zone(tz or "UTC")
        return TradingCalendar(f"{_show(spans)} {zone}", zone, hours=spans)
    code = exchange.strip().upper()
    suffix = f" {_show(spans)}" if spans else ""
    if week := _ALWAYS_OPEN.get(code):
        return TradingCalendar(f"24/{week}{suffix}", zone or dt.UTC, None, spans, frozenset(range(week)))
    code = _exchange_code(code)
    return TradingCalendar(code + suffix, zone or find_zone(str(_rules(code).tz)), code, spans)


def is_exchange(name: str) -> bool:
    """Say whether `name` is the code or the alias of a calendar."""
    import exchange_calendars

    return name.upper() in _ALWAYS_OPEN or name.upper() in exchange_calendars.get_calendar_names()


def holidays_known_until(exchange: str) -> dt.date | None:
    """Return the last date with listed holidays, for an exchange that announces them year by year."""
    bound = _rules(exchange).bound_max()
    return None if bound is None else pd.Timestamp(bound).date()


def _exchange_code(code: str) -> str:
    import exchange_calendars

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    names |= {alias: twin for alias, twin in _SAME_HOURS.items() if alias not in names}
    if code not in names:
        raise InputError(
            f"Unknown exchange '{code}'. Give --exchange a code such as XNYS (New York), XLON (London) or "
            "XTKS (Tokyo), or 24/7 for a market that never closes, or give --hours. The codes are: "
            f"{', '.join(exchange_calendars.get_calendar_names(include_aliases=False))}."
        )
    return str(exchange_calendars.resolve_alias(names[code]))


@functools.cache
def _rules(exchange: str) -> Any:
    """The exchange's calendar class. Building a calendar takes a while, so that is the last resort."""
    from exchange_calendars import calendar_utils

    named = getattr(calendar_utils, f"{exchange}ExchangeCalendar", None)
    return named or type(calendar_utils.get_calendar(exchange))


@functools.lru_cache(maxsize=32)
def _exchange_days(exchange: str, first_year: int, last_year: int) -> tuple[TradingDay, ...]:
    # Outside the years with listed holidays, every weekday counts; a holiday is then a day without bars.
    no_bound = classmethod(lambda _: None)
    unbounded = type(exchange, (_rules(exchange),), {"bound_min": no_bound, "bound_max": no_bound})
    schedule = unbounded(start=f"{first_year}-01-01", end=f"{last_year}-12-31").schedule
    days = []
    for date, start, pause, resume, close in schedule[["open", "break_start", "break_end", "close"]].itertuples():
        has_break = pd.notna(pause) and start < pause < resume < close
        periods = ((start, pause), (resume, close)) if has_break else ((start, close),)
        days.append(TradingDay(date.date(), periods))
    return tuple(days)


def _instant(date: dt.date, clock: dt.timedelta, zone: dt.tzinfo) -> pd.Timestamp:
    wall = dt.datetime.combine(date, dt.time(), zone) + clock
    return pd.Timestamp(wall.astimezone(dt.UTC))


def _parse_hours(text: str) -> tuple[Hours, dt.tzinfo | None]:
    """Read '09:30-11:30,13:00-15:00 Asia/Shanghai'. A day that runs past midnight is dated by its close."""
    mistake = InputError(
        f"Cannot read --hours '{text}'. Write periods in order, on a 24-hour clock, "
        "such as 09:30-16:00 or 09:30-11:30,13:00-15:00."
    )
    found = list(_SPAN.finditer(text))
    if not found or _SPAN.sub("", text[: found[-1].end()]).strip(",; "):
        raise mistake
    edges: list[dt.timedelta] = []
    for span in found:
        for hour, minute in (span.group(1, 2), span.group(3, 4)):
            edge = dt.timedelta(hours=int(hour), minutes=int(minute))
            if edge > _DAY:
                raise mistake
            closes = len(edges) % 2 == 1
            while edges and (edge < edges[-1] or (closes and edge == edges[-1])):
                edge += _DAY
            edges.append(edge)
    # 09:30-04:00 is likelier a 12-hour clock than a night session.
    if edges[-1] - edges[0] > _DAY or (edges[0] < _DAY / 2 and _DAY < edges[-1] < edges[0] + _DAY * 0.85):
        raise mistake
    if edges[-1] > _DAY:
        edges = [edge - _DAY for edge in edges]
    zone = text[found[-1].end() :].strip(", ")
    return tuple(itertools.pairwise(edges))[::2], find_zone(zone) if zone else None


def _show(hours: Hours) -> str:
    def clock(edge: dt.timedelta) -> str:
        return "24:00" if edge == _DAY else f"{edge.seconds // 3600:02}:{edge.seconds // 60 % 60:02}"

    return ",".join(f"{clock(start)}-{clock(close)}" for start, close in hours)
