"""The array types of the model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Values = Array | float
"""One number for each path in a batch, or a single number that holds for all of them."""


def read_only(values: ArrayLike) -> Array:
    """Return a float copy that cannot be written to."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def sums_after(values: Array) -> Array:
    """Return, for each position, the sum of the values that come after it."""
    return read_only(np.append(np.cumsum(values[:0:-1])[::-1], 0.0))
