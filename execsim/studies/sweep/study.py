"""Fit and test every strategy at each point of a grid over a scenario's keys."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from execsim.files import PathLike
from execsim.fitting import Strategies
from execsim.market.session import Outcome
from execsim.market.simulator import simulate
from execsim.model.units import Units
from execsim.report.document import Document
from execsim.report.formats import records
from execsim.report.result import Result
from execsim.report.wording import model_name
from execsim.scenario.file import as_scenario
from execsim.scenario.grid import Axes, as_axes
from execsim.scenario.schema import Scenario, Simulation
from execsim.studies import breakdown
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.runner import Failure, Job, Runner
from execsim.studies.jobs.scores import (
    BASELINE,
    RISK_COLUMNS,
    Candidate,
    Fit,
    beside_n1,
    figures_beside_n1,
    forget_policies,
    judged_together,
)
from execsim.studies.statistics import Estimate
from execsim.studies.sweep.document import sweep_document
from execsim.studies.sweep.points import RISK_KEYS, Point, checked_axes, default_axes, label, points_of

_OWN_COLUMNS = ("reference_target", "reference_lpm", "reference_lpm_stderr", "converged")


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

    Without a grid this takes the scenario's [sweep] table, or else one over risk aversion and target. Finished cells
    are kept in the folder `cells`.
    """
    scenario = as_scenario(scenario, strategies, fit_paths, test_paths, seed)
    axes = checked_axes(scenario, (scenario.sweep if grid is None else as_axes(grid)) or default_axes(scenario))
    points, refused = points_of(scenario, axes)
    plugins = [Plugin.strategy(name, scenario.folder) for name in dict.fromkeys((BASELINE, *scenario.strategies))]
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
    """`summary` has a row for each point and strategy. `failures` lists the cells that gave no figures."""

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
        return sweep_document(self.scenario, self._points, self.summary, self.failures, self._warnings)

    def _content(self) -> dict[str, Any]:
        models = {model_name(point.scenario.units) for point in self._points}
        return {
            "scenario": self.scenario.name,
            "model": models.pop() if len(models) == 1 else "mixed",
            "unit": self.scenario.units.cost_unit,
            "simulation": self.scenario.simulation.model_dump(exclude={"batch_size"}),
            "grid": self.grid,
            "summary": records(self.summary),
            "warnings": self._warnings,
            "failures": [failure._asdict() for failure in self.failures],
        }


def _score(plugin: Plugin, n1: Plugin, units: Units, simulation: Simulation, reference: float) -> dict[str, Any]:
    """A cell: one strategy and N1, fitted at one point and run on the same fresh paths."""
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
