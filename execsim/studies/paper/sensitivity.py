"""How P6 changes with risk aversion (figure 8) and market power (figure 9)."""

import math
from functools import partial

import numpy as np
import pandas as pd

from execsim.model.arrays import Array
from execsim.report import formats
from execsim.report.document import Axes, Plot
from execsim.report.plots import colour
from execsim.studies.paper.lab import BASE, RISK_AVERSIONS, Finding, Lab, stance

_VALUES = {"risk_aversion": RISK_AVERSIONS, "market_power": (0.01, 0.025, 0.05, 0.1, 0.2, 0.4)}
_CLAIMED_STEEPENING = {"risk_aversion": 1, "market_power": -1}
_SHAPE = ["at_centre", "slope_below", "slope_above"]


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
        pd.DataFrame(
            {
                "changed": [f"{row.parameter} = {row.value:g}" for row in means.itertuples()],
                "held at\ncentre": formats.numbers(means["at_centre"], 3),
                "slope\nbelow": formats.numbers(means["slope_below"], 3, signed=True),
                "slope\nabove": formats.numbers(means["slope_above"], 3, signed=True),
                "objective less n1": formats.differences(means, "vs_n1", 5),
            }
        ),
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
