"""Redraw the manual's pictures, and print the figures that it quotes. `make evidence` draws evidence.png."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import execsim
from execsim.report.plots import render


def draw(result, pictures, **changes):
    print(result)
    document = result._document()
    plots = [*document.picture, *(plot for section in document.sections for plot in section.plots)]
    for name, title in pictures.items():
        plot = replace(next(plot for plot in plots if plot.title.startswith(title)), **changes)
        Path(__file__).with_name(f"{name}.png").write_bytes(render(plot, "png"))


def tutorial():
    draw(execsim.plan("desk-order"), {"plan": "How far done"}, wide=True, height=2.6)
    bars = execsim.sample_bars(days=120)
    ticket = execsim.plan(bars, side="sell", quantity=250_000)
    days = execsim.backtest(bars, scenario=ticket.scenario, side="both", strategies="vwap,n1,optimal")
    draw(days, {"tutorial-backtest": "Objective minus n1"}, height=2.2)
    with tempfile.TemporaryDirectory() as folder:
        rehearsal = {"replay": bars, "date": "2024-06-24", "seed": 1, "journal": Path(folder, "order.db")}
        execsim.trade(ticket.scenario, policy=ticket.policy, **rehearsal)
        draw(execsim.review(rehearsal["journal"], bars=bars), {"tutorial-review": ""})


def studies():
    draw(execsim.paper("all"), {"paper-butterfly-averse": "risk-averse", "paper-intervals": "The gain from adapting"})
    draw(execsim.sweep("base-case", {"risk_aversion": [0.25, 0.5, 1, 2, 5, 10]}), {"validation-frontier": "Frontier"})
    draw(execsim.validate("desk-order"), {"validation-heat-map": "Objective minus n1's (bps)"})


for part in sys.argv[1:] or ("tutorial", "studies"):
    {"tutorial": tutorial, "studies": studies}[part]()
