"""What the two inductions share: where the nodes lie, averaging over a shock, and storing the decisions."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from execsim.kit import Array, Sheet, kernel

LEAST_HELD = 1e-12
"""A smaller holding counts as nothing."""
_REACH = 5.0
"""Standard deviations from the target beyond which cost no longer moves the decision."""
_CROWDING = 5.0
"""Columns are closer at the centre than at the edges by the hyperbolic cosine of this."""
_IMPLICIT = 1 - math.sqrt(0.5)  # makes the two-solve step second order and lets it damp a jump


class Mesh(NamedTuple):
    """The states at the start of an interval, as in a `Sheet`."""

    held: Array
    centres: Array
    width: float

    def through_start(self, offsets: Array, target: float) -> "Mesh":
        """Shift the first mesh, which has a row at 1, so that the state in which every order starts is a node."""
        misses = -target - self.centres[np.abs(self.held - 1).argmin()] - self.width * offsets
        if not misses[0] > 0 > misses[-1]:
            return self
        return self._replace(centres=self.centres + misses[np.abs(misses).argmin()])


class Resolution(NamedTuple):
    """How fine the grids are."""

    rows: int
    columns: int
    """On either side of the centre."""
    steps: int
    """Of the heat equation, for each shock."""
    thinning: int = 1
    bits: int = 24
    """To keep a long day's file small, the policy stores one column in `thinning`, to so many significant bits."""
    trials: int = 0
    """The slices tried from each holding, in the desk model."""

    def offsets(self, score: float) -> Array:
        """The columns, in standard deviations from a centre that lies `score` of them below the target."""
        offsets: Array = np.sinh(np.arange(-self.columns, self.columns + 1) * (_CROWDING / self.columns))
        offsets *= (_REACH + score) / offsets[-1]
        return offsets

    def holdings(self, fastest: float, slowest: float, top: float, power: float = 0.5) -> Array:
        """Many rows where the order can be on its plan, even in x^power, and a few where it can only be off it."""
        high = top if slowest > 0.99 * top else max(slowest, 1e-6 * top)
        low = min(max(fastest, 1e-6 * high), 0.98 * high)
        spare = np.arange(1, self.rows // 8 + 1) / (self.rows // 8)
        ahead = low * (1 - spare[::-1] ** 2 * 0.999) if low > 1e-3 * high else np.empty(0)
        planned = (low**power + np.arange(self.rows) * ((high**power - low**power) / self.rows)) ** (1 / power)
        behind = top * (high / top) ** (1 - spare) if high < top else np.empty(0)
        return np.concatenate((ahead, planned, [high], behind))

    def stored(self, sold: Array) -> NDArray[np.float32]:
        """The fractions sold, as the policy keeps them."""
        digits, exponents = np.frexp(sold[:, :: self.thinning])
        rounded: Array = np.ldexp(np.rint(digits * 2**self.bits), exponents - self.bits)
        return rounded.astype(np.float32)


def closing_sheet(columns: int) -> Sheet:
    """Trade all that is left."""
    return Sheet(np.array([0.0, 1.0]), np.zeros(2), 1.0, np.ones((2, columns), np.float32))


def diffuse(values: Array, offsets: Array, variances: Array | float, steps: int) -> None:
    """Average each `values[:, i]` over a normal shock, in place, by solving the heat equation along the offsets."""
    rates = np.full(values.shape[1], _IMPLICIT / steps) * variances
    gaps = offsets[1:] - offsets[:-1]
    spans = gaps[1:] + gaps[:-1]
    _diffuse(
        values, 1 / (spans * gaps[:-1]), 1 / (spans * gaps[1:]), rates, steps, values.copy(), np.zeros_like(values)
    )


@kernel
def _diffuse(
    values: Array, lefts: Array, rights: Array, rates: Array, steps: int, starts: Array, pivots: Array
) -> None:
    size, lanes = values.shape
    for node in range(1, size - 1):
        left, right, earlier = lefts[node - 1], rights[node - 1], rights[node - 2]
        for lane in range(lanes):
            rate = rates[lane]
            pivots[node, lane] = 1 / (1 + rate * (right + left * (1 - rate * earlier * pivots[node - 1, lane])))
    for solve in range(2 * steps):
        stretch = (1 - _IMPLICIT) / _IMPLICIT if solve % 2 else 1.0
        for node in range(1, size - 1):
            left = lefts[node - 1]
            for lane in range(lanes):
                start = starts[node, lane] = starts[node, lane] + stretch * (values[node, lane] - starts[node, lane])
                values[node, lane] = pivots[node, lane] * (start + left * rates[lane] * values[node - 1, lane])
        for node in range(size - 2, 0, -1):
            right = rights[node - 1]
            for lane in range(lanes):
                values[node, lane] += right * rates[lane] * pivots[node, lane] * values[node + 1, lane]
