"""What `validate` returns."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from execsim.report.document import Document
from execsim.report.formats import records
from execsim.report.result import Result
from execsim.report.wording import model_name
from execsim.scenario.schema import Scenario
from execsim.scenario.validation import AS_FITTED
from execsim.studies import breakdown
from execsim.studies.jobs.runner import Failure
from execsim.studies.jobs.scores import judged_together
from execsim.studies.validate.document import Findings, validation_document
from execsim.studies.validate.overfitting import over_seeds
from execsim.studies.validate.verdict import Gate, sentences

_AS_FITTED = ["mean_cost", "lpm", "objective", "objective_stderr", "vs_n1", "vs_n1_low", "vs_n1_high"]
_OUTCOMES = ("better", "worse", "within noise")


class ValidationResult(Result):
    """`cases` has a row for each case and strategy, and `summary` one for each strategy.

    `fits` has a row for each fit in the study of overfitting, and `overfitting` their means over seeds. `passed` is
    the gate's answer, or None without `max_loss`. `failures` lists the cells that gave no figures.
    """

    _tables = ("summary", "cases", "overfitting", "fits")

    def __init__(
        self,
        scenario: Scenario,
        cases: pd.DataFrame,
        fits: pd.DataFrame,
        descriptions: dict[str, str],
        judged: list[str],
        failures: Sequence[Failure],
        notes: Sequence[str],
    ) -> None:
        self.scenario, self.fits, self.failures = scenario, fits, list(failures)
        self._descriptions, self._notes = descriptions, notes
        self.cases = cases.drop(columns=list(breakdown.COLUMNS)).assign(vs_n1_verdict=judged_together(cases))
        self.cases.insert(2, "unit", scenario.units.cost_unit)
        self.overfitting = over_seeds(fits)
        as_fitted = cases[cases["case"] == AS_FITTED].set_index("strategy")
        self.summary = _summary(self.cases).join(as_fitted[list(breakdown.COLUMNS)])
        self._warnings = breakdown.order_cautions(scenario, self.summary)
        self.verdict = sentences(self.cases, self.overfitting, scenario)
        max_loss = scenario.validation.max_loss
        self._gate = None if max_loss is None else Gate.of(self.cases, max_loss, judged, len(descriptions))
        self.passed = None if self._gate is None else self._gate.passed
        if self._gate:
            self.verdict.append(self._gate.sentence(scenario.units))

    def _document(self) -> Document:
        findings = Findings(self.scenario, self.summary, self.cases, self.overfitting, self.fits, self._descriptions)
        return validation_document(findings, [*self.verdict, *self._warnings], self.failures, self._notes)

    def _content(self) -> dict[str, Any]:
        units, gate = self.scenario.units, self._gate
        return {
            "scenario": self.scenario.name,
            "model": model_name(units),
            "unit": units.cost_unit,
            "problem": units.problem.to_dict(),
            "simulation": self.scenario.simulation.model_dump(exclude={"batch_size"}),
            "verdict": self.verdict,
            "passed": self.passed,
            "gate": gate
            and {
                "max_loss": gate.max_loss,
                "strategies": gate.strategies,
                "breaches": records(gate.breaches[["case", "strategy", "vs_n1", "vs_n1_low", "vs_n1_high"]]),
            },
            "strategies": records(self.summary),
            "descriptions": self._descriptions,
            "cases": records(self.cases),
            "overfitting": records(self.overfitting),
            "warnings": [*self._warnings, *self._notes],
            "failures": [failure._asdict() for failure in self.failures],
        }


def _summary(cases: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, group in cases.groupby("strategy", sort=False):
        by_case = group.set_index("case")
        worst = by_case["vs_n1"].idxmax()
        fitted = by_case[_AS_FITTED].reindex([AS_FITTED]).iloc[0]
        counts = [int((group["vs_n1_verdict"] == outcome).sum()) for outcome in _OUTCOMES]
        rows.append((name, group["unit"].iloc[0], *fitted, *counts, worst, by_case["vs_n1"].max()))
    counted = [f"cases_{outcome.replace(' ', '_')}" for outcome in _OUTCOMES]
    columns = ["name", "unit", *_AS_FITTED, *counted, "worst_case", "worst_vs_n1"]
    return pd.DataFrame(rows, columns=columns).set_index("name")
