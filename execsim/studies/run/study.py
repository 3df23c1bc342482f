"""Fit a scenario's strategies and compare them on the same fresh paths."""

from typing import Any

import pandas as pd

from execsim.files import PathLike
from execsim.fitting import Strategies
from execsim.policy.base import Policy
from execsim.report.document import Document
from execsim.report.formats import records
from execsim.report.result import Result
from execsim.report.wording import model_name
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario, check_strategies
from execsim.studies.breakdown import order_cautions
from execsim.studies.run.document import BASELINES, YARDSTICK, run_document
from execsim.studies.run.trial import Trial, timed_fit
from execsim.studies.run.verdict import verdict
from execsim.studies.statistics import Estimate, gap_closed


def run(
    scenario: Scenario | PathLike,
    *,
    strategies: Strategies | None = None,
    fit_paths: int | None = None,
    test_paths: int | None = None,
    seed: int | None = None,
) -> "RunResult":
    """Fit each strategy, simulate it out of sample, and compare it with uniform and N1.

    The keywords override the scenario's keys.
    """
    scenario = as_scenario(scenario, strategies, fit_paths, test_paths, seed)
    check_strategies(scenario)
    # All fits come first, so that one which is refused does not wait for the others' simulations.
    fits = {name: timed_fit(name, scenario) for name in dict.fromkeys((*scenario.strategies, *BASELINES))}
    return RunResult(scenario, {name: Trial.of_fitted(*fit, scenario) for name, fit in fits.items()})


class RunResult(Result):
    """`summary` has a row for each strategy, `policies` the fitted policies by name, and `warnings` any cautions."""

    _tables = ("summary",)

    def __init__(self, scenario: Scenario, trials: dict[str, Trial]) -> None:
        self.scenario = scenario
        self._trials = trials
        self.policies: dict[str, Policy] = {name: trials[name].policy for name in scenario.strategies}
        self.summary = pd.DataFrame([self._row(name) for name in scenario.strategies]).set_index("name")
        self.summary = self.summary.astype({"rounds": "Int64", "converged": "boolean"})
        self.verdict = verdict(scenario, trials)
        self.warnings = order_cautions(scenario, self.summary)

    def _row(self, name: str) -> dict[str, Any]:
        trial, n1, units = self._trials[name], self._trials["n1"], self.scenario.units
        row: dict[str, Any] = {"name": name, "unit": units.cost_unit, **trial.figures}
        row |= trial.anchored_objective(n1).columns("anchored_objective")
        if units.real:
            row |= {f"{key}_cash": units.cash(trial.figures[key]) for key in ("mean_cost", "lpm")}
        row |= {f"in_sample_{key}": value for key, value in trial.in_sample.items()}
        row["in_sample_vs_n1"] = trial.in_sample["objective"] - n1.in_sample["objective"]
        for baseline in BASELINES:
            difference = Estimate.of(trial.losses - self._trials[baseline].losses)
            row |= difference.columns(f"vs_{baseline}") | {f"vs_{baseline}_verdict": difference.verdict}
        if YARDSTICK in self._trials:
            closed = gap_closed(trial.losses, n1.losses, self._trials[YARDSTICK].losses)
            row |= closed.columns("gap_closed")
        return row | {
            "clamped_paths": trial.clamped_paths,
            "fit_seconds": trial.fit_seconds,
            "rounds": trial.policy.rounds,
            "converged": trial.policy.converged,
            **trial.breakdown,
            "unfilled": trial.unfilled,
        }

    def _document(self) -> Document:
        return run_document(self.scenario, self.summary, self._trials, [*self.verdict, *self.warnings])

    def _content(self) -> dict[str, Any]:
        units, simulation = self.scenario.units, self.scenario.simulation
        return {
            "scenario": self.scenario.name,
            "model": model_name(units),
            "unit": units.cost_unit,
            "target": units.target,
            "problem": units.problem.to_dict(),
            "order": units.order and units.order.to_dict(),
            "market": units.market and units.market.to_dict(),
            "impact_source": units.impact_source,
            "simulation": simulation.model_dump(exclude={"batch_size"}),
            "verdict": self.verdict,
            "warnings": self.warnings,
            "strategies": [
                row | {"parameters": self.policies[row["name"]].parameters} for row in records(self.summary)
            ],
        }
