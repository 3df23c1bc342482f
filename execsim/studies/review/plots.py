"""A review's pictures."""

from typing import Any

import numpy as np
import pandas as pd

from execsim.readers.tables.zones import to_wall
from execsim.report.document import Axes, Plot
from execsim.report.plots import INK, MUTED, clock_axis, colour
from execsim.studies.review.tape import BarIndex
from execsim.studies.review.verdict import name_of
from execsim.studies.statistics import Estimate

_MOST_PRICES, _MOST_DOTS = 200, 60


def fills_on_prices(order: "pd.Series[Any]", fills: pd.DataFrame, tape: BarIndex) -> Plot:
    """An order's fills on the prices of its days, in trading time. Fills that are close together share a dot."""

    def draw(axes: Axes) -> None:
        own = fills[fills["order"] == order.name]
        first, last = int(order["first_bar"]), int(order["last_bar"])
        opens, closes = tape.day_span(tape.codes[[first, last]], tape.days[[first, last]])
        bars = np.arange(min(opens[0], first), max(closes[1], last) + 1)
        shown = np.unique(np.linspace(0, len(bars) - 1, _MOST_PRICES).round().astype(int))
        axes.plot([0, *shown + 1], [tape.opens[bars[0]], *tape.closes[bars[shown]]], color=MUTED, linewidth=1)
        edges = np.column_stack([tape.starts[bars], tape.ends[bars]]).view(np.int64).ravel()
        places = np.interp(own["time"].to_numpy().view(np.int64), edges, np.repeat(np.arange(len(bars) + 1), 2)[1:-1])
        dots = own.assign(place=places * own["quantity"]).groupby(np.floor(places / len(bars) * _MOST_DOTS))
        sums = dots[["place", "value", "quantity"]].sum()
        sizes = 8 + 45 * sums["quantity"] / sums["quantity"].max()
        tint = colour(order["side"] == "sell")
        axes.scatter(
            sums["place"] / sums["quantity"], sums["value"] / sums["quantity"], sizes, tint, zorder=3, linewidths=0
        )
        window = [first - bars[0], last - bars[0] + 1]
        levels = {"arrival": (":", INK), "vwap": ("--", colour(2)), "average": ("-", tint)}
        for name, (style, shade) in levels.items():
            label = name.replace("vwap", "VWAP")
            axes.plot(window, [order[f"{name}_price"]] * 2, style, color=shade, linewidth=1.2, label=label)
        clocks = pd.DatetimeIndex(to_wall(tape.starts[bars], tape.sessions.zone))
        pattern = "%H:%M" if tape.days[first] == tape.days[last] else "%d %b %H:%M"
        clock_axis(axes, clocks.strftime(pattern).tolist())
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)

    return Plot(f"{name_of(order)[:30]}, {order['date']:%d %b}: {order['arrival_bps']:z.1f} bps", draw, height=2.9)


def against_benchmarks(means: dict[str, Estimate]) -> Plot:
    values = [mean.value for mean in means.values()]
    errors = pd.Series([mean.half_width for mean in means.values()]).where(np.isfinite)

    def draw(axes: Axes) -> None:
        axes.barh(list(means), values, 0.55, xerr=errors if errors.notna().any() else None, ecolor=INK, alpha=0.8)
        axes.axvline(0, color=MUTED, linewidth=1)
        axes.invert_yaxis()
        axes.set_xlabel("bps, positive when it hurts" + "; with 95% intervals" * bool(errors.notna().any()))

    return Plot("Cost against each benchmark", draw, height=2.9)


def percentiles(values: "pd.Series[float]") -> Plot:
    def draw(axes: Axes) -> None:
        bins = 10 if len(values) >= 40 else 5
        axes.hist(values, np.linspace(0, 100, bins + 1).tolist(), alpha=0.8, rwidth=0.94)
        axes.axhline(len(values) / bins, color=INK, linestyle=":", label="if they went as planned")
        axes.set(xlabel="percentile of the plan's range; higher cost more", ylabel="orders")
        axes.margins(y=0.2)
        axes.legend()

    return Plot("Where the orders fell in their ranges", draw)
