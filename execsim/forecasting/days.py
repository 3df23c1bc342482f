"""Bars cut into trading days, and a day cut into intervals. Time within a day is trading time, in seconds."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.model.arrays import Array
from execsim.model.benchmark import twap, typical_price, vwap
from execsim.model.hours import DAY, Hours, format_clock, format_duration
from execsim.readers.bars import Bars
from execsim.readers.calendars import TradingDay
from execsim.readers.exchanges import LEAST_LIMITS
from execsim.readers.tables.zones import Times

LONGEST_GAP = 0.15
"""A day that has no bar for longer than this share of its hours has too little data."""
NOT_POSITIVE = "prices at or below zero, where basis points mean nothing"
_hours = lru_cache(maxsize=64)(Hours)  # days that share one object compare quickly
_SECOND = np.timedelta64(1, "s")
SLACK = 1e-6  # seconds; an edge that is on a bar's start stays on it despite rounding


@dataclass(frozen=True)
class Cut:
    """A stretch of a day in intervals. Nothing in `opens` is later than its `moments`."""

    edges: Array
    """One more than there are intervals. An edge inside a bar has moved to that bar's end."""
    moments: Array
    """When each price was seen: the start of the interval's first bar."""
    opens: Array
    """The open of the interval's first bar or, if it has none, the last close before it (NaN if there is none)."""
    empty: NDArray[np.bool_]
    """Whether the interval has no bar."""
    volumes: Array
    """The volume within each interval; NaN if it is not given."""
    close: float
    """The last price of the stretch."""


@dataclass(frozen=True, eq=False)
class Day:
    """One symbol's bars that start within one day's trading hours. There may be none."""

    date: dt.date
    hours: Hours
    """On the exchange's clock, where a weekend between two periods is no longer than any other break."""
    openings: Times
    """When each period opens, in UTC."""
    bar_seconds: int
    starts: Array
    ends: Array
    opens: Array
    """Mids, where the bars came with quotes."""
    highs: Array
    lows: Array
    closes: Array
    volumes: Array
    half_spread_bps: float = math.nan
    """The mean quoted one, if there were quotes."""
    least_limit: float = math.inf
    """A price nearer to the last close than this share of it cannot be limit-up or limit-down."""
    closes_only: bool = False
    """Whether the source has no opens, so that the first bar says nothing of its own move."""

    @property
    def opening(self) -> np.datetime64:
        opening: np.datetime64 = self.openings[0]
        return opening

    @property
    def ends_early(self) -> bool:
        """Whether there are bars, but they stop well short of the close."""
        return bool(len(self.ends) and self.ends[-1] < (1 - LONGEST_GAP) * self.seconds)

    @cached_property
    def unreported(self) -> int:
        """How many bars open the day with a volume of zero although their prices move, as some feeds write them."""
        if not len(self.volumes) or self.volumes[0] != 0:
            return 0
        silent = int(np.argmax(np.append(self.volumes, 1) != 0))
        moving = np.flatnonzero(self.highs[:silent] > self.lows[:silent])
        return silent if len(moving) and moving[0] == 0 else 0

    @cached_property
    def seconds(self) -> int:
        return self.hours.seconds

    @cached_property
    def fault(self) -> str | None:
        """Why the day has too little data to use, or None. This looks at the whole day."""
        if not len(self.starts):
            return "no bars"
        if self.lows.min() <= 0:
            return NOT_POSITIVE
        since, until = np.append(0.0, self.ends), np.append(self.starts, self.seconds)
        worst = int(np.argmax(until - since))
        if until[worst] - since[worst] > max(LONGEST_GAP * self.seconds, self.bar_seconds - 1):
            length = format_duration(until[worst] - since[worst])
            return f"no bars for {length} from {format_clock(self.hours.clock(since[worst]))}"
        if np.ptp(np.append(self.opens, self.closes)) == 0 and not (self.volumes > 0).any():
            return "no volume and no price change"
        return None

    def cut(self, intervals: int, start: float = 0.0, end: float | None = None) -> Cut:
        """Split the time from `start` to `end` evenly. A bar belongs to the interval in which it starts."""
        edges = np.linspace(start, self.seconds if end is None else end, intervals + 1)
        bounds = np.searchsorted(self.starts, edges - SLACK)
        first, empty = bounds[:-1], np.diff(bounds) == 0
        phase = self.starts[0] % self.bar_seconds if len(self.starts) else 0.0
        on_bars = phase + np.ceil((edges[1:-1] - phase - SLACK) / self.bar_seconds) * self.bar_seconds
        edges[1:-1] = np.minimum(on_bars, edges[-1])
        last_close, last_end = np.append(np.nan, self.closes), np.append(0.0, self.ends)
        owners = np.repeat(np.arange(intervals), np.diff(bounds))
        return Cut(
            edges=edges,
            moments=np.where(empty, np.maximum(edges[:-1], last_end[first]), np.append(self.starts, np.nan)[first]),
            opens=np.where(empty, last_close[first], np.append(self.opens, np.nan)[first]),
            empty=empty,
            volumes=np.bincount(owners, self.volumes[bounds[0] : bounds[-1]], intervals).astype(np.float64),
            close=float(last_close[bounds[-1]]),
        )

    def instants(self, elapsed: Array) -> Times:
        """Turn trading time into UTC."""
        before = traded_before(self.hours)
        period = np.searchsorted(before[1:-1], elapsed, side="right")
        instants: Times = self.openings[period] + np.rint(elapsed - before[period]).astype(np.int64) * _SECOND
        return instants

    def elapsed(self, instants: Times) -> Array:
        """Turn UTC into trading time, which is NaN while the market is shut."""
        before = traded_before(self.hours)
        period = np.maximum(np.searchsorted(self.openings, instants, side="right") - 1, 0)
        since = (instants - self.openings[period]) / _SECOND
        elapsed = before[period] + since
        return np.where((since >= 0) & (elapsed < before[period + 1]), elapsed, np.nan)


@lru_cache(maxsize=64)
def traded_before(hours: Hours) -> Array:
    """The trading time before each period, and after the last."""
    return np.cumsum([0.0, *(end - start for start, end in hours.periods)])


def joined(days: Sequence[Day], *columns: str) -> list[Array]:
    """Return these columns of the bars, with the days end to end."""
    return [np.concatenate([getattr(day, name) for day in days]) for name in columns]


def benchmarks(days: Sequence[Day], spans: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
    """The VWAP and TWAP of the bars that start in a span of each day. Without volume the VWAP is NaN."""
    starts, highs, lows, closes, volumes = joined(days, "starts", "highs", "lows", "closes", "volumes")
    bounds = [day.starts.searchsorted(np.subtract(span, SLACK)) for day, span in zip(days, spans, strict=True)]
    first, last = np.transpose(bounds) + np.cumsum([0, *(len(day.starts) for day in days[:-1])]) - np.array([[0], [1]])
    prices, seconds = typical_price(highs, lows, closes), np.diff(starts, append=0.0)
    last_seconds = np.array([end for _, end in spans]) - starts[last]
    return vwap(prices, np.nan_to_num(volumes), first, last), twap(prices, seconds, first, last, last_seconds)


def cut_days(bars: Bars) -> dict[str, list[Day]]:
    """Return each symbol's trading days from its first bar to its last, without extended hours."""
    schedule = bars.trading_days()
    assert bars.calendar is not None  # trading_days has refused otherwise
    blanks = [blank_day(day, bars.calendar.zone) for day in schedule]
    by_hand = bars.calendar.exchange is None and any(day.seconds < DAY for day in blanks)  # may well be a future
    limit = LEAST_LIMITS.get("CMES" if by_hand else bars.calendar.exchange or "", math.inf)
    closings = np.array([day.close.to_datetime64() for day in schedule], dtype="datetime64[ns]")
    return {
        str(symbol): _fill(blanks, closings, rows, bars.bar_sizes[str(symbol)], limit)
        for symbol, rows in bars.frame.groupby("symbol", observed=True)
    }


def usual_hours(hours: Iterable[Hours]) -> Hours:
    """The hours that most of the days keep; the longest, if that is a tie."""
    days = list(hours)
    if 2 * days.count(days[-1]) > len(days):
        return days[-1]
    counts = Counter(days)
    return max(counts, key=lambda hours: (counts[hours], hours.seconds))


def blank_day(day: TradingDay, zone: dt.tzinfo, bar_seconds: int = 1) -> Day:
    """Return a day of the calendar without any bars."""
    local = day.open.tz_convert(zone)
    clock, periods, last = local.hour * 3600 + local.minute * 60 + local.second, [], day.open
    for start, end in day.periods:
        opens = clock + round((start - last).total_seconds()) % DAY
        clock, last = opens + round((end - start).total_seconds()), end
        periods.append((opens, clock))
    openings = np.array([start.to_datetime64() for start, _ in day.periods], dtype="datetime64[ns]")
    return Day(day.date, _hours(tuple(periods)), openings, bar_seconds, *[np.empty(0)] * 7)  # type: ignore[arg-type]


def _fill(blanks: list[Day], closings: Times, rows: pd.DataFrame, bar_seconds: int, least_limit: float) -> list[Day]:
    instants = rows["start"].dt.tz_convert(None).to_numpy("datetime64[ns]")
    opens = rows["mid"].fillna(rows["open"]) if "mid" in rows else rows["open"]
    columns = np.array([opens, *(rows[name] for name in ("high", "low", "close", "volume"))], np.float64)
    spreads = rows["half_spread_bps"].to_numpy(np.float64) if "half_spread_bps" in rows else None
    bounds = np.append(0, np.searchsorted(instants, closings))
    highs, lows, firsts = columns[1], columns[2], bounds[:-1][np.diff(bounds) > 0]
    closes_only = np.array_equal(highs - lows, np.abs(columns[0] - columns[3])) and not (highs - lows)[firsts].any()
    days = []
    for blank, first, last in zip(blanks, bounds[:-1], bounds[1:], strict=True):
        elapsed = blank.elapsed(instants[first:last]) if last > first else blank.starts
        kept = np.flatnonzero(~np.isnan(elapsed))
        starts = elapsed[kept]
        ends = np.minimum(starts + bar_seconds, np.append(starts[1:], blank.seconds))
        cells = dict(zip(("opens", "highs", "lows", "closes", "volumes"), columns.take(first + kept, 1), strict=True))
        cells |= {"least_limit": least_limit, "closes_only": closes_only}
        if spreads is not None and np.isfinite(quoted := spreads[first + kept]).any():
            cells["half_spread_bps"] = float(np.nanmean(quoted))
        days.append(Day(blank.date, blank.hours, blank.openings, bar_seconds, starts, ends, **cells))
    traded = [number for number, day in enumerate(days) if len(day.starts)]
    return days[traded[0] : traded[-1] + 1] if traded else []
