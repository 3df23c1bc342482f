"""A refit period of one symbol. It is the unit of work, and depends on no other period."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from execsim.data.days import Day
from execsim.data.forecast import Forecast
from execsim.data.terms import Terms
from execsim.errors import InputError
from execsim.market.simulator import simulate
from execsim.model.arrays import Array
from execsim.model.problem import Problem
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.studies.backtest.day import DayOrder
from execsim.studies.cells.plugins import Plugin
from execsim.studies.statistics import losses

KEYS = ["symbol", "date", "side", "strategy"]
_PREDICTION_PATHS, _TRACED_PATHS = 4096, 512
_SIZE_DRIFT, _TARGET_DRIFT, _CAP_DRIFT = 1.2, 0.05, 0.1


@dataclass(frozen=True)
class Fitting:
    """What is fitted, and on how many paths."""

    plugins: tuple[Plugin, ...]
    paths: int
    seed: int


@dataclass(frozen=True)
class _Fitted:
    """A policy, and the costs that the model expects of it."""

    policy: Policy
    date: dt.date
    deviations: Array
    squared_slices: Array

    @classmethod
    def of(cls, plugin: Plugin, order: DayOrder, fitting: Fitting) -> Self:
        units, date = order.any_units, order.day.date
        policy = plugin.fit(units.problem, fitting.paths, fitting.seed)
        # Each date has its own paths, so that their noise averages out over the backtest.
        seed = fitting.seed + date.toordinal()
        outcome = simulate(policy, units, paths=_PREDICTION_PATHS, seed=seed, traced=_TRACED_PATHS)
        squared = np.square(outcome.ledger.shares / units.quantity).mean(axis=1)
        return cls(policy, date, outcome.costs - outcome.costs.mean(), squared)

    def prediction(self, units: Units) -> dict[str, float]:
        """In the model timing averages zero, so the mean is the day's impact alone."""
        problem = units.problem
        mean = float(problem.impact_weights @ self.squared_slices)
        overshoot = np.maximum(self.deviations + (mean - problem.target_cost), 0.0)
        return {
            "predicted_cost_bps": units.reported_cost(mean),
            "predicted_std_bps": float(self.deviations.std()) * units.cost_scale,
            "predicted_lpm_bps": float(overshoot.mean()) * units.cost_scale,
            "predicted_miss_probability": float(np.mean(overshoot > 1e-10)),
        }


def replay_period(
    symbol: str, days: Sequence[tuple[Day, Forecast]], terms: Terms, fitting: Fitting, keep_decisions: bool
) -> dict[str, Any]:
    """Work every strategy on each day, and return the tables `days` and `decisions` and the days `skipped`."""
    fits: dict[tuple[int, int], list[_Fitted]] = {}
    rows, decisions, skipped = [], [], []
    for day, forecast in days:
        try:
            order = DayOrder.of(symbol, day, forecast, terms)
        except InputError as error:
            skipped.append((day.date.isoformat(), str(error)))
            continue
        problem = order.any_units.problem
        kind = day.seconds, problem.intervals  # a half day has policies of its own
        if kind not in fits or has_drifted(fits[kind][0].policy.problem, problem):
            fits[kind] = [_Fitted.of(plugin, order, fitting) for plugin in fitting.plugins]
        predictions = [fitted.prediction(order.any_units) for fitted in fits[kind]]
        seen = {"interval": np.arange(1, problem.intervals + 1), "time": day.instants(order.cut.moments)}
        for side in terms.sides:
            for fitted, prediction in zip(fits[kind], predictions, strict=True):
                figures, steps = order.work(fitted.policy, side)
                loss = losses(np.array([figures["cost_bps"]]), figures["target_bps"], problem.risk_aversion)[0]
                key = dict(zip(KEYS, (symbol, day.date, side, fitted.policy.name), strict=True))
                fit = {"fitted_on": fitted.date, "converged": fitted.policy.converged is not False}
                rows.append(key | figures | {"objective_bps": loss} | prediction | fit)
                decisions.append(seen | {"empty": order.cut.empty} | steps)
    if not rows:
        return {"days": None, "decisions": None, "skipped": skipped}
    frame = pd.DataFrame(rows).astype(dict.fromkeys(("date", "fitted_on"), "datetime64[ns]"))
    return {"days": frame, "decisions": _stacked(frame, decisions)[: None if keep_decisions else 0], "skipped": skipped}


def has_drifted(fitted: Problem, today: Problem) -> bool:
    """Whether a policy is too stale to use. The guard keeps today's caps either way; this keeps the plan apt."""
    sizes = today.market_power / fitted.market_power, (today.participation or 1) / (fitted.participation or 1)
    return (
        max(abs(math.log(ratio)) for ratio in sizes) > math.log(_SIZE_DRIFT)
        or abs(today.target_cost - fitted.target_cost) > _TARGET_DRIFT
        or not np.allclose(today.caps, fitted.caps, rtol=_CAP_DRIFT, atol=0)
    )


def _stacked(days: pd.DataFrame, decisions: list[dict[str, Any]]) -> pd.DataFrame:
    frame = days.loc[days.index.repeat(days["intervals"]), KEYS].reset_index(drop=True)
    frame = frame.assign(**{name: np.concatenate([each[name] for each in decisions]) for name in decisions[0]})
    return frame.assign(time=frame["time"].dt.tz_localize("UTC"))
