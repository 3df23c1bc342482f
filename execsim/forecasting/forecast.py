"""A day's volatility, volume and their profiles, estimated from earlier days."""

import dataclasses
import datetime as dt
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from execsim.forecasting import morning
from execsim.forecasting.days import Day, usual_hours
from execsim.forecasting.measured import Measured, stretch_seconds
from execsim.forecasting.profiles import LIGHT, STRONG, Steadying, middles, profile, stacked
from execsim.forecasting.spread import Spread
from execsim.model.arrays import Array
from execsim.model.hours import Hours

_MOST_VOLATILITY, _MOST_VOLUME = 4, 10
"""The most that one day counts for, as a multiple of the median day."""
_SQUARED_RANGE = 4 * math.log(2)  # of a random walk with unit variance
_FULL_DAY = 0.9
"""A day with less than this share of the usual hours is a short one, and enters no average."""


@dataclass(frozen=True)
class Method:
    """How a forecast is made. The defaults are the desk model's; the evidence tries the others."""

    weights: tuple[morning.Signals, morning.Signals] | None = (morning.VARIANCE_WEIGHTS, morning.VOLUME_WEIGHTS)
    """How the last days and the overnight gap move the trailing variance and volume, if they do."""
    range_share: float = 0.75
    """The weight of the bars' ranges, beside their returns, in the variance profile."""
    variance: Steadying = STRONG
    volume: Steadying = LIGHT
    fills_in: bool = True
    """Whether to allow for a first bar, or its volume, that the feed left out, and for locked days."""


DESK = Method()
CLASSIC = Method(weights=None, range_share=0.0, variance=LIGHT, fills_in=False)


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
    usual_volatility: float
    usual_volume: float
    """The trailing means, before the morning moves them. An order in percent of daily volume is sized by these."""
    signals: morning.Signals
    gap: float | None
    """The overnight move in usual daily standard deviations, if the day has opened."""
    spread: Spread = Spread()  # noqa: RUF009 - frozen

    @classmethod
    def of(
        cls,
        days: Sequence[Measured],
        factors: Sequence[float],
        gaps: Sequence[float | None],
        *,
        hours: Hours | None,
        split_factor: float,
        gap: float | None,
        method: Method,
    ) -> Self:
        """Forecast a day of these `hours`. `factors` and `gaps` are the earlier days' splits and overnight moves."""
        usual = usual_hours(day.hours for day in days)
        least = _FULL_DAY * usual.seconds
        hours = hours if hours and hours.seconds >= least else usual
        full = [row for row in zip(days, factors, gaps, strict=True) if row[0].hours.seconds >= least]
        days = [day for day, _, _ in full]
        # A lock stops prices and trades, but is no calm: the day counts for its whole move, and for no volume.
        locks = np.array([day.locked_move(gap) if method.fills_in else 0.0 for day, _, gap in full]) ** 2
        stretches = math.ceil(hours.seconds / stretch_seconds(days[-1].day.bar_seconds))
        moves = stacked([day.variance_shares for day in days], stretches)
        if method.range_share:
            moves += method.range_share * (stacked([day.range_shares for day in days], stretches) - moves)
        unseen = np.array([day.unseen for day in days]).T * method.fills_in
        variance_profile, variances = _shaped(
            moves, np.maximum([day.variance for day in days], locks), hours, method.variance, unseen[0]
        )
        volume_profile, volumes = _shaped(
            stacked([day.volume_shares for day in days], stretches),
            np.array([day.volume * (split_factor / factor) for day, factor, _ in full]) * ((locks == 0) | locks.all()),
            hours,
            method.volume,
            unseen[1],
        )
        variances, volumes = _capped(variances, _MOST_VOLATILITY**2), _capped(volumes[volumes > 0], _MOST_VOLUME)
        volatility, volume = math.sqrt(variances.mean()), float(volumes.mean()) if len(volumes) else 0.0
        gap = None if gap is None else gap / (volatility or 1)
        earlier = [each / (volatility or 1) for each in gaps if each is not None]
        activities = _capped(np.maximum([day.activity for day in days], _SQUARED_RANGE * locks), _MOST_VOLATILITY**2)
        trailing = cls(
            hours,
            volatility,
            volume,
            any(day.fractional for day in days),
            variance_profile,
            volume_profile,
            split_factor,
            tuple(day.date for day in days),
            volatility,
            volume,
            morning.signals(activities, volumes, earlier, gap),
            gap,
        )
        return trailing._this_morning(*method.weights) if method.weights else trailing

    def _this_morning(self, of_variance: morning.Signals, of_volume: morning.Signals) -> Self:
        rows = morning.regressors(self.signals, middles(self.hours, len(self.volume_profile)))
        variances = self.variance_profile * np.exp(rows @ of_variance)
        volumes = self.volume_profile * np.exp(rows @ of_volume)
        return dataclasses.replace(
            self,
            volatility=self.volatility * math.sqrt(variances.sum()),
            volume=self.volume * float(volumes.sum()),
            variance_profile=variances / variances.sum(),
            volume_profile=volumes / volumes.sum(),
        )

    def share_before(self, profile: Array, day: Day, elapsed: Array) -> Array:
        """The share of a full day's total that `day` should have seen by each time.

        A half day has its own open and close, so it keeps the whole shape, and a total in step with its length.
        """
        knots = np.arange(len(profile) + 1) * (day.seconds / len(profile))
        shares: Array = np.interp(elapsed, knots, np.concatenate([[0.0], profile.cumsum()])) * self.length(day.hours)
        return shares

    def length(self, hours: Hours) -> float:
        """A day of these hours as a share of a full one."""
        return min(hours.seconds / self.hours.seconds, 1.0)


def _shaped(shares: Array, totals: Array, hours: Hours, steadying: Steadying, unseen: Array) -> tuple[Array, Array]:
    """Return the days' profile, and their totals with what the first `unseen` share of each day would have added."""
    if not unseen.any():
        return profile(shares, hours, steadying), totals
    seen = (middles(hours, shares.shape[1]) > unseen[:, None] * hours.seconds).astype(np.float64)
    shape = profile(shares, hours, steadying, seen)
    return shape, totals / np.maximum(seen @ shape, 0.5)


def _capped(values: Array, most: float) -> Array:
    return np.minimum(values, most * statistics.median(values[values > 0].tolist())) if values.any() else values
