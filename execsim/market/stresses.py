"""Prices and impact that break the model's assumptions: the built-in stresses, and a user's own."""

import copy
import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from execsim.errors import InputError
from execsim.market.prices import PriceProcess
from execsim.model.arrays import Array, Values, checked_answer, read_only
from execsim.model.costs import liquidity_factor
from execsim.model.problem import Problem
from execsim.model.units import ImpactModel, Units
from execsim.plugins import blaming

CLUSTER_HALF_LIFE = 0.25
"""The share of the horizon in which a burst of volatility fades by half."""
VOLATILITY_ERROR, VOLUME_ERROR, ERROR_CORRELATION = 0.23, 0.32, 0.63
"""How real days miss their pre-open forecast: the standard deviations of the logarithms of the two ratios, and their
correlation. They are from US stocks, by benchmarks/real_days.py."""


class DrawnDay(NamedTuple):
    """All that is drawn for a batch. Arrays are (intervals, paths)."""

    shocks: Array
    liquidity: Array | None = None
    """A factor on temporary impact."""
    within: Values = 1.0
    """A factor on the noise of a worked slice's price within its interval."""


def draw_day(process: PriceProcess, generator: np.random.Generator, problem: Problem, paths: int) -> DrawnDay:
    """Only the built-in stresses give more than the shocks."""
    if isinstance(process, StressedPrices):
        return process.day(generator, problem, paths)
    return DrawnDay(process.shocks(generator, problem, paths))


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
        return self.day(generator, problem, paths).shocks

    def day(self, generator: np.random.Generator, problem: Problem, paths: int) -> DrawnDay:
        shocks, liquidity, within = draw_day(self.base, generator, problem, paths)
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
            factor = liquidity_factor(variance, volume, problem.impact_exponent)
            liquidity = np.broadcast_to(factor if liquidity is None else factor * liquidity, shape)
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


@dataclass(frozen=True)
class ReshapedImpact(ImpactModel):
    """Temporary impact as a power of the slice, which may linger. The defaults are the model's own.

    Whatever the shape, trading in proportion to volume costs what the model says, as it would if impact had been
    calibrated on such orders. So the shape is tested apart from the level.
    """

    exponent: float | None = None
    """One half gives square-root impact, and None the problem's own exponent."""
    half_life: float = 0.0
    """The share of the horizon in which a slice's push on the mid fades by half. Zero is at once."""

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        concession: Values = self._push(units, index, shares) + units.costs.permanent(shares)
        return concession

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        if not self.half_life:
            return 0.0
        return _retained(units.problem, self.half_life) * (carried + self._push(units, index, shares))

    def _push(self, units: Units, index: int, shares: Values) -> Values:
        slope, own = units.temporary_impact(index), units.problem.impact_exponent
        if self.half_life:
            slope /= _build_up(units.problem, self.half_life)
        exponent = self.exponent or own
        if exponent == own == 1 or not slope:
            return slope * shares
        usual = float(units.problem.volume_shares[index - 1]) * units.quantity
        push: Values = slope * usual**own * np.power(shares / usual, exponent)
        return push


@dataclass(frozen=True)
class ScaledImpact(ImpactModel):
    """Every part of another model's impact, times a factor."""

    base: ImpactModel
    factor: float

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        return self.factor * self.base.concession(units, index, shares)

    def lasting(self, units: Units, index: int, shares: Values) -> Values:
        return self.factor * self.base.lasting(units, index, shares)

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        return self.factor * self.base.decaying(units, index, carried / self.factor, shares)


def _retained(problem: Problem, half_life: float) -> float:
    """The share of a push that outlasts one interval."""
    return float(0.5 ** (1 / (half_life * problem.intervals)))


@lru_cache(maxsize=8)
def _build_up(problem: Problem, half_life: float) -> float:
    """How many times its own push the average share meets, when slices are in proportion to volume."""
    retained, carried, total = _retained(problem, half_life), 0.0, 0.0
    pushes = problem.impact_weights * problem.volume_shares**problem.impact_exponent / problem.market_power
    for share, push in zip(problem.volume_shares.tolist(), pushes.tolist(), strict=True):
        carried += push
        total += share * carried
        carried *= retained
    return total


@dataclass
class CheckedPrices(PriceProcess):
    """Passes on shocks that are finite, of the right shape, and drawn from the generator that was given."""

    name: str
    process: PriceProcess
    repeatable: bool = False

    def shocks(self, generator: np.random.Generator, problem: Problem, paths: int) -> Array:
        shape = (problem.intervals, paths)
        twin = None if self.repeatable else copy.deepcopy(generator)
        with blaming(f"The price process '{self.name}' failed"):
            shocks = _numbers(self.process.shocks(generator, problem, paths), [shape], f"(intervals, paths) = {shape}")
            if twin and not np.array_equal(shocks, self.process.shocks(twin, problem, paths)):
                raise InputError(
                    "it gave different shocks for the same generator, so strategies would not meet the same "
                    "prices. Draw every random number from the generator that it is given."
                )
        self.repeatable = True
        return shocks


@dataclass(frozen=True)
class CheckedImpact(ImpactModel):
    """Passes on moves that are finite, with one for each path or one for all."""

    name: str
    model: ImpactModel

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        return self._call("concession", units, index, shares)

    def lasting(self, units: Units, index: int, shares: Values) -> Values:
        return self._call("lasting", units, index, shares)

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        return self._call("decaying", units, index, carried, shares)

    def _call(self, method: str, units: Units, index: int, *values: Values) -> Array:
        shape = np.shape(values[-1])
        with blaming(f"The impact model '{self.name}' failed in {method}, in interval {index}"):
            answer = getattr(self.model, method)(units, index, *map(read_only, values))
            return _numbers(answer, [(), shape], f"{shape}, like shares, or one number")


def _numbers(answer: object, shapes: list[tuple[int, ...]], wanted: str) -> Array:
    return checked_answer(answer, shapes, if_not_numbers=f"numbers of shape {wanted}", if_misshapen=f"shape {wanted}")
