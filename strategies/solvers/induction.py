"""Backward induction on (remaining, cost).

The value is convex in the state, so its two slopes settle every decision, and they are carried back in its place.
The slope in cost is 1 + risk_aversion * (the chance of missing the target). The slope in the holding, divided by
that, is the price of holding on. Averaging them over a shock is the heat equation along the cost.

Costs are measured from the target for each unit held, so the grid narrows as the order runs down. Each row is centred
on the cost at which trading is fastest, where the policy bends most, and its columns crowd there.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from execsim import Problem
from execsim.kit import Array, Grid, Sheet, in_parallel, progress, proportional_schedule, sums_after

from .desk_induction import solve_desk
from .fixed_schedule import centre_score
from .induction_kernels import choose, contour, price_holding
from .meshes import LEAST_HELD, Mesh, Resolution, closing_sheet, diffuse

_CHUNKS = 4


def solve(problem: Problem, resolution: Resolution | None = None) -> Grid:
    """Return the policy with the least objective."""
    if problem.slices == "worked" or problem.impact_exponent != 1 or problem.impact_profile:
        return solve_desk(problem, resolution)
    return _solve_classic(problem, resolution or _usual_resolution(problem))


def _usual_resolution(problem: Problem) -> Resolution:
    """With few intervals each shock is large and the policy has sharp corners, and there is time to spare."""
    if problem.intervals <= 8:
        return Resolution(rows=48, columns=192, steps=12)
    if problem.intervals <= 40:
        return Resolution(rows=32, columns=128, steps=8)
    return Resolution(rows=32, columns=128, steps=6, thinning=2 if problem.intervals <= 500 else 4, bits=12)


def _solve_classic(problem: Problem, resolution: Resolution) -> Grid:
    """An instant slice's shock depends only on what it leaves, so each row is averaged once for all decisions."""
    aversion, impacts, caps = problem.risk_aversion, problem.impact_weights, problem.caps
    score = centre_score(aversion)
    offsets = resolution.offsets(score)
    slowest = np.append(1.0, proportional_schedule(problem, problem.volume_shares))
    widths = _widths(problem, slowest)
    tops, fastest = np.append(1.0, problem.ceilings), 1 - np.append(0.0, np.cumsum(caps))

    last = int(np.flatnonzero(tops > LEAST_HELD)[-1])
    held = resolution.holdings(fastest[last], slowest[last], tops[last])
    mesh = Mesh(held, -impacts[last] * held, widths[last])
    slopes = np.empty((len(offsets), len(held), 2))
    slopes[..., 0] = np.heaviside(offsets, 0.5)[:, None]
    slopes[..., 1] = 2 * impacts[last] * held * (1 + aversion * slopes[..., 0])

    columns = offsets[:: resolution.thinning].copy()
    sheets = [closing_sheet(len(columns))] * problem.intervals
    with progress("Solving backwards", last) as advance:
        for k in reversed(range(last)):
            variance = problem.variance_shares[k]
            diffuse(slopes.reshape(len(offsets), -1), offsets, variance / mesh.width**2, resolution.steps)
            price_holding(slopes, offsets, aversion, variance / mesh.width)
            held = resolution.holdings(fastest[k], slowest[k], tops[k])
            ridge = contour(slopes, offsets, math.erfc(score / math.sqrt(2)) / 2)
            earlier = Mesh(held, _centres(held, mesh, *ridge, impacts[k], caps[k]), widths[k])
            if k == 0:
                earlier = earlier.through_start(columns, problem.target_cost)
            prices = slopes
            slopes, sold = np.empty((len(offsets), len(held), 2)), np.empty((len(held), len(offsets)))
            terms = (impacts[k], caps[k], aversion)
            edges = [len(held) * chunk // _CHUNKS for chunk in range(_CHUNKS + 1)]
            in_parallel(partial(choose, offsets, (*mesh, prices), (*earlier,), terms, slopes, sold), pairwise(edges))
            mesh, sheets[k] = earlier, Sheet(*earlier, resolution.stored(sold))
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


def _centres(held: Array, later: Mesh, offsets: Array, prices: Array, impact: float, cap: float) -> Array:
    """Carry the costs at which holding is dearest back over a slice. The policy has its sharpest bend there."""
    kept = held
    if cap > 0:
        slices = np.minimum(prices / (2 * impact), cap)
        kept = np.clip(held - np.interp(held, np.maximum.accumulate(later.held + slices), slices), 0.0, later.held[-1])
    excess = kept * np.interp(kept, later.held, later.centres + later.width * offsets)
    centres: Array = (excess - impact * (held - kept) ** 2) / held
    return centres
