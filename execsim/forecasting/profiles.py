"""The shape of a day's volume or variance, made steady from a few noisy days."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from execsim.forecasting.measured import shares_of
from execsim.model.arrays import Array
from execsim.model.hours import Hours


class Steadying(NamedTuple):
    """How a mean of days' shares is smoothed and shrunk."""

    widest_seconds: float
    """The width of the Gaussian far from any open or close. It narrows to nothing at those, where peaks are real."""
    narrowing: float
    """The width is the time to the nearest open or close, over this."""
    flat_share: float
    """Mixed in, so that a stretch that happened to be idle is neither closed to the order nor free of risk."""


LIGHT = Steadying(900, 5, 0.02)
STRONG = Steadying(1800, 3, 0.08)


def stacked(days: Sequence[Array], stretches: int) -> Array:
    """Return a row of shares for each day. A day of other hours keeps its shape, stretched."""

    def fitted(shares: Array) -> Array:
        return shares_of(shares, np.linspace(0, 1, len(shares) + 1)[1:], np.linspace(0, 1, stretches + 1))

    return np.array([shares if len(shares) == stretches else fitted(shares) for shares in days])


def profile(shares: Array, hours: Hours, steadying: Steadying, seen: Array | None = None) -> Array:
    """Average the days' shares, so that each day has one vote, and steady them.

    `seen` is one where a day's bars show a stretch. A first stretch that no day shows is taken to be like the next.
    """
    total = shares.sum(axis=0)
    if seen is not None and not seen.all():
        votes = seen.sum(axis=0)
        total = (shares * seen).sum(axis=0) / np.maximum(votes, 1)
        total[votes == 0] = total[np.argmax(votes > 0)]
    smooth = _smoother(hours, len(total), steadying) @ total if total.any() else np.ones(len(total))
    steady: Array = (1 - steadying.flat_share) * smooth / smooth.sum() + steadying.flat_share / len(total)
    return steady


def middles(hours: Hours, stretches: int) -> Array:
    """The trading time at the middle of each stretch."""
    return (np.arange(stretches) + 0.5) * hours.seconds / stretches


@lru_cache(maxsize=32)
def _smoother(hours: Hours, stretches: int, steadying: Steadying) -> Array:
    times = middles(hours, stretches)
    bells = np.cumsum([0, *(end - start for start, end in hours.periods)])
    widths = np.clip(np.abs(times[:, None] - bells).min(axis=1) / steadying.narrowing, 1.0, steadying.widest_seconds)
    weights: Array = np.exp(-0.5 * ((times[:, None] - times) / widths[:, None]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
