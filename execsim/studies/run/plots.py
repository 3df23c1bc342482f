"""The plots of a comparison."""

from functools import partial

import numpy as np

from execsim.model.arrays import Array
from execsim.model.ledger import Interval
from execsim.model.schedules import proportional_schedule
from execsim.model.units import Units
from execsim.policy.base import Rule
from execsim.policy.schedule import Participation, Schedule
from execsim.report.document import Axes, Plot
from execsim.report.plots import INK, MUTED, colour, label_time
from execsim.studies.run.trial import Trial

_MOST_LINES = 6


def plans(trials: dict[str, Trial], units: Units) -> list[Plot]:
    """What each strategy holds through the day, and how fast it trades, as medians over the paths."""
    problem, steps = units.problem, np.arange(units.problem.intervals + 1)

    def left(axes: Axes) -> None:
        for name, trial in trials.items():
            axes.plot(steps, np.median(_held(trial), axis=1) * units.quantity, label=f" {name}")
        _label_left(axes, units)
        axes.legend()

    def rate(axes: Axes) -> None:
        volumes = problem.volume_shares / problem.participation if problem.participation else np.ones(len(steps) - 1)
        for trial in trials.values():
            slices = np.median(-np.diff(_held(trial), axis=0), axis=1)
            axes.stairs(slices / np.where(volumes > 0, volumes, np.inf), steps, baseline=None, linewidth=1.6)
        axes.set_ylim(bottom=0)
        axes.set_ylabel("share of the market's volume" if problem.participation else "share of the order")
        axes.yaxis.set_major_formatter(lambda share, _: f"{share * 100:g}%")
        label_time(axes, units)

    return [Plot("Left to trade, on a median day", left), Plot("Traded in each interval", rate)]


def distributions(trials: dict[str, Trial], units: Units) -> list[Plot]:
    """The density of the final cost, and its upper tail."""
    low, high = np.quantile(np.concatenate([trial.some_costs for trial in trials.values()]), [0.001, 0.9995])
    margin = 0.0 if high - low > 1e-6 * abs(high) else 0.1 * abs(high) + 1e-9  # a cost that is certain
    edges = np.linspace(low - margin, high + margin, 91)
    target = units.target
    across = 3 if max(map(len, trials)) < 12 else 1

    def finish(axes: Axes, label: str) -> None:
        if edges[0] <= target <= edges[-1]:
            axes.axvline(target, color=INK, linestyle="--", linewidth=1, label="target")
        else:
            axes.plot([], [], " ", label=f"target {target:.4g} is off the chart")
        axes.set(xlabel=f"final cost ({units.cost_unit})", ylabel=label)
        axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.2), ncols=across)

    def density(axes: Axes) -> None:
        for name, trial in trials.items():
            shares = np.histogram(trial.some_costs, edges)[0] / len(trial.some_costs)
            axes.plot((edges[1:] + edges[:-1]) / 2, shares / np.diff(edges), label=f" {name}")
        finish(axes, "density")

    def tail(axes: Axes) -> None:
        for name, trial in trials.items():
            below = np.searchsorted(np.sort(trial.some_costs), edges, side="right") / len(trial.some_costs)
            axes.semilogy(edges, np.where(below < 1, 1 - below, np.nan), label=f" {name}")
        axes.yaxis.set_major_formatter(lambda share, _: f"{share * 100:g}%")
        axes.yaxis.set_minor_formatter("")
        axes.set_ylim(1e-3, 1.2)
        finish(axes, "share of paths")

    height = 3.3 + 0.17 * (len(trials) + 1) / across  # room for the legend
    return [Plot("Final cost", density, height=height), Plot("Chance of costing more than this", tail, height=height)]


def fans(trials: dict[str, Trial], units: Units) -> list[Plot]:
    """What is left after each interval, for the strategies under which that varies over the paths."""

    even = np.append(1.0, proportional_schedule(units.problem)) * units.quantity

    def draw(trial: Trial, shade: str, axes: Axes) -> None:
        steps = np.arange(units.problem.intervals + 1)
        bands = np.quantile(_held(trial) * units.quantity, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
        axes.fill_between(steps, bands[0], bands[4], color=shade, alpha=0.18, linewidth=0)
        axes.fill_between(steps, bands[1], bands[3], color=shade, alpha=0.3, linewidth=0)
        axes.plot(steps, bands[2], color=shade)
        axes.plot(steps, even, ":", color=MUTED, linewidth=1, label="uniform")
        axes.legend()
        _label_left(axes, units)

    return [
        Plot(name, partial(draw, trial, colour(position)), height=2.6)
        for position, (name, trial) in enumerate(trials.items())
        if _varies(trial)
    ]


def butterflies(trials: dict[str, Trial], units: Units) -> list[Plot]:
    """The decision against the cost so far, at the median holding: a real order's slice, or else the paper's x_k."""

    def draw(trial: Trial, axes: Axes) -> None:
        from matplotlib import colormaps

        held = np.median(_held(trial), axis=1)
        indexes = _telling_intervals(held)
        for position, index in enumerate(indexes):
            low, high = np.quantile(trial.trace.cost[index - 2], [0.005, 0.995])
            costs = np.linspace(low, high, 300)
            kept = trial.policy.decide(Interval(index, held[index - 1], costs))
            shade = colormaps["viridis"](0.85 * position / max(len(indexes) - 1, 1))
            label = units.clock(index) or f"interval {index}"
            shown = (held[index - 1] - kept) * units.quantity if units.real else kept
            axes.plot(costs * units.cost_scale, shown, color=shade, label=label)
        axes.set_xlabel(f"cost so far ({units.cost_unit})")
        axes.set_ylabel("shares to trade in the interval" if units.real else "share of the order left")
        axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)

    return [
        Plot(name, partial(draw, trial))
        for name, trial in trials.items()
        # A user's rule may keep state, so it is never asked anything outside a simulation.
        if not isinstance(trial.policy, Rule | Schedule | Participation)
        and units.problem.intervals > 2
        and _varies(trial)
    ]


def _telling_intervals(held: Array) -> list[int]:
    """All that can adapt, or if they are many, a few between which about equal shares of the order trade."""
    adapting = np.arange(2, len(held) - 1)
    if len(adapting) > _MOST_LINES:
        levels = np.linspace(held[1], 0, _MOST_LINES, endpoint=False)
        adapting = np.unique(adapting[np.abs(held[adapting - 1] - levels[:, None]).argmin(axis=1)])
    return [int(index) for index in adapting]


def _held(trial: Trial) -> Array:
    """x_0 ... x_K for each traced path."""
    return np.insert(trial.trace.remaining, 0, 1.0, axis=0)


def _varies(trial: Trial) -> bool:
    return bool(np.ptp(trial.trace.remaining, axis=1).any())


def _label_left(axes: Axes, units: Units) -> None:
    axes.set_ylabel("shares left" if units.real else "share of the order left")
    axes.yaxis.set_major_formatter("{x:,.10g}")
    label_time(axes, units)
