"""Which trading day a moment belongs to, and whether the market was open."""

import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.readers.calendars import TradingCalendar
from execsim.readers.tables.zones import Times, to_wall

_MARGIN = dt.timedelta(days=14)
_DAY = np.timedelta64(1, "D")


class Sessions:
    """A calendar's days around some times, as arrays in UTC."""

    def __init__(self, calendar: TradingCalendar, times: Times) -> None:
        first, last = (pd.Timestamp(time).date() for time in (times.min(), times.max()))
        days = calendar.days(first - _MARGIN, last + _MARGIN)
        self.zone = calendar.zone
        self.dates = np.array([day.date for day in days], "datetime64[ns]")
        self.opens, self.closes = (_instants([getattr(day, edge) for day in days]) for edge in ("open", "close"))
        self._edges = _instants([edge for day in days for period in day.periods for edge in period])
        lengths = np.diff(self._edges, prepend=self._edges[0]) / np.timedelta64(1, "s")
        self._traded = np.cumsum(lengths * (np.arange(len(lengths)) % 2))

    def day_of(self, times: Times) -> NDArray[np.intp]:
        """The number of the day under way or to come, or of the one that closed earlier on the same date."""
        coming = np.searchsorted(self.closes, times, side="right").clip(1, len(self.closes) - 1)
        same_date = to_wall(times, self.zone).astype("datetime64[D]") <= self.dates[coming - 1]
        return np.asarray(coming - ((times < self.opens[coming]) & same_date))

    def is_open(self, times: Times) -> NDArray[np.bool_]:
        return np.asarray(np.searchsorted(self._edges, times, side="right") % 2 == 1)

    def trading_seconds(self, times: Times) -> NDArray[np.float64]:
        """A clock that stops while the market is shut."""
        return np.asarray(np.interp(times.view(np.int64), self._edges.view(np.int64), self._traded))


def dates_without_calendar(times: Times, zone: dt.tzinfo | None) -> Times:
    """Local dates. If no zone is known, days are parted in the middle of the hours that have no fills."""
    if zone is None:
        clocks = np.unique(times - times.astype("datetime64[D]"))
        gaps = np.diff(clocks, append=clocks[0] + _DAY)
        quiet = (clocks[gaps.argmax()] + gaps.max() / 2) % _DAY
        times = times - quiet + _DAY * (quiet > np.timedelta64(12, "h"))
    return (to_wall(times, zone) if zone else times).astype("datetime64[D]").astype("datetime64[ns]")


def _instants(stamps: list[pd.Timestamp]) -> Times:
    return np.array([stamp.value for stamp in stamps]).view("datetime64[ns]")
