"""What an order may cost under a policy: as the model has it, and on real days, whose forecast errs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np

from execsim.market.session import Outcome
from execsim.market.simulator import simulate, simulate_each
from execsim.model.arrays import Array
from execsim.model.guard import Guard
from execsim.model.ledger import Breakdown
from execsim.model.schedules import squared_exposure
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.policy.schedule import Schedule

_PATHS, _BATCHED_PATHS, _TRACED_ONE_IN = 4096, 1024, 8


class Errors(NamedTuple):
    """How real days differ from their forecast. `python -m benchmarks.constants` fits these again."""

    risk: float
    """The root mean square of true over forecast risk."""
    risk_spread: float
    """The standard deviation of its logarithm, which is what fattens the tails."""
    impact_spread: float
    """The same for temporary impact."""


ERRORS = Errors(risk=1.07, risk_spread=0.31, impact_spread=0.29)


@dataclass(frozen=True)
class CostDistribution:
    """A policy's standardised costs. It also serves an order that is much like the one it was made for."""

    deviations: Array
    """A sorted sample of the cost less its mean."""
    impact: float
    """The mean temporary impact of the order that it was made for."""
    powers: Array
    """The mean of each slice to the power of one plus the impact exponent."""
    exposures: Array | None
    """The mean squared exposure of each interval, over the variance that they came to."""
    remaining: Array
    """The share of the order left after each interval, on some of the paths."""
    unfinished: float = 0.0
    """The chance that a limit price leaves some of it for the close."""
    untraced: float = 0.0
    """The mean impact that `powers` miss: that of the closing trade, and their own sampling error."""
    opportunity: float = 0.0
    """The mean move of the market on what is left for the close."""

    @classmethod
    def of(cls, policy: Policy, units: Units, seed: int, paths: int = _PATHS) -> Self:
        """A desk schedule's cost is normal. Anything else is simulated."""
        problem = units.problem
        if problem.slices == "worked" and isinstance(policy, Schedule) and not units.limit_price:
            remaining = Guard(units).follow(policy.remaining)[:, None] / units.lots
            powers, exposures = _moments(units, remaining)
            variance = float(problem.variance_shares @ exposures)
            impact = float(problem.impact_weights @ powers)
            return cls(_normal(paths) * math.sqrt(variance), impact, powers, exposures / variance, remaining)
        return cls._of_outcome(simulate(policy, units, paths=paths, seed=seed, traced=paths // _TRACED_ONE_IN), units)

    @classmethod
    def of_each(cls, policies: Sequence[Policy], orders: Sequence[Units], seed: int) -> list[Self]:
        """The same for desk orders of equally many intervals, at once and on fewer paths."""
        if all(isinstance(policy, Schedule) for policy in policies) or any(each.limit_price for each in orders):
            return [cls.of(policy, units, seed) for policy, units in zip(policies, orders, strict=True)]
        outcomes = simulate_each(
            policies, orders, paths=_BATCHED_PATHS, seed=seed, traced=_BATCHED_PATHS // _TRACED_ONE_IN
        )
        return list(map(cls._of_outcome, outcomes, orders))

    @classmethod
    def _of_outcome(cls, outcome: Outcome, units: Units) -> Self:
        problem, worked = units.problem, units.problem.slices == "worked"
        powers, exposures = _moments(units, outcome.trace.remaining)
        return cls(
            np.sort(outcome.costs - outcome.costs.mean()),
            outcome.impact,
            powers,
            exposures / (problem.variance_shares @ exposures) if worked else None,
            outcome.trace.remaining,
            outcome.unfinished,
            outcome.impact - float(problem.impact_weights @ powers) if worked or units.limit_price else 0.0,
            outcome.opportunity,
        )

    def mean(self, units: Units) -> float:
        """Timing averages zero, so the mean is the day's temporary impact alone."""
        return float(units.problem.impact_weights @ self.powers) + self.untraced

    def breakdown(self, units: Units) -> Breakdown:
        """The expected cost by part. Prices have no drift, so timing offsets any opportunity cost."""
        return Breakdown.modelled(units, self.mean(units), 0.0 - self.opportunity, self.opportunity)

    def real(self, units: Units) -> Array:
        """A sample of the costs that real days bring."""
        return self._real_deviations * self._stretch(units) + self.mean(units)

    def cost_range(self, units: Units) -> dict[str, float]:
        """The range in bps that holds on nine real days in ten."""
        low, high = units.reported_cost(self.mean(units) + self._stretch(units) * self._bounds).tolist()
        return {"forecast_p05_bps": low, "forecast_p95_bps": high}

    def predictions(self, units: Units) -> dict[str, float]:
        """What the model itself expects, in bps."""
        mean, stretch, scale = self.mean(units), self._stretch(units), units.cost_scale
        room = (units.problem.target_cost - mean) / stretch
        over = self.deviations[self.deviations.searchsorted(room + 1e-10, side="right") :]
        return {
            "predicted_cost_bps": units.reported_cost(mean),
            "predicted_std_bps": self._std * stretch * scale,
            "predicted_lpm_bps": (float(over.sum()) - room * len(over)) / len(self.deviations) * stretch * scale,
            "predicted_miss_probability": len(over) / len(self.deviations),
        }

    @cached_property
    def _std(self) -> float:
        return float(self.deviations.std())

    @cached_property
    def _real_deviations(self) -> Array:
        risks, impacts = _factors(len(self.deviations), ERRORS)
        deviations: Array = risks * self.deviations + (impacts - 1) * self.impact
        return deviations

    @cached_property
    def _bounds(self) -> Array:
        return np.quantile(self._real_deviations, [0.05, 0.95])

    def _stretch(self, units: Units) -> float:
        """This order's risk over the sample's, where their variance profiles differ."""
        return 1.0 if self.exposures is None else math.sqrt(units.problem.variance_shares @ self.exposures)


def _moments(units: Units, remaining: Array) -> tuple[Array, Array]:
    held = np.vstack([np.ones(remaining.shape[1]), remaining[:-1]])
    powers = (held - remaining) ** (1 + units.problem.impact_exponent)
    return powers.mean(axis=1), np.mean(squared_exposure(units.problem, held, remaining), axis=1)


@lru_cache(maxsize=4)
def _normal(size: int) -> Array:
    return _normal_quantiles((np.arange(size) + 0.5) / size)


def _normal_quantiles(shares: Any) -> Array:
    return np.array(list(map(NormalDist().inv_cdf, shares.tolist())))


@lru_cache(maxsize=8)
def _factors(size: int, errors: Errors) -> tuple[Array, Array]:
    """Lognormal factors on a Kronecker lattice, which pairs them evenly with any sorted sample."""
    first, second = (
        _normal_quantiles((np.arange(1, size + 1) * step) % 1) for step in (0.7548776662466927, 0.5698402909980532)
    )
    return (
        errors.risk * np.exp(errors.risk_spread * first - errors.risk_spread**2),
        np.exp(errors.impact_spread * second - errors.impact_spread**2 / 2),
    )
