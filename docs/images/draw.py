"""Redraw the pictures of docs/paper.md, and print the figures that it quotes."""

from pathlib import Path

import execsim
from execsim.report.plots import render

PICTURES = {
    "What N1 holds, by target": "target",
    "base-case": "butterfly-base",
    "risk-averse": "butterfly-averse",
    "The centre, found and predicted": "centre",
    "More regions": "regions",
    "Wider flat ends": "alpha",
    "Slopes by risk aversion": "risk-aversion",
    "Slopes by market power": "market-power",
    "The gain from adapting": "intervals",
    "Steps against lines": "steps-lines",
}

result = execsim.paper("all")
print(result)
plots = {plot.title: plot for section in result._document().sections for plot in section.plots}
for title, name in PICTURES.items():
    Path(__file__).with_name(f"paper-{name}.png").write_bytes(render(plots[title], "png"))
