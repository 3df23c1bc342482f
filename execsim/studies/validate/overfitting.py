"""How much a fit flatters itself, as its paths and its table grow, and how much it depends on its seed."""

import dataclasses
import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from execsim.market.prices import Stream
from execsim.market.simulator import simulate
from execsim.model.units import Units
from execsim.scenario.schema import Scenario
from execsim.studies.jobs.runner import Job, Runner
from execsim.studies.jobs.scores import Candidate, Fit, path_losses
from execsim.studies.statistics import Estimate

MOST_TEST_PATHS = 200_000
_FEWEST_FIT_PATHS = 200
_FEWEST_PATHS_A_REGION = 10
_SIZES = {"ns": (4, 16, 64), "ps": (2, 6, 16, 64)}
_SIZED = re.compile(r"(?P<family>ns|ps)(?::\s*(?P<size>\d+)\s*)?(?P<settings>:.*)?", re.IGNORECASE)
_COLUMNS = (
    *("strategy", "fit_paths", "seed", "in_sample_objective", "in_sample_vs_n1", "in_sample_vs_n1_stderr"),
    *("objective", "vs_n1", "vs_n1_stderr"),
)


class _Trial(NamedTuple):
    candidate: Candidate
    paths: int
    seed: int


def refits(
    scenario: Scenario, fits: list[Fit], candidates: dict[str, Candidate], n1: Candidate, runner: Runner
) -> pd.DataFrame:
    """Return a row for each fit that was tried. Strategies that draw no samples cannot overfit, and have none."""
    seeds, units, simulation = scenario.validation.fit_seeds, scenario.units, scenario.simulation
    test = min(simulation.test_paths, MOST_TEST_PATHS), simulation.seed

    def rows(description: str, trials: list[_Trial]) -> list[dict[str, Any]]:
        jobs = [
            Job(f"{one.name} on {paths:,} paths with seed {seed}", _score, (one, n1, units, (paths, seed), test))
            for one, paths, seed in trials
        ]
        return [
            {"strategy": trial.candidate.name, "fit_paths": trial.paths, "seed": trial.seed, **answer}
            for trial, answer in zip(trials, runner.map(description, jobs), strict=True)
            if answer is not None
        ]

    if not seeds:
        return pd.DataFrame(columns=list(_COLUMNS))
    own = [_Trial(candidates[fit.plugin.name], fit.paths, fit.seed) for fit in fits]
    second = [_trial(dataclasses.replace(fit, seed=fit.seed + 1)) for fit in fits]
    found = rows("Fitting with another seed", own + second)
    sampled = [
        fit for fit in fits if len({row["objective"] for row in found if row["strategy"] == fit.plugin.name}) > 1
    ]
    found = [row for row in found if row["strategy"] in {fit.plugin.name for fit in sampled}]
    done = {(row["strategy"], row["fit_paths"], row["seed"]) for row in found}
    further = {(one.plugin.name, one.paths, one.seed): one for fit in sampled for one in _ladders(fit, seeds)}
    trials = [_trial(fit) for key, fit in further.items() if key not in done]
    named = {fit.plugin.name for fit in fits} | {n1.name}
    for saved in (one for name, one in candidates.items() if name not in named):
        if saved.policy.paths is not None and saved.policy.seed is not None:
            trials.append(_Trial(saved, saved.policy.paths, saved.policy.seed))
    frame = pd.DataFrame(found + rows("Studying overfitting", trials), columns=list(_COLUMNS))
    order = sorted(
        frame.index, key=lambda at: (_sort_key(frame["strategy"][at]), *frame.loc[at, ["fit_paths", "seed"]])
    )
    return frame.loc[order].reset_index(drop=True)


def over_seeds(fits: pd.DataFrame) -> pd.DataFrame:
    """Average the fits of each strategy and number of paths. Intervals cover both the seeds and the test paths."""
    rows = []
    for (strategy, paths), group in fits.groupby(["strategy", "fit_paths"], sort=False):
        inside, outside = (Estimate.of(group[name].to_numpy(float)) for name in ("in_sample_vs_n1", "vs_n1"))
        # The fits share their test paths, so that noise does not average away.
        test_noise = 1.96 * float(group["vs_n1_stderr"].mean())
        if len(group) == 1:
            inside = dataclasses.replace(inside, half_width=1.96 * float(group["in_sample_vs_n1_stderr"].mean()))
        width = math.hypot(test_noise, outside.half_width if len(group) > 1 else 0.0)
        row = {"strategy": strategy, "fit_paths": paths, "seeds": len(group), "seed_std": group["vs_n1"].std()}
        row |= inside.columns("in_sample_vs_n1") | dataclasses.replace(outside, half_width=width).columns("vs_n1")
        rows.append(row)
    bounds = [f"{name}{end}" for name in ("in_sample_vs_n1", "vs_n1") for end in ("", "_low", "_high")]
    return pd.DataFrame(rows, columns=["strategy", "fit_paths", "seeds", *bounds, "seed_std"])


def table_size(strategy: str) -> tuple[str, int] | None:
    """The family and S of a name such as "ps:6"."""
    match = _SIZED.fullmatch(strategy)
    return (match["family"].lower(), int(match["size"])) if match and match["size"] else None


def _ladders(fit: Fit, seeds: int) -> list[Fit]:
    """Fewer paths at the strategy's own size, and other sizes on a tenth of the paths, where overfitting shows."""
    rungs = [paths for paths in (fit.paths // 100, fit.paths // 10) if paths >= _FEWEST_FIT_PATHS]
    match = _SIZED.fullmatch(fit.plugin.name)
    least = _FEWEST_PATHS_A_REGION * int(match["size"] or 0) if match else 0
    steps = [(fit.plugin.name, paths) for paths in rungs if paths >= least] + [(fit.plugin.name, fit.paths)]
    if match and "regions" not in (match["settings"] or ""):
        family, paths = match["family"].lower(), rungs[-1] if rungs else fit.paths
        sizes = [size for size in _SIZES[family] if _FEWEST_PATHS_A_REGION * size <= paths]
        steps += [(f"{family}:{size}{match['settings'] or ''}", paths) for size in sizes]
    return [
        Fit(dataclasses.replace(fit.plugin, name=name), fit.problem, paths, fit.seed + offset)
        for name, paths in steps
        for offset in range(seeds)
    ]


def _trial(fit: Fit) -> _Trial:
    return _Trial(Candidate(fit.plugin.name, fit), fit.paths, fit.seed)


def _sort_key(strategy: str) -> tuple[str, int, str]:
    return (*(table_size(strategy) or (strategy, 0)), strategy)


def _score(
    candidate: Candidate, n1: Candidate, units: Units, fitted: tuple[int, int], tested: tuple[int, int]
) -> dict[str, float]:
    """A job. Pairing with N1 on the fitting paths takes out their luck, and leaves what the fit made of it."""
    figures = {}
    for prefix, stream, (paths, seed) in (("in_sample_", Stream.FIT, fitted), ("", Stream.TEST, tested)):
        own, baseline = (
            path_losses(units, simulate(one.policy, units, paths=paths, seed=seed, stream=stream).costs)
            for one in (candidate, n1)
        )
        difference = Estimate.of(own - baseline)
        figures[f"{prefix}objective"] = float(np.mean(own))
        figures |= {f"{prefix}vs_n1": difference.value, f"{prefix}vs_n1_stderr": difference.stderr}
    return figures
