"""Benchmark prices from bars, for many spans at once. A span runs from its `first` bar to its `last`, both included."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from execsim.model.arrays import Array
from execsim.model.costs import BPS

Places = NDArray[np.intp]


def typical_price(highs: Array, lows: Array, closes: Array) -> Array:
    """What stands for a bar's average price in a benchmark."""
    return (highs + lows + closes) / 3


def vwap(prices: Array, volumes: Array, first: Places, last: Places) -> Array:
    """NaN for a span without volume."""
    volume = sums(volumes, first, last)
    return sums(volumes * prices, first, last) / np.where(volume > 0, volume, np.nan)


def twap(prices: Array, seconds: Array, first: Places, last: Places, last_seconds: Array | float) -> Array:
    """Each bar stands for its `seconds` until the next, and a span's last bar for `last_seconds`."""
    surplus = seconds[last] - last_seconds
    return (sums(seconds * prices, first, last) - surplus * prices[last]) / (sums(seconds, first, last) - surplus)


def slippage_bps(sign: Any, price: Any, benchmark: Any) -> Any:
    """What trading at a price costs a seller (1) or a buyer (-1) against a benchmark."""
    return sign * (1 - price / benchmark) / BPS


def sums(values: Array, first: Places, last: Places) -> Array:
    """Add up each span. It is NaN if it has no bar."""
    order = np.argsort(first)  # reduceat also adds up what lies between one span and the next
    bounds = np.column_stack([first, last + 1])[order].clip(0, len(values)).ravel()
    totals = np.empty(len(first))
    totals[order] = np.add.reduceat(np.append(values, 0.0), bounds)[::2]
    return np.where((first >= 0) & (first <= last), totals, np.nan)
