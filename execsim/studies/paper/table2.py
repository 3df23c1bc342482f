"""The paper's Table 2: N1 in four cases."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from execsim.fitting import fit
from execsim.model.arrays import Array
from execsim.model.problem import Problem
from execsim.model.schedules import exact_cost
from execsim.policy.schedule import Schedule
from execsim.report import formats
from execsim.report.document import Axes, Plot
from execsim.report.plots import INK, MUTED
from execsim.report.wording import listing
from execsim.studies.paper.lab import BASE, CASES, Finding, Lab, stance


class _Printed(NamedTuple):
    schedule: tuple[float, ...]
    mean: float
    lpm: float
    objective: float
    uniform: float


_PRINTED = {
    "base-case": _Printed((0.7226, 0.5116, 0.3475, 0.2154, 0.1030, 0), 0.1135, 0.1665, 0.2800, 0.3013),
    "risk-averse": _Printed((0.6113, 0.3707, 0.2199, 0.1224, 0.0546, 0), 0.1493, 0.1500, 0.8991, 1.1065),
    "high-impact": _Printed((0.7796, 0.5898, 0.4232, 0.2732, 0.1340, 0), 0.2066, 0.2387, 0.4454, 0.4672),
    "loose-target": _Printed((0.7187, 0.5064, 0.3426, 0.2116, 0.1010, 0), 0.1144, 0.1192, 0.2336, 0.2672),
}
_PRINTED_MOST_URGENT_TARGET = 0.38
_LAST_DIGIT = 1e-4


def table2(lab: Lab) -> Finding:
    """Table 2 and its misprints."""
    figures = pd.DataFrame([_row(name, problem) for name, problem in CASES.items()])
    search = minimize_scalar(_mean_held, bounds=(0, 0.6), method="bounded", options={"xatol": 1e-4})
    urgent = float(search.x)
    figures["most_urgent_target"] = [urgent if problem == BASE else np.nan for problem in CASES.values()]
    wrong = figures[abs(figures["uniform"] - figures["printed_uniform"]) > _LAST_DIGIT]
    misprints = [f"{row.printed_uniform:.4f} for {row.uniform:.5f} ({row.case})" for row in wrong.itertuples()]
    error, shift = figures["printed_error"].max(), figures["schedule_error"].max()
    loss = (figures["objective_at_printed"] - figures["objective"]).max()

    targets = np.linspace(-0.5, 0.9, 57)
    held = [_mean_held(target) for target in targets]

    def draw(axes: Axes) -> None:
        axes.plot(targets, held, label="n1")
        axes.axvline(urgent, color=INK, linewidth=1, label=f"least, at {urgent:.2f}")
        axes.axvline(_PRINTED_MOST_URGENT_TARGET, color=MUTED, linestyle="--", linewidth=1, label="the paper's")
        axes.set(xlabel="target cost", ylabel="mean of x_1 to x_5")
        axes.legend(loc="lower left")

    return Finding(
        "Table 2: the best fixed schedule",
        "The paper prints N1's schedule, mean, LPM and objective in four cases, and uniform's objective. It adds "
        f"that the base case holds least at a target of {_PRINTED_MOST_URGENT_TARGET}.",
        figures,
        {
            "case": figures["case"],
            "n1\nprinted": formats.numbers(figures["printed_objective"], 4),
            "exact, at its\nschedule": formats.numbers(figures["objective_at_printed"], 6),
            "exact\nbest": formats.numbers(figures["objective"], 6),
            "uniform\nprinted": formats.numbers(figures["printed_uniform"], 4),
            "uniform\nexact": formats.numbers(figures["uniform"], 6),
        },
        "Objectives by equation 9, free of sampling noise.",
        [Plot("What n1 holds, by target", draw)],
        [
            f"{stance(error <= _LAST_DIGIT)} on n1's figures: at the printed schedules, the mean, LPM and objective "
            f"are within {error:.5f} of the print. Those schedules miss the best by up to {shift:.4f} of the order, "
            f"which costs at most {loss:.5f}.",
            f"{stance(not misprints)} on uniform" + (f": it prints {listing(misprints)}." if misprints else "."),
            f"{stance(abs(urgent - _PRINTED_MOST_URGENT_TARGET) < 0.01)} on the target at which n1 holds least: "
            f"it is {urgent:.2f}.",
        ],
    )


def _row(name: str, problem: Problem) -> dict[str, str | float]:
    printed, best = _PRINTED[name], _schedule("n1", problem)
    at_printed, exact = exact_cost(problem, printed.schedule), exact_cost(problem, best)
    errors = (at_printed.mean - printed.mean, at_printed.lpm - printed.lpm, at_printed.objective - printed.objective)
    return {
        "case": name,
        **{f"remaining_{k}": held for k, held in enumerate(best[:-1].tolist(), 1)},
        "mean_cost": exact.mean,
        "lpm": exact.lpm,
        "objective": exact.objective,
        "printed_objective": printed.objective,
        "objective_at_printed": at_printed.objective,
        "printed_error": max(map(abs, errors)),
        "schedule_error": float(np.abs(best - printed.schedule).max()),
        "uniform": exact_cost(problem, _schedule("uniform", problem)).objective,
        "printed_uniform": printed.uniform,
    }


def _schedule(strategy: str, problem: Problem) -> Array:
    policy = fit(strategy, problem)
    assert isinstance(policy, Schedule)
    return policy.remaining


def _mean_held(target: float) -> float:
    return float(_schedule("n1", BASE.replace(target_cost=target))[:-1].mean())
