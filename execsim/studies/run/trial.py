"""One strategy fitted and simulated in and out of sample, and the verdict on several such trials."""

import math
import time
from dataclasses import dataclass, replace
from typing import Self

from execsim.market.prices import Stream
from execsim.market.session import Outcome, Trace
from execsim.market.simulator import simulate
from execsim.model.arrays import Array
from execsim.model.schedules import exact_cost
from execsim.policy.base import Policy
from execsim.policy.schedule import Schedule
from execsim.report.formats import cost_decimals, number, percent, with_interval
from execsim.report.wording import cost_split, count, listing
from execsim.scenario.schema import Scenario
from execsim.studies.breakdown import PARTS, breakdown
from execsim.studies.statistics import Estimate, condensed, losses, risk_figures

_TRACED_STEPS = 200_000
_MOST_TRACED_PATHS = 4_000
_PLOTTED_COSTS = 200_000
_FEW_PATHS = 1_000
_FEW_MISSES = 30
_WORSE_TAIL = 0.1
"""The objective weighs all overshoot alike, so a winner can have a longer tail. Above this share, that is said."""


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


def best_of(scenario: Scenario, trials: dict[str, Trial]) -> str:
    """The listed strategy with the lowest objective. Rounding lets the first of identical policies win."""
    return min(scenario.strategies, key=lambda name: round(trials[name].figures["objective"], 10))


def verdict(scenario: Scenario, trials: dict[str, Trial]) -> list[str]:
    """Say which listed strategy scored best, by how much, and what should temper that."""
    units, paths = scenario.units, scenario.simulation.test_paths
    decimals, unit = cost_decimals(units.cost_unit), " bps" if units.real else ""
    best = best_of(scenario, trials)
    leads = {name: Estimate.of(trials[best].losses - trial.losses) for name, trial in trials.items() if name != best}
    claim = "has the lowest objective" if len(scenario.strategies) > 1 else "was tested"
    sentences = [f"{best} {claim} on {count(paths, 'fresh path')}."]

    for outcome, verb in (("better", "It beats"), ("worse", "It trails")):
        margins = [
            f"{name} by {with_interval(abs(lead.value), lead.half_width, decimals)}{unit}"
            for name, lead in leads.items()
            if lead.verdict == outcome and name in ("uniform", "n1")
        ]
        if margins:
            sentences.append(f"{verb} {listing(margins)}.")
    if tied := [name for name, lead in leads.items() if lead.verdict == "within noise"]:
        sentences.append(f"Its difference from {listing(tied)} is within noise.")
    tail, usual = (trials[name].figures["expected_shortfall_95"] for name in (best, "n1"))
    if paths >= _FEW_PATHS and tail - usual > _WORSE_TAIL * abs(usual) + 1e-9:
        sentences.append(
            f"Its bad days are worse than n1's: the costliest 5% average {number(tail, decimals)}{unit}, "
            f"against {number(usual, decimals)}."
        )
    if units.real:  # a standardised cost is all temporary impact
        parts = {part: trials[best].breakdown[column] for part, column in PARTS.items()}
        sentences.append(cost_split(parts, units.cash(1.0), "Its expected cost"))
    if units.order and units.order.limit_price:
        sentences.append(_about_the_limit(units.order.limit_price, trials[best], paths))
    return sentences + _cautions(scenario, trials)


def _about_the_limit(limit: float, trial: Trial, paths: int) -> str:
    chance = trial.breakdown["unfinished_probability"]
    if not chance:
        return f"The limit of {limit:,.10g} left it unfinished on none of the paths."
    noise = 1.96 * math.sqrt(chance * (1 - chance) / paths)
    return (
        f"The limit of {limit:,.10g} leaves it unfinished on {with_interval(100 * chance, 100 * noise, 1)}% of days, "
        f"and then with {percent(trial.unfilled / chance, 0)} of the order left on average."
    )


def _cautions(scenario: Scenario, trials: dict[str, Trial]) -> list[str]:
    paths, cautions = scenario.simulation.test_paths, []
    listed = {name: trials[name] for name in scenario.strategies}
    if unsettled := [name for name, trial in listed.items() if trial.policy.converged is False]:
        cautions.append(f"The fit of {listing(unsettled)} did not converge; the figures are for the table it reached.")
    # A fixed cost has no noise, so seeing no miss is then no accident.
    rare = [
        name
        for name, trial in listed.items()
        if trial.figures["miss_probability"] * paths < _FEW_MISSES and trial.figures["std_cost"] > 1e-9
    ]
    if paths < _FEW_PATHS:
        cautions.append("With so few paths the intervals are themselves rough. Raise test_paths.")
    elif rare:
        cautions.append(f"Fewer than {_FEW_MISSES} paths missed the target under {listing(rare)}, so LPM is rough.")
    return cautions
