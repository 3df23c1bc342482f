"""The plots of a backtest. A strategy has the same colour in each."""

import numpy as np
import pandas as pd

from execsim.report.document import Axes, Plot
from execsim.report.plots import INK, MUTED, colour
from execsim.studies.backtest.figures import column, difference, predicted_std, range_by_gap
from execsim.studies.backtest.period import Setup

_RISK_GROUPS = 5


def paired(days: pd.DataFrame, setup: Setup) -> Plot:
    """Each objective less the last baseline's, with its interval."""
    baseline = setup.baselines[-1]

    def draw(axes: Axes) -> None:
        others = _others(setup, baseline)
        for row, (position, name) in enumerate(others):
            estimate = difference(days, name, baseline)
            bar = estimate.half_width if np.isfinite(estimate.half_width) else None
            axes.errorbar(estimate.value, row, xerr=bar, fmt="o", capsize=4, color=colour(position))
        axes.axvline(0, color=INK, linewidth=1)
        axes.set_yticks(range(len(others)), [name for _, name in others])
        axes.set(ylim=(len(others) - 0.5, -0.5), xlabel="bps, with 95% intervals; left is better")

    return Plot(f"Objective minus {baseline}", draw)


def savings(days: pd.DataFrame, setup: Setup) -> Plot:
    """What each strategy has saved against the first baseline, summed over the dates."""
    baseline = setup.baselines[0]
    dates = days.loc[days["strategy"] == baseline, "date"].to_numpy()

    def draw(axes: Axes) -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        for position, strategy in _others(setup, baseline):
            each = column(days, baseline, "objective_bps") - column(days, strategy, "objective_bps")
            saved = pd.Series(each).groupby(dates).mean()
            axes.plot(saved.index, saved.cumsum(), color=colour(position), label=f" {strategy}")
        axes.axhline(0, color=INK, linewidth=1)
        locator = AutoDateLocator(minticks=2, maxticks=8)  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.set_ylabel("bps of one order, summed over days")
        axes.legend()

    return Plot(f"Objective saved on {baseline}", draw)


def risk_forecast(days: pd.DataFrame, setup: Setup) -> Plot:
    """Orders in groups of rising forecast risk: the spread that was predicted, and the one that came."""

    def draw(axes: Axes) -> None:
        for position, name in enumerate(setup.strategies):
            own = days[days["strategy"] == name].sort_values("risk_bps")
            parts = np.array_split(np.arange(len(own)), min(max(len(own) // 20, 1), _RISK_GROUPS))
            points = [(predicted_std(own.iloc[part]), np.std(own["cost_bps"].iloc[part])) for part in parts]
            axes.plot(*zip(*points, strict=True), "o-", markersize=4, color=colour(position), label=f" {name}")
        axes.axline((0, 0), slope=1, color=MUTED, linestyle="--", linewidth=1)
        axes.set(xlim=0, ylim=0, xlabel="predicted, bps", ylabel="realised, bps")
        axes.legend()

    return Plot("Std of cost, from calm to risky days", draw)


def range_misses(days: pd.DataFrame, setup: Setup) -> list[Plot]:
    """How often each strategy's 90% range was missed, from the smallest overnight gaps to the largest."""
    groups = [range_by_gap(days[days["strategy"] == name]) for name in setup.strategies]

    def draw(axes: Axes) -> None:
        for position, (name, own) in enumerate(zip(setup.strategies, groups, strict=True)):
            places = np.linspace(0, 1, len(own)) + 0.03 * (position - (len(groups) - 1) / 2)
            bars = [100 * each.half_width if np.isfinite(each.half_width) else 0 for each in own]
            shares = [100 * each.value for each in own]
            axes.errorbar(places, shares, bars, fmt="o", markersize=4, label=f" {name}", color=colour(position))
        axes.axhline(10, color=MUTED, linestyle="--", linewidth=1)
        axes.set_xticks([0, 0.5, 1], ["smallest fifth", "middle", "largest fifth"])
        axes.margins(y=0.25)
        axes.set(ylim=0, xlabel="days, by the size of the overnight gap", ylabel="% of orders; 10 is right")
        axes.legend(ncols=3, loc="upper center")

    return [Plot("How often the 90% range was missed", draw)] if groups[0] else []


def _others(setup: Setup, baseline: str) -> list[tuple[int, str]]:
    return [(position, name) for position, name in enumerate(setup.strategies) if name != baseline]
