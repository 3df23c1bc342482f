"""What one finished day showed. Each figure is worked out when it is first asked for."""

import math
from functools import cached_property, lru_cache

import numpy as np

from execsim.forecasting.days import LONGEST_GAP, Day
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
        self._step = stretch_seconds(day.bar_seconds)

    @cached_property
    def variance(self) -> float:
        """Realised variance with a Bartlett kernel, in which the bounce between bid and ask cancels."""
        lags = max(_KERNEL_SECONDS // self._step, 1)
        return float(np.square(np.convolve(self._returns[0], np.ones(lags))).sum()) / lags

    @cached_property
    def variance_shares(self) -> Array:
        returns, ends = self._returns
        return shares_of(returns**2, ends, self._edges)

    @cached_property
    def volume(self) -> float:
        """Zero if the bars give none."""
        return float(self._volumes.sum())

    @cached_property
    def volume_shares(self) -> Array:
        return shares_of(self._volumes, self.day.ends, self._edges)

    @cached_property
    def fractional(self) -> bool:
        return bool((self._volumes % 1).any())

    @property
    def _edges(self) -> Array:
        return _even_edges(self.day.seconds, self._step)

    @cached_property
    def _returns(self) -> tuple[Array, Array]:
        """Between opens, so that a jump over lunch counts in the morning's last stretch; and when each ends."""
        day = self.day
        stretch = (day.starts - day.starts[0]) // self._step
        sampled = np.concatenate([[True], stretch[1:] > stretch[:-1]])
        prices = np.log(np.concatenate([day.opens[sampled], day.closes[-1:]]))
        return prices[1:] - prices[:-1], np.concatenate([day.starts[sampled][1:], [day.seconds]])

    @cached_property
    def _volumes(self) -> Array:
        unknown = np.isnan(self.day.volumes)
        volumes: Array = np.where(unknown, 0.0, self.day.volumes) * (np.count_nonzero(unknown) <= 0.1 * len(unknown))
        return volumes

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
        return (day.ends if day.closes_only else day.starts)[0] / day.seconds, day.starts[
            day.unreported % len(day.starts)
        ] / day.seconds

    def locked_move(self, gap: float | None) -> float:
        """The log move from the last close, if the day ended in a long lock at a limit, and else zero."""
        day, last = self.day, slice(-math.ceil(LONGEST_GAP * len(self.day.starts)) - 1, None)
        move = math.log(day.closes[-1] / day.opens[0]) + (gap or 0.0)
        return (
            move if abs(math.expm1(move)) >= day.least_limit and day.highs[last].max() == day.lows[last].min() else 0.0
        )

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


@lru_cache(maxsize=32)
def _even_edges(seconds: int, step: int) -> Array:
    return np.linspace(0, seconds, math.ceil(seconds / step) + 1)
