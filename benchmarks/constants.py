"""Fit the constants of the pre-open forecast and of the range again: `python -m benchmarks.constants [PANEL]`.

It prints the lines for execsim/forecasting/pre_open.py and execsim/planning/distribution.py. Each set counts equally.
"""

import datetime as dt
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize
from scipy.special import ndtr, ndtri

from benchmarks import panel
from execsim.forecasting import pre_open
from execsim.forecasting.forecast import PRE_OPEN, Method, middles
from execsim.forecasting.history import History
from execsim.forecasting.measured import Measured
from execsim.model.order import OrderSettings
from execsim.planning.distribution import Errors
from execsim.planning.settings import forecast_days, order_settings, sides
from execsim.studies.backtest.period import Fitting, fits_for, orders_on, replayed
from execsim.studies.jobs.plugins import Plugin

SETTINGS = order_settings({"side": "both", "half_spread_bps": 0})
SIGNALS = list(pre_open.Weights._fields)
_MOST_SURPRISE = 50
_TAILS = np.array([0.1, 0.02])


def surprises(history: History, dates: list[dt.date], settings: OrderSettings) -> pd.DataFrame:
    """A row for each stretch of each full day: its signals, and its variance and volume over the trailing forecast."""
    parts, days = [], [day for day in history.usable if day.date in dates]
    for day, forecast in zip(days, days and forecast_days(settings, history, days, Method(weights=None)), strict=True):
        if forecast.hours == day.hours:
            seen, stretches = Measured([day]), len(forecast.volume_profile)
            variance = seen.variance * seen.variance_shares(stretches, PRE_OPEN.range_share)[0]
            variance /= forecast.volatility**2 * forecast.variance_profile
            volume = seen.volume * seen.volume_shares(stretches)[0] / forecast.volume / forecast.volume_profile
            rows = pre_open.regressors(forecast.signals, middles(day.hours, stretches))
            parts.append(np.column_stack([rows, variance, forecast.variance_profile, volume, forecast.volume_profile]))
    names = [*SIGNALS, "variance", "variance_weight", "volume", "volume_weight"]
    return pd.DataFrame(np.vstack(parts) if parts else None, columns=names)


def weights(sets: list[pd.DataFrame], name: str) -> pre_open.Weights:
    """Gamma regression, which forecasts the mean and not the median. With no intercept, a usual day stays usual."""
    rows = pd.concat(sets)
    signals, seen = rows[SIGNALS].to_numpy(), rows[name].clip(upper=_MOST_SURPRISE).to_numpy()
    counts = np.concatenate([each[f"{name}_weight"] / each[f"{name}_weight"].sum() for each in sets])

    def loss(guess: np.ndarray) -> tuple[float, np.ndarray]:
        logs = signals @ guess
        ratios = seen * np.exp(-logs)
        return counts @ (ratios + logs), (counts * (1 - ratios)) @ signals

    return pre_open.Weights(*minimize(loss, np.zeros(len(SIGNALS)), jac=True).x.round(2).tolist())


def orders(history: History, dates: list[dt.date], settings: OrderSettings, method: Method) -> pd.DataFrame:
    placed, fitting = orders_on(history, dates, settings, method)[0], Fitting((), 2, 1)
    fits = [fits_for(placed, Plugin.strategy(name), fitting) for name in ("vwap", "n1")]
    return replayed(placed, fits, sides(settings))[0] if placed else pd.DataFrame()


def errors(sets: list[pd.DataFrame]) -> Errors:
    """Choose the spread of risk so that the 90% and 98% ranges of vwap and n1 are missed as often as they say."""
    scores = [((days["cost_bps"] - days["predicted_cost_bps"]) / days["predicted_std_bps"]).abs() for days in sets]
    bounds = np.mean([score.quantile(1 - _TAILS) for score in scores], axis=0)
    normal = ndtri((np.arange(999) + 0.5) / 999)[:, None]

    def misses(guess: np.ndarray) -> np.ndarray:
        risk, spread = guess
        return np.log(2 * ndtr(-bounds / (risk * np.exp(spread * normal - spread**2))).mean(axis=0) / _TAILS)

    def impact_spread(days: pd.DataFrame) -> float:
        expected = days["predicted_cost_bps"] - days[["cost_spread", "cost_fees", "cost_permanent"]].sum(axis=1)
        return float(np.log(days["cost_temporary"] / expected).std())

    found = [*least_squares(misses, [1.0, 0.3]).x, np.mean([impact_spread(days) for days in sets])]
    return Errors(*np.round(found, 2).tolist())


def main(folder: Path) -> None:
    from benchmarks.constants import orders, surprises  # by a name that workers can import

    sets = [panel.read(folder, name) for name in panel.FITTED_ON]
    rows = [panel.over_periods("Measuring", [bars], surprises, SETTINGS) for bars in sets]
    method = Method(weights=(weights(rows, "variance"), weights(rows, "volume")))
    for name, found in zip(("VARIANCE", "VOLUME"), method.weights, strict=True):
        print(f"{name}_WEIGHTS = Weights{tuple(found)}")
    print(f"ERRORS = {errors([panel.over_periods('Replaying', [bars], orders, SETTINGS, method) for bars in sets])}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else panel.FOLDER)
