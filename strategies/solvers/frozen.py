"""One round of the paper's iteration: the convex problem left when each path's place in the table is frozen."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from execsim import Problem
from execsim.kernels import kernel
from execsim.model.arrays import Array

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
    """For each path, the shock times the interval's standard deviation."""
    start: Array
    """Levels to search from. Those that no path reaches keep their value."""
    scale: float
    """The size of the part of the objective that decisions can change. Tolerances are shares of it."""

    @property
    def impact(self) -> Array:
        """The cost of the squared slice that leads to each row."""
        return np.append(0.0, self.problem.impact_weights)

    def holdings(self, levels: Array) -> Array:
        """x_k on every path."""
        columns = np.arange(levels.shape[1])
        return np.array([np.interp(places, columns, row) for places, row in zip(self.places, levels, strict=True)])

    def objective(self, levels: Array) -> float:
        """Equation 10."""
        held = self.holdings(levels)
        costs = (self.impact[1:, None] * np.diff(held, axis=0) ** 2 - (self.moves * held)[1:]).sum(axis=0)
        overshoot = np.maximum(costs - self.problem.target_cost, 0.0)
        return float(costs.mean() + self.problem.risk_aversion * overshoot.mean())


@kernel
def advance(places: Singles, moves: Singles, levels: Array, impact: float, held: Array, costs: Array) -> None:
    """Take every path's holding and cost through one row (equation 13)."""
    for path in range(len(costs)):
        column = np.uint32(places[path])
        kept = levels[column] + (places[path] - column) * (levels[column + 1] - levels[column])
        costs[path] += impact * (held[path] - kept) ** 2 - moves[path] * kept
        held[path] = kept


@kernel
def locate(breakpoints: Array, costs: Array, steps: bool, places: Singles) -> None:
    """Add each cost's place among the breakpoints (equations 21 and 26) to zeroed `places`."""
    if steps:
        for edge in breakpoints:
            for path in range(len(costs)):
                places[path] += np.float32(costs[path] > edge)
        return
    for segment in range(len(breakpoints) - 1):
        left, per_width = breakpoints[segment], 1 / (breakpoints[segment + 1] - breakpoints[segment])
        for path in range(len(costs)):
            places[path] += np.float32(min(max((costs[path] - left) * per_width, 0.0), 1.0))


@kernel
def remove_drift(places: Singles, moves: Singles, sums: Array) -> None:
    """Subtract from the moves their regression on the place, region by region. `sums` is zeroed, five a region.

    The market has no drift, but a sample has some in every region, and a table would learn to bet on it.
    """
    for path in range(len(moves)):
        column = np.uint32(places[path])
        part, move = np.float64(places[path]) - column, np.float64(moves[path])
        sums[column, 0] += 1
        sums[column, 1] += part
        sums[column, 2] += part * part
        sums[column, 3] += move
        sums[column, 4] += move * part
    for region in range(len(sums)):
        count, parts, squares = sums[region, 0], sums[region, 1], sums[region, 2]
        spread = squares - parts * parts / count
        slope = (sums[region, 4] - sums[region, 3] * parts / count) / spread if spread > 1e-6 else 0.0
        sums[region, 0], sums[region, 1] = (sums[region, 3] - slope * parts) / count, slope
    for path in range(len(moves)):
        column = np.uint32(places[path])
        moves[path] -= sums[column, 0] + sums[column, 1] * (places[path] - column)
