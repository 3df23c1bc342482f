"""Placing the paths in one row of a table by their cost so far."""

import numpy as np
from numpy.typing import ArrayLike

from execsim.kit import Array, kernel

from .round import Singles, column_of, look_up

_BINS = 8192


class Distribution:
    """The paths' costs as a fine histogram, which places a quantile to within a few paths far quicker than a sort."""

    def __init__(self, costs: Singles, offset: float) -> None:
        lowest, highest = float(costs.min()), float(costs.max())
        counts = np.zeros(_BINS + 2)
        _count(costs, lowest, _BINS / (highest - lowest), counts[1:])
        self._shares = counts.cumsum() / len(costs)
        self._edges = offset + lowest + (highest - lowest) / _BINS * np.arange(_BINS + 2)

    def quantiles(self, shares: ArrayLike) -> Array:
        """The costs that these shares of the paths stay under."""
        return np.asarray(np.interp(np.asarray(shares, np.float64), self._shares, self._edges))

    def share_below(self, cost: float) -> float:
        """The share of the paths that stay under a cost."""
        return float(np.interp(cost, self._edges, self._shares))


@kernel
def _count(costs: Singles, lowest: float, per_bin: float, counts: Array) -> None:
    for cost in costs:
        counts[column_of((cost - lowest) * per_bin)] += 1


@kernel
def advance(
    places: Singles, moves: Singles, levels: Array, impact: float, power: float, held: Array, costs: Array
) -> None:
    """Take every path's holding and cost through one row (equation 13)."""
    kept = np.empty(len(held))
    look_up(places, levels, kept)
    for path in range(len(costs)):
        size = abs(held[path] - kept[path])
        costs[path] += impact * (size * size if power == 2 else size**power) - moves[path] * kept[path]
        held[path] = kept[path]


@kernel
def locate(breakpoints: Singles, costs: Singles, steps: bool, places: Singles) -> None:
    """Add each cost's place among the breakpoints (equations 21 and 26) to zeroed `places`."""
    zero, one = np.float32(0), np.float32(1)
    if steps:
        for edge in breakpoints:
            for path in range(len(costs)):
                places[path] += one if costs[path] > edge else zero
        return
    for segment in range(len(breakpoints) - 1):
        left, width = breakpoints[segment], breakpoints[segment + 1] - breakpoints[segment]
        for path in range(len(costs)):
            places[path] += min(max((costs[path] - left) / width, zero), one)


@kernel
def remove_drift(places: Singles, moves: Singles, sums: Array) -> None:
    """Subtract from the moves their regression on the place, region by region. `sums` is zeroed, five a region.

    The market has no drift, but a sample has some in every region, and a table would learn to bet on it.
    """
    for path in range(len(moves)):
        column = column_of(places[path])
        part, move = np.float64(places[path] - np.floor(places[path])), np.float64(moves[path])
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
        column = column_of(places[path])
        moves[path] -= sums[column, 0] + sums[column, 1] * (places[path] - np.floor(places[path]))
