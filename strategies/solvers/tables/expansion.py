"""A round with power-law impact, solved by sequential quadratic programming.

Each quadratic round matches every path's impact and its slope, so the sequence can converge only to the true optimum.
Its curvature is one number for each interval, which keeps the Newton solver's matrix banded.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from execsim.kit import Array, in_parallel

from .newton import ROUGH, TOLERANCE, solve_with_newton
from .round import BLOCK, Round, Singles, look_up_slices, raise_to, vector_kernel

_MOST_EXPANSIONS = 60
_MOST_ROUGH_EXPANSIONS = 8
"""The next round goes on from where this one stops."""
_LEAST_SLICE = 1e-3
"""Curvature is taken at no less than this share of the interval's volume, since at zero it is infinite or nothing."""


def solve_round(frozen: Round, accuracy: float = TOLERANCE) -> tuple[Array, bool]:
    """Return the best levels, and whether they were found to within `accuracy`, a share of the round's scale."""
    if frozen.exponent == 1:
        return solve_with_newton(frozen, accuracy)
    levels, damping, moves = frozen.start, np.ones(len(frozen.start)), np.empty_like(frozen.moves)
    for _ in range(_MOST_EXPANSIONS if accuracy < ROUGH else _MOST_ROUGH_EXPANSIONS):
        quadratic = _expand(frozen, levels, damping, moves)
        earlier, (levels, solved) = levels, solve_with_newton(quadratic, accuracy)
        rows = in_parallel(partial(_remainders, frozen.places, earlier, levels, frozen.exponent), range(1, len(levels)))
        above, squares = np.transpose([(0.0, 0.0), *rows])
        actual, assumed = frozen.impact * above, quadratic.impact * squares
        # The second term allows for errors in single paths' curvature that cancel in the mean.
        error = np.abs(actual - assumed).sum() + (1 - frozen.exponent) ** 2 * assumed.sum()
        if not solved or error <= accuracy / 2 * frozen.scale:
            return levels, solved
        damping = np.maximum(damping * np.clip(actual / (assumed + 1e-300), 0.7, 10), 1.0)
    return levels, False


def _expand(frozen: Round, levels: Array, damping: Array, moves: Singles) -> Round:
    """The quadratic round that is tangent to this one at `levels`. Its linear terms are added to the price moves."""
    exponent, curvatures, (slices, constant) = frozen.exponent, np.zeros(len(levels)), np.zeros((2, moves.shape[1]))
    least = _LEAST_SLICE * frozen.problem.volume_shares
    moves[:] = frozen.moves
    for k in np.flatnonzero(frozen.impact).tolist():
        terms = (frozen.impact[k], exponent, least[k - 1], damping[k])
        curvatures[k] = _expand_row(frozen.places, levels, k, terms, moves, slices, constant)
    moves[0] -= constant
    return replace(frozen, moves=moves, start=levels, impact=curvatures, exponent=1.0)


@vector_kernel
def _expand_row(
    places: Singles, levels: Array, k: int, terms: tuple[float, ...], moves: Singles, slices: Array, constant: Array
) -> float:
    """Return the curvature at row k's mean slice, and add the terms that make it tangent to each path's impact."""
    impact, exponent, least, damping = terms
    work, total = np.empty(BLOCK), 0.0
    for first in range(0, len(slices), BLOCK):
        block = slices[first : first + BLOCK]
        look_up_slices(places, levels, k, first, block, work)
        for path in range(len(block)):
            total += max(block[path], 0.0)
    typical: float = max(total / len(slices), least)
    curvature: float = damping * impact * exponent * (1 + exponent) / 2 * typical ** (exponent - 1)
    for first in range(0, len(slices), BLOCK):
        block, fixed = slices[first : first + BLOCK], constant[first:]
        before, after = moves[k - 1, first:], moves[k, first:]
        raise_to(block, exponent, work)
        for path in range(len(block)):
            each, bent = impact * work[path], curvature * block[path]
            linear = np.float32((1 + exponent) * each - 2 * bent)
            before[path] -= linear
            after[path] += linear
            fixed[path] += (bent - exponent * each) * block[path]
    return curvature


@vector_kernel
def _remainders(places: Singles, earlier: Array, levels: Array, exponent: float, k: int) -> tuple[float, float]:
    """Row k's mean gap between slice^(1 + exponent) and its tangent at `earlier`, and mean squared change of slice."""
    old, new, old_power, new_power = np.zeros(BLOCK), np.zeros(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    above = squares = 0.0
    for first in range(0, places.shape[1], BLOCK):
        look_up_slices(places, earlier, k, first, old, old_power)
        look_up_slices(places, levels, k, first, new, new_power)
        raise_to(old, exponent, old_power)
        raise_to(new, exponent, new_power)
        for path in range(min(BLOCK, places.shape[1] - first)):
            change = new[path] - old[path]
            above += new_power[path] * new[path] - old_power[path] * (new[path] + exponent * change)
            squares += change * change
    return above / places.shape[1], squares / places.shape[1]
