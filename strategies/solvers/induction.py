"""Backward induction on (remaining, cost).

The value is convex in the state, so its two slopes settle every decision, and they are carried back in its place.
The slope in cost is 1 + risk_aversion * (the chance of missing the target). The slope in the holding, divided by
that, is the price of holding on. docs/optimal.md explains the method and the grids.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from execsim import Problem
from execsim.kernels import in_parallel
from execsim.model.arrays import Array, sums_after
from execsim.model.schedules import proportional_schedule
from execsim.policy.grid import LEAST_HELD, Grid, Sheet
from execsim.progress import progress

from .fixed_schedule import centre_score
from .induction_kernels import choose, contour, diffuse, price_holding

_REACH = 5.0
"""Standard deviations from the target beyond which cost no longer moves the decision."""
_CROWDING = 5.0
"""Columns are closer at the centre than at the edges by the hyperbolic cosine of this."""
_CHUNKS = 4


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

    @classmethod
    def of(cls, problem: Problem) -> "Resolution":
        """With few intervals each shock is large and the policy has sharp corners, and there is time to spare."""
        if problem.intervals <= 8:
            return cls(rows=48, columns=192, steps=12)
        if problem.intervals <= 40:
            return cls(rows=32, columns=128, steps=8)
        return cls(rows=32, columns=128, steps=6, thinning=2 if problem.intervals <= 500 else 4, bits=12)


class _Mesh(NamedTuple):
    """The states at the start of an interval, as in a `Sheet`."""

    held: Array
    centres: Array
    width: float


def solve(problem: Problem, resolution: Resolution | None = None) -> Grid:
    """Return the policy with the least objective."""
    resolution = resolution or Resolution.of(problem)
    aversion, impacts, caps = problem.risk_aversion, problem.impact_weights, problem.caps
    score = centre_score(aversion)
    offsets = np.sinh(np.arange(-resolution.columns, resolution.columns + 1) * (_CROWDING / resolution.columns))
    offsets *= (_REACH + score) / offsets[-1]
    slowest = np.append(1.0, proportional_schedule(problem, problem.volume_shares))
    widths = _widths(problem, slowest)
    tops, fastest = np.append(1.0, problem.ceilings), 1 - np.append(0.0, np.cumsum(caps))

    last = int(np.flatnonzero(tops > LEAST_HELD)[-1])
    held = _holdings(fastest[last], slowest[last], tops[last], resolution.rows)
    mesh = _Mesh(held, -impacts[last] * held, widths[last])
    slopes = np.empty((len(offsets), len(held), 2))
    slopes[..., 0] = np.heaviside(offsets, 0.5)[:, None]
    slopes[..., 1] = 2 * impacts[last] * held * (1 + aversion * slopes[..., 0])

    columns = offsets[:: resolution.thinning].copy()
    finish = Sheet(np.array([0.0, 1.0]), np.zeros(2), 1.0, np.ones((2, len(columns)), np.float32))
    sheets = [finish] * problem.intervals
    with progress("Solving backwards", last) as advance:
        for k in reversed(range(last)):
            variance = problem.variance_shares[k]
            diffuse(slopes.reshape(len(offsets), -1), offsets, variance / mesh.width**2, resolution.steps)
            price_holding(slopes, offsets, aversion, variance / mesh.width)
            held = _holdings(fastest[k], slowest[k], tops[k], resolution.rows)
            ridge = contour(slopes, offsets, math.erfc(score / math.sqrt(2)) / 2)
            earlier = _Mesh(held, _centres(held, mesh, *ridge, impacts[k], caps[k]), widths[k])
            if k == 0:
                earlier = _through_start(earlier, columns, problem.target_cost)
            prices = slopes
            slopes, sold = np.empty((len(offsets), len(held), 2)), np.empty((len(held), len(offsets)))
            terms = (impacts[k], caps[k], aversion)
            edges = [len(held) * chunk // _CHUNKS for chunk in range(_CHUNKS + 1)]
            in_parallel(partial(choose, offsets, (*mesh, prices), (*earlier,), terms, slopes, sold), pairwise(edges))
            mesh, sheets[k] = earlier, Sheet(*earlier, _stored(sold, resolution))
            advance(1)
    return Grid(problem, columns, sheets)


def _widths(problem: Problem, slowest: Array) -> list[float]:
    """For each interval, the deviation of VWAP's cost for each unit held, from the shock before it to the end."""
    variances, deviations = problem.variance_shares, []
    for path in (slowest, np.append(1.0, sums_after(problem.volume_shares))):  # the caps may bind, or not
        ahead = np.append(np.cumsum((variances * path[1:] ** 2)[::-1])[::-1], 0.0)
        deviations.append(np.sqrt(ahead / np.maximum(path, LEAST_HELD) ** 2 + np.append(0.0, variances)))
    widths: list[float] = np.maximum(np.maximum(*deviations), 1e-6).tolist()
    return widths


def _holdings(fastest: float, slowest: float, top: float, rows: int) -> Array:
    """Many rows where the order can be on its plan, closer toward zero, and a few where it can only be off it."""
    high = top if slowest > 0.99 * top else max(slowest, 1e-6 * top)
    low = min(max(fastest, 1e-6 * high), 0.98 * high)
    spare = np.arange(1, rows // 8 + 1) / (rows // 8)
    ahead = low * (1 - spare[::-1] ** 2 * 0.999) if low > 1e-3 * high else np.empty(0)
    planned = (math.sqrt(low) + np.arange(rows) * ((math.sqrt(high) - math.sqrt(low)) / rows)) ** 2
    behind = top * (high / top) ** (1 - spare) if high < top else np.empty(0)
    return np.concatenate((ahead, planned, [high], behind))


def _centres(held: Array, later: _Mesh, offsets: Array, prices: Array, impact: float, cap: float) -> Array:
    """Carry the costs at which holding is dearest back over a slice. The policy has its sharpest bend there."""
    kept = held
    if cap > 0:
        slices = np.minimum(prices / (2 * impact), cap)
        kept = np.clip(held - np.interp(held, np.maximum.accumulate(later.held + slices), slices), 0.0, later.held[-1])
    excess = kept * np.interp(kept, later.held, later.centres + later.width * offsets)
    centres: Array = (excess - impact * (held - kept) ** 2) / held
    return centres


def _through_start(mesh: _Mesh, offsets: Array, target: float) -> _Mesh:
    """Shift the first mesh so that the state in which every order starts is a node."""
    misses = -target - mesh.centres[-1] - mesh.width * offsets
    if not misses[0] > 0 > misses[-1]:
        return mesh
    return mesh._replace(centres=mesh.centres + misses[np.abs(misses).argmin()])


def _stored(sold: Array, resolution: Resolution) -> NDArray[np.float32]:
    digits, exponents = np.frexp(sold[:, :: resolution.thinning])
    rounded: Array = np.ldexp(np.rint(digits * 2**resolution.bits), exponents - resolution.bits)
    return rounded.astype(np.float32)
