"""How far real days miss their pre-open forecast, which sizes the case `real-day` of `validate`.

Run `python -m benchmarks.real_days EXCHANGE FOLDER...`, on folders of bars.
"""

import sys

import numpy as np

import execsim
from execsim.forecasting.forecast import PRE_OPEN, forecasts
from execsim.forecasting.history import histories
from execsim.forecasting.measured import Measured
from execsim.model.arrays import Array

LOOKBACK = 20


def misses(folder: str, exchange: str) -> Array:
    """A row a day: the logarithms of the odd bars' variance, the even bars', and the volume, over their forecasts."""
    rows = []
    for history in histories(execsim.read_bars(folder, exchange=exchange)):
        days = history.usable[LOOKBACK:]
        for day, forecast in zip(days, days and forecasts(history, days, LOOKBACK, PRE_OPEN), strict=True):
            squares = np.diff(np.log(np.append(day.opens, day.closes[-1]))) ** 2
            found = np.array([2 * squares[::2].sum(), 2 * squares[1::2].sum(), Measured([day]).volume[0]])
            if found.all() and day.seconds >= forecast.hours.seconds:
                rows.append(np.log(found / [forecast.volatility**2, forecast.volatility**2, forecast.volume]))
    return np.array(rows)


def spreads(rows: Array) -> tuple[float, float, float]:
    """The standard deviations of log volatility and log volume, and their correlation.

    Simulated shocks bring their own luck, so only what the odd and the even bars share counts as the day's variance.
    """
    covariance = np.cov(rows.T)
    variance, volume = np.sqrt([covariance[0, 1], covariance[2, 2]])
    return variance / 2, volume, covariance[2, :2].mean() / (variance * volume)


if __name__ == "__main__":
    days = np.vstack([misses(folder, sys.argv[1]) for folder in sys.argv[2:]])
    print("{:,} days: volatility {:.3f}, volume {:.3f}, correlation {:.3f}".format(len(days), *spreads(days)))
