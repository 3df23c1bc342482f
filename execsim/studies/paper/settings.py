"""How a table's settings change its objective: the number of regions (figure 6) and alpha (figure 7)."""

import pandas as pd

from execsim.report import formats
from execsim.report.document import Axes, Plot
from execsim.report.plots import INK, colour
from execsim.studies.paper.lab import BASE, Finding, Lab, spelt, stance

_REGIONS = (2, 4, 6, 8, 10, 12, 16, 20, 24)
_EQUALS = (("ps:6", "ns:16"), ("ps:8", "ns:24"))
_PRINTED_P24_GAIN = 0.002519
_ALPHAS = (0.01, 0.02, 0.04, 0.08, 0.12, 0.16, 0.2)
_PRINTED_BEST_ALPHA = {4: 0.12, 6: 0.04, 8: 0.04}
_ALIKE = 0.05
"""Two tables do about as well when they differ by less than this share of the gain over N1."""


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
        pd.DataFrame(
            {
                "strategy": figures["strategy"],
                "objective": formats.numbers(figures["objective"], 5),
                "less n1": formats.differences(figures, "vs_n1", 5),
                "debias=false:\nless n1": formats.differences(figures, "plain_vs_n1", 5),
                "the same,\nin sample": formats.numbers(figures["plain_in_sample_vs_n1"], 5, signed=True),
            }
        ),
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
        pd.DataFrame(
            {
                "strategy": [f"ps:{size}" for size in figures["regions"]],
                "alpha": formats.numbers(figures["alpha"], 2),
                "less n1": formats.differences(figures, "vs_n1", 5),
                "less alpha = 0.04": formats.differences(figures, "vs_default", 6),
            }
        ),
        "The base case's objective. The best alpha is picked on the test paths, which flatters it a little.",
        [Plot("Wider flat ends", draw)],
        verdict,
    )
