"""The limits on each path's slices: never backwards (equations 18 to 20), and never above the cap."""

import numpy as np

from execsim.kit import Array, in_parallel, kernel

from .round import Round
from .sweeps import Indices, add_squares, worst_paths


class Limits:
    """The few of those limits that have been found broken, each with its multiplier in an augmented Lagrangian."""

    def __init__(self, frozen: Round, stiffness: float) -> None:
        self._frozen = frozen
        self.stiffness = stiffness
        self.multipliers = np.zeros(0)
        self._known = np.zeros(0, np.intp)
        self._signs, self._bounds = np.zeros(0), np.zeros(0)
        self._columns = np.zeros((2, 0), np.intp)
        """Where the holdings before and after the slice start in the flattened levels."""
        self._parts = np.zeros((2, 0))

    def add_broken(self, levels: Array, slack: float) -> int:
        """Check every path, take in the worst breach between each two regions, and return how many were new."""
        places, caps = self._frozen.places, self._frozen.problem.caps
        width, paths = levels.shape[1], places.shape[1]
        # A slice cannot break its limits if no two levels do.
        least, most = levels[:-1].min(1) - levels[1:].max(1), levels[:-1].max(1) - levels[1:].min(1)
        suspects = np.flatnonzero((least < -slack) | (most > caps + slack)) + 1

        def search(k: int) -> Indices:
            worst = np.full((2, width, width), -1)
            worst_paths(places[k - 1 : k + 1], levels[k - 1 : k + 1], caps[k - 1], slack, worst)
            keys: Indices = (2 * k + np.arange(2)[:, None, None]) * paths + worst
            return keys[worst >= 0]

        keys = np.setdiff1d(np.concatenate([self._known, *in_parallel(search, suspects.tolist())]), self._known)
        row, capped, path = np.unravel_index(keys, (len(levels), 2, paths))
        rows = np.array([row - 1, row])
        parts, columns = np.modf(places[rows, path])
        self._known = np.append(self._known, keys)
        self._signs = np.append(self._signs, 2.0 * capped - 1)
        self._bounds = np.append(self._bounds, caps[row - 1] * capped)
        self._columns = np.hstack([self._columns, rows * width + columns.astype(np.intp)])
        self._parts = np.hstack([self._parts, parts])
        self.multipliers = np.append(self.multipliers, np.zeros(len(keys)))
        return len(keys)

    def rates(self, step: Array) -> Array:
        """How fast each breach grows along a step."""
        flat = step.reshape(-1)
        before, after = flat[self._columns] * (1 - self._parts) + flat[self._columns + 1] * self._parts
        return np.asarray(self._signs * (before - after))

    def breaches(self, levels: Array) -> Array:
        """By how much each limit is broken. Negative is room to spare."""
        return self.rates(levels) - self._bounds

    def pressures(self, levels: Array) -> Array:
        """The derivative of the penalty by each breach, where that is positive."""
        return self.multipliers + self.stiffness * self.breaches(levels)

    def add_penalty(self, pressures: Array, gradient: Array, band: Array) -> None:
        """Add the penalty's first and second derivatives."""
        _add_penalty(self._columns, self._parts, self._signs, pressures, self.stiffness, gradient.reshape(-1), band)


@kernel
def _add_penalty(
    columns: Indices, parts: Array, signs: Array, pressures: Array, stiffness: float, gradient: Array, band: Array
) -> None:
    sums = np.ones(6)
    for limit in range(len(signs)):
        if pressures[limit] > 0:
            i, j, a, b = columns[0, limit], columns[1, limit], parts[0, limit], parts[1, limit]
            force = signs[limit] * pressures[limit]
            gradient[i] += force * (1 - a)
            gradient[i + 1] += force * a
            gradient[j] -= force * (1 - b)
            gradient[j + 1] -= force * b
            sums[1], sums[2], sums[3], sums[4], sums[5] = a, b, a * a, a * b, b * b
            add_squares(band, i, j, stiffness, sums)
