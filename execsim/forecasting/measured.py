"""What finished days showed of variance, volume and the spread, as arrays with a row for each day."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from execsim.forecasting.days import LONGEST_GAP, Day, joined
from execsim.model.arrays import Array
from execsim.model.costs import BPS

_STRETCH_SECONDS = 300
_KERNEL_SECONDS = 1800
QUOTED, ESTIMATED, HALF_TICK = "from the quotes", "estimated from the bars (EDGE)", "half a tick"
_CONFIDENCE, _NORMAL_QUANTILE = 0.995, 2.575
PENNY_EXCHANGES = {"XNYS"}
"""Stocks there trade at fractions of a cent, but from a dollar up are quoted in whole ones."""


def stretch_seconds(bar_seconds: int) -> int:
    """Five minutes, or the fewest whole bars that last as long."""
    return bar_seconds * math.ceil(_STRETCH_SECONDS / bar_seconds)


class Measured:
    """One symbol's days. A day with fewer bars than the longest is padded with its last one."""

    def __init__(self, days: Sequence[Day]) -> None:
        self.days, self.seconds = days, np.array([day.seconds for day in days])
        self.step = stretch_seconds(days[0].bar_seconds)
        counts = np.array([len(day.starts) for day in days])[:, None]
        columns = np.arange(counts.max())
        self._is_bar = columns < counts
        places = counts.cumsum(axis=0) - counts + np.minimum(columns, counts - 1)
        self._starts, self._ends, self._opens, self._highs, self._lows, self._closes, volumes = (
            column[places] for column in joined(days, "starts", "ends", "opens", "highs", "lows", "closes", "volumes")
        )
        unknown = np.isnan(volumes) & self._is_bar
        is_known = self._is_bar & ~unknown & (unknown.sum(axis=1, keepdims=True) <= 0.1 * counts)
        self._volumes = np.where(is_known, volumes, 0.0)
        self.volume = row_sums(self._volumes)
        """Zero if the bars give none."""
        self.fractional = (self._volumes % 1).any(axis=1)

    @cached_property
    def variance(self) -> Array:
        """Realised variance with a Bartlett kernel, in which the bounce between bid and ask cancels."""
        lags = max(_KERNEL_SECONDS // self.step, 1)
        logs = np.pad(self._samples[0], ((0, 0), (lags, lags)), "edge")
        return row_sums((logs[:, lags:] - logs[:, :-lags]) ** 2) / lags

    @cached_property
    def activity(self) -> Array:
        """The sum of the bars' squared ranges. It follows variance with less noise, but its level depends on ticks."""
        return row_sums(self._squared_ranges)

    def variance_shares(self, stretches: int, range_weight: float) -> Array:
        """Each day's variance in so many equal stretches, from its returns and, with this weight, its bars' ranges."""
        logs, times = self._samples
        shares = self._shares(np.diff(logs) ** 2, times[:, 1:], stretches)
        if range_weight:
            ranges, ends = np.pad(self._squared_ranges, ((0, 0), (1, 0))), np.hstack([self._starts[:, :1], self._ends])
            shares += range_weight * (self._shares(ranges, ends, stretches) - shares)
        return shares

    def volume_shares(self, stretches: int) -> Array:
        return self._shares(self._volumes, self._ends, stretches)

    def missing_at_open(self) -> Array:
        """The shares of each day that pass before its first price, and before its first reported volume."""
        volumes = [day.starts[day.unreported % len(day.starts)] for day in self.days]
        prices = (self._ends if self.days[0].closes_only else self._starts)[:, 0]
        missing: Array = np.array([prices, volumes]) / self.seconds
        return missing

    def limit_moves(self, gaps: Array) -> Array:
        """The log move from the last close of a day that ended long limit-up or limit-down, and else zero."""
        moves: Array = np.log(self._closes[:, -1] / self._opens[:, 0]) + np.nan_to_num(gaps)
        locked = np.abs(np.expm1(moves)) >= self.days[0].least_limit
        for row in np.flatnonzero(locked).tolist():
            day = self.days[row]
            last = slice(-math.ceil(LONGEST_GAP * len(day.starts)) - 1, None)
            locked[row] = day.highs[last].max() == day.lows[last].min()
        return np.where(locked, moves, 0.0)

    def squared_spreads(self) -> Array:
        """The EDGE estimate (Ardia, Guidotti and Kroencke 2024), signed so that its noise averages out."""
        from bidask import edge

        spreads: Array = np.array([edge(day.opens, day.highs, day.lows, day.closes, sign=True) for day in self.days])
        return spreads * np.abs(spreads)

    def ticks(self) -> Array:
        """The least step between each day's prices, which also finds the tick of adjusted prices. NaN if none."""
        prices = np.sort(np.hstack([self._highs, self._lows, self._closes]))
        steps = np.diff(prices)
        is_step = steps > 2e-7 * prices[:, -1:]  # below this is the rounding of a 32-bit float
        ticks: Array = np.fmin.reduce(np.where(is_step, steps, np.nan), axis=1)
        return ticks

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """Each stretch's log open and then the close, and their times. A jump over lunch counts in the morning."""
        is_first = np.diff((self._starts - self._starts[:, :1]) // self.step, prepend=-1) > 0
        places = np.nonzero(is_first)[0], is_first.cumsum(axis=1)[is_first] - 1
        width = np.ones(places[1].max() + 2)
        prices, times = self._closes[:, -1:] * width, self.seconds[:, None] * width
        prices[places], times[places] = self._opens[is_first], self._starts[is_first]
        return np.log(prices), times

    @cached_property
    def _squared_ranges(self) -> Array:
        before = np.hstack([self._opens[:, :1], self._closes[:, :-1]])
        squares: Array = np.log(np.maximum(self._highs, before) / np.minimum(self._lows, before)) ** 2 * self._is_bar
        return squares

    def _shares(self, amounts: Array, ends: Array, stretches: int) -> Array:
        """Share out amounts that each built up since the end before. A day of other hours keeps its shape."""
        knots, totals = (np.pad(each, ((0, 0), (1, 0))) for each in (ends, amounts.cumsum(axis=1)))
        cumulative, wanted = np.empty((len(ends), stretches + 1)), np.linspace(0, 1, stretches + 1)
        for seconds in np.unique(self.seconds):
            edges = np.linspace(0, seconds, math.ceil(seconds / self.step) + 1)
            for row in np.flatnonzero(self.seconds == seconds):
                own = np.interp(edges, knots[row], totals[row])
                cumulative[row] = own if len(own) == len(wanted) else np.interp(wanted, edges / seconds, own)
        return ratio(np.diff(cumulative), cumulative[:, -1:] - cumulative[:, :1])


def row_sums(values: Any) -> Array:
    """Add in order, so that padding changes no digit, and a day's forecast is the same in any batch."""
    sums: Array = np.cumsum(values, axis=-1, dtype=np.float64)[..., -1]
    return sums


def ratio(above: Any, below: Any) -> Array:
    """Divide, leaving zero over zero at zero."""
    quotients: Array = above / np.where(below == 0, 1.0, below)
    return quotients


def row_means(values: Array) -> Array:
    """The mean of each row's values that are not NaN, or zero if it has none."""
    known = ~np.isnan(values)
    return ratio(row_sums(np.where(known, values, 0.0)), known.sum(axis=-1))


def row_medians(values: Array) -> Array:
    """The same for the median."""
    ordered, counts = np.sort(values), (~np.isnan(values)).sum(axis=1, keepdims=True)
    middles = np.take_along_axis(ordered, np.hstack([np.maximum(counts - 1, 0) // 2, counts // 2]), axis=1)
    medians: Array = np.nan_to_num(middles.mean(axis=1))
    return medians


class Spread(NamedTuple):
    """What some days say of the spread. A figure is zero if they say nothing."""

    quoted_bps: float = 0.0
    estimated_bps: float = 0.0
    tick: float = 0.0

    def half_bps(self, price: float) -> tuple[float, str]:
        """The half-spread at a price, and where it is from."""
        if self.quoted_bps:
            return self.quoted_bps, QUOTED
        floor = self.tick / 2 / price / BPS
        return (self.estimated_bps, ESTIMATED) if self.estimated_bps > floor else (floor, HALF_TICK)


def spreads(past: Measured, rows: Any, exchange: str | None) -> list[Spread]:
    """The spread that each row of past days shows. A row that has too few days starts with -1."""

    def windows(values: Any) -> Array:
        return np.where((rows >= 0) & np.isfinite(values)[rows], np.asarray(values)[rows], np.nan)

    ticks = row_medians(windows(past.ticks()))
    if exchange in PENNY_EXCHANGES:
        ticks[np.array([day.closes[-1] for day in past.days])[rows[:, -1]] >= 1] = 0.01
    squares = windows(past.squared_spreads())
    means, freedom = row_means(squares), (~np.isnan(squares)).sum(axis=1) - 1
    errors = np.sqrt(row_means((squares - means[:, None]) ** 2) / np.maximum(freedom, 1))
    is_clear = (freedom > 1) & (means > _NORMAL_QUANTILE * errors)
    if is_clear.any():  # Student's quantile is higher still, and SciPy is slow to import
        from scipy.special import stdtrit

        is_clear &= means > stdtrit(np.maximum(freedom, 1), _CONFIDENCE) * errors
    quoted, estimated = row_means(windows([day.half_spread_bps for day in past.days])), np.sqrt(means * is_clear)
    return [Spread(*each) for each in np.column_stack([quoted, estimated / 2 / BPS, ticks]).tolist()]
