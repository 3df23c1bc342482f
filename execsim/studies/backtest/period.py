"""A refit period of one symbol. It is the unit of work, and depends on no other period."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.forecasting.forecast import Method
from execsim.forecasting.history import History
from execsim.model.arrays import Array
from execsim.model.problem import Problem
from execsim.policy.base import Policy
from execsim.policy.participation import Participation
from execsim.studies.backtest.batch import Columns, Job, Mishap, work
from execsim.studies.backtest.day import DayOrder
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.outlook import Outlook
from execsim.studies.terms import Terms

KEYS = ["symbol", "date", "side", "strategy"]
_SIZE_DRIFT, _TARGET_DRIFT, _CAP_DRIFT, _SHAPE_DRIFT = 1.2, 0.05, 0.1, 0.1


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
    outlook: Outlook


class _Fit(NamedTuple):
    policy: Policy
    order: DayOrder
    shape: Array
    """Of the day that the policy's table was worked out for."""


def replay_period(
    history: History, dates: Sequence[dt.date], terms: Terms, fitting: Fitting, keep_decisions: bool
) -> dict[str, Any]:
    """Work every strategy on each date. Return the tables `days` and `decisions`, and the dates `skipped`."""
    orders, skipped = orders_on(history, dates, terms)
    if not orders:
        return {"days": None, "decisions": None, "skipped": skipped}
    fits = [fits_for(orders, plugin, fitting) for plugin in fitting.plugins]
    frame, decisions = replayed(orders, fits, terms.sides, keep_decisions=keep_decisions)
    spreads = [terms.half_spread(order.units.price, order.forecast)[1] for order in orders]
    return {"days": frame, "decisions": decisions, "skipped": skipped, "spreads": spreads}


def orders_on(
    history: History, dates: Sequence[dt.date], terms: Terms, method: Method | None = None
) -> tuple[list[DayOrder], list[tuple[str, str]]]:
    """Return the orders of these dates, and the dates on which none could start, with the reason."""
    days, orders, skipped = {day.date: day for day in history.days}, [], []
    for date in dates:
        try:
            orders.append(DayOrder.of(history.symbol, days[date], terms.forecast(history, days[date], method), terms))
        except InputError as error:
            skipped.append((date.isoformat(), str(error)))
    return orders, skipped


def fits_for(orders: Sequence[DayOrder], plugin: Plugin, fitting: Fitting) -> list[Fitted]:
    """Give each order, in turn, a policy that was fitted for it or for an earlier one that is much like it."""
    pools: dict[tuple[int, int], list[_Fit]] = {}
    chosen = []
    for order in orders:
        problem = order.units.problem
        pool = pools.setdefault((order.day.seconds, problem.intervals), [])  # a half day has policies of its own
        # A morning forecast swings to and fro, so a desk order looks at all earlier fits.
        drifts = [(_drift(fit, problem), fit) for fit in (pool if order.slots else pool[-1:])]
        drift, fit = min(drifts, key=lambda pair: pair[0], default=(math.inf, None))
        if fit is None or drift > 1:
            alike = (old for old in pool if order.slots and _shape_drift(old.shape, problem) <= 1)
            resized = ((policy, old.shape) for old in alike if (policy := old.policy._refitted(problem)))
            policy, shape = next(resized, None) or (plugin.fit(problem, fitting.paths, fitting.seed), _shape(problem))
            pool.append(fit := _Fit(policy, order, shape))
        chosen.append(fit)
    outlooks = {
        id(fit): each for pool in pools.values() for fit, each in zip(pool, _outlooks(pool, fitting.seed), strict=True)
    }
    return [Fitted(fit.policy, fit.order.day.date, outlooks[id(fit)]) for fit in chosen]


def _outlooks(pool: Sequence[_Fit], seed: int) -> list[Outlook]:
    """Each date has its own paths, so that their noise averages out over the backtest."""
    seeds = [seed + fit.order.day.date.toordinal() for fit in pool]
    if pool[0].order.slots:
        return Outlook.of_each([fit.policy for fit in pool], [fit.order.units for fit in pool], seeds[0])
    return [Outlook.of(fit.policy, fit.order.units, own) for fit, own in zip(pool, seeds, strict=True)]


def replayed(
    orders: Sequence[DayOrder],
    fits: Sequence[Sequence[Fitted]],
    sides: Sequence[str],
    mishap: Mishap | None = None,
    *,
    keep_decisions: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each order, side and policy, and then one for each of their decisions in turn.

    `fits` has a list for each strategy, with an entry for each order.
    """
    jobs, known = [], []
    for order, *own in zip(orders, *fits, strict=True):
        market = order.units.market
        assert market
        morning = {"daily_volume": market.daily_volume, "daily_volatility": market.daily_volatility}
        morning["overnight_gap"] = math.nan if order.forecast.gap is None else order.forecast.gap
        expected = [
            morning
            | fit.outlook.cost_range(order.units)
            | fit.outlook.predictions(order.units)
            | {"fitted_on": fit.date, "converged": fit.policy.converged is not False}
            for fit in own
        ]
        for side in sides:
            for fitted, row in zip(own, expected, strict=True):
                jobs.append(Job(order, side, fitted.policy))
                known.append((order.symbol, order.day.date, side, fitted.policy.name, *row.values()))
    frame = pd.DataFrame(known, columns=[*KEYS, *expected[0]])
    frame = frame.astype(dict.fromkeys(("date", "fitted_on"), "datetime64[ns]"))
    sizes = np.array([job.order.units.problem.intervals for job in jobs])
    groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    figures, steps = zip(*(work([jobs[at] for at in group], mishap) for group in groups), strict=True)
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
    share *= 1 if isinstance(fit.policy, Participation) else today.impact_exponent  # else it matters through cost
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
