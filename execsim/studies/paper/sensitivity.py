"""One parameter changed at a time: the regions (figure 6), alpha (7), risk aversion (8), market power (9), and the
number of intervals (10 and 12)."""

import math
from functools import partial

import numpy as np
import pandas as pd

from execsim.model.arrays import Array
from execsim.report import formats
from execsim.report.document import Axes, Plot
from execsim.report.plots import INK, colour
from execsim.studies.paper.lab import BASE, RISK_AVERSIONS, Finding, Lab, spelt, stance

_REGIONS = (2, 4, 6, 8, 10, 12, 16, 20, 24)
_EQUALS = (("ps:6", "ns:16"), ("ps:8", "ns:24"))
_PRINTED_P24_GAIN = 0.002519
_ALPHAS = (0.01, 0.02, 0.04, 0.08, 0.12, 0.16, 0.2)
_PRINTED_BEST_ALPHA = {4: 0.12, 6: 0.04, 8: 0.04}
_ALIKE = 0.05
"""Two tables do about as well when they differ by less than this share of the gain over N1."""
_VALUES = {"risk_aversion": RISK_AVERSIONS, "market_power": (0.01, 0.025, 0.05, 0.1, 0.2, 0.4)}
_CLAIMED_STEEPENING = {"risk_aversion": 1, "market_power": -1}
_SHAPE = ["at_centre", "slope_below", "slope_above"]
_INTERVALS = (3, 4, 5, 6, 8, 10, 15, 20)
_PRINTED_P6_MINUTES = 115
_PRINTED_BEST_INTERVALS = 6
_STRATEGIES = ("ns:16", "ns:24", "ps:6", "ps:8", "ps:10", "ratio", "optimal")
_NEARLY_ALL = 0.9


def regions(lab: Lab) -> Finding:
    """The objective against the number of regions, S."""
    rows = []
    for model in ("ns", "ps"):
        for size in _REGIONS:
            name = f"{model}:{size}"
            plain = f"{name}:debias=false"
            rows.append(
                {"strategy": name, "model": model, "regions": size, "objective": lab.objective(name, BASE).value}
                | lab.difference(name, "n1", BASE).columns("vs_n1")
                | lab.difference(plain, "n1", BASE).columns("plain_vs_n1")
                | {"plain_in_sample_vs_n1": lab.score(plain, BASE).in_sample - lab.score("n1", BASE).in_sample}
            )
    figures = pd.DataFrame(rows)
    best, largest = lab.difference("optimal", "n1", BASE), rows[-1]

    def draw(axes: Axes) -> None:
        for position, (model, part) in enumerate(figures.groupby("model")):
            half, shade = part["vs_n1_high"] - part["vs_n1"], colour(position)
            axes.errorbar(part["regions"], part["vs_n1"], half, fmt="o-", markersize=3, color=shade, label=str(model))
            axes.plot(part["regions"], part["plain_vs_n1"], ":", color=shade, label=f"{model}, debias=false")
        axes.axhline(best.value, color=INK, linestyle="--", linewidth=1, label="optimal")
        axes.set(xlabel="regions, S", ylabel="objective less n1's, on fresh paths", xticks=_REGIONS)
        axes.legend()

    verdict = []
    for lines, steps in _EQUALS:
        apart, gain = lab.difference(lines, steps, BASE), lab.difference(lines, "n1", BASE)
        verdict.append(
            f"{stance(abs(apart.value) < _ALIKE * abs(gain.value))} that {lines} does about as well as {steps}: the "
            f"first less the second is {spelt(apart)}, beside a gain over n1 of {-gain.value:.5f}."
        )
    verdict.append(
        f"Fitted and measured as in the paper, ps:24 less n1 is {largest['plain_in_sample_vs_n1']:+.5f} on its own "
        f"paths; on fresh paths it is {spelt(lab.difference('ps:24:debias=false', 'n1', BASE))}. No number of regions "
        f"reaches the optimum, at {spelt(best)}."
    )
    return Finding(
        "The number of regions",
        "In the paper, more regions help less and less, P6 does about as well as N16 and P8 as N24, and P24 gains "
        f"{_PRINTED_P24_GAIN} over N1 on the fitting paths.",
        figures,
        {
            "strategy": figures["strategy"],
            "objective": formats.numbers(figures["objective"], 5),
            "less n1": formats.differences(figures, "vs_n1", 5),
            "debias=false:\nless n1": formats.differences(figures, "plain_vs_n1", 5),
            "the same,\nin sample": formats.numbers(figures["plain_in_sample_vs_n1"], 5, signed=True),
        },
        "The base case. With debias=false the fit is the paper's to the letter.",
        [Plot("More regions", draw)],
        verdict,
    )


def alpha(lab: Lab) -> Finding:
    """The share of the paths in each flat end of PS."""
    rows, verdict = [], []
    for size, printed in _PRINTED_BEST_ALPHA.items():
        names = {share: f"ps:{size}:alpha={share}" for share in _ALPHAS}
        rows += [
            {"regions": size, "alpha": share}
            | lab.difference(name, "n1", BASE).columns("vs_n1")
            | lab.difference(name, names[0.04], BASE).columns("vs_default")
            for share, name in names.items()
        ]
        best = min(names, key=lambda share: lab.score(names[share], BASE).losses.mean())
        loss = lab.difference(names[printed], names[best], BASE)
        evidence = "it is ours too" if best == printed else f"ours is {best}, and {printed} adds {spelt(loss)}"
        verdict.append(f"{stance(loss.verdict != 'worse')} that {printed} is best for ps:{size}: {evidence}.")
    figures = pd.DataFrame(rows)
    verdict.append(
        f"Keeping the default, 0.04, gives up at most {abs(figures['vs_default'].min()):.5f} of a gain over n1 of "
        f"about {-figures['vs_n1'].median():.4f}."
    )

    def draw(axes: Axes) -> None:
        for size, part in figures.groupby("regions"):
            half = part["vs_default_high"] - part["vs_default"]
            axes.errorbar(part["alpha"], part["vs_n1"], half, fmt="o-", markersize=3, label=f"ps:{size}")
        axes.set(xlabel="alpha (bars: the interval against 0.04)", ylabel="objective less n1's, on fresh paths")
        axes.set_xticks(_ALPHAS[:1] + _ALPHAS[2:])
        axes.legend()

    return Finding(
        "The flat ends",
        "The paper finds that alpha, the share of the paths in each flat end, is best at 0.12 for P4 and at 0.04 for "
        "P6 and P8, and that 0.04 costs P4 only 0.000086.",
        figures,
        {
            "strategy": [f"ps:{size}" for size in figures["regions"]],
            "alpha": formats.numbers(figures["alpha"], 2),
            "less n1": formats.differences(figures, "vs_n1", 5),
            "less alpha = 0.04": formats.differences(figures, "vs_default", 6),
        },
        "The base case's objective. The best alpha is picked on the test paths, which flatters it a little.",
        [Plot("Wider flat ends", draw)],
        verdict,
    )


def sensitivity(lab: Lab) -> Finding:
    """The sensitivity of P6 to risk aversion and market power."""
    rows = []
    for parameter, values in _VALUES.items():
        for value in values:
            problem = BASE.replace(**{parameter: value})
            table, gain = lab.table("ps:6", problem), lab.difference("ps:6", "n1", problem).columns("vs_n1")
            rows += [
                {"parameter": parameter, "value": value, "interval": k}
                | _shape(table.costs[k - 1], table.values[k - 1])
                | gain
                for k in range(2, problem.intervals)
            ]
    figures = pd.DataFrame(rows)
    means = figures.groupby(["parameter", "value"], sort=False, as_index=False).mean()

    def draw(parameter: str, axes: Axes) -> None:
        for position, (k, part) in enumerate(figures[figures["parameter"] == parameter].groupby("interval")):
            axes.plot(part["value"], part["slope_above"], "o-", markersize=3, color=colour(position), label=f"x_{k}")
            axes.plot(part["value"], part["slope_below"], "o--", markersize=3, color=colour(position))
        axes.set(xscale="log", xlabel=parameter.replace("_", " "), ylabel="slope (dashed: below the centre)")
        axes.set_xticks(_VALUES[parameter], [f"{value:g}" for value in _VALUES[parameter]])
        axes.minorticks_off()
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)

    return Finding(
        "Risk aversion and market power",
        "In the paper, more risk aversion makes P6 hold less and steepens its wings, and more market power does the "
        "opposite.",
        figures,
        {
            "changed": [f"{row.parameter} = {row.value:g}" for row in means.itertuples()],
            "held at\ncentre": formats.numbers(means["at_centre"], 3),
            "slope\nbelow": formats.numbers(means["slope_below"], 3, signed=True),
            "slope\nabove": formats.numbers(means["slope_above"], 3, signed=True),
            "objective less n1": formats.differences(means, "vs_n1", 5),
        },
        "The base case with one value changed. The shape of ps:6 is averaged over x_2 to x_5.",
        [Plot(f"Slopes by {parameter.replace('_', ' ')}", partial(draw, parameter)) for parameter in _VALUES],
        [line for parameter in _VALUES for line in _verdict(parameter, means[means["parameter"] == parameter])],
    )


def _shape(costs: Array, held: Array) -> dict[str, float]:
    """The middle of a row, and the slopes from there to the flat ends."""
    middle = len(held) // 2
    if len(held) < 3:
        return dict(zip(_SHAPE, (held[middle], math.nan, math.nan), strict=True))
    slopes = (held[[0, -1]] - held[middle]) / (costs[[0, -1]] - costs[middle])
    return dict(zip(_SHAPE, (held[middle], *slopes), strict=True))


def _verdict(parameter: str, means: pd.DataFrame) -> list[str]:
    sign, values, name = _CLAIMED_STEEPENING[parameter], _VALUES[parameter], parameter.replace("_", " ")
    held, steepness = means["at_centre"].to_numpy(), (means["slope_above"] - means["slope_below"]).to_numpy() / 2
    return [
        f"{stance(bool((sign * np.diff(held) < 0).all()))} on what is held as {name} rises from {values[0]:g} to "
        f"{values[-1]:g}: at the centre it goes from {held[0]:.3f} to {held[-1]:.3f}.",
        f"{stance(bool((sign * np.diff(steepness) > 0).all()))} that the wings keep "
        f"{'steepening' if sign > 0 else 'flattening'} as it does: their mean slope goes "
        f"{', '.join(f'{slope:.3f}' for slope in steepness)}.",
    ]


def intervals(lab: Lab) -> Finding:
    """The number of intervals, from 3 to 20."""
    problems = {count: BASE.replace(intervals=count) for count in _INTERVALS}
    figures = pd.DataFrame(
        {"intervals": count, "strategy": name}
        | lab.difference(name, "n1", problem).columns("vs_n1")
        | lab.difference(name, "ps:6", problem).columns("vs_ps6")
        | lab.gap_closed(name, problem).columns("gap_closed")
        | {"fit_seconds": lab.score(name, problem).fit_seconds}
        for count, problem in problems.items()
        for name in _STRATEGIES
    )
    by_name = {name: figures[figures["strategy"] == name] for name in _STRATEGIES}
    day, short = problems[_INTERVALS[-1]], problems[_PRINTED_BEST_INTERVALS]
    peak = _INTERVALS[int(by_name["ps:6"]["vs_n1"].argmin())]
    gains = {count: lab.difference("ps:6", "n1", problem) for count, problem in problems.items()}
    lead, early_lead = lab.difference("ns:16", "ps:6", day), lab.difference("ns:16", "ps:6", short)
    closed = {name: lab.gap_closed(name, day) for name in ("ps:6", "ratio")}
    shares = {name: f"{formats.percent(e.value)} ± {formats.percent(e.half_width)}" for name, e in closed.items()}

    def draw(axes: Axes) -> None:
        for name, part in by_name.items():
            half = part["vs_n1_high"] - part["vs_n1"]
            axes.errorbar(part["intervals"], part["vs_n1"], half, fmt="o-", markersize=3, linewidth=1.1, label=name)
        axes.set(xlabel="intervals, K", ylabel="objective less n1's, on fresh paths", xticks=_INTERVALS)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)

    def draw_lead(axes: Axes) -> None:
        for name in ("ns:16", "ns:24"):
            part = by_name[name]
            half = part["vs_ps6_high"] - part["vs_ps6"]
            axes.errorbar(part["intervals"], part["vs_ps6"], half, fmt="o-", markersize=3, label=name)
        axes.set(xlabel="intervals, K", ylabel="objective less ps:6's", xticks=_INTERVALS)
        axes.legend()

    return Finding(
        "The number of intervals",
        f"In the paper, the tables gain most over N1 at {_PRINTED_BEST_INTERVALS} intervals, PS draws ahead of NS as "
        f"intervals are added, and P6 takes {_PRINTED_P6_MINUTES} minutes to fit at 20. Its tables ignore what is "
        "left of the order, which it says matters little.",
        figures,
        {
            "K": [str(count) for count in _INTERVALS],
            **{name: formats.differences(by_name[name], "vs_n1", 5) for name in ("ns:16", "ps:6", "optimal")},
            "ps:6\ncloses": [formats.percent(share, 0) for share in by_name["ps:6"]["gap_closed"]],
        },
        "The base case's objective less n1's, and the share of the gap from n1 to the optimum that ps:6 closes.",
        [Plot("The gain from adapting", draw), Plot("Steps against lines", draw_lead)],
        [
            f"{stance(gains[_PRINTED_BEST_INTERVALS].low <= gains[peak].high)} that the gain peaks near "
            f"{_PRINTED_BEST_INTERVALS} intervals: ps:6 less n1 is lowest at {peak}, with {spelt(gains[peak])}, and is "
            f"{spelt(gains[day.intervals])} at 20.",
            f"{stance(lead.low > early_lead.high)} that PS draws ahead: ns:16 less ps:6 is {spelt(early_lead)} at "
            f"{short.intervals} intervals and {spelt(lead)} at 20.",
            f"{stance(closed['ps:6'].value > _NEARLY_ALL)} that what is left matters little: at 20 intervals ps:6 "
            f"closes {shares['ps:6']} of the gap to the optimum, and ratio, which scales with what is left, "
            f"{shares['ratio']}.",
            f"Fitting ps:6 at 20 intervals took {lab.score('ps:6', day).fit_seconds:.2f} s here.",
        ],
    )
