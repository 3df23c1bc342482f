"""The mean-variance schedule of Almgren and Chriss (2000)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from execsim import Policy, Problem, Schedule, Strategy
from execsim.model.arrays import Array, sums_after
from execsim.model.schedules import exact_cost
from execsim.model.settings import Number, Settings

from .solvers.fixed_schedule import best_schedule, fill_slices, objective_slopes

_AT_ONCE = 1e40
"""A penalty, in units of market power, beyond which no digit of a slice changes."""


class AlmgrenChriss(Settings, Strategy):
    """Minimise the mean cost plus `variance_penalty` times its variance, both standardised.

    The penalty is Almgren and Chriss's lambda, per unit of cash, times the order's price risk in cash,
    sigma sqrt(T) X. By default it is the one that scores best on the objective.
    """

    variance_penalty: Annotated[Number, Field(ge=0)] | None = None

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        penalty = _best_penalty(problem) if self.variance_penalty is None else self.variance_penalty
        relative = min(penalty / problem.market_power, _AT_ONCE)
        even = problem.caps.min() == 1 and np.ptp(problem.volume_shares) == np.ptp(problem.variance_shares) == 0
        policy = Schedule(problem, _closed_form(problem.intervals, relative) if even else _recursion(problem, relative))
        policy.parameters = {"variance_penalty": penalty}
        return policy


def _best_penalty(problem: Problem) -> float:
    """The best fixed schedule is on the mean-variance frontier, and the penalty is the frontier's slope there."""
    cost = exact_cost(problem, best_schedule(problem))
    per_mean, per_std = objective_slopes(problem, cost)
    return per_std / (2 * per_mean * cost.std) if cost.std else 0.0


def _closed_form(intervals: int, penalty: float) -> Array:
    """sinh(decay (K - k)) / sinh(decay K), written so that it neither overflows nor cancels."""
    done = np.arange(1, intervals + 1)
    decay = 2 * math.asinh(math.sqrt(penalty) / (2 * intervals))
    if decay == 0:
        return (intervals - done) / intervals
    left: Array = np.exp(-decay * done) * np.expm1(-2 * decay * (intervals - done)) / math.expm1(-2 * decay * intervals)
    return left + 0.0  # the last is minus zero


def _recursion(problem: Problem, penalty: float) -> Array:
    slices = np.empty(problem.intervals)
    fill_slices(problem.impact_weights / problem.market_power, problem.variance_shares, problem.caps, penalty, slices)
    return np.minimum(sums_after(slices / slices.sum()), problem.ceilings)
