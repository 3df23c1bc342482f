"""A day's volatility, volume and their profiles, estimated from earlier days."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from execsim.data.days import Day, usual_hours
from execsim.model.arrays import Array
from execsim.model.hours import Hours

_STRETCH_SECONDS = 300
_KERNEL_SECONDS = 1800
_SMOOTHING_SECONDS = 900
_FLAT_SHARE = 0.02
"""Mixed into a profile, so that a stretch that happened to be idle is not closed to the order."""
_MOST_VOLATILITY, _MOST_VOLUME = 4, 10
"""The most that one day counts for, as a multiple of the median day."""


@dataclass(frozen=True)
class Measured:
    """What one finished day showed. The shares are of equal stretches of its trading time."""

    date: dt.date
    hours: Hours
    variance: float
    volume: float
    """Zero if the bars give none."""
    fractional: bool
    variance_shares: Array
    volume_shares: Array

    @classmethod
    def of(cls, day: Day) -> Self:
        step = day.bar_seconds * math.ceil(_STRETCH_SECONDS / day.bar_seconds)
        stretches = math.ceil(day.seconds / step)
        edges = np.linspace(0, day.seconds, stretches + 1)
        # Opens, as a replay uses them, so that a jump over lunch counts in the morning's last stretch.
        sampled = np.unique((day.starts - day.starts[0]) // step, return_index=True)[1]
        returns = np.diff(np.log(np.append(day.opens[sampled], day.closes[-1])))
        given = np.isnan(day.volumes).mean() <= 0.1
        volumes = np.nan_to_num(day.volumes) * given
        return cls(
            day.date,
            day.hours,
            variance=_kernel_variance(returns, max(_KERNEL_SECONDS // step, 1)),
            volume=float(volumes.sum()),
            fractional=bool((volumes % 1).any()),
            variance_shares=_spread(returns**2, np.append(day.starts[sampled[1:]], day.seconds), edges),
            volume_shares=_spread(volumes, day.ends, edges),
        )


@dataclass(frozen=True)
class Forecast:
    """What to expect of a full day, in that day's shares."""

    hours: Hours
    volatility: float
    """From open to close."""
    volume: float
    """Zero if the bars give none."""
    fractional: bool
    """Whether the market trades fractions of a unit."""
    variance_profile: Array
    volume_profile: Array
    split_factor: float
    """How many of the day's shares one share of the first day has become."""
    dates: tuple[dt.date, ...]
    """The days that it rests on."""

    @classmethod
    def of(cls, days: Sequence[Measured], factors: Sequence[float], split_factor: float) -> Self:
        """Average the days that kept the usual hours. `factors` are their own split factors."""
        hours = usual_hours(day.hours for day in days)
        usual = [(day, factor) for day, factor in zip(days, factors, strict=True) if day.hours == hours]
        variances = np.array([day.variance for day, _ in usual])
        volumes = np.array([day.volume * (split_factor / factor) for day, factor in usual if day.volume])
        return cls(
            hours,
            volatility=math.sqrt(_capped_mean(variances, _MOST_VOLATILITY**2)),
            volume=_capped_mean(volumes, _MOST_VOLUME),
            fractional=any(day.fractional for day in days),
            variance_profile=_profile(np.array([day.variance_shares for day, _ in usual]), hours),
            volume_profile=_profile(np.array([day.volume_shares for day, _ in usual]), hours),
            split_factor=split_factor,
            dates=tuple(day.date for day, _ in usual),
        )

    def share_before(self, profile: Array, day: Day, elapsed: Array) -> Array:
        """The share of a full day's total that `day` should have seen by each time.

        A half day has its own open and close, so it keeps the whole shape, and a total in step with its length.
        """
        knots = np.linspace(0, day.seconds, len(profile) + 1)
        length = min(day.seconds / self.hours.seconds, 1.0)
        shares: Array = np.interp(elapsed, knots, np.append(0.0, np.cumsum(profile))) * length
        return shares


def _kernel_variance(returns: Array, lags: int) -> float:
    """Realised variance with a Bartlett kernel, in which the bounce between bid and ask cancels."""
    return float(np.square(np.convolve(returns, np.ones(lags))).sum()) / lags


def _spread(amounts: Array, ends: Array, edges: Array) -> Array:
    """Share out amounts that each built up since the end before. All zero stays all zero."""
    shares: Array = np.diff(np.interp(edges, np.append(0.0, ends), np.append(0.0, np.cumsum(amounts))))
    return shares / (float(shares.sum()) or 1.0)


def _capped_mean(values: Array, most: float) -> float:
    if not values.any():
        return 0.0
    return float(np.minimum(values, most * np.median(values[values > 0])).mean())


def _profile(shares: Array, hours: Hours) -> Array:
    """Average the days' shares, so that each day has one vote, and smooth them."""
    total = shares.sum(axis=0)
    smooth = _smoother(hours, len(total)) @ total if total.any() else np.ones(len(total))
    profile: Array = (1 - _FLAT_SHARE) * smooth / smooth.sum() + _FLAT_SHARE / len(total)
    return profile


@lru_cache(maxsize=16)
def _smoother(hours: Hours, stretches: int) -> Array:
    """Gaussian weights that narrow to nothing at each open and close, where the peaks are real."""
    middles = (np.arange(stretches) + 0.5) * hours.seconds / stretches
    bells = np.cumsum([0, *(end - start for start, end in hours.periods)])
    widths = np.clip(np.abs(middles[:, None] - bells).min(axis=1) / 5, 1.0, _SMOOTHING_SECONDS)
    weights: Array = np.exp(-0.5 * ((middles[:, None] - middles) / widths[:, None]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
