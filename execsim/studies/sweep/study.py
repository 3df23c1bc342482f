"""Fit and test every strategy at each point of a grid over a scenario's keys."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from execsim.files.reading import PathLike
from execsim.fitting import Strategies
from execsim.market.session import Outcome
from execsim.market.simulator import simulate
from execsim.model.units import Units
from execsim.report import formats
from execsim.report.document import Columns, Document, Section
from execsim.report.result import Result
from execsim.report.wording import count, describe, listing, model_name, model_note, unit_note
from execsim.scenario.file import as_scenario
from execsim.scenario.grid import Axes, as_axes
from execsim.scenario.schema import Scenario, Simulation, folder_of
from execsim.studies import breakdown
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.runner import Failure, Job, Runner
from execsim.studies.jobs.scores import (
    BASELINE,
    RISK_COLUMNS,
    Candidate,
    Fit,
    beside_n1,
    failure_sections,
    figures_beside_n1,
    forget_policies,
    judged_together,
)
from execsim.studies.statistics import Estimate
from execsim.studies.sweep import plots
from execsim.studies.sweep.points import (
    RISK_KEYS,
    TARGET_KEYS,
    Point,
    checked_axes,
    default_axes,
    label,
    points_of,
    value_text,
)

_OWN_COLUMNS = ("reference_target", "reference_lpm", "reference_lpm_stderr", "converged")
_MOST_ROWS_IN_TERMINAL = 120


def sweep(
    scenario: Scenario | PathLike,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    strategies: Strategies | None = None,
    fit_paths: int | None = None,
    test_paths: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cells: PathLike | None = None,
) -> "SweepResult":
    """Fit and test the scenario's strategies, and N1, at every combination of the values in `grid`.

    Without a grid this takes the scenario's [sweep] table, or else one over risk aversion and target. Finished jobs
    are kept in the folder `cells`.
    """
    scenario = as_scenario(scenario, strategies, fit_paths, test_paths, seed)
    axes = checked_axes(scenario, (scenario.sweep if grid is None else as_axes(grid)) or default_axes(scenario))
    points, refused = points_of(scenario, axes)
    plugins = [Plugin.strategy(name, folder_of(scenario)) for name in dict.fromkeys((BASELINE, *scenario.strategies))]
    places = [(point, plugin) for point in points for plugin in plugins]
    work = [
        Job(
            f"{plugin.name} at {label(point.values)}",
            _score,
            (plugin, plugins[0], point.scenario.units, point.scenario.simulation, point.reference_target),
        )
        for point, plugin in places
    ]
    runner = Runner(workers, scheduler, cells)
    try:
        answers = runner.map("Sweeping", work)
    finally:
        forget_policies()
    found = [(*place, answer) for place, answer in zip(places, answers, strict=True) if answer is not None]
    rows = [
        point.values
        | {"strategy": plugin.name, "unit": scenario.units.cost_unit, "model": model_name(point.scenario.units)}
        | answer
        for point, plugin, answer in found
    ]
    columns = (*dict(axes), "strategy", "unit", "target", *RISK_COLUMNS, *_OWN_COLUMNS, "model", *breakdown.COLUMNS)
    table = pd.DataFrame(rows, columns=list(dict.fromkeys(columns))).astype({"converged": "boolean"})
    warnings = breakdown.cautions(
        (f"{plugin.name} at {label(point.values)}", point.scenario.units, answer["peak_participation"])
        for point, plugin, answer in found
    )
    return SweepResult(scenario, axes, points, table, [*refused, *runner.failures], warnings)


class SweepResult(Result):
    """`summary` has a row for each point and strategy. `failures` lists the jobs that gave no figures."""

    _tables = ("summary",)

    def __init__(
        self,
        scenario: Scenario,
        axes: Axes,
        points: list[Point],
        table: pd.DataFrame,
        failures: Sequence[Failure],
        warnings: list[str],
    ) -> None:
        self.scenario, self.failures, self._points, self._warnings = scenario, list(failures), points, warnings
        self.grid = {key: list(values) for key, values in axes}
        self.summary = table.assign(vs_n1_verdict=judged_together(table), efficient=_efficient(table, list(self.grid)))

    def _document(self) -> Document:
        scenario, points, table = self.scenario, self._points, self.summary
        units, keys = scenario.units, list(self.grid)
        decimals = formats.cost_decimals(units.cost_unit)
        fits = len(table) <= _MOST_ROWS_IN_TERMINAL
        title = "Every point" if fits else f"Every point ({count(len(table), 'row')})"
        sections = [
            *plots.frontier_sections(table, keys, units.cost_unit),
            Section(
                title, "vs n1 is the objective minus n1's on the same paths.", _shown(table, keys, decimals), (), fits
            ),
        ]
        if units.real:
            parts = pd.DataFrame(_places(table, keys) | breakdown.split_table(table)).iloc[:, :-1]  # less the peak
            sections.append(Section("Expected cost by part, bps", table=parts, in_terminal=fits, folded=True))
        sections += failure_sections(self.failures)
        notes = [
            unit_note(units),
            "Every figure is out of sample. The 95% intervals cover the noise of the test paths for one fit. Points "
            "share their random numbers, so a curve is smoother than it is certain. "
            "Ahead and behind allow for the number of comparisons.",
            "Objectives at different risk aversions or targets measure different things; compare them only within a "
            "point.",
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
        verdict = _verdict(table, keys, decimals) + self._warnings
        return Document(f"Sweep of {scenario.name}", subtitle, verdict, sections, notes)

    def _content(self) -> dict[str, Any]:
        models = {model_name(point.scenario.units) for point in self._points}
        return {
            "scenario": self.scenario.name,
            "model": models.pop() if len(models) == 1 else "mixed",
            "unit": self.scenario.units.cost_unit,
            "simulation": self.scenario.simulation.model_dump(exclude={"batch_size"}),
            "grid": self.grid,
            "summary": formats.records(self.summary),
            "warnings": self._warnings,
            "failures": [failure._asdict() for failure in self.failures],
        }


def _score(plugin: Plugin, n1: Plugin, units: Units, simulation: Simulation, reference: float) -> dict[str, Any]:
    """A job: one strategy and N1, fitted at one point and run on the same fresh paths."""
    candidate, baseline = (
        Candidate(one.name, Fit(one, units.problem, simulation.fit_paths, simulation.seed)) for one in (plugin, n1)
    )
    own, other = beside_n1(_simulated, candidate, baseline, units, simulation)
    overshoot = Estimate.of(np.maximum(own.costs - reference, 0.0)).scaled(units.cost_scale)
    return figures_beside_n1(units, own.costs, other.costs) | {
        **breakdown.breakdown(units, own),
        "target": units.target,
        "reference_target": units.reported_cost(reference),
        "reference_lpm": overshoot.value,
        "reference_lpm_stderr": overshoot.stderr,
        "converged": candidate.policy.converged,
    }


def _simulated(candidate: Candidate, units: Units, settings: Simulation) -> Outcome:
    paths, seed, traced = settings.test_paths, settings.seed, breakdown.TRACED_PATHS
    return simulate(candidate.policy, units, paths=paths, seed=seed, traced=traced, batch_size=settings.batch_size)


def _efficient(table: pd.DataFrame, keys: list[str]) -> "pd.Series[bool]":
    """Whether no other risk aversion gives the same strategy both a lower mean cost and a lower LPM."""
    efficient = pd.Series(True, index=table.index)
    for _, rows in table.groupby(
        ["strategy", *(key for key in keys if key not in RISK_KEYS)], sort=False, dropna=False
    ):
        figures = rows[["mean_cost", "lpm"]].to_numpy(float)
        efficient[rows.index] = ~(figures[None] < figures[:, None] - 1e-12).all(axis=2).any(axis=1)
    return efficient


def _places(table: pd.DataFrame, keys: list[str]) -> dict[str, list[str]]:
    return {key.replace("_", "\n"): [value_text(value) for value in table[key]] for key in (*keys, "strategy")}


def _shown(table: pd.DataFrame, keys: list[str], decimals: int) -> Columns:
    unfinished = table["unfinished_probability"]
    differences = zip(table["strategy"], formats.differences(table, "vs_n1", decimals), strict=True)
    return {
        **_places(table, keys),
        "mean\ncost": formats.numbers(table["mean_cost"], decimals),
        "LPM": formats.numbers(table["lpm"], decimals),
        "misses": [formats.percent(share) for share in table["miss_probability"]],
        **({"unfinished": [formats.percent(share) for share in unfinished]} if unfinished.any() else {}),
        "vs n1": ["" if name == BASELINE else text for name, text in differences],
    }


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
