"""Random numbers that depend on the seed and a path's number, never on how paths are batched."""

from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from execsim.model.arrays import Array

BLOCK = 4096
"""Paths drawn from one generator. Changing it would change every seeded result."""

Draw = Callable[[np.random.Generator, int], Array]
"""Draws an array with one column for each of so many paths."""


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
