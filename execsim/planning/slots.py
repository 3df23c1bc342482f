"""An order's part of a day on the grid of its bars: what each bar offered, known only once it had ended."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from execsim.forecasting.days import SLACK, Day
from execsim.forecasting.forecast import Forecast
from execsim.model.arrays import Array
from execsim.model.builder import IntervalShares
from execsim.model.costs import liquidity_factor
from execsim.model.order import Market, impact_exponent
from execsim.model.timeline import Timeline

_LIQUIDITY_SECONDS = 1800
_ROUND_LIMITS = np.array([0.05, 0.1, 0.2, 0.3])


@dataclass(frozen=True)
class Slots:
    """A slot for each bar from the order's arrival to its end, whether or not the bar is there."""

    edges: Array
    """In trading time; one more than there are slots."""
    marks: Array
    """The last price at each edge. The first is the arrival price."""
    prices: Array
    """The mean of each bar's open, high, low and close."""
    volumes: Array
    """The shares that traded: zero without a bar, and the forecast where the bars do not say."""
    locks: NDArray[np.int_]
    """1 while the price is limit-down, so that nobody can sell, and -1 while it is limit-up."""
    liquidity: Array
    """Temporary impact over its forecast, from the variance and volume of the half hour up to each slot's end."""

    @classmethod
    def of(cls, day: Day, forecast: Forecast, market: Market, start: float, end: float) -> Self:
        """Lay out the bars that start from `start`, itself a bar's start, to `end`."""
        size = day.bar_seconds
        slots = max(math.floor((end - start) / size + 0.5 + SLACK), 1)  # a stub of under half a bar seldom has one
        count = int(np.searchsorted(day.starts, min(end, start + slots * size) - SLACK))
        # Earlier bars count towards the liquidity of the first half hour.
        before = math.ceil((start - day.starts[0]) / size - SLACK)
        edges = (start + size * np.arange(-before, slots + 1)).clip(0, day.seconds)
        # By its end, so that a bar that is off the grid is never seen early.
        slot = (np.searchsorted(edges, day.ends[:count] - SLACK) - 1).clip(0, len(edges) - 2)

        def summed(values: Array) -> Array:
            return np.bincount(slot, values, len(edges) - 1).astype(np.float64)

        opens, highs, lows, closes = (values[:count] for values in (day.opens, day.highs, day.lows, day.closes))
        bars = summed(np.ones(count))
        marks = np.append(opens[0], closes)[np.append(0, bars.cumsum()).astype(int)]
        prices = np.where(bars > 0, summed((opens + highs + lows + closes) / 4) / np.maximum(bars, 1), marks[1:])
        shares, volume = IntervalShares.of(market, Timeline(day.hours, edges)), market.daily_volume
        expected, variances = shares.volumes * volume, shares.variances * market.daily_volatility**2
        traded = day.volumes[:count] * (volume / forecast.volume if forecast.volume else math.nan)
        traded[: day.unreported] = math.nan
        volumes = summed(traded)
        volumes = np.where(np.isnan(volumes), expected, volumes)
        recent = max(_LIQUIDITY_SECONDS // size, 1)
        ratios = _ratio(np.diff(marks) ** 2 / marks[0] ** 2, variances, recent), _ratio(volumes, expected, recent)
        locks = np.sign(summed(_locks(day, count, forecast))).astype(int)
        marks[before] = opens[np.searchsorted(day.starts, start - SLACK)]
        liquidity = liquidity_factor(*ratios, impact_exponent(market))
        return cls(*(values[before:] for values in (edges, marks, prices, volumes, locks, liquidity)))  # type: ignore[arg-type]

    def bounds(self, intervals: int) -> NDArray[np.int_]:
        """The first slot of each interval, and one past the last. An edge inside a bar moves to that bar's end."""
        return -(np.arange(intervals + 1) * -len(self.prices) // intervals)

    def offered(self, sign: float, participation: float | None, exponent: float) -> tuple[Array, Array]:
        """The most shares that each slot gives a seller (1) or a buyer (-1), and their liquidity.

        Shares that a price limit leaves for the close had no market at all, so they pay the most that liquidity can cost.
        """
        locked = self.locks == sign
        capacities = np.where(locked, 0.0, self.volumes * (participation or 1.0))
        return capacities, np.where(locked, liquidity_factor(math.inf, 0.0, exponent), self.liquidity)


def _ratio(seen: Array, expected: Array, slots: int) -> Array:
    window = np.ones(slots)
    real, usual = (np.convolve(values, window)[: len(seen)] for values in (seen, expected))
    return np.divide(real, usual, out=np.ones(len(real)), where=usual > 0)


def _locks(day: Day, count: int, forecast: Forecast) -> Array:
    """Infer limit-up and limit-down, which bars do not state.

    Such a bar has a single price, the day's most extreme so far. That price is a round limit away from the last
    close, or was also the only price of the bar before.
    """
    highs, lows = day.highs[:count], day.lows[:count]
    flat = highs == lows
    if math.isnan(forecast.gap) or day.least_limit > 1 or not flat.any():
        return np.zeros(len(flat))
    close = day.opens[0] * math.exp(-forecast.gap * forecast.trailing_volatility)
    moves = lows / close - 1
    extreme = np.where(moves < 0, lows == np.minimum.accumulate(lows), highs == np.maximum.accumulate(highs))
    rounding = 0.001 + 0.005 / max(close, 1.0)
    at_round = (np.abs(np.abs(moves)[:, None] - _ROUND_LIMITS) <= rounding).any(axis=1)
    again = np.append(False, flat[:-1] & (lows[1:] == lows[:-1]))
    return np.where(flat & extreme & (at_round | again) & (np.abs(moves) >= day.least_limit), -np.sign(moves), 0.0)
