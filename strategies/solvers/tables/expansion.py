"""A round whose impact is not quadratic, solved as a sequence of rounds whose impact is.

Each takes every path's impact and its slope exactly, so their answers can settle only at the true optimum. The
curvature is one number for each interval, which is what keeps the Newton solver's matrix a narrow band.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from execsim.kit import Array

from .newton import ROUGH, TOLERANCE, solve_with_newton
from .round import Round, look_up

_MOST_EXPANSIONS = 60
_MOST_ROUGH_EXPANSIONS = 8
"""The next round goes on from where this one stops."""
_LEAST_SLICE = 1e-3
"""Curvature is taken at no less than this share of the interval's volume, since at zero it is infinite or nothing."""


def solve_round(frozen: Round, accuracy: float = TOLERANCE) -> tuple[Array, bool]:
    """Return the best levels, and whether they were found to within `accuracy`, a share of the round's scale."""
    if frozen.exponent == 1:
        return solve_with_newton(frozen, accuracy)
    levels, caution = frozen.start, np.ones(len(frozen.start))
    for _ in range(_MOST_EXPANSIONS if accuracy < ROUGH else _MOST_ROUGH_EXPANSIONS):
        quadratic = _expand(frozen, levels, caution)
        earlier, (levels, solved) = levels, solve_with_newton(quadratic, accuracy)
        actual, squares = _remainders(frozen, earlier, levels)
        assumed = quadratic.impact * squares
        # Right curvature on average is still wrong path by path, the more so the further impact is from quadratic.
        error = np.abs(actual - assumed).sum() + (1 - frozen.exponent) ** 2 * assumed.sum()
        if not solved or error <= accuracy / 2 * frozen.scale:
            return levels, solved
        caution = np.maximum(caution * np.clip(actual / (assumed + 1e-300), 0.7, 10), 1.0)
    return levels, False


def _slices(frozen: Round, levels: Array) -> Iterator[Array]:
    held = np.ones(frozen.places.shape[1])
    for places, row in zip(frozen.places[1:], levels[1:], strict=True):
        kept = np.empty(len(held))
        look_up(places, row, kept)
        yield held - kept
        held = kept


def _expand(frozen: Round, levels: Array, caution: Array) -> Round:
    """The quadratic round that touches this one at `levels`. Its straight terms go in with the price moves."""
    exponent, moves, curvatures = frozen.exponent, frozen.moves.copy(), np.zeros(len(levels))
    constant, least = np.zeros(moves.shape[1]), _LEAST_SLICE * frozen.problem.volume_shares
    for k, slices in enumerate(_slices(frozen, levels), 1):
        if impact := frozen.impact[k]:
            sizes = np.maximum(slices, 0.0)
            usual = max(float(sizes.mean()), least[k - 1])
            curvatures[k] = caution[k] * impact * exponent * (1 + exponent) / 2 * usual ** (exponent - 1)
            each, bent = impact * sizes**exponent, curvatures[k] * slices
            straight = ((1 + exponent) * each - 2 * bent).astype(np.float32)
            moves[k - 1] -= straight
            moves[k] += straight
            constant += (bent - exponent * each) * slices
    moves[0] -= constant
    return replace(frozen, moves=moves, start=levels, impact=curvatures, exponent=1.0)


def _remainders(frozen: Round, earlier: Array, levels: Array) -> tuple[Array, Array]:
    """For each row, how far mean impact lies above its tangent at `earlier`, and the mean squared change of slice."""
    exponent, (above, squares) = frozen.exponent, np.zeros((2, len(levels)))
    for k, (old, new) in enumerate(zip(_slices(frozen, earlier), _slices(frozen, levels), strict=True), 1):
        tangent = np.maximum(old, 0.0) ** exponent * (new + exponent * (new - old))
        above[k] = frozen.impact[k] * (np.maximum(new, 0.0) ** (1 + exponent) - tangent).mean()
        squares[k] = np.square(new - old).mean()
    return above, squares
