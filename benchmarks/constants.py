"""Fit the constants of the morning forecast and of the range again: `python -m benchmarks.constants [PANEL]`.

It prints the lines for execsim/forecasting/morning.py and execsim/studies/outlook.py. Each set counts equally.
"""

import datetime as dt
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize
from scipy.special import ndtr, ndtri

from benchmarks import panel
from execsim.forecasting import morning
from execsim.forecasting.forecast import DESK, Method
from execsim.forecasting.history import History
from execsim.forecasting.profiles import middles
from execsim.studies.backtest.period import Fitting, fits_for, orders_on, replayed
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.outlook import Errors
from execsim.studies.terms import Terms

TERMS = Terms.of({"side": "both", "half_spread_bps": 0})
SIGNALS = list(morning.Signals._fields)
_MOST_SURPRISE = 50
_TAILS = np.array([0.1, 0.02])


def surprises(history: History, dates: list[dt.date], terms: Terms) -> pd.DataFrame:
    """A row for each stretch of each full day: its signals, and its variance and volume over the trailing forecast."""
    parts = []
    for day in history.usable:
        forecast = day.date in dates and terms.forecast(history, day.day, Method(weights=None))
        if forecast and forecast.hours == day.hours:
            shares = day.variance_shares + DESK.range_share * (day.range_shares - day.variance_shares)
            variance = day.variance * shares / forecast.volatility**2 / forecast.variance_profile
            volume = day.volume * day.volume_shares / forecast.volume / forecast.volume_profile
            rows = morning.regressors(forecast.signals, middles(day.hours, len(shares)))
            parts.append(np.column_stack([rows, variance, forecast.variance_profile, volume, forecast.volume_profile]))
    names = [*SIGNALS, "variance", "variance_weight", "volume", "volume_weight"]
    return pd.DataFrame(np.vstack(parts) if parts else None, columns=names)


def weights(sets: list[pd.DataFrame], name: str) -> morning.Signals:
    """Gamma regression, which forecasts the mean and not the median. With no intercept, a usual day stays usual."""
    rows = pd.concat(sets)
    signals, seen = rows[SIGNALS].to_numpy(), rows[name].clip(upper=_MOST_SURPRISE).to_numpy()
    counts = np.concatenate([each[f"{name}_weight"] / each[f"{name}_weight"].sum() for each in sets])

    def loss(guess: np.ndarray) -> tuple[float, np.ndarray]:
        logs = signals @ guess
        ratios = seen * np.exp(-logs)
        return counts @ (ratios + logs), (counts * (1 - ratios)) @ signals

    return morning.Signals(*minimize(loss, np.zeros(len(SIGNALS)), jac=True).x.round(2).tolist())


def orders(history: History, dates: list[dt.date], terms: Terms, method: Method) -> pd.DataFrame:
    placed, fitting = orders_on(history, dates, terms, method)[0], Fitting((), 2, 1)
    fits = [fits_for(placed, Plugin.strategy(name), fitting) for name in ("vwap", "n1")]
    return replayed(placed, fits, terms.sides)[0] if placed else pd.DataFrame()


def errors(sets: list[pd.DataFrame]) -> Errors:
    """Choose the spread of risk so that the 90% and 98% ranges of vwap and n1 are missed as often as they say."""
    scores = [((days["cost_bps"] - days["predicted_cost_bps"]) / days["predicted_std_bps"]).abs() for days in sets]
    bounds = np.mean([score.quantile(1 - _TAILS) for score in scores], axis=0)
    normal = ndtri((np.arange(999) + 0.5) / 999)[:, None]

    def misses(guess: np.ndarray) -> np.ndarray:
        risk, spread = guess
        return np.log(2 * ndtr(-bounds / (risk * np.exp(spread * normal - spread**2))).mean(axis=0) / _TAILS)

    def impact_spread(days: pd.DataFrame) -> float:
        fixed = days["permanent_bps"] + days["spread_bps"]
        return float(
            np.log((days["cost_bps"] - days["timing_bps"] - fixed) / (days["predicted_cost_bps"] - fixed)).std()
        )

    found = [*least_squares(misses, [1.0, 0.3]).x, np.mean([impact_spread(days) for days in sets])]
    return Errors(*np.round(found, 2).tolist())


def main(folder: Path) -> None:
    from benchmarks.constants import orders, surprises  # by a name that workers can import

    sets = [panel.read(folder, name) for name in panel.FITTED_ON]
    rows = [panel.over_periods("Measuring", [bars], surprises, TERMS) for bars in sets]
    method = Method(weights=(weights(rows, "variance"), weights(rows, "volume")))
    for name, found in zip(("VARIANCE", "VOLUME"), method.weights, strict=True):
        print(f"{name}_WEIGHTS = Signals{tuple(found)}")
    print(f"ERRORS = {errors([panel.over_periods('Replaying', [bars], orders, TERMS, method) for bars in sets])}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else panel.FOLDER)
