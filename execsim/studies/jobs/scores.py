"""What the jobs of sweeps and validation share: policies that travel, and their figures beside N1's."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from execsim.market.session import Outcome
from execsim.model.arrays import Array
from execsim.model.problem import Problem
from execsim.model.units import Units
from execsim.policy.base import Policy, Rule
from execsim.policy.file import policy_from_record
from execsim.report.document import Section
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.runner import Failure
from execsim.studies.jobs.store import job_key
from execsim.studies.statistics import Estimate, losses, risk_figures

BASELINE = "n1"
RISK_COLUMNS = (
    *("mean_cost", "mean_cost_stderr", "std_cost", "lpm", "lpm_stderr", "objective", "objective_stderr"),
    *("miss_probability", "var_95", "expected_shortfall_95", "vs_n1", "vs_n1_low", "vs_n1_high", "vs_n1_stderr"),
    "samples",
)

_last_baseline: dict[str, Outcome] = {}


@dataclass(frozen=True)
class Fit:
    """Everything that decides what a strategy's policy will be."""

    plugin: Plugin
    problem: Problem
    paths: int
    seed: int


@dataclass(frozen=True)
class Candidate:
    """A policy under test: the text of its file, a fit still to be done, or a live rule."""

    name: str
    source: str | Fit | Policy

    @classmethod
    def of(cls, name: str, policy: Policy) -> Self:
        return cls(name, policy if isinstance(policy, Rule) else json.dumps(policy.to_dict()))

    @property
    def policy(self) -> Policy:
        return self.source if isinstance(self.source, Policy) else _built(self.source)


def fitted_text(fit: Fit) -> dict[str, str | None]:
    """A job that fits. A policy that is code has no text, so each process that needs it fits it once for itself."""
    source = Candidate.of(fit.plugin.name, _built(fit)).source
    return {"text": source if isinstance(source, str) else None}


def forget_policies() -> None:
    """Free what this process built for a job."""
    _built.cache_clear()
    _last_baseline.clear()


def beside_n1(
    run: Callable[..., Outcome], candidate: Candidate, n1: Candidate, *setting: Any
) -> tuple[Outcome, Outcome]:
    """Return `run(candidate, *setting)` and the same for N1, which neighbouring jobs share and so is remembered."""
    key = job_key(run, (n1, *setting))
    baseline = _last_baseline.get(key or "") or run(n1, *setting)
    if key:
        _last_baseline.clear()
        _last_baseline[key] = baseline
    return baseline if candidate == n1 else run(candidate, *setting), baseline


@lru_cache(maxsize=16)
def _built(source: str | Fit) -> Policy:
    if isinstance(source, Fit):
        return source.plugin.fit(source.problem, source.paths, source.seed)
    return policy_from_record(json.loads(source), "The fitted policy")


def path_losses(units: Units, costs: Array) -> Array:
    """Each path's part in the objective, from standardised costs, in the reported unit."""
    return losses(units.reported_cost(costs), units.target, units.problem.risk_aversion)


def figures_beside_n1(units: Units, costs: Array, n1_costs: Array, clusters: Array | None = None) -> dict[str, float]:
    """Summarise standardised costs in the reported unit, with the paired difference from N1 on the same paths."""
    target, reported = units.target, units.reported_cost(costs)
    figures, own = risk_figures(reported, target, units.problem.risk_aversion, clusters), path_losses(units, costs)
    difference = Estimate.of(own - path_losses(units, n1_costs), clusters)
    samples = len(costs if clusters is None else np.unique(clusters))
    return figures | difference.columns("vs_n1") | {"vs_n1_stderr": difference.stderr, "samples": samples}


def judged_together(table: pd.DataFrame) -> list[str]:
    """Call each difference from N1 better, worse or within noise, with at most a 5% chance of any false call."""
    comparisons = max(int((table["strategy"] != BASELINE).sum()), 1)
    widths = table["vs_n1_stderr"] * stdtrit(table["samples"].to_numpy(float) - 1, 1 - 0.025 / comparisons)
    return [Estimate(*row).verdict for row in zip(table["vs_n1"], table["vs_n1_stderr"], widths, strict=True)]


def failure_sections(failures: Sequence[Failure]) -> list[Section]:
    """The part of a page that lists failed jobs. A command prints them as its error."""
    if not failures:
        return []
    table = pd.DataFrame(failures, columns=["cell", "error"])
    return [Section("Jobs that failed", table=table, in_terminal=False)]
