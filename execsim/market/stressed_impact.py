"""Impact that is larger, smaller or of another shape than the model's."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from execsim.model.arrays import Values
from execsim.model.impact import ImpactModel
from execsim.model.problem import Problem
from execsim.model.units import Units


@dataclass(frozen=True)
class ReshapedImpact(ImpactModel):
    """Temporary impact as a power of the slice, which may linger. The defaults are the model's own.

    Whatever the shape, trading in proportion to volume costs what the model says, as it would if impact had been
    calibrated on such orders. So the shape is tested apart from the level.
    """

    exponent: float | None = None
    """One half gives square-root impact, and None the problem's own exponent."""
    half_life: float = 0.0
    """The share of the horizon in which a slice's push on the mid fades by half. Zero is at once."""

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        return self._push(units, index, shares) + units.permanent_impact / 2 * shares

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        if not self.half_life:
            return 0.0
        return _retained(units.problem, self.half_life) * (carried + self._push(units, index, shares))

    def _push(self, units: Units, index: int, shares: Values) -> Values:
        slope, own = units.temporary_impact(index), units.problem.impact_exponent
        if self.half_life:
            slope /= _build_up(units.problem, self.half_life)
        exponent = self.exponent or own
        if exponent == own == 1 or not slope:
            return slope * shares
        usual = float(units.problem.volume_shares[index - 1]) * units.quantity
        push: Values = slope * usual**own * np.power(shares / usual, exponent)
        return push


@dataclass(frozen=True)
class ScaledImpact(ImpactModel):
    """Every part of another model's impact, times a factor."""

    base: ImpactModel
    factor: float

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        return self.factor * self.base.concession(units, index, shares)

    def lasting(self, units: Units, index: int, shares: Values) -> Values:
        return self.factor * self.base.lasting(units, index, shares)

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        return self.factor * self.base.decaying(units, index, carried / self.factor, shares)


def _retained(problem: Problem, half_life: float) -> float:
    """The share of a push that outlasts one interval."""
    return float(0.5 ** (1 / (half_life * problem.intervals)))


@lru_cache(maxsize=8)
def _build_up(problem: Problem, half_life: float) -> float:
    """How many times its own push the average share meets, when slices are in proportion to volume."""
    retained, carried, total = _retained(problem, half_life), 0.0, 0.0
    pushes = problem.impact_weights * problem.volume_shares**problem.impact_exponent / problem.market_power
    for share, push in zip(problem.volume_shares.tolist(), pushes.tolist(), strict=True):
        carried += push
        total += share * carried
        carried *= retained
    return total
