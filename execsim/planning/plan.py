"""One way of working an order, with its cost and its median path through the day."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from execsim.model.arrays import Array
from execsim.model.ledger import Breakdown, Interval
from execsim.model.order import URGENCY
from execsim.model.units import Units
from execsim.planning.distribution import CostDistribution
from execsim.policy.base import Policy
from execsim.scenario.schema import Scenario, fit_in

_PATHS = 8192
BAND = (0.1, 0.9)


class FastestSlice(NamedTuple):
    """The slice of one interval at three costs so far: far below, at, and far above the one that makes it largest."""

    interval: int
    costs_bps: Array
    shares: Array


@dataclass(frozen=True)
class ExecutionPlan:
    """A policy for an order. All plans of one ticket meet the same simulated prices."""

    policy: Policy
    units: Units
    seed: int
    strategy: str = ""

    @classmethod
    def of(cls, scenario: Scenario, strategy: str, units: Units | None = None) -> Self:
        units = units or scenario.units
        policy = fit_in(scenario, strategy, units.problem)
        policy.units = units
        return cls(policy, units, scenario.simulation.seed, strategy)

    @cached_property
    def distribution(self) -> CostDistribution:
        return CostDistribution.of(self.policy, self.units, self.seed, _PATHS)

    @cached_property
    def breakdown(self) -> Breakdown:
        return self.distribution.breakdown(self.units)

    @cached_property
    def figures(self) -> dict[str, float]:
        """In bps and cash. The range and the chance of a miss allow for the forecast's own error."""
        units, costs, expected = self.units, self.distribution.real(self.units), self.breakdown.total
        return {
            "expected_cost_bps": expected,
            "expected_cost_cash": units.cash(expected),
            **self.distribution.cost_range(units),
            "target_bps": units.target,
            "miss_probability": float(np.mean(costs > units.problem.target_cost + 1e-10)),
            "unfinished_probability": self.distribution.unfinished,
        }

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """A row for each interval on the median path, while any limit price allows, and the band around it."""
        units, remaining = self.units, self.distribution.remaining
        assert units.timeline
        if units.limit_price:
            remaining = CostDistribution.of(self.policy, units.without_limit(), self.seed, _PATHS).remaining
        quick, median, slow = np.quantile(remaining, [BAND[0], 0.5, BAND[1]], axis=1)
        left = np.rint(median * units.lots)
        shares = units.in_shares(np.append(units.lots, left[:-1]) - left)
        volumes, (starts, ends) = units.market_volumes, units.timeline.labels()
        columns = {
            "start": starts,
            "end": ends,
            "quantity": shares,
            "participation": np.divide(shares, volumes, out=np.zeros(len(left)), where=volumes > 0),
            "market_volume": volumes,
        }
        return pd.DataFrame(columns | {"done": 1 - left / units.lots, "done_low": 1 - slow, "done_high": 1 - quick})

    @property
    def adapts(self) -> bool:
        return bool((self.schedule["done_high"] - self.schedule["done_low"]).max() > 0.005)

    def done_by(self, share: float) -> str:
        """When so much of the order is done on the median path."""
        done = self.schedule["done"]
        return str(self.schedule["end"][done >= min(share, done.max())].iloc[0])

    def fastest_slice(self) -> FastestSlice | None:
        """Ask the policy what it would do at various costs, when about half of the order is done."""
        units, done = self.units, self.schedule["done"].to_numpy()
        if not self.adapts:
            return None
        index = min(int(np.argmax(done >= 0.5)), len(done) - 3) + 2
        held, spread = 1 - float(done[index - 2]), float(self.distribution.deviations.std())
        costs: Array = units.problem.target_cost + spread * np.linspace(-4, 4, 161)
        slices = (held - np.asarray(self.policy.decide(Interval(index, held, costs)))) * units.quantity
        fastest = np.flatnonzero(slices >= slices.max() * (1 - 1e-6))
        peak = int(fastest[len(fastest) // 2])
        if np.ptp(slices) < 0.02 * slices.max() or not slices.any():
            return None
        paid = units.unavoidable_cost(held * units.quantity) / units.cash(1.0)
        shown = np.clip([peak - 40, peak, peak + 40], 0, len(slices) - 1)
        return FastestSlice(index, costs[shown] * units.cost_scale + paid, slices[shown])


def alternatives(scenario: Scenario, chosen: ExecutionPlan) -> pd.DataFrame:
    """The other urgencies, VWAP, and half the time. Each keeps the chosen plan's market and target."""
    units, problem, strategy = chosen.units, chosen.units.problem, chosen.strategy

    def changed(name: str, **changes: Any) -> ExecutionPlan:
        return ExecutionPlan.of(scenario, name, dataclasses.replace(units, problem=problem.replace(**changes)))

    plans = {"this plan": chosen}
    averse = "optimal" if strategy.partition(":")[0] in ("uniform", "vwap", "pov") else strategy  # these ignore risk
    for urgency, aversion in URGENCY.items():
        if aversion != problem.risk_aversion or averse != strategy:
            plans[f"{urgency} urgency"] = changed(averse, risk_aversion=aversion)
    if strategy != "vwap":
        plans["VWAP"] = changed("vwap")
    for kept in dict.fromkeys((problem.intervals // 2, problem.intervals * 3 // 4)):
        if sooner := _cut_short(units, kept):
            plans[f"done by {chosen.schedule['end'].iloc[kept - 1]}"] = ExecutionPlan.of(scenario, strategy, sooner)
            break
    rows = [
        plan.figures | {"half_done_by": plan.done_by(0.5), "peak_participation": plan.schedule["participation"].max()}
        for plan in plans.values()
    ]
    return pd.DataFrame(rows, index=pd.Index(list(plans), name="name"))


def _cut_short(units: Units, kept: int) -> Units | None:
    """The same order in its first intervals alone, whose impact and variance stay. None if it cannot finish."""
    problem = units.problem
    shrink, volume = math.sqrt(problem.variance_shares[:kept].sum()), float(problem.volume_shares[:kept].sum())
    if not shrink or problem.caps[:kept].sum() < 1:
        return None
    profiles = {key: values[:kept] for key, values in problem if isinstance(values, tuple)}
    short = problem.replace(intervals=kept, **profiles)
    short = short.replace(
        market_power=problem.market_power * problem.impact_weights[:kept].sum() / short.impact_weights.sum() / shrink,
        target_cost=problem.target_cost / shrink,
        participation=problem.participation and problem.participation / volume,
    )
    return dataclasses.replace(
        units, problem=short, risk=units.risk * shrink, timeline=units.timeline and units.timeline.first(kept)
    )
