"""The best fixed schedule.

Its cost is normal, and the objective rises with both the mean and the spread, so it minimises
mean + penalty * variance for some penalty. For a given penalty the optimality conditions are a recursion from the
last interval to the first with one unknown, the marginal cost of the last slice. Both unknowns are found by
bisection, which no scale or cap can upset.
"""

import math

import numpy as np

from execsim import Problem
from execsim.kernels import kernel
from execsim.model.arrays import Array, sums_after
from execsim.model.schedules import ExactCost, exact_cost

_LOG_PENALTIES = (-45.0, 90.0)
"""In units of market power: from no effect on any digit, to everything at once."""
_LOG_PENALTY_TOLERANCE = 1e-10


def best_schedule(problem: Problem) -> Array:
    """Return the x_1 ... x_K that minimise equation 9 of the paper under the caps."""
    impact = problem.impact_weights / problem.market_power
    slices = np.empty(problem.intervals)

    def schedule(penalty: float) -> Array:
        fill_slices(impact, problem.variance_shares, problem.caps, penalty, slices)
        return np.minimum(sums_after(slices / slices.sum()), problem.ceilings)

    if problem.risk_aversion == 0:
        return schedule(0.0)
    low, high = _LOG_PENALTIES
    while high - low > _LOG_PENALTY_TOLERANCE:
        middle = (low + high) / 2
        penalty = math.exp(middle)
        cost = exact_cost(problem, schedule(penalty))
        per_mean, per_std = objective_slopes(problem, cost)
        # Along the frontier, each unit of spread shed adds 2 * penalty * spread to the mean.
        if per_std > per_mean * 2 * penalty * problem.market_power * cost.std:
            low = middle
        else:
            high = middle
    return schedule(math.exp(high))


def miss_probability(problem: Problem, cost: ExactCost) -> float:
    """The chance that a fixed schedule costs more than the target."""
    return math.erfc(-_score(problem, cost) / math.sqrt(2)) / 2


def objective_slopes(problem: Problem, cost: ExactCost) -> tuple[float, float]:
    """The derivatives of a fixed schedule's objective by the mean and by the standard deviation of its cost."""
    density = math.exp(-(_score(problem, cost) ** 2) / 2) / math.sqrt(2 * math.pi)
    return 1 + problem.risk_aversion * miss_probability(problem, cost), problem.risk_aversion * density


def _score(problem: Problem, cost: ExactCost) -> float:
    excess = cost.mean - problem.target_cost
    return excess / cost.std if abs(excess) < 40 * cost.std else math.copysign(40, excess)


@kernel
def fill_slices(impact: Array, variance: Array, caps: Array, penalty: float, slices: Array) -> None:
    """Find the slices that minimise mean + penalty * variance."""
    high = math.log(impact.max()) + 1  # every slice is at its cap
    low = -1.0
    while _walk_back(impact, variance, caps, penalty, low, slices) >= 1:
        low *= 4
    while high - low > 1e-15 * max(1.0, abs(low), abs(high)):
        middle = (low + high) / 2
        if _walk_back(impact, variance, caps, penalty, middle, slices) < 1:
            low = middle
        else:
            high = middle
    _walk_back(impact, variance, caps, penalty, high, slices)


@kernel
def _walk_back(impact: Array, variance: Array, caps: Array, penalty: float, log_unit: float, slices: Array) -> float:
    """Fill in the slices whose last has the marginal cost exp(log_unit), and return their sum.

    An urgent schedule decays past the range of floats, so quantities are counted in a unit that grows on the way.
    """
    marginal, held, unit = 1.0, 0.0, math.exp(log_unit)
    for k in range(len(slices) - 1, -1, -1):
        marginal += penalty * variance[k] * held
        if marginal > 1e30 and unit < 1:
            log_unit += math.log(marginal)
            marginal, held, unit = 1.0, held / marginal, math.exp(log_unit)
        size = min(marginal / impact[k], caps[k] / unit) if caps[k] > 0 else 0.0
        slices[k] = size * unit
        held += size
    return held * unit
