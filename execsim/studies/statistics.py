"""Risk figures of a sample of costs, and estimates with their 95% intervals."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from execsim.model.arrays import Array, Values

TAIL = 0.05
_EQUAL = 1e-10
"""Differences below this are rounding in the books, however many paths agree on them."""


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error and the half-width of its 95% interval."""

    value: float
    stderr: float
    half_width: float

    @classmethod
    def of(cls, samples: Array, clusters: ArrayLike | None = None) -> Self:
        """Estimate the mean of independent samples, or of samples that are independent only between clusters."""
        mean = float(samples.mean())
        if clusters is None:
            groups, squares = len(samples), float(samples.var()) * len(samples)
        else:
            labels = np.unique(np.asarray(clusters), return_inverse=True)[1]
            totals = np.bincount(labels, weights=samples - mean)
            groups, squares = len(totals), float(np.square(totals).sum())
        if groups < 2:
            return cls(mean, math.inf, math.inf)
        stderr = math.sqrt(squares * groups / (groups - 1)) / len(samples)
        return cls(mean, stderr, stderr * float(stdtrit(groups - 1, 0.975)))

    @property
    def low(self) -> float:
        return self.value - self.half_width

    @property
    def high(self) -> float:
        return self.value + self.half_width

    @property
    def verdict(self) -> str:
        """For a difference in cost: "better", "worse" or "within noise"."""
        if abs(self.value) <= max(self.half_width, _EQUAL):
            return "within noise"
        return "better" if self.value < 0 else "worse"

    def columns(self, name: str) -> dict[str, float]:
        """The estimate and its bounds, named as in every summary."""
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def scaled(self, factor: float) -> Self:
        """The same estimate in another unit."""
        return type(self)(self.value * factor, self.stderr * abs(factor), self.half_width * abs(factor))


def losses(costs: Array, target: Values, risk_aversion: float) -> Array:
    """Each path's part in the objective: its cost plus risk aversion times its overshoot."""
    result: Array = costs - target
    np.maximum(result, 0.0, out=result)
    result *= risk_aversion
    result += costs
    return result


def risk_figures(
    costs: Array, target: Values, risk_aversion: float, clusters: ArrayLike | None = None
) -> dict[str, float]:
    """Summarise costs under the column names that every study uses, in the unit of the costs."""
    objective = Estimate.of(losses(costs, target, risk_aversion), clusters)
    mean = Estimate.of(costs, clusters)
    lpm = Estimate.of(np.maximum(costs - target, 0.0), clusters)
    value_at_risk = float(np.quantile(costs, 1 - TAIL, method="inverted_cdf"))
    return {
        "mean_cost": mean.value,
        "mean_cost_stderr": mean.stderr,
        "std_cost": float(costs.std(ddof=1)) if len(costs) > 1 else math.nan,
        "lpm": lpm.value,
        "lpm_stderr": lpm.stderr,
        "objective": objective.value,
        "objective_stderr": objective.stderr,
        "miss_probability": float(np.mean(costs > target + _EQUAL)),
        "var_95": value_at_risk,
        "expected_shortfall_95": value_at_risk + float(np.maximum(costs - value_at_risk, 0.0).mean()) / TAIL,
    }


def condensed(samples: Array, most: int = 100_000) -> Array:
    """Pool independent samples into at most `most` values with the same mean and standard error of the mean.

    Pooling is linear, so paired differences can be taken afterwards, without keeping every path of every strategy.
    """
    if len(samples) <= most:
        return samples
    edges = np.arange(most + 1) * len(samples) // most
    mean = float(samples.mean())
    pooled: Array = mean + (np.add.reduceat(samples, edges[:-1]) - np.diff(edges) * mean) * (most / len(samples))
    return pooled


def gap_closed(candidate: Array, baseline: Array, best: Array) -> Estimate:
    """The share of the way from `baseline` to `best` that `candidate` goes, from paired losses.

    The interval is the delta method's. The share is NaN when the gap itself is within noise.
    """
    gap = Estimate.of(best - baseline)
    if gap.verdict != "better":
        return Estimate(math.nan, math.nan, math.nan)
    share = float((candidate - baseline).mean()) / gap.value
    noise = Estimate.of(candidate - baseline - share * (best - baseline)).scaled(1 / gap.value)
    return Estimate(share, noise.stderr, noise.half_width)
