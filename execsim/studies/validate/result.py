"""What `validate` returns, and its report."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from execsim.report import formats
from execsim.report.document import Columns, Document, Section
from execsim.report.result import Result
from execsim.report.wording import count, describe, model_name, model_note, unit_note
from execsim.scenario.schema import Scenario
from execsim.scenario.validation import AS_FITTED, OWN_DAYS
from execsim.studies import breakdown
from execsim.studies.jobs.runner import Failure
from execsim.studies.jobs.scores import BASELINE, failure_sections, judged_together
from execsim.studies.validate import plots
from execsim.studies.validate.overfitting import MOST_TEST_PATHS, over_seeds
from execsim.studies.validate.verdict import Gate, sentences

_AS_FITTED = ["mean_cost", "lpm", "objective", "objective_stderr", "vs_n1", "vs_n1_low", "vs_n1_high"]
_OUTCOMES = ("better", "worse", "within noise")
_CATCHING_UP = (
    "After a halt or a partial fill, n1 returns to its schedule at once, which flatters a policy that spreads "
    "the backlog."
)
_CLOSING_RULE = (
    "Whatever is unfilled at the end trades at the final mid, and pays the spread and the impact that it would "
    "have added to the last slice."
)
_FEW_PATHS, _FEW_DATES = 1_000, 60


class ValidationResult(Result):
    """`cases` has a row for each case and strategy, and `summary` one for each strategy.

    `fits` has a row for each fit in the study of overfitting, and `overfitting` their means over seeds. `passed` is
    the gate's answer, or None without `max_loss`. `failures` lists the jobs that gave no figures.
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
        """The differences from n1, what the cases were, and last the study of overfitting."""
        units = self.scenario.units
        decimals = formats.cost_decimals(units.cost_unit)
        described = {"case": list(self._descriptions), "the true market": list(self._descriptions.values())}
        sections = [
            *_differences(self, self._descriptions, decimals),
            Section("The cases", table=described, in_terminal=False),
        ]
        if units.real:
            table = pd.DataFrame({"strategy": self.summary.index, **breakdown.split_table(self.summary)})
            sections.append(Section("Expected cost as fitted, by part, bps", table=table))
        sections += [
            *_overfitting(self, decimals),
            Section("All figures", table=_all_figures(self.cases, decimals), in_terminal=False, folded=True),
            *failure_sections(self.failures),
        ]
        subtitle = f"{describe(units)}\n{model_note(units)}"
        verdict, notes = self.verdict + self._warnings, [*_notes(self, self._descriptions), *self._notes]
        return Document(f"Validation of {self.scenario.name}", subtitle, verdict, sections, notes)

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
                "breaches": formats.records(gate.breaches[["case", "strategy", "vs_n1", "vs_n1_low", "vs_n1_high"]]),
            },
            "strategies": formats.records(self.summary),
            "descriptions": self._descriptions,
            "cases": formats.records(self.cases),
            "overfitting": formats.records(self.overfitting),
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


def _differences(result: ValidationResult, descriptions: dict[str, str], decimals: int) -> Iterator[Section]:
    others = result.cases[result.cases["strategy"] != BASELINE]
    if others.empty:
        others, title, text = result.cases, "Objective of n1", ""
        cells = formats.numbers(others["objective"], decimals)
    else:
        title = "Objective minus n1's, by case"
        text = "On the same paths, with 95% intervals. Below zero is better than n1."
        cells = formats.differences(others, "vs_n1", decimals)
    labelled = others.assign(text=cells)
    table = labelled.pivot(index="case", columns="strategy", values="text")
    table = table.reindex(index=list(descriptions), columns=others["strategy"].unique()).fillna("failed")
    if text:
        heat_map = plots.heat_map(labelled, table, result.scenario.units.cost_unit)
        legend = "Blue is better than n1, red is worse, and white is within noise, given how many cells there are."
        legend += " Each ± is a 95% interval."
        yield Section("Where the edge holds", legend, plots=[heat_map], in_terminal=False)
    yield Section(title, text, table.rename_axis(columns=None).reset_index(allow_duplicates=True), folded=bool(text))


def _overfitting(result: ValidationResult, decimals: int) -> Iterator[Section]:
    rows, scenario = result.overfitting, result.scenario
    if rows.empty:
        return
    table = {
        "strategy": rows["strategy"],
        "fit\npaths": [f"{paths:,}" for paths in rows["fit_paths"]],
        "seeds": rows["seeds"].astype(str),
        "in sample": formats.differences(rows, "in_sample_vs_n1", decimals),
        "out of sample": formats.differences(rows, "vs_n1", decimals),
        "std over\nseeds": formats.numbers(rows["seed_std"], decimals + 2),
    }
    paths = count(min(scenario.simulation.test_paths, MOST_TEST_PATHS), "fresh path")
    text = f"Objective minus n1's in the fitted market, on each fit's own paths and on {paths}."
    yield Section("Overfitting", text, table, plots.overfitting(result.fits, scenario.units.cost_unit), diagnostic=True)


def _all_figures(cases: pd.DataFrame, decimals: int) -> Columns:
    titles = {"mean_cost": "mean cost", "lpm": "LPM", "objective": "objective"}
    return {
        "case": cases["case"],
        "strategy": cases["strategy"],
        **{title: formats.numbers(cases[name], decimals) for name, title in titles.items()},
        "misses": [formats.percent(share) for share in cases["miss_probability"]],
        "unfilled": [formats.percent(share) for share in cases["unfilled"]],
        "against n1": cases["vs_n1_verdict"].where(cases["strategy"] != BASELINE, ""),
    }


def _notes(result: ValidationResult, descriptions: dict[str, str]) -> list[str]:
    cases, paths = result.cases, result.scenario.simulation.test_paths
    comparisons = count(int((cases["strategy"] != BASELINE).sum()), "comparison")
    notes = [
        unit_note(result.scenario.units),
        f"Each interval covers the noise of {count(paths, 'path')} for one fitted policy, not doubt about the case "
        f"itself. The verdict asks for more, so that the chance of any false call in {comparisons} is at most 5%.",
    ]
    if paths < _FEW_PATHS:
        notes.append("With so few paths the intervals are themselves rough. Raise test_paths.")
    if (cases["unfilled"] > 0).any():
        notes.append(f"{_CATCHING_UP} {_CLOSING_RULE}")
    if OWN_DAYS in descriptions:
        rough = (cases["samples"][cases["case"] == OWN_DAYS] < _FEW_DATES).any()
        notes.append(
            f"{OWN_DAYS} is {descriptions[OWN_DAYS]}. Its interval rests on the number of dates"
            f"{', and with so few it is rough' if rough else ''}."
        )
    return notes
