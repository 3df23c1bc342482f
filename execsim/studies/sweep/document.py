"""The report of a sweep."""

from collections.abc import Sequence

import pandas as pd

from execsim.report import formats
from execsim.report.document import Document, Section
from execsim.report.wording import count, describe, listing, model_note, unit_note
from execsim.scenario.schema import Scenario
from execsim.studies.breakdown import split_table
from execsim.studies.jobs.runner import Failure
from execsim.studies.jobs.scores import BASELINE, failure_sections
from execsim.studies.sweep import plots
from execsim.studies.sweep.points import TARGET_KEYS, Point, label, value_text

_MOST_ROWS_IN_TERMINAL = 120


def sweep_document(
    scenario: Scenario, points: list[Point], table: pd.DataFrame, failures: Sequence[Failure], warnings: list[str]
) -> Document:
    """Lay out the frontiers and the table behind them."""
    units, keys = scenario.units, list(points[0].values)
    decimals = formats.cost_decimals(units.cost_unit)
    fits = len(table) <= _MOST_ROWS_IN_TERMINAL
    title = "Every point" if fits else f"Every point ({count(len(table), 'row')})"
    sections = [
        *plots.frontier_sections(table, keys, units.cost_unit),
        Section(title, "vs n1 is the objective minus n1's on the same paths.", _shown(table, keys, decimals), (), fits),
    ]
    if units.real:
        parts = pd.DataFrame(_places(table, keys) | split_table(table)).iloc[:, :-1]  # the peak rate would not fit
        sections.append(Section("Expected cost by part, bps", table=parts, in_terminal=fits, folded=True))
    sections += failure_sections(failures)
    notes = [
        unit_note(units),
        "Every figure is out of sample. The 95% intervals cover the noise of the test paths for one fit. Points "
        "share their random numbers, so a curve is smoother than it is certain. "
        "Ahead and behind allow for the number of comparisons.",
        "Objectives at different risk aversions or targets measure different things; compare them only within a point.",
    ]
    if {"quantity", "price", "multiplier"} & set(keys):
        notes[0] += " The cash is that of the scenario's own order."
    if not fits:
        notes.append(f"The table has {count(len(table), 'row')}; --out writes it as CSV, and --json prints it.")
    if unsettled := int(table["converged"].eq(False).sum()):
        notes.append(f"{count(unsettled, 'fit')} did not converge; see the column converged.")
    models = dict.fromkeys(model_note(point.scenario.units) for point in points)
    if len(models) > 2:
        models = {f"The {listing(list(table['model'].unique()))} model, with the changes that are swept.": None}
    subtitle = "\n".join((describe(units), *models, f"Swept: {listing(keys)}."))
    return Document(f"Sweep of {scenario.name}", subtitle, _verdict(table, keys, decimals) + warnings, sections, notes)


def _places(table: pd.DataFrame, keys: list[str]) -> dict[str, list[str]]:
    return {key.replace("_", "\n"): [value_text(value) for value in table[key]] for key in (*keys, "strategy")}


def _shown(table: pd.DataFrame, keys: list[str], decimals: int) -> pd.DataFrame:
    unfinished = table["unfinished_probability"]
    differences = zip(table["strategy"], table["vs_n1"], table["vs_n1_high"], strict=True)
    return pd.DataFrame(
        {
            **_places(table, keys),
            "mean\ncost": formats.numbers(table["mean_cost"], decimals),
            "LPM": formats.numbers(table["lpm"], decimals),
            "misses": [formats.percent(share) for share in table["miss_probability"]],
            **({"unfinished": [formats.percent(share) for share in unfinished]} if unfinished.any() else {}),
            "vs n1": [
                "" if name == BASELINE else formats.with_interval(value, high - value, decimals, signed=True)
                for name, value, high in differences
            ],
        }
    )


def _verdict(table: pd.DataFrame, keys: list[str], decimals: int) -> list[str]:
    sentences = []
    others = table[table["strategy"] != BASELINE]
    for name, rows in sorted(others.groupby("strategy", sort=False), key=lambda group: group[1]["vs_n1"].mean()):
        ahead, behind = rows[rows["vs_n1_verdict"] == "better"], int((rows["vs_n1_verdict"] == "worse").sum())
        text = f"{name} is ahead of n1 at {len(ahead)} of {count(len(rows), 'point')} and behind at {behind}."
        if len(ahead):
            best = ahead.sort_values("vs_n1").to_dict("records")[0]
            margin = formats.with_interval(-best["vs_n1"], best["vs_n1_high"] - best["vs_n1"], decimals)
            unit = " bps" if best["unit"] == "bps" else ""
            text += f" Its widest lead is {margin}{unit}, at {label({key: best[key] for key in keys})}."
        sentences.append(text)
    if any(key in TARGET_KEYS for key in keys):
        sentences.append("A looser target lowers LPM by itself. The column reference_lpm measures all from one target.")
    return sentences
