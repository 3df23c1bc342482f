"""The cost accounting, kept from fills and marks alone."""

import numpy as np

from execsim.model.arrays import Array, Values
from execsim.model.interval import Interval
from execsim.model.units import Units


class Books:
    """What is left of an order and what its fills have cost, for each path of a batch."""

    def __init__(self, units: Units, paths: int = 1) -> None:
        self.units = units
        self._point_value = units.sign * units.lot_size * units.multiplier
        self.remaining: Array = np.full(paths, units.lots)
        """Lots left."""
        self.paid: Array = np.zeros(paths)
        """Cash lost against the arrival price on the shares traded, fees included."""

    def record(self, lots: Values, price: Values) -> None:
        """Enter a fill. Its price includes impact and the half-spread, but not the fee."""
        units = self.units
        self.paid += (units.price + units.sign * units.fee - price) * lots * self._point_value
        self.remaining = self.remaining - lots

    def shortfall(self, mid: Values) -> Array:
        """The cash lost against the arrival price, with what is left marked at `mid`."""
        units = self.units
        return self.paid + (units.price - mid) * self.remaining * self._point_value

    def cost(self, mid: Values) -> Array:
        """The standardised cost C_k."""
        return self.units.standardise(self.shortfall(mid), self.remaining * self.units.lot_size)

    def interval(self, index: int, mid: Values, relative_volume: Values = 1.0) -> Interval:
        """The event that opens interval `index`."""
        remaining, cost = self.remaining / self.units.lots, self.cost(mid)
        remaining.flags.writeable = cost.flags.writeable = False
        return Interval(index, remaining, cost, relative_volume)
