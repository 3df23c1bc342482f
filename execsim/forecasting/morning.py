"""How this morning's variance and volume will differ from their trailing means.

`python -m benchmarks.constants` fits the weights again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from execsim.model.arrays import Array

_FADING_SECONDS = 1800
_WIDEST_GAP, _WIDEST_RATIO = 5.0, 10.0


class Signals(NamedTuple):
    """What is known at the open, or the weight of each in a log-linear forecast. All are zero on a usual morning."""

    activity_yesterday: float
    activity_this_week: float
    volume_yesterday: float
    volume_this_week: float
    gap: float
    gap_at_open: float
    """The gap again, for an effect that fades through the first hour."""


VARIANCE_WEIGHTS = Signals(0.24, 0.49, 0.18, -0.33, 0.23, 0.43)
VOLUME_WEIGHTS = Signals(-0.01, 0.02, 0.48, 0.24, 0.25, 0.51)


def signals(activities: Array, volumes: Array, gaps: Sequence[float], gap: float | None) -> Signals:
    """Compare the last days with all of them. Gaps are in daily standard deviations; `gap` is today's, if known."""
    # Against the symbol's own usual gap, so that a market which never closes is not always taken for calm.
    surprise = 0.0 if gap is None or not gaps else _gap_size(gap) - sum(map(_gap_size, gaps)) / len(gaps)
    return Signals(*_recent(activities), *_recent(volumes), surprise, surprise)


def regressors(morning: Signals, times: Array) -> Array:
    """The signals as they bear on each time of the day, a row for each."""
    rows = np.tile(morning, (len(times), 1))
    rows[:, -1] *= np.exp(-times / _FADING_SECONDS)
    return rows


def _gap_size(gap: float) -> float:
    return math.log1p(min(abs(gap), _WIDEST_GAP) ** 2)


def _recent(values: Array) -> tuple[float, float]:
    if not values.any():
        return 0.0, 0.0
    mean, last, week = values.mean(), values[-1], values[-5:].mean()
    first, second = (math.log(min(max(each / mean, 1 / _WIDEST_RATIO), _WIDEST_RATIO)) for each in (last, week))
    return first, second
