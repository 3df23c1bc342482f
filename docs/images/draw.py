"""Redraw the pictures of paper.md and validation.md, and print the figures that they quote."""

from pathlib import Path

import execsim
from execsim.report.plots import render

PICTURES = {
    "What N1 holds, by target": "paper-target",
    "base-case": "paper-butterfly-base",
    "risk-averse": "paper-butterfly-averse",
    "The centre, found and predicted": "paper-centre",
    "More regions": "paper-regions",
    "Wider flat ends": "paper-alpha",
    "Slopes by risk aversion": "paper-risk-aversion",
    "Slopes by market power": "paper-market-power",
    "The gain from adapting": "paper-intervals",
    "Steps against lines": "paper-steps-lines",
    "Objective minus n1's (standardised)": "validation-heat-map",
}

for result in (
    execsim.paper("all"),
    execsim.validate("twenty-intervals", strategies=["uniform", "ns:16", "ps:6", "optimal"]),
):
    print(result)
    for plot in (plot for section in result._document().sections for plot in section.plots):
        if plot.title in PICTURES:
            Path(__file__).with_name(f"{PICTURES[plot.title]}.png").write_bytes(render(plot, "png"))
