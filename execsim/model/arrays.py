"""The array types of the model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from execsim.errors import InputError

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
    return read_only(np.concatenate([np.cumsum(values[:0:-1], axis=0)[::-1], np.zeros_like(values[:1])]))


def checked_answer(answer: object, shapes: list[tuple[int, ...]], *, if_not_numbers: str, if_misshapen: str) -> Array:
    """Return what a plugin answered as finite floats of an allowed shape. The keywords say what to return instead."""
    array = np.asarray(answer)
    if array.dtype.kind not in "fiu":
        raise InputError(f"it returned {answer!r:.40}. Return {if_not_numbers}.")
    if array.shape not in shapes:
        raise InputError(f"it returned shape {array.shape}. Return {if_misshapen}.")
    if not np.isfinite(array).all():
        raise InputError("it returned NaN or an infinite value.")
    return array.astype(np.float64)
