"""The plots of a comparison."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from execsim.model.arrays import Array
from execsim.model.interval import Interval
from execsim.model.units import Units
from execsim.policy.rule import Rule
from execsim.report.document import Plot
from execsim.report.plots import INK, MUTED, colour
from execsim.studies.run.trial import Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 6


def distributions(trials: dict[str, Trial], units: Units) -> list[Plot]:
    """The density of the final cost, and its upper tail."""
    low, high = np.quantile(np.concatenate([trial.some_costs for trial in trials.values()]), [0.001, 0.9995])
    margin = 0.0 if high - low > 1e-6 * abs(high) else 0.1 * abs(high) + 1e-9  # a cost that is certain
    edges = np.linspace(low - margin, high + margin, 91)
    target = units.reported_cost(units.problem.target_cost)
    across = 3 if max(map(len, trials)) < 12 else 1

    def finish(axes: "Axes", label: str) -> None:
        if edges[0] <= target <= edges[-1]:
            axes.axvline(target, color=INK, linestyle="--", linewidth=1, label="target")
        else:
            axes.plot([], [], " ", label=f"target {target:.4g} is off the chart")
        axes.set(xlabel=f"final cost ({units.cost_unit})", ylabel=label)
        axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.2), ncols=across)

    def density(axes: "Axes") -> None:
        for name, trial in trials.items():
            shares = np.histogram(trial.some_costs, edges)[0] / len(trial.some_costs)
            axes.plot((edges[1:] + edges[:-1]) / 2, shares / np.diff(edges), label=f" {name}")
        finish(axes, "density")

    def tail(axes: "Axes") -> None:
        for name, trial in trials.items():
            below = np.searchsorted(np.sort(trial.some_costs), edges, side="right") / len(trial.some_costs)
            axes.semilogy(edges, np.where(below < 1, 1 - below, np.nan), label=f" {name}")
        axes.yaxis.set_major_formatter(lambda share, _: f"{share * 100:g}%")
        axes.yaxis.set_minor_formatter("")
        axes.set_ylim(1e-3, 1.2)
        finish(axes, "share of paths")

    height = 3.3 + 0.17 * (len(trials) + 1) / across  # room for the legend
    return [Plot("Final cost", density, height=height), Plot("Chance of costing more than this", tail, height=height)]


def fans(trials: dict[str, Trial], uniform: Trial, units: Units) -> list[Plot]:
    """What is left after each interval, over the paths."""

    def draw(trial: Trial, shade: str, axes: "Axes") -> None:
        steps = np.arange(units.problem.intervals + 1)
        bands = np.quantile(_held(trial) * units.quantity, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
        axes.fill_between(steps, bands[0], bands[4], color=shade, alpha=0.18, linewidth=0)
        axes.fill_between(steps, bands[1], bands[3], color=shade, alpha=0.3, linewidth=0)
        axes.plot(steps, bands[2], color=shade)
        if trial is not uniform:
            axes.plot(steps, _held(uniform)[:, 0] * units.quantity, ":", color=MUTED, linewidth=1, label="uniform")
            axes.legend()
        axes.locator_params(axis="x", integer=True)
        axes.set_xlabel("after interval")
        _label_quantity(axes, units)

    return [
        Plot(name, partial(draw, trial, colour(position)), height=2.6)
        for position, (name, trial) in enumerate(trials.items())
    ]


def butterflies(trials: dict[str, Trial], units: Units) -> list[Plot]:
    """x_k against C_{k-1} at the median holding, for the tables whose decisions vary."""

    def draw(trial: Trial, axes: "Axes") -> None:
        from matplotlib import colormaps

        last, held = units.problem.intervals, np.median(_held(trial), axis=1)
        indexes = np.unique(np.linspace(2, last - 1, _MOST_LINES).round().astype(int))
        for position, index in enumerate(indexes.tolist()):
            low, high = np.quantile(trial.ledger.cost[index - 2], [0.005, 0.995])
            costs = np.linspace(low, high, 300)
            kept = trial.policy.decide(Interval(index, held[index - 1], costs))
            shade = colormaps["viridis"](0.85 * position / max(len(indexes) - 1, 1))
            label = units.clock(index) or f"interval {index}"
            axes.plot(costs * units.cost_scale, kept * units.quantity, color=shade, label=label)
        axes.set_xlabel(f"cost so far ({units.cost_unit})")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
        _label_quantity(axes, units)

    return [
        Plot(name, partial(draw, trial))
        for name, trial in trials.items()
        # A user's rule may keep state, so it is never asked anything outside a simulation.
        if not isinstance(trial.policy, Rule) and np.ptp(trial.ledger.remaining, axis=1).any()
    ]


def _held(trial: Trial) -> Array:
    """x_0 ... x_K for each traced path."""
    return np.insert(trial.ledger.remaining, 0, 1.0, axis=0)


def _label_quantity(axes: "Axes", units: Units) -> None:
    axes.set_ylabel("shares left" if units.real else "share of the order left")
    axes.yaxis.set_major_formatter("{x:,.10g}")
