"""How the order's own trades move prices."""

import numpy as np

from execsim.model.arrays import Values
from execsim.model.units import Units


class ImpactModel:
    """The temporary and permanent impact that policies are fitted for. Subclass it for another.

    Each method gives a move against the trader, in price units, for a slice of `shares` in interval `index`.
    """

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        """How far the slice's average price is from the mid, the spread aside."""
        slope, exponent = units.temporary_impact(index), units.problem.impact_exponent
        if exponent == 1:
            return (slope + units.permanent_impact / 2) * shares
        return slope * np.power(shares, exponent) + units.permanent_impact / 2 * shares

    def lasting(self, units: Units, index: int, shares: Values) -> Values:
        """How far the slice moves the mid for good."""
        return units.permanent_impact * shares if units._is_charged else 0.0

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        """The passing displacement of the mid as the interval ends, given the one `carried` into it."""
        return 0.0
