"""The markets that the simulated broker trades in."""

import math
from abc import ABC, abstractmethod
from datetime import UTC, datetime

import numpy as np

from execsim.market.prices import PriceProcess
from execsim.model.arrays import Array
from execsim.model.hours import Hours
from execsim.model.units import Units
from execsim.trading.instrument import Instrument

_FEWEST_STEPS, _MOST_STEPS = 64, 4096


class SimMarket(ABC):
    """One day. Times are seconds after its `midnight`."""

    midnight: datetime
    hours: Hours
    units: Units
    instrument = Instrument()

    @abstractmethod
    def mid(self, seconds: float) -> float:
        """The price at which a child fills, the spread aside."""

    def standstill(self, seconds: float) -> str:
        """Why nothing can trade at this time, if that is so."""
        return ""

    def volume(self, seconds: float) -> float | None:
        """The day's volume so far, if there is any to follow."""
        return None


class DrawnMarket(SimMarket):
    """Prices drawn from a scenario. They move once an interval, or under the desk model about once a second."""

    def __init__(self, units: Units, seed: int) -> None:
        assert units.market
        self.midnight, self.hours = datetime(2025, 1, 6, tzinfo=UTC), Hours.parse(units.market.hours)
        self.units, self._seed = units, seed
        self._deviations = deviations = units.risk / units.price * np.sqrt(units.problem.variance_shares)
        shocks = PriceProcess().shocks(np.random.default_rng(seed), units.problem, 1)[:, 0]
        self._logs = np.cumsum([0.0, *(units.sign * shocks * deviations - deviations**2 / 2)])
        self._within: tuple[int, Array] | None = None

    def mid(self, seconds: float) -> float:
        units, elapsed, count = self.units, self.hours.elapsed(seconds), self.units.problem.intervals
        share = 1.0 if elapsed is None else (elapsed + 1e-5 - units.start_seconds) / units.seconds
        part, whole = math.modf(min(share, 1.0) * count)
        if units.problem.slices == "instant" or whole == count:
            return units.price * math.exp(self._logs[int(whole)])
        path = self._path(int(whole))
        return units.price * math.exp(path[int(part * len(path))])

    def _path(self, row: int) -> Array:
        """A Brownian bridge between the interval's two ends, the same whenever it is asked for."""
        if self._within is None or self._within[0] != row:
            steps = min(max(round(self.units.seconds / len(self._deviations)), _FEWEST_STEPS), _MOST_STEPS)
            moves = np.random.default_rng([self._seed, row + 1]).normal(0, self._deviations[row] / steps**0.5, steps)
            moves += (self._logs[row + 1] - self._logs[row]) / steps - moves.mean()
            self._within = row, self._logs[row] + np.cumsum(moves) - moves
        return self._within[1]
