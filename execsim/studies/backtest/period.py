"""What a backtest was asked to do, and its unit of work: a refit period of one symbol, which depends on no other."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.forecasting.forecast import Method
from execsim.forecasting.history import History
from execsim.model.arrays import Array
from execsim.model.costs import impact_source
from execsim.model.hours import Hours, format_clock, format_duration
from execsim.model.order import OrderSettings, risk_aversion
from execsim.model.problem import Problem
from execsim.model.units import Units
from execsim.planning.day import DayOrder
from execsim.planning.distribution import CostDistribution
from execsim.planning.settings import PCT_ADV, forecast_days, half_spread, sides
from execsim.policy.base import Policy
from execsim.policy.grid import rescaled
from execsim.policy.schedule import Participation
from execsim.report.formats import quantity
from execsim.report.wording import count, listing
from execsim.studies.backtest.batch import Columns, Replay, Stress, work
from execsim.studies.jobs.plugins import Plugin

KEYS = ["symbol", "date", "side", "strategy"]
_SIZE_DRIFT, _TARGET_DRIFT, _CAP_DRIFT, _SHAPE_DRIFT = 1.2, 0.05, 0.1, 0.1
WARM_UP = "used only to calibrate"


@dataclass(frozen=True)
class Fitting:
    """What is fitted, and on how many paths."""

    plugins: tuple[Plugin, ...]
    paths: int
    seed: int


class Fitted(NamedTuple):
    """A policy, and the costs that are expected of it."""

    policy: Policy
    date: dt.date
    distribution: CostDistribution


class _Fit(NamedTuple):
    policy: Policy
    order: DayOrder
    shape: Array
    """Of the day that the policy's table was worked out for."""


def replay_period(
    history: History, dates: Sequence[dt.date], settings: OrderSettings, fitting: Fitting, keep_decisions: bool
) -> dict[str, Any]:
    """Work every strategy on each date. Return the tables `days` and `decisions`, and the dates `skipped`."""
    orders, skipped = orders_on(history, dates, settings)
    if not orders:
        return {"days": None, "decisions": None, "skipped": skipped}
    fits = [fits_for(orders, plugin, fitting) for plugin in fitting.plugins]
    frame, decisions = replayed(orders, fits, sides(settings), keep_decisions=keep_decisions)
    spreads = [half_spread(settings, order.units.price, order.forecast)[1] for order in orders]
    return {"days": frame, "decisions": decisions, "skipped": skipped, "spreads": spreads}


def orders_on(
    history: History, dates: Sequence[dt.date], settings: OrderSettings, method: Method | None = None
) -> tuple[list[DayOrder], list[tuple[str, str]]]:
    """Return the orders of these dates, and the dates on which none could start, with the reason."""
    known, orders, skipped = {day.date: day for day in history.days}, [], []
    days = [known[date] for date in dates]
    for day, forecast in zip(days, forecast_days(settings, history, days, method), strict=True):
        try:
            orders.append(DayOrder.of(history.symbol, day, forecast, settings, forecast.split_factor))
        except InputError as error:
            skipped.append((day.date.isoformat(), str(error)))
    return orders, skipped


def fits_for(orders: Sequence[DayOrder], plugin: Plugin, fitting: Fitting) -> list[Fitted]:
    """Give each order, in turn, a policy that was fitted for it or for an earlier one that is much like it."""
    pools: dict[tuple[int, int], list[_Fit]] = {}
    chosen = []
    for order in orders:
        problem = order.units.problem
        pool = pools.setdefault((order.day.seconds, problem.intervals), [])  # a half day has policies of its own
        # The pre-open forecast goes up and down, so a desk order looks at all earlier fits.
        drifts = [(_drift(fit, problem), fit) for fit in (pool if order.slots else pool[-1:])]
        drift, fit = min(drifts, key=lambda pair: pair[0], default=(math.inf, None))
        if fit is None or drift > 1:
            alike = (old for old in pool if order.slots and _shape_drift(old.shape, problem) <= 1)
            resized = ((grid, old.shape) for old in alike if (grid := rescaled(old.policy, problem)))
            policy, shape = next(resized, None) or (plugin.fit(problem, fitting.paths, fitting.seed), _shape(problem))
            pool.append(fit := _Fit(policy, order, shape))
        chosen.append(fit)
    distributions = {
        id(fit): each
        for pool in pools.values()
        for fit, each in zip(pool, _distributions(pool, fitting.seed), strict=True)
    }
    return [Fitted(fit.policy, fit.order.day.date, distributions[id(fit)]) for fit in chosen]


def _distributions(pool: Sequence[_Fit], seed: int) -> list[CostDistribution]:
    """Each date has its own paths, so that their noise averages out over the backtest."""
    seeds = [seed + fit.order.day.date.toordinal() for fit in pool]
    if pool[0].order.slots:
        return CostDistribution.of_each([fit.policy for fit in pool], [fit.order.units for fit in pool], seeds[0])
    return [CostDistribution.of(fit.policy, fit.order.units, own) for fit, own in zip(pool, seeds, strict=True)]


def replayed(
    orders: Sequence[DayOrder],
    fits: Sequence[Sequence[Fitted]],
    on_sides: Sequence[str],
    stress: Stress | None = None,
    *,
    keep_decisions: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each order, side and policy, and then one for each of their decisions in turn.

    `fits` has a list for each strategy, with an entry for each order.
    """
    replays, known = [], []
    for order, *own in zip(orders, *fits, strict=True):
        forecast = {"daily_volume": order.market.daily_volume, "daily_volatility": order.market.daily_volatility}
        forecast["overnight_gap"] = order.forecast.gap
        expected = [
            forecast
            | fit.distribution.cost_range(order.units)
            | fit.distribution.predictions(order.units)
            | {"fitted_on": fit.date, "converged": fit.policy.converged is not False}
            for fit in own
        ]
        for side in on_sides:
            for fitted, row in zip(own, expected, strict=True):
                replays.append(Replay(order, side, fitted.policy))
                known.append((order.order.symbol, order.day.date, side, fitted.policy.name, *row.values()))
    frame = pd.DataFrame(known, columns=[*KEYS, *expected[0]])
    frame = frame.astype(dict.fromkeys(("date", "fitted_on"), "datetime64[ns]"))
    sizes = np.array([one.order.order.intervals for one in replays])
    groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    figures, steps = zip(*(work([replays[at] for at in group], stress) for group in groups), strict=True)
    rows = np.concatenate(groups)
    frame = pd.concat([frame[KEYS], _joined(figures, rows), frame.drop(columns=KEYS)], axis="columns")
    owners = np.repeat(rows, sizes[rows]) if keep_decisions else rows[:0]
    decisions = _joined(steps, owners)
    return frame, decisions.assign(time=decisions["time"].dt.tz_localize("UTC"))


def _drift(fit: _Fit, today: Problem) -> float:
    """How stale a policy is, where above one is too stale. The guard keeps today's caps either way."""
    fitted = fit.policy.problem
    power = math.log(today.market_power / fitted.market_power)
    share = math.log((today.participation or 1) / (fitted.participation or 1))
    share *= 1 if isinstance(fit.policy, Participation) else today.impact_exponent  # others feel it as impact
    size = max(abs(power), abs(share)) / math.log(_SIZE_DRIFT)
    drift = max(size, abs(today.target_cost - fitted.target_cost) / _TARGET_DRIFT)
    if drift > 1 or (today.max_slice and (np.abs(today.caps - fitted.caps) > _CAP_DRIFT * fitted.caps).any()):
        return math.inf
    return max(drift, _shape_drift(fit.shape, today)) if today.slices == "worked" else drift


def _shape(problem: Problem) -> Array:
    """The share of the day's variance that has passed after each interval. A gap brings it forward."""
    return problem.variance_shares.cumsum()


def _shape_drift(shape: Array, today: Problem) -> float:
    return float(np.abs(shape - _shape(today)).max()) / _SHAPE_DRIFT


def _joined(parts: Sequence[Columns], rows: Any) -> pd.DataFrame:
    """Put the groups' columns together in the order of their `rows`."""
    order = np.argsort(rows, kind="stable")
    return pd.DataFrame({name: np.concatenate([part[name].T.ravel() for part in parts])[order] for name in parts[0]})


@dataclass(frozen=True)
class Setup:
    """The settings behind a result."""

    settings: OrderSettings
    fitting: Fitting
    refit: int
    hours: Hours
    window: tuple[float, float]
    """The trading time at which the order starts and ends on a usual day."""
    intervals: int
    example: Units
    """The first order."""
    spreads: Counter[str]
    """On how many days the half-spread came from each source."""
    synthetic: bool

    @property
    def strategies(self) -> tuple[str, ...]:
        return tuple(plugin.name for plugin in self.fitting.plugins)

    @property
    def risk_aversion(self) -> float:
        return risk_aversion(self.settings)

    @property
    def is_worked(self) -> bool:
        """Whether slices are worked through the bars, which then limit what fills."""
        return self.example.problem.slices == "worked"

    @property
    def baselines(self) -> list[str]:
        """What the others are measured against: uniform and N1, or failing those the first strategy."""
        return [name for name in ("uniform", "n1") if name in self.strategies] or [self.strategies[0]]

    @property
    def impact_source(self) -> str:
        known = self.settings.reference
        if known and known.temporary_impact and not self.settings.temporary_impact:
            return f"{known.impact_source or 'your scenario'}, scaled to each day's price, volatility and volume"
        return impact_source(self.settings)

    @property
    def spread_source(self) -> str:
        sources = self.spreads.most_common()
        return listing([source + f" on {count(days, 'day')}" * (len(sources) > 1) for source, days in sources])

    def describe(self) -> str:
        settings, (start, end) = self.settings, self.window
        verb = "Sell, and separately buy," if settings.side == "both" else settings.side.capitalize()
        share = f"{settings.pct_adv or PCT_ADV:.3g}% of trailing daily volume"
        target = "uniform's expected cost" if settings.target_bps is None else f"{settings.target_bps:g} bps"
        whose = "volume" if self.is_worked else "forecast volume"
        capped = settings.max_participation and f", slices capped at {settings.max_participation * 100:g}% of {whose}"
        return (
            f"{verb} {f'{quantity(settings.quantity)} shares' if settings.quantity else share} each day, in "
            f"{count(self.intervals, 'interval')} over {format_duration(end - start)} from "
            f"{format_clock(self.hours.clock(start))}. Risk aversion {self.risk_aversion:g}, target "
            f"{target}{capped or ''}. Calibrated on the {count(settings.lookback, 'day')} before; refitted at least "
            f"every {count(self.refit, 'day')}."
        )

    def to_dict(self) -> dict[str, Any]:
        settings = self.settings
        automatic = {key for key in ("lot_size", "half_spread_bps", "permanent_impact") if not settings.gives(key)}
        given = settings.model_dump(mode="json", exclude_none=True, exclude={"reference", "window_curve", *automatic})
        sized = {"intervals": self.intervals} | ({} if settings.quantity else {"pct_adv": PCT_ADV})
        fitting = {"refit": self.refit, "fit_paths": self.fitting.paths, "seed": self.fitting.seed}
        return sized | given | {"risk_aversion": self.risk_aversion} | fitting
