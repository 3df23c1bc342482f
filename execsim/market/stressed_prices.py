"""Prices that break the model's assumptions, one at a time or together."""

import math
from dataclasses import dataclass, field

import numpy as np

from execsim.market.prices import DrawnDay, PriceProcess
from execsim.model.arrays import Array, Values
from execsim.model.problem import Problem

CLUSTER_HALF_LIFE = 0.25
"""The share of the horizon in which a burst of volatility fades by half."""
VOLATILITY_ERROR, VOLUME_ERROR, ERROR_CORRELATION = 0.23, 0.32, 0.63
"""How real days miss their morning forecast: the standard deviations of the logarithms of the two ratios, and their
correlation. They are from US stocks, by benchmarks/real_days.py."""
_RATIO_BOUNDS = 0.2, 5.0
"""Of variance and volume to their forecasts where they set impact, as in a backtest."""


@dataclass(frozen=True)
class StressedPrices(PriceProcess):
    """Reshapes the shocks of `base`. The defaults leave them exactly as they are.

    The base shocks are drawn first, so every stress meets the same ones. Over all paths, only `volatility` changes an
    interval's variance and only `drift` its mean, so that each stress tests one assumption.
    """

    base: PriceProcess = field(default_factory=PriceProcess)
    volatility: float = 1.0
    """True volatility over the forecast."""
    tail_degrees: float | None = None
    """Degrees of freedom of Student's t, above two."""
    clustering: float = 0.0
    """Standard deviation of the logarithm of volatility, which wanders as a stationary AR(1)."""
    jumps: float = 0.0
    """The share of variance that comes in normal jumps, of which the horizon has one on average."""
    autocorrelation: float = 0.0
    """Correlation of neighbouring shocks: momentum above zero, mean reversion below."""
    drift: float = 0.0
    """The expected move over the horizon in the trader's favour, in the horizon's forecast standard deviations."""
    forecast_error: float = 0.0
    """How far each path's volatility and volume are from the forecast, as a multiple of how far real days' are."""

    def shocks(self, generator: np.random.Generator, problem: Problem, paths: int) -> Array:
        return self._day(generator, problem, paths).shocks

    def _day(self, generator: np.random.Generator, problem: Problem, paths: int) -> DrawnDay:
        shocks, liquidity, within = self.base._day(generator, problem, paths)
        shape, variances = shocks.shape, problem.variance_shares[:, None]
        local: Values = 1.0
        if self.tail_degrees is not None:
            local = np.sqrt((self.tail_degrees - 2) / generator.chisquare(self.tail_degrees, shape))
        if self.clustering:
            persistence = 0.5 ** (1 / (CLUSTER_HALF_LIFE * problem.intervals))
            level = _correlated(generator.standard_normal(shape), persistence)
            local = local * np.exp(self.clustering * level - self.clustering**2)
        shocks = shocks * local
        if self.jumps:
            counts = generator.poisson(variances, shape)
            jumped = generator.standard_normal(shape) * np.sqrt(counts / np.where(variances > 0, variances, 1.0))
            shocks = math.sqrt(1 - self.jumps) * shocks + math.sqrt(self.jumps) * jumped
        if self.autocorrelation:
            shocks = _correlated(shocks, self.autocorrelation)
        daily: Values = self.volatility
        if self.forecast_error:
            variance, volume = day_ratios(generator, paths, self.forecast_error)
            daily = daily * np.sqrt(variance)
            dearness = variance.clip(*_RATIO_BOUNDS) ** 0.5 * volume.clip(*_RATIO_BOUNDS) ** -problem.impact_exponent
            liquidity = np.broadcast_to(dearness if liquidity is None else dearness * liquidity, shape)
        shocks = shocks * daily
        if self.drift:
            shocks += self.drift * np.sqrt(variances)
        return DrawnDay(shocks, liquidity, within * local * daily if problem.slices == "worked" else 1.0)


def day_ratios(generator: np.random.Generator, paths: int, size: float) -> tuple[Array, Array]:
    """Each path's variance and volume over their forecasts: lognormal, correlated, and one on average."""
    first, second = generator.standard_normal((2, paths))
    second = ERROR_CORRELATION * first + math.sqrt(1 - ERROR_CORRELATION**2) * second
    variance, volume = 2 * size * VOLATILITY_ERROR, size * VOLUME_ERROR
    return np.exp(variance * first - variance**2 / 2), np.exp(volume * second - volume**2 / 2)


def _correlated(noise: Array, correlation: float) -> Array:
    """Turn independent rows of unit variance into a stationary AR(1) of unit variance."""
    series = noise.copy()
    for row in range(1, len(series)):
        series[row] = correlation * series[row - 1] + math.sqrt(1 - correlation**2) * noise[row]
    return series
