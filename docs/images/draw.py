"""Redraw the pictures of paper.md, sweeps.md and validation.md, and print the figures that they quote."""

from pathlib import Path

import execsim
from execsim.report.plots import render

PICTURES = {
    "risk-averse": "paper-butterfly-averse",
    "The gain from adapting": "paper-intervals",
    "Frontier": "validation-frontier",
    "Objective minus n1's (bps)": "validation-heat-map",
}

for result in (
    execsim.paper("all"),
    execsim.sweep("base-case", {"risk_aversion": [0.25, 0.5, 1, 2, 5, 10]}),
    execsim.validate("desk-order"),
):
    print(result)
    for plot in (plot for section in result._document().sections for plot in section.plots):
        if plot.title in PICTURES:
            Path(__file__).with_name(f"{PICTURES[plot.title]}.png").write_bytes(render(plot, "png"))
