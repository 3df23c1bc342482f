"""Where prices would go without the order. They depend on the seed and a path's number, never on its batch."""

from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.problem import Problem

BLOCK = 4096
"""Paths drawn from one generator. Changing it would change every seeded result."""

Draw = Callable[[np.random.Generator, int], Array]
"""Draws an array with one column for each of so many paths."""
MAX_FITTING_SHOCKS = 500_000_000


class Stream(IntEnum):
    """Independent sources of randomness under one seed."""

    FIT = 0
    TEST = 1
    WITHIN = 2
    FILLS = 3


def batches(draw: Draw, seed: int, stream: Stream, paths: int, batch_size: int) -> Iterator[Array]:
    """Yield the draws for `paths` paths, at most `batch_size` columns at a time."""
    block, held = -1, np.empty((0, 0))
    for start in range(0, paths, batch_size):
        stop = min(start + batch_size, paths)
        pieces = []
        for needed in range(start // BLOCK, (stop - 1) // BLOCK + 1):
            if needed != block:
                entropy = np.random.SeedSequence(seed, spawn_key=(stream, needed))
                block, held = needed, draw(np.random.Generator(np.random.SFC64(entropy)), BLOCK)
            pieces.append(held[:, max(start - block * BLOCK, 0) : stop - block * BLOCK])
        yield np.concatenate(pieces, axis=1)


class PriceProcess:
    """Independent normal shocks, the market that policies are fitted for. Subclass it for another."""

    def shocks(self, generator: np.random.Generator, problem: Problem, paths: int) -> Array:
        """Return an (intervals, paths) array of price moves, each in its interval's forecast standard deviations.

        A positive shock favours the trader: the price rises for a seller and falls for a buyer.
        """
        return generator.standard_normal((problem.intervals, paths))


def fitting_shocks(problem: Problem, paths: int, seed: int) -> Array:
    """Return the (intervals, paths) shocks that in-sample figures use. Test paths are independent of them."""
    if paths * problem.intervals > MAX_FITTING_SHOCKS:
        raise InputError(
            f"fit_paths times intervals is over the limit of {MAX_FITTING_SHOCKS:,}. "
            f"Use at most {MAX_FITTING_SHOCKS // problem.intervals:,} fitting paths."
        )
    process = PriceProcess()
    return next(batches(lambda rng, size: process.shocks(rng, problem, size), seed, Stream.FIT, paths, paths))
