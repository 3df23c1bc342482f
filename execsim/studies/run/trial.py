"""One strategy, fitted and then simulated in and out of sample."""

import time
from dataclasses import dataclass, replace
from typing import Self

from execsim.market.session import Outcome, Trace
from execsim.market.simulator import simulate
from execsim.market.streams import Stream
from execsim.model.arrays import Array
from execsim.model.schedules import exact_cost
from execsim.policy.base import Policy
from execsim.policy.schedule import Schedule
from execsim.scenario.schema import Scenario
from execsim.studies.breakdown import breakdown
from execsim.studies.statistics import Estimate, condensed, losses, risk_figures

_TRACED_STEPS = 200_000
_MOST_TRACED_PATHS = 4_000
_PLOTTED_COSTS = 200_000


def timed_fit(strategy: str, scenario: Scenario) -> tuple[Policy, float]:
    """Return the policy, and the seconds that its fit took."""
    started = time.perf_counter()
    return scenario.fit(strategy), time.perf_counter() - started


@dataclass(frozen=True)
class Trial:
    """What a report needs of one strategy. Costs are in the reported unit, and its size does not grow with paths."""

    policy: Policy
    fit_seconds: float
    figures: dict[str, float]
    in_sample: dict[str, float]
    breakdown: dict[str, float]
    unfilled: float
    clamped_paths: int
    losses: Array
    """Pooled in the same way for every strategy, so that differences are paired."""
    some_costs: Array
    trace: Trace

    def anchored_objective(self, schedule: "Trial") -> Estimate:
        """The objective with little noise: a fixed schedule's exact value plus the paired difference from it.

        A limit price makes every schedule depend on the market, so then there is no exact value, and no anchor.
        """
        anchor = self if isinstance(self.policy, Schedule) else schedule
        units = anchor.policy.units
        if units.limit_price:
            return Estimate.of(self.losses)
        as_traded = anchor.trace.remaining[:, 0]  # in whole lots
        exact = units.reported_cost(exact_cost(units.problem, as_traded).objective)
        difference = Estimate.of(self.losses - anchor.losses)
        return replace(difference, value=exact + difference.value)

    @classmethod
    def of(cls, policy: Policy, fit_seconds: float, scenario: Scenario) -> Self:
        """Test a policy on the paths of its fit, and on fresh ones."""
        units, settings = scenario.units, scenario.simulation
        target, risk_aversion = units.target, units.problem.risk_aversion

        def run(stream: Stream, paths: int, traced: int) -> Outcome:
            seed, size = settings.seed, settings.batch_size
            return simulate(policy, units, paths=paths, seed=seed, stream=stream, traced=traced, batch_size=size)

        in_sample = risk_figures(
            units.reported_cost(run(Stream.FIT, settings.fit_paths, 0).costs), target, risk_aversion
        )
        traced = min(_MOST_TRACED_PATHS, _TRACED_STEPS // units.problem.intervals)
        outcome = run(Stream.TEST, settings.test_paths, traced)
        costs = outcome.costs
        costs[:] = units.reported_cost(costs)  # in place, as there may be a hundred million
        return cls(
            policy,
            fit_seconds,
            risk_figures(costs, target, risk_aversion),
            in_sample,
            breakdown(units, outcome),
            round(outcome.unfilled, 11),
            outcome.clamped_paths,
            condensed(losses(costs, target, risk_aversion)),
            costs[:_PLOTTED_COSTS].copy(),
            outcome.trace,
        )
