"""Prices that break the model's assumptions, one at a time or together."""

import math
from dataclasses import dataclass, field

import numpy as np

from execsim.market.prices import PriceProcess
from execsim.model.arrays import Array
from execsim.model.problem import Problem

CLUSTER_HALF_LIFE = 0.25
"""The share of the horizon in which a burst of volatility fades by half."""


@dataclass(frozen=True)
class StressedPrices(PriceProcess):
    """Reshapes the shocks of `base`. The defaults leave them exactly as they are.

    The base shocks are drawn first, so every stress meets the same ones. Only `volatility` changes an interval's
    variance and only `drift` its mean, so that each stress tests one assumption.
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

    def shocks(self, generator: np.random.Generator, problem: Problem, paths: int) -> Array:
        shocks = self.base.shocks(generator, problem, paths)
        shape, variances = shocks.shape, problem.variance_shares[:, None]
        if self.tail_degrees is not None:
            shocks = shocks * np.sqrt((self.tail_degrees - 2) / generator.chisquare(self.tail_degrees, shape))
        if self.clustering:
            persistence = 0.5 ** (1 / (CLUSTER_HALF_LIFE * problem.intervals))
            level = _correlated(generator.standard_normal(shape), persistence)
            shocks = shocks * np.exp(self.clustering * level - self.clustering**2)
        if self.jumps:
            counts = generator.poisson(variances, shape)
            jumped = generator.standard_normal(shape) * np.sqrt(counts / np.where(variances > 0, variances, 1.0))
            shocks = math.sqrt(1 - self.jumps) * shocks + math.sqrt(self.jumps) * jumped
        if self.autocorrelation:
            shocks = _correlated(shocks, self.autocorrelation)
        if self.volatility != 1:
            shocks = shocks * self.volatility
        return shocks + self.drift * np.sqrt(variances) if self.drift else shocks


def _correlated(noise: Array, correlation: float) -> Array:
    """Turn independent rows of unit variance into a stationary AR(1) of unit variance."""
    series = noise.copy()
    for row in range(1, len(series)):
        series[row] = correlation * series[row - 1] + math.sqrt(1 - correlation**2) * noise[row]
    return series
