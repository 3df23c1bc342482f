"""Frontiers of mean cost against LPM. A panel holds only points whose LPM is measured from the same target."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from execsim.report.document import Axes, Plot, Section
from execsim.report.plots import MUTED, colour
from execsim.studies.jobs.scores import BASELINE
from execsim.studies.sweep.points import RISK_KEYS, TARGET_KEYS, label, value_text

_MOST_PANELS = 12
_MARKERS = "osD^vP*X"


def frontier_sections(table: pd.DataFrame, keys: list[str], unit: str) -> Iterator[Section]:
    """A curve runs along risk aversion if that is swept, and there is a panel for each value of the other keys."""
    if table.empty:
        return
    risk, target = (next((key for key in keys if key in kind), None) for kind in (RISK_KEYS, TARGET_KEYS))
    along = risk or target or keys[-1]
    if along == target:
        text = "LPM is measured from the scenario's own target, whatever target the policy was fitted for."
    elif along == risk:
        text = "Lower left is better. Follow a curve until more mean cost no longer buys enough LPM."
    else:
        text = "Each point is a different problem, so a curve shows what the setting costs, not a choice."
    column = "reference_lpm" if along == target else "lpm"
    panels = _panels(table, [key for key in keys if key != along])
    curves = [
        Plot(title or "Frontier", partial(_curves, rows, "strategy", along, column, unit), height=3.7)
        for title, rows in panels
    ]
    yield _section("Mean cost against LPM", f"Points are labelled with {along}. {text}", curves)
    if risk and target:
        moving = table.groupby("strategy", sort=False, dropna=False).filter(
            lambda rows: rows["mean_cost"].nunique() > 1
        )
        panels = _panels(moving, ["strategy", *(key for key in keys if key not in (risk, target))])
        curves = [
            Plot(title, partial(_curves, rows, target, risk, "reference_lpm", unit), height=3.7)
            for title, rows in panels
        ]
        text = (
            "A looser target lowers LPM by itself, so here every policy's LPM is measured from the scenario's own "
            "target. The gap between curves is what it costs to fit for one target and be judged on another."
        )
        if curves:
            yield _section("Targets on one scale", text, curves)


def _section(title: str, text: str, plots: list[Plot]) -> Section:
    if len(plots) > _MOST_PANELS:
        text += f" These are the first {_MOST_PANELS} of {len(plots):,} panels; the table has every point."
    return Section(title, text, plots=plots[:_MOST_PANELS], in_terminal=False)


def _panels(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    if not keys:
        return [("", table)]
    return [
        (label(rows[keys].to_dict("records")[0]).removeprefix("strategy="), rows)  # type: ignore[arg-type]
        for _, rows in table.groupby(keys, sort=False, dropna=False)
    ]


def _curves(table: pd.DataFrame, series: str, along: str, column: str, unit: str, axes: Axes) -> None:
    groups: list[tuple[Any, pd.DataFrame]] = list(table.groupby(series, sort=False, dropna=False))
    for position, (name, rows) in enumerate(groups):
        if pd.api.types.is_numeric_dtype(rows[along]):
            rows = rows.sort_values(along)
        text = name if series == "strategy" else label({series: name})
        style = {"color": colour(position), "marker": _MARKERS[position % len(_MARKERS)], "markersize": 4}
        axes.plot(rows[column], rows["mean_cost"], label=text, **style)  # type: ignore[arg-type]
    labelled = next((rows for name, rows in groups if name == BASELINE), groups[len(groups) // 2][1])
    for _, rows in labelled.groupby([column, "mean_cost"]):
        place, text = (rows[column].iloc[0], rows["mean_cost"].iloc[0]), ", ".join(map(value_text, rows[along]))
        axes.annotate(text, place, xytext=(6, 4), textcoords="offset points", fontsize=8, color=MUTED)
    measure = "LPM from the scenario's target" if column == "reference_lpm" else "LPM"
    axes.set(xlabel=f"{measure} ({unit})", ylabel=f"mean cost ({unit})")
    axes.margins(0.08)
    axes.legend()
