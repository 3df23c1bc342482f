"""What one finished day showed. Each figure is worked out when it is first asked for."""

import math
from functools import cached_property

import numpy as np

from execsim.data.days import Day
from execsim.model.arrays import Array

_STRETCH_SECONDS = 300
_KERNEL_SECONDS = 1800


def stretch_seconds(bar_seconds: int) -> int:
    """Five minutes, or the fewest whole bars that last as long."""
    return bar_seconds * math.ceil(_STRETCH_SECONDS / bar_seconds)


class Measured:
    """A day's variance and volume, and their shares in equal stretches of its trading time."""

    def __init__(self, day: Day) -> None:
        self.day, self.date, self.hours = day, day.date, day.hours
        step = stretch_seconds(day.bar_seconds)
        self._edges = np.linspace(0, day.seconds, math.ceil(day.seconds / step) + 1)
        # Opens, so that a jump over lunch counts in the morning's last stretch, where an instant slice bears it.
        sampled = np.flatnonzero(np.diff((day.starts - day.starts[0]) // step, prepend=-1))
        returns = np.diff(np.log(np.append(day.opens[sampled], day.closes[-1])))
        unknown = np.isnan(day.volumes)
        volumes = np.where(unknown, 0.0, day.volumes) * (unknown.mean() <= 0.1)
        self.variance = _kernel_variance(returns, max(_KERNEL_SECONDS // step, 1))
        self.volume = float(volumes.sum())
        """Zero if the bars give none."""
        self.fractional = bool((volumes % 1).any())
        self.variance_shares = shares_of(returns**2, np.append(day.starts[sampled[1:]], day.seconds), self._edges)
        self.volume_shares = shares_of(volumes, day.ends, self._edges)

    @cached_property
    def _squared_ranges(self) -> Array:
        day = self.day
        before = np.append(day.opens[0], day.closes[:-1])
        squares: Array = np.log(np.maximum(day.highs, before) / np.minimum(day.lows, before)) ** 2
        return squares

    @cached_property
    def activity(self) -> float:
        """The sum of the bars' squared ranges. It follows variance with less noise, but its level depends on ticks."""
        return float(self._squared_ranges.sum())

    @cached_property
    def range_shares(self) -> Array:
        day = self.day
        return shares_of(np.append(0.0, self._squared_ranges), np.append(day.starts[0], day.ends), self._edges)

    @cached_property
    def unseen(self) -> tuple[float, float]:
        """The shares of the day that pass before its first price, and before its first reported volume."""
        day = self.day
        return day.starts[0] / day.seconds, day.starts[day.unreported % len(day.starts)] / day.seconds

    @cached_property
    def squared_spread(self) -> float:
        """The EDGE estimate (Ardia, Guidotti and Kroencke 2024), signed so that its noise averages out."""
        from bidask import edge

        day = self.day
        spread = float(edge(day.opens, day.highs, day.lows, day.closes, sign=True))
        return spread * abs(spread)

    @cached_property
    def tick(self) -> float:
        """The least step between the day's prices, which also finds the tick of adjusted prices."""
        day = self.day
        prices = np.sort(np.concatenate([day.highs, day.lows, day.closes]))
        steps = np.diff(prices)
        steps = steps[steps > 2e-7 * prices[-1]]  # below this is the rounding of a 32-bit float
        return float(steps.min()) if len(steps) else math.nan


def shares_of(amounts: Array, ends: Array, edges: Array) -> Array:
    """Share out amounts that each built up since the end before. All zero stays all zero."""
    total = np.interp(edges, np.concatenate([[0.0], ends]), np.concatenate([[0.0], amounts.cumsum()]))
    shares: Array = total[1:] - total[:-1]
    return shares / (float(shares.sum()) or 1.0)


def _kernel_variance(returns: Array, lags: int) -> float:
    """Realised variance with a Bartlett kernel, in which the bounce between bid and ask cancels."""
    return float(np.square(np.convolve(returns, np.ones(lags))).sum()) / lags
