"""Closed forms for fixed schedules, whose cost is normal. A schedule is the array x_1 ... x_K."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from execsim.model.arrays import Array, Values, sums_after
from execsim.model.problem import Problem


class ExactCost(NamedTuple):
    """The cost of a fixed schedule, free of sampling noise."""

    mean: float
    std: float
    lpm: float
    objective: float


def normal_lpm(mean: float, std: float, target: float) -> float:
    """E[max(C - target, 0)] for a normal C: std * (G Phi(G) + phi(G)), with G = (mean - target) / std."""
    excess = mean - target
    if abs(excess) >= 40 * std:  # also covers a certain cost
        return max(excess, 0.0)
    score = excess / std
    below = math.erfc(-score / math.sqrt(2)) / 2
    return excess * below + std * math.exp(-score * score / 2) / math.sqrt(2 * math.pi)


def impact_costs(problem: Problem, slices: Array) -> Array:
    """The temporary impact of each slice. The last axis runs over the intervals."""
    costs: Array = problem.impact_weights * np.abs(slices) ** (1 + problem.impact_exponent)
    return costs


def squared_exposure(problem: Problem, before: Values, after: Values) -> Values:
    """The mean square of what is held through an interval. Times w_k, it is the variance that the interval adds."""
    return (before * before + before * after + after * after) / 3 if problem.slices == "worked" else after * after


def exact_cost(problem: Problem, remaining: ArrayLike) -> ExactCost:
    """Evaluate a schedule by equation 9 of the paper."""
    left = np.asarray(remaining, dtype=np.float64)
    held = np.append(1.0, left[:-1])
    mean = float(impact_costs(problem, held - left).sum())
    std = math.sqrt(problem.variance_shares @ np.asarray(squared_exposure(problem, held, left)))
    lpm = normal_lpm(mean, std, problem.target_cost)
    return ExactCost(mean, std, lpm, mean + problem.risk_aversion * lpm)


def proportional_schedule(problem: Problem, weights: ArrayLike = 1.0) -> Array:
    """Slice in proportion to `weights`, sharing what the caps hold back among the other intervals.

    Weights must be positive wherever a slice is allowed. The default gives the uniform schedule.
    """
    caps = problem.caps
    shares = np.where(caps > 0, weights, 0.0)
    slices = np.zeros(problem.intervals)
    free = caps > 0
    while free.any():
        slices[free] = shares[free] * (1 - slices[~free].sum()) / shares[free].sum()
        over = slices > caps
        if not over.any():
            break
        slices[over] = caps[over]
        free &= ~over
    return np.minimum(sums_after(slices), 1.0)
