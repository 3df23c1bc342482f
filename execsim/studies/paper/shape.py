"""The shape of the tables: the butterfly (figures 2 and 5) and its centre (figure 3)."""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from execsim.market.simulator import simulate
from execsim.model.arrays import sums_after
from execsim.policy.table import Table
from execsim.report import formats
from execsim.report.document import Axes, Plot
from execsim.report.plots import MUTED, colour
from execsim.studies.paper.lab import BASE, CASES, RISK_AVERSIONS, Finding, Lab, spelt, stance

_STEPS, _LINES = "ns:25", "ps:6"
_ADAPTIVE = range(2, BASE.intervals)
_TRACED_PATHS = 20_000


def butterfly(lab: Lab) -> Finding:
    """The butterfly shape of the tables."""
    rows = []
    for name, problem in CASES.items():
        table, gain = lab.table(_STEPS, problem), lab.difference(_STEPS, "n1", problem).columns("vs_n1")
        for k in _ADAPTIVE:
            held = table.values[k - 1]
            shape = {"low_end": held[0], "least": held.min(), "high_end": held[-1]}
            rows.append({"case": name, "interval": k, **shape, **_lowest_step(table, k), **gain})
    figures = pd.DataFrame(rows)
    dips = int(figures["centre"].notna().sum())
    tilt = (figures["high_end"] - figures["low_end"]).groupby(figures["case"]).mean()
    apart = lab.difference(_LINES, _STEPS, BASE)

    def draw(steps: Table, lines: Table, axes: Axes) -> None:
        edges = np.concatenate(steps.costs)
        ends = [edges.min(initial=0.0) - 0.1, edges.max(initial=0.0) + 0.1]
        for k in _ADAPTIVE:
            cuts, knots, held = steps.costs[k - 1], lines.costs[k - 1], lines.values[k - 1]
            axes.stairs(steps.values[k - 1], [ends[0], *cuts, ends[1]], baseline=None, color=colour(k - 2))
            axes.plot(knots, held[: len(knots)], "o--", color=colour(k - 2), markersize=3, linewidth=1)
            axes.annotate(f"x_{k}", (ends[1], steps.values[k - 1][-1]), color=colour(k - 2), va="center")
        axes.set(xlabel="cost so far", ylabel="share of the order left")

    return Finding(
        "The butterfly",
        "In the paper, a table of 25 steps holds least at a middling cost and flattens on either side. The two ends "
        "are level at risk aversion 1, and the costly end is the higher at 5. P6 has nearly the same shape.",
        figures,
        {
            "case": figures["case"],
            "interval": figures["interval"].astype(str),
            "cheapest\nstep": formats.numbers(figures["low_end"], 3),
            "lowest\nstep": formats.numbers(figures["least"], 3),
            "costliest\nstep": formats.numbers(figures["high_end"], 3),
            "cost at the\nlowest": formats.numbers(figures["centre"], 3),
        },
        f"The share of the order that {_STEPS} holds. The plots add {_LINES}, dashed.",
        [Plot(name, partial(draw, lab.table(_STEPS, case), lab.table(_LINES, case))) for name, case in CASES.items()],
        [
            f"{stance(dips == len(figures))} on the shape: {dips} of {len(figures)} rows are lowest inside.",
            f"{stance(tilt['risk-averse'] > 2 * abs(tilt['base-case']))} on the ends: the costly one holds "
            f"{tilt['base-case']:+.3f} more on average at risk aversion 1, and {tilt['risk-averse']:+.3f} more at 5.",
            f"In the base case on fresh paths, {_STEPS} less n1 is {spelt(lab.difference(_STEPS, 'n1', BASE))} "
            f"and {_LINES} less {_STEPS} is {spelt(apart)}.",
        ],
    )


def centre(lab: Lab) -> Finding:
    """The formula for the butterfly's centre (figure 3)."""
    rows = []
    for aversion in RISK_AVERSIONS:
        table = lab.table(_STEPS, BASE.replace(risk_aversion=aversion))
        formula = _formula(table, lab.simulation.seed)
        rows += [
            {"risk_aversion": aversion, "interval": k, "formula": formula[k - 1], **_lowest_step(table, k)}
            for k in _ADAPTIVE
        ]
    figures = pd.DataFrame(rows)
    errors = figures["centre"] - figures["formula"]
    typical, spread = math.sqrt((errors**2).mean()), figures["centre"].std()
    inside = int(figures["formula"].between(figures["centre_low"], figures["centre_high"]).sum())

    def draw(axes: Axes) -> None:
        for aversion, part in figures.dropna().groupby("risk_aversion"):
            half = part["centre_high"] - part["centre"]
            axes.errorbar(part["formula"], part["centre"], half, fmt="o", markersize=4, label=f"{aversion:g}")
        axes.axline((0, 0), slope=1, color=MUTED, linewidth=1)
        axes.set(xlabel="centre by equations 22 to 25", ylabel=f"lowest step of {_STEPS}")
        axes.locator_params(axis="x", nbins=5)
        axes.legend(title="risk aversion", ncols=2)

    return Finding(
        "The centre formula",
        "The paper puts the centre at the target, less the cost still to come, less a margin for risk, and finds "
        "that the lowest step of a 25-step table lies close to it.",
        figures,
        {
            "risk aversion": [f"{aversion:g}" for aversion in figures["risk_aversion"]],
            "interval": figures["interval"].astype(str),
            "formula": formats.numbers(figures["formula"], 3),
            "lowest step from": formats.numbers(figures["centre_low"], 3),
            "to": formats.numbers(figures["centre_high"], 3),
        },
        f"Costs so far. {_STEPS} does not use the formula, so it is an independent check.",
        [Plot("The centre, found and predicted", draw)],
        [
            f"{stance(typical < spread / 2)} that it is close: the formula misses the middle of the lowest step by "
            f"{typical:.3f} (root mean square), where the centres have a standard deviation of {spread:.3f}. It "
            f"falls within that step in {inside} of {len(figures)} rows, and the step lies {errors.mean():+.3f} from "
            "it on average."
        ],
    )


def _lowest_step(table: Table, k: int) -> dict[str, float]:
    """The middle and the edges of the step that holds least, or NaN if that is an open end."""
    edges, lowest = [math.nan, *table.costs[k - 1], math.nan], int(table.values[k - 1].argmin())
    low, high = edges[lowest], edges[lowest + 1]
    return {"centre": (low + high) / 2, "centre_low": low, "centre_high": high}


def _formula(table: Table, seed: int) -> list[float]:
    """Equations 22 to 25 for each interval. The cost to come is impact alone, as price moves average zero."""
    problem = table.problem
    held = simulate(table, table.units, paths=_TRACED_PATHS, seed=seed, traced=_TRACED_PATHS).trace.remaining
    impact = problem.impact_weights * np.square(np.diff(held, axis=0, prepend=1.0)).mean(axis=1)
    variance = problem.variance_shares * np.array([row.min() for row in table.values]) ** 2
    score = brentq(
        lambda u: u * (1 + 1 / problem.risk_aversion - ndtr(u)) - math.exp(-u * u / 2) / math.sqrt(2 * math.pi), 0, 6
    )
    margin = score * np.sqrt(variance + sums_after(variance))
    return list(problem.target_cost - (impact + sums_after(impact)) - margin)
