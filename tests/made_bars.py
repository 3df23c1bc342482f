"""Generated bars, and ways to change them, for the tests of calibration and backtests."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd

import execsim
from execsim.readers.calendars import trading_calendar

PRICES = ["open", "high", "low", "close"]
NEW_YORK = "America/New_York"


@cache
def walk(first="2024-02-26", last="2024-03-15", *, exchange="XNYS", minutes=5, volatility=0.02, seed=0):
    """A random walk on the exchange's days, with even volatility and about 10,000 shares a minute."""
    calendar = trading_calendar(exchange)
    days = calendar.days(pd.Timestamp(first).date(), pd.Timestamp(last).date())
    runs = [pd.date_range(*period, freq=f"{minutes}min", inclusive="left") for day in days for period in day.periods]
    start = runs[0].append(runs[1:]).as_unit("ns")
    rng = np.random.default_rng(seed)
    step = volatility * np.sqrt(minutes * 60 / max(day.seconds for day in days))
    path = 50 * np.exp(np.cumsum(rng.normal(0, step, len(start) + 1)))
    opens, closes = path[:-1], path[1:]
    frame = pd.DataFrame({"symbol": "XYZ", "start": start, "open": opens, "close": closes})
    frame = frame.assign(high=np.maximum(opens, closes), low=np.minimum(opens, closes))
    frame["volume"] = minutes * rng.integers(5_000, 15_000, len(start)).astype(float)
    return execsim.Bars(frame[["symbol", "start", *PRICES, "volume"]], {"XYZ": minutes * 60}, calendar)


def at(local, zone=NEW_YORK):
    return pd.Timestamp(local, tz=zone)


def between(bars, first, last="2100-01-01"):
    """Which bars start from `first` to before `last`, on New York's clock."""
    return (bars.frame["start"] >= at(first)) & (bars.frame["start"] < at(last))


def with_frame(bars, frame):
    return dataclasses.replace(bars, frame=frame.reset_index(drop=True))


def without(bars, rows):
    return with_frame(bars, bars.frame[~rows])


def scaled(bars, rows, *, price=1.0, volume=1.0):
    """Multiply the prices and the volume of some bars, by a number or by one for each."""
    frame = bars.frame.copy()
    frame.loc[rows, PRICES] = frame.loc[rows, PRICES].mul(price, axis="index")
    frame.loc[rows, "volume"] *= volume
    return with_frame(bars, frame)


def together(**symbols):
    frames = [bars.frame.assign(symbol=name) for name, bars in sorted(symbols.items())]
    sizes = {name: bars.bar_seconds for name, bars in symbols.items()}
    return execsim.Bars(pd.concat(frames, ignore_index=True), sizes, next(iter(symbols.values())).calendar)


def quick(bars, strategies="uniform", **keywords):
    """A classic backtest with a short lookback and small fits, in this process."""
    usual = {"lookback": 5, "fit_paths": 2_000, "workers": 1, "model": "classic"}
    return execsim.backtest(bars, strategies=strategies, **usual | keywords)


def desk(bars, strategies="uniform", **keywords):
    """The same under the default model."""
    return quick(bars, strategies, model=None, **keywords)


def on(frame, date):
    return frame[frame["date"] == date]
