"""The pre-open forecast: how today's variance and volume will differ from their trailing means.

`python -m benchmarks.constants` fits the weights again.
"""

from typing import NamedTuple

import numpy as np

from execsim.forecasting.measured import ratio, row_means
from execsim.model.arrays import Array

_FADING_SECONDS = 1800
_WIDEST_GAP, _WIDEST_RATIO = 5.0, 10.0


class Weights(NamedTuple):
    """The weight of each signal in a log-linear forecast. All signals are zero on a typical day."""

    activity_yesterday: float
    activity_this_week: float
    volume_yesterday: float
    volume_this_week: float
    gap: float
    gap_at_open: float
    """The gap again, for an effect that fades through the first hour."""


VARIANCE_WEIGHTS = Weights(0.24, 0.49, 0.18, -0.33, 0.23, 0.43)
VOLUME_WEIGHTS = Weights(-0.01, 0.02, 0.48, 0.24, 0.25, 0.51)


def signals(activities: Array, volumes: Array, gaps: Array, today: Array) -> Array:
    """A row of signals for each day, from a row of the days before it. Gaps are in daily standard deviations."""
    sizes, size = (np.log1p(np.minimum(np.abs(each), _WIDEST_GAP) ** 2) for each in (gaps, today))
    # Against the symbol's own mean gap, so that a market which never closes is not always taken for calm.
    surprise = np.where(np.isnan(size) | np.isnan(sizes).all(axis=1), 0.0, size - row_means(sizes))
    return np.column_stack([*_recent(activities), *_recent(volumes), surprise, surprise])


def regressors(signals: Array, times: Array) -> Array:
    """The signals as they bear on each time of the day, which is a new axis before the last."""
    rows = np.repeat(signals[..., None, :], len(times), axis=-2)
    rows[..., -1] *= np.exp(-times / _FADING_SECONDS)
    return rows


def _recent(values: Array) -> list[Array]:
    """The last known day and the last five, each as a log ratio to all of them."""
    age, mean = (~np.isnan(values))[:, ::-1].cumsum(axis=1)[:, ::-1], row_means(values)
    ratios = (ratio(row_means(np.where(age <= days, values, np.nan)), mean) for days in (1, 5))
    return [np.log(each.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)) * (mean > 0) for each in ratios]
