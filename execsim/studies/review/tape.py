"""Trading days and the bars of all symbols as sorted arrays, so that a million fills can be looked up at once."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.model.arrays import Array
from execsim.model.benchmark import Places, twap, typical_price
from execsim.readers.bars import Bars
from execsim.readers.calendars import TradingCalendar
from execsim.readers.tables.zones import Times, to_wall

_MARGIN = dt.timedelta(days=14)
_DAY = np.timedelta64(1, "D")
Mask = NDArray[np.bool_]
NEAR = np.timedelta64(30, "m")
"""An auction prints this close to the bars, and a price is this old at most while the market is shut."""
_TIME_BITS = 43  # enough for milliseconds since 1970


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


class BarIndex:
    """A symbol is known by its position in `symbols`, and -1 is one without bars. Extended hours are included."""

    def __init__(self, bars: Bars, sessions: Sessions, volume_unit: float) -> None:
        self.symbols, self.sessions = bars.symbols, sessions
        codes = pd.Index(self.symbols).get_indexer(pd.Index(bars.frame["symbol"]))
        starts = bars.frame["start"].dt.tz_convert(None).to_numpy("datetime64[ns]")
        order = np.argsort(_keys(codes, starts), kind="stable")
        self.codes, self.starts = codes[order], starts[order]
        self._keys = _keys(self.codes, self.starts)
        self.seconds = np.array([bars.bar_sizes[symbol] for symbol in self.symbols])[self.codes]
        self.ends = self.starts + self.seconds * np.timedelta64(1, "s")
        columns = bars.frame[["open", "high", "low", "close", "volume"]].to_numpy(np.float64)[order].T
        self.opens, self.highs, self.lows, self.closes, volumes = columns
        self.typical = typical_price(self.highs, self.lows, self.closes)
        self.volumes = np.nan_to_num(volumes) * volume_unit
        self.days = sessions.day_of(self.starts)

    def before(self, codes: Places, times: Times) -> Places:
        """The last bar to have started, which may be another symbol's, or -1."""
        return np.asarray(np.searchsorted(self._keys, _keys(codes, times), side="right") - 1)

    def is_of(self, bars: Places, codes: Places, days: Places | None = None) -> Mask:
        """Whether each bar is there, and of this symbol and day."""
        inside = bars.clip(0, len(self.codes) - 1)
        found: Mask = (bars == inside) & (self.codes[inside] == codes)
        return found if days is None else found & (self.days[inside] == days)

    def bar_of(self, codes: Places, times: Times) -> Places:
        """The day's bar that a moment falls in or after, or its first if that is about to start; else -1."""
        bars, days = self.before(codes, times), self.sessions.day_of(times)
        follows, precedes = self.is_of(bars, codes, days), self.is_of(bars + 1, codes, days)
        is_lull = precedes & self.sessions.is_open(times)
        just_after = times - self.ends[bars] <= NEAR
        just_before = self.starts[(bars + 1).clip(max=len(self.starts) - 1)] - times <= NEAR
        return np.select([follows & (just_after | is_lull), precedes & just_before], [bars, bars + 1], -1)

    def price_in(self, bars: Places, times: Times) -> Array:
        """The last price known: the open of a bar under way, or the close of one that has ended."""
        return np.where(bars < 0, np.nan, np.where(times < self.ends[bars], self.opens[bars], self.closes[bars]))

    def day_span(self, codes: Places, days: Places) -> tuple[Places, Places]:
        """The first and last bar of each day's regular hours. The last comes before the first if there are none."""
        instant = np.timedelta64(1, "ms")
        opens, closes = self.sessions.opens[days], self.sessions.closes[days]
        return self.before(codes, opens - instant) + 1, self.before(codes, closes - instant)

    def close(self, codes: Places, days: Places) -> Array:
        """The last price of the regular hours, unless the bars stop short of it for good."""
        first, last = self.day_span(codes, days)
        is_whole = (self.sessions.closes[days] - self.ends[last] <= NEAR) | self.is_of(last + 1, codes)
        return np.where((first <= last) & is_whole, self.closes[last], np.nan)

    def twap(self, first: Places, last: Places) -> Array:
        """Each bar stands for the trading time until the next."""
        clock = self.sessions.trading_seconds(self.starts)
        weights = np.maximum(np.diff(clock, append=clock[-1]), self.seconds)
        return twap(self.typical, weights, first, last, self.seconds[last])


def _keys(codes: Places, times: Times) -> Any:
    return (codes.astype(np.int64) << _TIME_BITS) + times.astype("datetime64[ms]").view(np.int64).clip(0)
