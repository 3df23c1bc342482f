"""One refit period of the evidence: the same orders under mishaps, and under other forecasts."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

import execsim
from execsim.forecasting.forecast import DESK, Method
from execsim.forecasting.history import History
from execsim.forecasting.profiles import LIGHT, Steadying
from execsim.studies.backtest.batch import Job, Mishap, work
from execsim.studies.backtest.day import DayOrder
from execsim.studies.backtest.figures import outside_range
from execsim.studies.backtest.period import KEYS, Fitting, fits_for, orders_on, replayed
from execsim.studies.terms import Terms

ASSUMED = "as assumed"
MISHAPS = {
    ASSUMED: Mishap(),
    "half the impact": Mishap(0.5),
    "twice the impact": Mishap(2),
    "a bar late": Mishap(late=True),
}
_RAW = Steadying(1, 1, 0.02)
METHODS = {
    "trailing": Method(weights=None),
    "morning": DESK,
    "raw profiles": Method(weights=None, range_share=0, variance=_RAW, volume=_RAW),
    "lightly smoothed profiles": Method(weights=None, range_share=0, variance=LIGHT),
}
_KEPT = [*KEYS, "objective_bps", "cost_bps", "forecast_p05_bps", "forecast_p95_bps", "overnight_gap", "unfilled"]


def under_mishaps(history: History, dates: list[dt.date], terms: Terms, fitting: Fitting) -> pd.DataFrame:
    """Each strategy's orders, with the same policies in each `case`."""
    orders = orders_on(history, dates, terms)[0]
    fits = [fits_for(orders, plugin, fitting) for plugin in fitting.plugins]
    cases = [
        replayed(orders, fits, terms.sides, each)[0][_KEPT].assign(case=case)
        for case, each in MISHAPS.items()
        if orders
    ]
    return pd.concat(cases, ignore_index=True) if cases else pd.DataFrame()


def under_methods(
    history: History, dates: list[dt.date], terms: Terms, fitting: Fitting, methods: Sequence[str]
) -> pd.DataFrame:
    """Each strategy's orders under each way to forecast.

    A forecast also sets the modelled impact and the target. So that none marks its own work, the shares that each
    traded are costed again in the market of the first.
    """
    placed = [
        {order.day.date: order for order in orders_on(history, dates, terms, METHODS[name])[0]} for name in methods
    ]
    common = [date for date in dates if all(date in own for own in placed)]
    cases = []
    for name, own in zip(methods, placed, strict=True) if common else ():
        orders = [own[date] for date in common]
        fits = [fits_for(orders, plugin, fitting) for plugin in fitting.plugins]
        days, steps = replayed(orders, fits, terms.sides, keep_decisions=True)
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
        objectives[rows.index] = work([Job(orders[at], side, given) for at, side in rows["side"].items()])[0][
            "objective_bps"
        ]
    return objectives
