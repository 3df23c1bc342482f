"""Volatility, volume and their profiles for many days at once, each estimated from the days before it."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from execsim.forecasting import pre_open
from execsim.forecasting.days import Day, traded_before, usual_hours
from execsim.forecasting.history import History, split_factor
from execsim.forecasting.measured import Measured, Spread, ratio, row_means, row_medians, row_sums, spreads
from execsim.model.arrays import Array
from execsim.model.hours import Hours

_MOST_VARIANCE, _MOST_VOLUME = 16, 10
"""The most that one day counts for, as a multiple of the median day."""
_SQUARED_RANGE = 4 * math.log(2)  # of a random walk with unit variance
_FULL_DAY = 0.9
"""A day with less than this share of the usual hours is a short one, and enters no average."""


class Smoothing(NamedTuple):
    """How a mean of days' shares is smoothed and shrunk."""

    widest_seconds: float
    """The width of the Gaussian far from any open or close. It narrows to nothing at those, where peaks are real."""
    narrowing: float
    """The width is the time to the nearest open or close, over this."""
    flat_share: float
    """Mixed in, so that a stretch that happened to be idle is neither closed to the order nor free of risk."""


LIGHT, STRONG = Smoothing(900, 5, 0.02), Smoothing(1800, 3, 0.08)


@dataclass(frozen=True)
class Method:
    """How a forecast is made. The defaults are the desk model's; the evidence tries the others."""

    weights: tuple[pre_open.Weights, pre_open.Weights] | None = (pre_open.VARIANCE_WEIGHTS, pre_open.VOLUME_WEIGHTS)
    """How the last days and the overnight gap move the trailing variance and volume, if they do."""
    range_share: float = 0.75
    """The weight of the bars' ranges, beside their returns, in the variance profile."""
    variance: Smoothing = STRONG
    volume: Smoothing = LIGHT
    fills_in: bool = True
    """Whether to allow for a first bar, or its volume, that the feed left out, and for days at a price limit."""


PRE_OPEN = Method()
TRAILING = Method(weights=None, range_share=0.0, variance=LIGHT, fills_in=False)


@dataclass(frozen=True)
class Forecast:
    """What to expect of a full day, in that day's shares."""

    hours: Hours
    volatility: float
    """From open to close."""
    volume: float
    """Zero if the bars give none."""
    variance_profile: Array
    volume_profile: Array
    trailing_volatility: float
    trailing_volume: float
    """The means before the pre-open forecast moves them. An order in percent of daily volume is sized by these."""
    fractional: bool = False
    """Whether the market trades fractions of a unit."""
    split_factor: float = 1.0
    """How many of the day's shares one share of the first day has become."""
    gap: float = math.nan
    """The overnight move in trailing daily standard deviations, if the day has opened."""
    dates: tuple[dt.date, ...] = ()
    """The days that it rests on."""
    signals: Array = field(default_factory=lambda: np.zeros(0))
    spread: Spread = field(default_factory=Spread)


def forecasts(
    history: History, days: Sequence[Day], lookback: int, method: Method, *, spread: bool = False
) -> list[Forecast]:
    """Estimate each day from the last `lookback` usable ones before it. Of the day itself only the open is read."""
    ends = np.array([history.usable_before(day.date) for day in days])
    first = max(ends.min() - lookback, 0)
    past = Measured(history.usable[first : ends.max()])
    rows = np.maximum(ends[:, None] - first - np.arange(min(lookback, len(past.days)), 0, -1), -1)
    usual = [usual_hours([each.hours for each in past.days[max(end - lookback, 0) : end]]) for end in ends - first]
    least = _FULL_DAY * np.array([each.seconds for each in usual])
    is_full = (rows >= 0) & (past.seconds[rows] >= least[:, None])
    hours = [day.hours if day.seconds >= bound else other for day, bound, other in zip(days, least, usual, strict=True)]
    quoted = spreads(past, rows, history.exchange) if spread else [Spread()] * len(days)
    found: dict[int, Forecast] = {}
    for own in dict.fromkeys(hours):
        among = [place for place, each in enumerate(hours) if each == own]
        columns = _columns(history, past, [days[at] for at in among], rows[among], is_full[among], own, method)
        for place, values in zip(among, columns, strict=True):
            found[place] = Forecast(own, *values, spread=quoted[place])  # type: ignore[misc]
    return [found[place] for place in range(len(days))]


def middles(hours: Hours, stretches: int) -> Array:
    """The trading time at the middle of each stretch."""
    return (np.arange(stretches) + 0.5) * hours.seconds / stretches


def _columns(
    history: History, past: Measured, days: Sequence[Day], rows: Any, is_full: Any, hours: Hours, method: Method
) -> Iterator[tuple[Any, ...]]:
    """The fields of `Forecast` for days of the same hours. In a row of earlier days, NaN is one that does not count."""
    factors = np.array([split_factor(history.jumps, day.date, ended=False) for day in days])
    earlier_factors = np.array([split_factor(history.jumps, day.date, ended=True) for day in past.days])
    gaps, earlier_gaps = history.gaps(days, ended=False), history.gaps(past.days, ended=True)
    # A price limit stops prices and trades, but is no calm: the day counts for its whole move, and for no volume.
    limits = np.where(is_full, (past.limit_moves(earlier_gaps) * method.fills_in)[rows] ** 2, np.nan)
    has_traded = (limits == 0) | (is_full & (limits != 0).all(axis=1, keepdims=True))
    times = middles(hours, math.ceil(hours.seconds / past.step))
    shown: Any = times > past.missing_at_open()[..., None] * method.fills_in * hours.seconds
    moves = past.variance_shares(len(times), method.range_share)
    variance_profile, priced = _profile(moves, shown[0], rows, is_full, hours, method.variance)
    volume_profile, reported = _profile(past.volume_shares(len(times)), shown[1], rows, is_full, hours, method.volume)
    volumes = past.volume[rows] * (factors[:, None] / earlier_factors[rows]) / reported
    volumes = _capped(np.where(has_traded & (volumes > 0), volumes, np.nan), _MOST_VOLUME)
    volatility = np.sqrt(row_means(_capped(np.maximum(past.variance[rows], limits) / priced, _MOST_VARIANCE)))
    trailing = volatility, volume = volatility, row_means(volumes)
    activities = _capped(np.maximum(past.activity[rows], _SQUARED_RANGE * limits), _MOST_VARIANCE)
    gaps = ratio(gaps, volatility)
    earlier_gaps = ratio(np.where(rows >= 0, earlier_gaps[rows], np.nan), volatility[:, None])
    signals = pre_open.signals(activities, volumes, earlier_gaps, gaps)
    if method.weights:
        regressors = pre_open.regressors(signals, times)
        of_variance, of_volume = (np.exp(row_sums(regressors * weights)) for weights in method.weights)
        variance_profile, volume_profile = variance_profile * of_variance, volume_profile * of_volume
        volatility, volume = volatility * np.sqrt(row_sums(variance_profile)), volume * row_sums(volume_profile)
    profiles = (each / row_sums(each)[:, None] for each in (variance_profile, volume_profile))
    fractional = np.any(is_full & np.take(past.fractional, rows), axis=1)
    figures = (each.tolist() for each in (*trailing, fractional, factors, gaps))
    dates = map(tuple, map(compress, np.array([day.date for day in past.days])[rows].tolist(), is_full.tolist()))
    return zip(volatility.tolist(), volume.tolist(), *profiles, *figures, dates, signals, strict=True)


def _profile(
    shares: Array, shown: Any, rows: Any, counts: Any, hours: Hours, smoothing: Smoothing
) -> tuple[Array, Array]:
    """Average and smooth the earlier days' shares, with one vote for each day whose bars show the stretch.

    Also return the share of that profile which each of those days shows, by which its total is too low.
    """
    totals, votes = np.zeros((2, len(rows), shares.shape[1]))
    for earlier, counted in zip(rows.T, counts.T, strict=True):
        voting = shown[earlier] & counted[:, None]
        totals, votes = totals + shares[earlier] * voting, votes + voting
    means = ratio(totals, votes)
    # A first stretch that no day shows is taken to be like the next.
    means = np.where(votes > 0, means, np.take_along_axis(means, (votes > 0).argmax(axis=1)[:, None], axis=1))
    smooth = np.einsum("ds,ts->dt", means, _smoother(hours, shares.shape[1], smoothing))
    smooth[~smooth.any(axis=1)] = 1.0
    profile = (1 - smoothing.flat_share) * smooth / row_sums(smooth)[:, None] + smoothing.flat_share / shares.shape[1]
    missed = np.take_along_axis(np.pad(profile.cumsum(axis=1), ((0, 0), (1, 0))), (~shown).sum(axis=1)[rows], axis=1)
    return profile, np.maximum(1 - missed, 0.5)


@lru_cache(maxsize=32)
def _smoother(hours: Hours, stretches: int, smoothing: Smoothing) -> Array:
    times = middles(hours, stretches)
    bells = traded_before(hours)
    widths = np.clip(np.abs(times[:, None] - bells).min(axis=1) / smoothing.narrowing, 1.0, smoothing.widest_seconds)
    weights: Array = np.exp(-0.5 * ((times[:, None] - times) / widths[:, None]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _capped(values: Array, most: float) -> Array:
    return np.minimum(values, most * row_medians(np.where(values > 0, values, np.nan))[:, None])
