"""From 3 intervals to 20 (figures 10 and 12), with the true optimum as the yardstick."""

import pandas as pd

from execsim.report import formats
from execsim.report.document import Axes, Plot
from execsim.studies.paper.lab import BASE, Finding, Lab, spelt, stance

_INTERVALS = (3, 4, 5, 6, 8, 10, 15, 20)
_PRINTED_P6_MINUTES = 115
_PRINTED_BEST_INTERVALS = 6
_STRATEGIES = ("ns:16", "ns:24", "ps:6", "ps:8", "ps:10", "ratio", "optimal")
_NEARLY_ALL = 0.9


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
        pd.DataFrame(
            {
                "K": [str(count) for count in _INTERVALS],
                **{name: formats.differences(by_name[name], "vs_n1", 5) for name in ("ns:16", "ps:6", "optimal")},
                "ps:6\ncloses": [formats.percent(share, 0) for share in by_name["ps:6"]["gap_closed"]],
            }
        ),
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
