"""The plots of a backtest. A strategy has the same colour in each."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from execsim.report.document import Plot
from execsim.report.plots import INK, MUTED, colour
from execsim.studies.backtest.figures import column, difference, predicted_std
from execsim.studies.backtest.setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RISK_GROUPS = 5


def paired(days: pd.DataFrame, setup: Setup) -> list[Plot]:
    """Each objective less a baseline's, with its interval."""

    def draw(baseline: str, axes: "Axes") -> None:
        others = _others(setup, baseline)
        for row, (position, name) in enumerate(others):
            estimate = difference(days, name, baseline)
            bar = estimate.half_width if np.isfinite(estimate.half_width) else None
            axes.errorbar(estimate.value, row, xerr=bar, fmt="o", capsize=4, color=colour(position))
        axes.axvline(0, color=INK, linewidth=1)
        axes.set_yticks(range(len(others)), [name for _, name in others])
        axes.set(ylim=(len(others) - 0.5, -0.5), xlabel="bps, with 95% intervals; left is better")

    return [Plot(f"Objective minus {name}", partial(draw, name), height=2.6) for name in setup.baselines]


def savings(days: pd.DataFrame, setup: Setup) -> list[Plot]:
    """What each strategy has saved against the first baseline, summed over the dates."""
    baseline = setup.baselines[0]
    dates = days.loc[days["strategy"] == baseline, "date"].to_numpy()

    def draw(name: str, axes: "Axes") -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        for position, strategy in _others(setup, baseline):
            saved = pd.Series(column(days, baseline, name) - column(days, strategy, name)).groupby(dates).mean()
            axes.plot(saved.index, saved.cumsum(), color=colour(position), label=f" {strategy}")
        axes.axhline(0, color=INK, linewidth=1)
        locator = AutoDateLocator(minticks=2, maxticks=8)  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.set_ylabel("bps of one order, summed over days")
        axes.legend()

    return [
        Plot(f"Cumulative saving on {baseline}: {what}", partial(draw, f"{what}_bps")) for what in ("objective", "cost")
    ]


def risk_forecast(days: pd.DataFrame, setup: Setup) -> Plot:
    """Orders in groups of rising forecast risk: the spread that was predicted, and the one that came."""

    def draw(axes: "Axes") -> None:
        for position, name in enumerate(setup.strategies):
            own = days[days["strategy"] == name].sort_values("risk_bps")
            parts = np.array_split(np.arange(len(own)), min(max(len(own) // 20, 1), _RISK_GROUPS))
            points = [(predicted_std(own.iloc[part]), np.std(own["cost_bps"].iloc[part])) for part in parts]
            axes.plot(*zip(*points, strict=True), "o-", markersize=4, color=colour(position), label=f" {name}")
        axes.axline((0, 0), slope=1, color=MUTED, linestyle="--", linewidth=1)
        axes.set(xlim=0, ylim=0, xlabel="predicted, bps", ylabel="realised, bps")
        axes.legend()

    return Plot("Std of cost, from calm to risky days", draw)


def misses(summary: pd.DataFrame) -> Plot:
    """The LPM that was predicted beside the one that came."""

    def draw(axes: "Axes") -> None:
        rows = np.arange(len(summary))
        axes.barh(rows - 0.2, summary["predicted_lpm"], 0.38, color="#c3cad4", label="predicted")
        axes.barh(rows + 0.2, summary["lpm"], 0.38, color=[colour(row) for row in range(len(rows))])
        axes.set_yticks(rows, list(summary.index))
        axes.set(ylim=(len(summary) - 0.4, -0.6), xlabel="bps")

    return Plot("LPM: predicted (grey) and realised", draw)


def _others(setup: Setup, baseline: str) -> list[tuple[int, str]]:
    return [(position, name) for position, name in enumerate(setup.strategies) if name != baseline]
