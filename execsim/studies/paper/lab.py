"""What the paper's studies share: its cases, fitted and tested policies, and the form of a finding."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from execsim.model.arrays import Array
from execsim.model.problem import Problem
from execsim.model.schedules import exact_cost
from execsim.policy.base import Policy
from execsim.policy.schedule import Schedule
from execsim.policy.table import Table
from execsim.report import formats
from execsim.report.document import Columns, Plot
from execsim.scenario.schema import Scenario, Simulation
from execsim.studies.run.trial import Trial, timed_fit
from execsim.studies.statistics import Estimate, gap_closed

BASE = Problem(intervals=6, market_power=0.1, risk_aversion=1, target_cost=0.1)
CASES = {
    "base-case": BASE,
    "risk-averse": BASE.replace(risk_aversion=5),
    "high-impact": BASE.replace(market_power=0.2),
    "loose-target": BASE.replace(target_cost=0.2),
}
RISK_AVERSIONS = (0.5, 1, 2, 5, 10, 20)


@dataclass(frozen=True)
class Finding:
    """One study: what the paper says, our figures, and what follows from them."""

    title: str
    claim: str
    figures: pd.DataFrame
    shown: Columns
    """The figures as text."""
    caption: str
    plots: Sequence[Plot]
    verdict: Sequence[str]


@dataclass(frozen=True)
class Score:
    """What the studies keep of a trial."""

    policy: Policy
    fit_seconds: float
    in_sample: float
    losses: Array


class Lab:
    """Fits and tests each strategy once on each problem. All meet the same fresh paths."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self._scores: dict[tuple[str, Problem], Score] = {}

    def score(self, strategy: str, problem: Problem) -> Score:
        if (strategy, problem) not in self._scores:
            scenario = Scenario(problem=problem, simulation=self.simulation)
            trial = Trial.of(*timed_fit(strategy, scenario), scenario)
            score = Score(trial.policy, trial.fit_seconds, trial.in_sample["objective"], trial.losses)
            self._scores[strategy, problem] = score
        return self._scores[strategy, problem]

    def table(self, strategy: str, problem: Problem) -> Table:
        policy = self.score(strategy, problem).policy
        assert isinstance(policy, Table)
        return policy

    def difference(self, strategy: str, baseline: str, problem: Problem) -> Estimate:
        """The paired difference in objective on fresh paths. Below zero, `strategy` is better."""
        return Estimate.of(self.score(strategy, problem).losses - self.score(baseline, problem).losses)

    def objective(self, strategy: str, problem: Problem) -> Estimate:
        """N1's exact objective plus the paired difference from it."""
        n1, difference = self.score("n1", problem).policy, self.difference(strategy, "n1", problem)
        assert isinstance(n1, Schedule)
        return replace(difference, value=exact_cost(problem, n1.remaining).objective + difference.value)

    def gap_closed(self, strategy: str, problem: Problem) -> Estimate:
        return gap_closed(*(self.score(name, problem).losses for name in (strategy, "n1", "optimal")))


def spelt(estimate: Estimate, decimals: int = 5) -> str:
    """A difference in objective with its interval."""
    return formats.with_interval(estimate.value, estimate.half_width, decimals, signed=True)


def stance(agreed: bool) -> str:
    """Open a verdict."""
    return "We agree" if agreed else "We disagree"
