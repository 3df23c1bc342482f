"""One round of the paper's iteration: the convex problem left when each path's place in the table is frozen."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from execsim import Problem
from execsim.kit import Array, kernel

Singles = NDArray[np.float32]
"""Arrays over intervals and paths are kept in single precision, which halves the traffic to memory."""


@dataclass(frozen=True)
class Round:
    """Equations 10 to 20. Row k of every array belongs to x_k, from x_0 = 1 to x_K = 0.

    The unknown is an array of `levels`, with a row for each k and one column more than any path reaches.
    """

    problem: Problem
    places: Singles
    """For each path, a column of the levels. At 2.25, x_k is 3/4 of level 2 and 1/4 of level 3."""
    moves: Singles
    """For each path, what it gains on a unit of x_k: the price moves that such a unit is held through."""
    start: Array
    """Levels to search from. Those that no path reaches keep their value."""
    scale: float
    """The size of the part of the objective that decisions can change. Tolerances are shares of it."""
    impact: Array
    exponent: float
    """The slice n that leads to row k costs impact[k] * n^(1 + exponent)."""

    def holdings(self, levels: Array) -> Array:
        """x_k on every path."""
        columns = np.arange(levels.shape[1])
        return np.array([np.interp(places, columns, row) for places, row in zip(self.places, levels, strict=True)])

    def objective(self, levels: Array) -> float:
        """Equation 10."""
        held = self.holdings(levels)
        impacts = self.impact[1:, None] * np.abs(np.diff(held, axis=0)) ** (1 + self.exponent)
        costs = impacts.sum(axis=0) - (self.moves * held).sum(axis=0)
        overshoot = np.maximum(costs - self.problem.target_cost, 0.0)
        return float(costs.mean() + self.problem.risk_aversion * overshoot.mean())


@kernel
def column_of(place: float) -> int:
    """The whole part of a place. Going through a signed integer is quicker, and an unsigned index needs no check."""
    return np.uint32(np.int32(place))  # type: ignore[return-value]


@kernel
def look_up(places: Singles, levels: Array, values: Array) -> None:
    """Write the value of one row of levels at each place. Kept apart, it lets the arithmetic around it vectorise."""
    for path in range(len(places)):
        column = column_of(places[path])
        part = places[path] - np.floor(places[path])
        values[path] = levels[column] + part * (levels[column + 1] - levels[column])
