"""One round of the paper's iteration: the convex problem left when each path's place in the table is frozen.

The operations on its arrays are here too. They are written so that they compile to vector instructions.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from execsim import Problem
from execsim.kit import Array, kernel

Indices = NDArray[np.intp]
Singles = NDArray[np.float32]
"""Arrays over intervals and paths are kept in single precision, which halves the traffic to memory."""
BLOCK = 2048
"""Paths that a kernel takes at a time, so that its working arrays stay in the cache."""
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG2_SERIES = tuple(2 / math.log(2) / n for n in range(13, 0, -2))
_EXP2_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in range(10, -1, -1))
vector_kernel = partial(kernel, reorder=True)


@dataclass(frozen=True)
class Round:
    """Equations 10 to 20. Row k of every array belongs to x_k, from x_0 = 1 to x_K = 0.

    The unknown is an array of `levels`, with a row for each k and one column more than any path reaches.
    """

    problem: Problem
    places: Singles
    """For each path, a column of the levels. At 2.25, x_k is 3/4 of level 2 and 1/4 of level 3."""
    moves: Singles
    """For each path, what it gains on a unit of x_k: the price moves that such a unit is held through."""
    start: Array
    """Levels to search from. Those that no path reaches keep their value."""
    scale: float
    """The size of the part of the objective that decisions can change. Tolerances are shares of it."""
    impact: Array
    exponent: float
    """The slice n that leads to row k costs impact[k] * n^(1 + exponent)."""


@kernel
def column_of(place: float) -> int:
    """The whole part of a place. Going through a signed integer is quicker, and an unsigned index needs no check."""
    return np.uint32(np.int32(place))  # type: ignore[return-value]


@vector_kernel
def look_up(places: Singles, levels: Array, values: Array) -> None:
    """Write the value of one row of levels at each place."""
    last = len(levels) - 2
    if last > 4:
        for path in range(len(places)):
            column, part = column_of(places[path]), places[path] - np.floor(places[path])
            values[path] = levels[column] + part * (levels[column + 1] - levels[column])
        return
    # Indexing does not vectorise, so a row as short as ps:6's is written as a line plus a hinge at each column.
    y0, y1, y2, y3, y4 = levels[0], levels[min(1, last)], levels[min(2, last)], levels[min(3, last)], levels[last]
    d1, d2, d3 = (y2 - y1) - (y1 - y0), (y3 - y2) - (y2 - y1), (y4 - y3) - (y3 - y2)
    base = y0 - (d1 + 2 * d2 + 3 * d3)
    for path in range(len(places)):
        at = np.float64(places[path])
        values[path] = base + (y1 - y0) * at + d1 * max(1.0, at) + d2 * max(2.0, at) + d3 * max(3.0, at)


@kernel
def look_up_slices(places: Singles, levels: Array, k: int, first: int, slices: Array, kept: Array) -> None:
    """Write x_{k-1} - x_k and x_k for a block of paths, starting at path `first`."""
    look_up(places[k - 1, first : first + BLOCK], levels[k - 1], slices)
    look_up(places[k, first : first + BLOCK], levels[k], kept)
    for path in range(min(BLOCK, places.shape[1] - first)):
        slices[path] -= kept[path]


@vector_kernel
def raise_to(bases: Array, exponent: float, powers: Array) -> None:
    """Write max(base, 0) ** exponent to 11 digits. Unlike the C library's pow, these series vectorise."""
    for i in range(len(bases)):
        bits = np.float64(bases[i]).view(np.int64)
        twos = (bits - _ROOT_HALF) >> 52
        mantissa = np.int64(bits - (twos << 52)).view(np.float64)  # from sqrt(1/2) to sqrt(2)
        ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
        for coefficient in _LOG2_SERIES:
            series = series * (ratio * ratio) + coefficient
        powers[i] = exponent * (np.int32(twos) + ratio * series)
    for i in range(len(bases)):
        whole, series = np.rint(powers[i]), 0.0
        for coefficient in _EXP2_SERIES:
            series = series * (powers[i] - whole) + coefficient
        scale = np.int64((np.int32(whole) + 1023) << 52).view(np.float64)
        powers[i] = series * scale if bases[i] > 1e-100 else 0.0
