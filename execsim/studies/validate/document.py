"""The report of a validation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from execsim.report import formats
from execsim.report.document import Document, Section
from execsim.report.wording import count, describe, model_note, unit_note
from execsim.scenario.schema import Scenario
from execsim.scenario.validation import OWN_DAYS
from execsim.studies.breakdown import split_table
from execsim.studies.jobs.runner import Failure
from execsim.studies.jobs.scores import BASELINE, failure_sections
from execsim.studies.validate import plots
from execsim.studies.validate.overfitting import MOST_TEST_PATHS

_CATCHING_UP = (
    "After a halt or a partial fill, n1 returns to its schedule at once, which flatters a policy that spreads "
    "the backlog."
)
_CLOSING_RULE = (
    "Whatever is unfilled at the end trades at the final mid, and pays the spread and the impact that it would "
    "have added to the last slice."
)
_FEW_PATHS, _FEW_DATES = 1_000, 60


class Findings(NamedTuple):
    """The tables of a validation, and what each case was."""

    scenario: Scenario
    summary: pd.DataFrame
    cases: pd.DataFrame
    overfitting: pd.DataFrame
    fits: pd.DataFrame
    descriptions: dict[str, str]


def validation_document(
    result: Findings, verdict: list[str], failures: Sequence[Failure], notes: Sequence[str]
) -> Document:
    """Lay out the differences from n1, what the cases were, and last the study of overfitting."""
    units = result.scenario.units
    decimals = formats.cost_decimals(units.cost_unit)
    sections = [
        *_differences(result, decimals),
        Section(
            "The cases",
            table=pd.DataFrame(result.descriptions.items(), columns=["case", "the true market"]),
            in_terminal=False,
        ),
    ]
    if units.real:
        table = pd.DataFrame({"strategy": result.summary.index, **split_table(result.summary)})
        sections.append(Section("Expected cost as fitted, by part, bps", table=table))
    sections += [
        *_overfitting(result, decimals),
        Section("All figures", table=_all_figures(result.cases, decimals), in_terminal=False, folded=True),
        *failure_sections(failures),
    ]
    subtitle = f"{describe(units)}\n{model_note(units)}"
    return Document(f"Validation of {result.scenario.name}", subtitle, verdict, sections, [*_notes(result), *notes])


def _differences(result: Findings, decimals: int) -> Iterator[Section]:
    others = result.cases[result.cases["strategy"] != BASELINE]
    if others.empty:
        others, title, text = result.cases, "Objective of n1", ""
        cells = formats.numbers(others["objective"], decimals)
    else:
        title, text = (
            "Objective minus n1's, by case",
            "On the same paths, with 95% intervals. Below zero is better than n1.",
        )
        cells = formats.differences(others, "vs_n1", decimals)
    labelled = others.assign(text=cells)
    table = labelled.pivot(index="case", columns="strategy", values="text")
    table = table.reindex(index=list(result.descriptions), columns=others["strategy"].unique()).fillna("failed")
    if text:
        heat_map = plots.heat_map(labelled, table, result.scenario.units.cost_unit)
        legend = "Blue is better than n1, red is worse, and white is within noise, given how many cells there are."
        legend += " Each ± is a 95% interval."
        yield Section("Where the edge holds", legend, plots=[heat_map], in_terminal=False)
    yield Section(title, text, table.rename_axis(columns=None).reset_index(allow_duplicates=True), folded=bool(text))


def _overfitting(result: Findings, decimals: int) -> Iterator[Section]:
    rows, scenario = result.overfitting, result.scenario
    if rows.empty:
        return
    table = pd.DataFrame(
        {
            "strategy": rows["strategy"],
            "fit\npaths": [f"{paths:,}" for paths in rows["fit_paths"]],
            "seeds": rows["seeds"].astype(str),
            "in sample": formats.differences(rows, "in_sample_vs_n1", decimals),
            "out of sample": formats.differences(rows, "vs_n1", decimals),
            "std over\nseeds": formats.numbers(rows["seed_std"], decimals + 2),
        }
    )
    paths = count(min(scenario.simulation.test_paths, MOST_TEST_PATHS), "fresh path")
    text = f"Objective minus n1's in the fitted market, on each fit's own paths and on {paths}."
    yield Section("Overfitting", text, table, plots.overfitting(result.fits, scenario.units.cost_unit), diagnostic=True)


def _all_figures(cases: pd.DataFrame, decimals: int) -> pd.DataFrame:
    titles = {"mean_cost": "mean cost", "lpm": "LPM", "objective": "objective"}
    return pd.DataFrame(
        {
            "case": cases["case"],
            "strategy": cases["strategy"],
            **{title: formats.numbers(cases[name], decimals) for name, title in titles.items()},
            "misses": [formats.percent(share) for share in cases["miss_probability"]],
            "unfilled": [formats.percent(share) for share in cases["unfilled"]],
            "against n1": cases["vs_n1_verdict"].where(cases["strategy"] != BASELINE, ""),
        }
    )


def _notes(result: Findings) -> list[str]:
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
    if OWN_DAYS in result.descriptions:
        rough = (cases["samples"][cases["case"] == OWN_DAYS] < _FEW_DATES).any()
        notes.append(
            f"{OWN_DAYS} is {result.descriptions[OWN_DAYS]}. Its interval rests on the number of dates"
            f"{', and with so few it is rough' if rough else ''}."
        )
    return notes
