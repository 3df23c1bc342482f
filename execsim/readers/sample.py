"""Seeded synthetic bars, for a first backtest with no data at hand."""

import datetime as dt
import gzip
import math
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.readers.bars.bars import Bars
from execsim.readers.bars.options import parse_bar_size
from execsim.readers.calendars import TradingDay, trading_calendar
from execsim.readers.tables.notes import Note
from execsim.report.formats import to_csv

_FIRST_DAY = dt.date(2024, 1, 2)
_MAX_BARS = 20_000_000
# Each day's volatility and volume are their usual level times a slowly wandering factor.
_PERSISTENCE, _DAY_SPREAD = 0.9, 0.25
_BAR_VOLUME_SPREAD = 0.4
_OVERNIGHT_VOLATILITY = 0.4


def sample_bars(
    *,
    days: int = 250,
    symbols: int = 1,
    bar_size: str | int = "5m",
    exchange: str = "XNYS",
    price: float = 50.0,
    daily_volatility: float = 0.02,
    daily_volume: float = 20_000_000,
    seed: int = 1,
) -> Bars:
    """Make synthetic bars on an exchange's real trading days, from 2 January 2024 on.

    Prices are a random walk with no drift, so no strategy can foresee them. Volume is U-shaped over the
    day, variance is highest at the open, and both wander from day to day. Symbols are independent.
    `daily_volatility` is from open to close.
    """
    sizes = {"days": days, "symbols": symbols, "price": price, "daily-volume": daily_volume}
    for name, value in sizes.items():
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise InputError(f"--{name} must be a number above zero, not {value!r}.")
    if not 0 < daily_volatility <= 0.2:
        raise InputError(
            f"--daily-volatility must be above 0 and at most 0.2, not {daily_volatility}. For 2%, write 0.02."
        )
    if days > 10_000 or seed < 0:
        raise InputError("--days must be at most 10,000, and --seed zero or more.")
    seconds, calendar = parse_bar_size(bar_size), trading_calendar(exchange)
    if seconds is None or calendar is None:
        raise InputError("Sample bars need a bar_size and an exchange.")
    schedule = calendar.days(_FIRST_DAY, _FIRST_DAY + dt.timedelta(days=days * 1.6 + 20))[:days]
    if symbols * sum(day.seconds for day in schedule) / seconds > _MAX_BARS:
        raise InputError(f"That is over {_MAX_BARS:,} bars. Lower --days or --symbols, or raise --bar-size.")
    grid = _grid(schedule, seconds)
    names = ["SYNTHETIC"] if symbols == 1 else [f"SYNTHETIC{number + 1}" for number in range(symbols)]
    frames = {
        name: _walk(grid, price, daily_volatility, daily_volume, np.random.default_rng([seed, number]))
        for number, name in enumerate(names)
    }
    frame = pd.concat(frames, names=["symbol"]).reset_index("symbol")
    frame = frame.sort_values("symbol", kind="stable", ignore_index=True)
    note = Note("decided", "origin", f"synthetic bars from seed {seed}, not market data", source="sample")
    return Bars(frame, dict.fromkeys(names, seconds), calendar, (note,), synthetic=True)


def sample_file(bars: Bars, name: str) -> bytes:
    """Return the content of a file of that name. Every row says that it is synthetic, and names its exchange."""
    frame = bars.frame.assign(exchange=bars.calendar.name if bars.calendar else "", source="synthetic")
    if name.lower().endswith(".parquet"):
        return frame.to_parquet(index=False)
    if not name.lower().endswith((".csv", ".csv.gz", ".txt")):
        raise InputError(f"Cannot tell which format to write to {name}. End the name in .csv, .csv.gz or .parquet.")
    text = to_csv(frame.astype({"volume": "int64"})).encode()
    return gzip.compress(text, compresslevel=6, mtime=0) if name.lower().endswith(".gz") else text


def _grid(schedule: list[TradingDay], seconds: int) -> pd.DataFrame:
    """Each bar's start, its day's number, and its share of a full day's variance and volume."""
    full_day = float(np.median([day.seconds for day in schedule]))
    starts, numbers, variances, volumes = [], [], [], []
    for number, day in enumerate(schedule):
        start = np.concatenate([np.arange(a.value, b.value, seconds * 10**9) for a, b in day.periods])
        elapsed = (np.arange(len(start)) + 0.5) / len(start)
        opening, closing = np.exp(-elapsed / 0.1), np.exp((elapsed - 1) / 0.06)
        variance, volume = 1 + 4 * opening + closing, 1 + 2.5 * opening + 4 * closing
        starts.append(start)
        numbers.append(np.full(len(start), number))
        variances.append(variance / variance.sum() * day.seconds / full_day)
        volumes.append(volume / volume.sum() * day.seconds / full_day)
    columns = {"start": starts, "day": numbers, "variance": variances, "volume": volumes}
    return pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})


def _day_factors(days: int, random: np.random.Generator) -> NDArray[np.float64]:
    """A log-normal AR(1) series with mean one."""
    levels = random.normal(0, _DAY_SPREAD, days)
    for day in range(1, days):
        levels[day] = _PERSISTENCE * levels[day - 1] + math.sqrt(1 - _PERSISTENCE**2) * levels[day]
    return np.exp(levels - _DAY_SPREAD**2 / 2)


def _walk(
    grid: pd.DataFrame, price: float, volatility: float, daily_volume: float, random: np.random.Generator
) -> pd.DataFrame:
    size, day = len(grid), grid["day"].to_numpy()
    factor = _day_factors(day[-1] + 1, random)[day]
    variance = volatility**2 * factor * grid["variance"].to_numpy()
    overnight = (np.diff(day, prepend=0) > 0) & (grid["start"].diff() > grid["start"].diff().median())
    gap_variance = np.where(overnight, (_OVERNIGHT_VOLATILITY * volatility) ** 2, 0)
    gap, move = (random.normal(-part / 2, np.sqrt(part)) for part in (gap_variance, variance))
    opens = price * np.exp(np.cumsum(gap + move) - move)
    # The extremes of a Brownian bridge from the bar's open to its close.
    up, down = np.sqrt(move**2 + 2 * variance * random.exponential(size=(2, size)))
    noise = random.lognormal(-(_BAR_VOLUME_SPREAD**2) / 2, _BAR_VOLUME_SPREAD, size)
    decimals = max(2, 5 - math.floor(math.log10(opens.min())))
    return pd.DataFrame(
        {
            "start": pd.to_datetime(grid["start"], unit="ns", utc=True),
            "open": opens.round(decimals),
            "high": (opens * np.exp((move + up) / 2)).round(decimals),
            "low": (opens * np.exp((move - down) / 2)).round(decimals),
            "close": (opens * np.exp(move)).round(decimals),
            "volume": (daily_volume * factor * grid["volume"] * noise).round(),
        }
    )
