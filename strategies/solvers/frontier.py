"""The fixed schedules that minimise mean + penalty * variance.

That is convex in the slices, each between zero and its cap, and is solved by a primal-dual interior-point method.
A slice meets only its neighbours through the holding, so a Newton step is one sweep back and one forward.
"""

import math

import numpy as np

from execsim import Problem
from execsim.kit import ROUNDING, Array, kernel, proportional_schedule, sums_after

_MOST_STEPS = 500
_GAP = 1e-22
"""The duality gap to reach, as a share of the objective. A slice can be off by its square root."""
_TO_BOUND = 0.995
"""The share of the way to a bound that one step may go."""


def cheapest_schedule(problem: Problem) -> Array:
    """The x_1 ... x_K of least mean cost. Without an impact profile it is VWAP."""
    shares = problem.volume_shares
    if problem.impact_profile:
        dearness = np.where(shares > 0, problem.impact_profile, np.inf)
        shares = shares * np.maximum(dearness.min() / dearness, 1e-20) ** (1 / problem.impact_exponent)
    return proportional_schedule(problem, shares)


class Frontier:
    """The schedules of one problem. Each search starts from the last, so nearby penalties are quick."""

    def __init__(self, problem: Problem) -> None:
        self._problem, caps = problem, problem.caps
        self._cheapest = cheapest_schedule(problem)
        self._slices = np.maximum(np.append(1.0, self._cheapest[:-1]) - self._cheapest, 1e-100) * (caps > 0)
        self._free = caps.sum() > 1 + ROUNDING
        self._inside = self._slices.copy()
        if (self._slices > 0.99 * caps).any():
            self._inside += 0.1 * (caps / caps.sum() - self._slices)
        self._penalty = 0.0

    def move_to(self, penalty: float) -> tuple[float, float]:
        """Find the schedule for a penalty, and return its cost's mean and deviation. Zero may only come first."""
        problem, retreat = self._problem, 0.0
        if self._free and penalty > 0:
            retreat = max((1 - min(penalty, self._penalty) / max(penalty, self._penalty)) ** 4, 1e-6)
            self._slices += retreat * (self._inside - self._slices)
            self._penalty = penalty
        day = (problem.impact_weights, problem.variance_shares, problem.caps)
        terms = (problem.impact_exponent, float(problem.slices == "worked"), penalty)
        mean, variance = _minimise(*day, *terms, self._inside, retreat, self._slices, np.empty((7, problem.intervals)))
        return mean, math.sqrt(variance)

    def schedule(self) -> Array:
        """x_1 ... x_K at the latest penalty."""
        if self._penalty == 0:
            return self._cheapest
        return np.minimum(sums_after(self._slices / self._slices.sum()), self._problem.ceilings)


@kernel
def _minimise(
    impacts: Array,
    variances: Array,
    caps: Array,
    exponent: float,
    worked: float,
    penalty: float,
    weights: Array,
    retreat: float,
    slices: Array,
    work: Array,
) -> tuple[float, float]:
    """Improve `slices` in place, and return their cost's mean and variance. With no `retreat`, only measure them.

    Each slice's barrier has its own weight, so that an interval with a trickle of volume is as easy as any other.
    """
    rooms, floors, roofs = work[0], work[1], work[2]  # the room under each cap, and the two bounds' multipliers
    own, passed, moves, curves = work[3], work[4], work[5], work[6]
    count = len(slices)
    mean = variance = held = 0.0
    for k in range(count - 1, -1, -1):
        mean += impacts[k] * slices[k] ** (1 + exponent)
        variance += variances[k] * (held * held + worked * slices[k] * (held + slices[k] / 3))
        held += slices[k]
    barrier = 0.1 * retreat * (mean + penalty * variance)
    for k in range(count):
        rooms[k] = caps[k] - slices[k] + 1e-100
        floors[k], roofs[k] = barrier * weights[k] / slices[k], barrier * weights[k] / rooms[k]
    barrier *= 0.1
    for _ in range(_MOST_STEPS if retreat > 0 else 0):
        # Backwards: the slope and bend of all that follows in the holding, and each slice's answer to a change in it.
        mean = variance = held = slope = bend = 0.0
        for k in range(count - 1, -1, -1):
            size, risk = slices[k], 2 * penalty * variances[k]
            variance += variances[k] * (held * held + worked * size * (held + size / 3))
            slope += risk * (held + worked * size / 2)
            bend += risk
            if caps[k] > 0:
                each, per_size, per_room = impacts[k] * size**exponent, 1 / size, 1 / rooms[k]
                mean += each * size
                marginal, cross = (1 + exponent) * each, worked * risk / 2
                by_size = marginal + barrier * weights[k] * (per_room - per_size) + cross * (held + size / 1.5)
                curve = curves[k] = (exponent * marginal + floors[k]) * per_size + roofs[k] * per_room + cross / 1.5
                if held == 0:  # the closing slice takes whatever comes
                    own[k], passed[k], slope, bend = 0.0, 1.0, by_size, curve
                else:
                    per_total = 1 / (curve + bend - 2 * cross)
                    own[k], passed[k] = (slope - by_size) * per_total, (bend - cross) * per_total
                    rest = (curve - cross) * per_total
                    slope, bend = by_size * passed[k] + slope * rest, curve * passed[k] + cross * rest
            held += size
        extra = promise = gap = 0.0
        primal = dual = 1 / _TO_BOUND
        for k in range(count):
            if caps[k] > 0:
                move = moves[k] = own[k] + passed[k] * extra
                extra -= move
                promise += curves[k] * move * move
                own[k] = (barrier * weights[k] - floors[k] * move) / slices[k] - floors[k]
                passed[k] = (barrier * weights[k] + roofs[k] * move) / rooms[k] - roofs[k]
                primal = -slices[k] / move if primal * move < -slices[k] else primal
                primal = rooms[k] / move if primal * move > rooms[k] else primal
                dual = -floors[k] / own[k] if dual * own[k] < -floors[k] else dual
                dual = -roofs[k] / passed[k] if dual * passed[k] < -roofs[k] else dual
        primal, dual = primal * _TO_BOUND, dual * _TO_BOUND
        for k in range(count):
            if caps[k] > 0:
                slices[k] += primal * moves[k]
                rooms[k] -= primal * moves[k]
                floors[k] += dual * own[k]
                roofs[k] += dual * passed[k]
                gap += floors[k] * slices[k] + roofs[k] * rooms[k]
        if gap + promise < _GAP * (mean + penalty * variance):
            break
        barrier = gap / 2 * (1e-5 + 0.5 * (1 - primal * dual) ** 2) + 0.01 * (promise if promise < gap else gap)
    return mean, variance
