"""One refit period of the evidence: the same orders under stresses, and under other forecasts."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

import execsim
from execsim.forecasting.forecast import LIGHT, PRE_OPEN, Method, Smoothing
from execsim.forecasting.history import History
from execsim.model.order import OrderSettings
from execsim.planning.day import DayOrder
from execsim.planning.settings import sides
from execsim.studies.backtest.batch import Replay, Stress, work
from execsim.studies.backtest.figures import outside_range
from execsim.studies.backtest.period import KEYS, Fitting, fits_for, orders_on, replayed

ASSUMED = "as assumed"
STRESSES = {
    ASSUMED: Stress(),
    "half the impact": Stress(0.5),
    "twice the impact": Stress(2),
    "a bar late": Stress(late=True),
}
_RAW = Smoothing(1, 1, 0.02)
METHODS = {
    "trailing": Method(weights=None),
    "pre-open": PRE_OPEN,
    "raw profiles": Method(weights=None, range_share=0, variance=_RAW, volume=_RAW),
    "lightly smoothed profiles": Method(weights=None, range_share=0, variance=LIGHT),
}
_KEPT = [*KEYS, "objective_bps", "cost_bps", "forecast_p05_bps", "forecast_p95_bps", "overnight_gap", "unfilled"]


def under_stresses(history: History, dates: list[dt.date], settings: OrderSettings, fitting: Fitting) -> pd.DataFrame:
    """Each strategy's orders, with the same policies in each `case`."""
    orders = orders_on(history, dates, settings)[0]
    fits = [fits_for(orders, plugin, fitting) for plugin in fitting.plugins]
    cases = [
        replayed(orders, fits, sides(settings), each)[0][_KEPT].assign(case=case)
        for case, each in STRESSES.items()
        if orders
    ]
    return pd.concat(cases, ignore_index=True) if cases else pd.DataFrame()


def under_methods(
    history: History, dates: list[dt.date], settings: OrderSettings, fitting: Fitting, methods: Sequence[str]
) -> pd.DataFrame:
    """Each strategy's orders under each way to forecast.

    A forecast also sets the modelled impact and the target. So that none marks its own work, the shares that each
    traded are costed again in the market of the first.
    """
    placed = [
        {order.day.date: order for order in orders_on(history, dates, settings, METHODS[name])[0]} for name in methods
    ]
    common = [date for date in dates if all(date in own for own in placed)]
    cases = []
    for name, own in zip(methods, placed, strict=True) if common else ():
        orders = [own[date] for date in common]
        fits = [fits_for(orders, plugin, fitting) for plugin in fitting.plugins]
        days, steps = replayed(orders, fits, sides(settings), keep_decisions=True)
        judges = [placed[0][date] for date in days["date"].dt.date]
        missed = np.maximum(days["forecast_p05_bps"] - days["cost_bps"], days["cost_bps"] - days["forecast_p95_bps"])
        score = days["forecast_p95_bps"] - days["forecast_p05_bps"] + 20 * missed.clip(lower=0)
        figures = {"objective_bps": _costed(days, steps, judges), "score_bps": score, "missed": outside_range(days)}
        cases.append(days[_KEPT].assign(case=name, **figures))
    return pd.concat(cases, ignore_index=True) if cases else pd.DataFrame()


def _costed(days: pd.DataFrame, steps: pd.DataFrame, orders: Sequence[DayOrder]) -> np.ndarray:
    objectives = np.empty(len(days))
    lengths = days["intervals"].to_numpy()
    for intervals, rows in days.groupby("intervals"):
        left = steps["remaining"][np.repeat(lengths == intervals, lengths)].to_numpy().reshape(len(rows), -1)
        shares = left.T / rows["quantity"].to_numpy()
        given = execsim.Rule(orders[rows.index[0]].units.problem, lambda event, shares=shares: shares[event.index - 1])
        objectives[rows.index] = work([Replay(orders[at], side, given) for at, side in rows["side"].items()])[0][
            "objective_bps"
        ]
    return objectives
