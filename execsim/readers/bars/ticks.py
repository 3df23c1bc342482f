"""Trades gathered into bars, closes made into bars, and what quotes add to either."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.model.arrays import Array
from execsim.readers.bars.cleaning import SECOND, Rows, Seconds, by_symbol, is_first, keep, shifted
from execsim.readers.calendars import TradingCalendar, days_around, period_edges
from execsim.readers.tables.table import row_in_file

QUOTED = ["half_spread_bps", "mid"]
_STALE_CLOSE = 900 * SECOND
_CLOSED, _LAST_QUOTE = 3 * 3600 * SECOND, 1800 * SECOND


def regular_step(rows: Rows) -> int | None:
    """Return the seconds between sorted rows if they lie on a grid, as bars do and ticks do not."""
    time = rows["time"]
    steps = np.diff(time)[~is_first(rows["symbol"])[1:]]
    if not len(steps) or (steps == 0).mean() > 0.05:
        return None
    usual = max(round(float(np.quantile(steps, 0.2, method="lower")) / SECOND), 1)
    on_minutes = ((time + SECOND) % (60 * SECOND) <= 2 * SECOND).mean() > 0.95
    return usual if on_minutes or (steps == usual * SECOND).mean() >= 0.8 else None


def are_ticks(rows: Rows, *, named_close: bool, size: int | None) -> bool:
    """Say whether sorted rows with one price each are trades, and not the closes of bars."""
    step = regular_step(rows)
    if named_close:
        again = ~is_first(rows["symbol"], rows["time"]) & (rows["time"] % (60 * SECOND) > 0)
        return step is None and bool((rows["time"] % SECOND > 0).mean() > 0.5 or again.mean() > 0.05)
    return step is None or step < (size or 0)


def in_two_files(rows: Rows) -> NDArray[np.bool_]:
    """Mark trades that an earlier file has too. Within one file, like trades at one time are real."""
    file = rows["row"] // row_in_file(1, 0)
    if not (~is_first(rows["symbol"], rows["time"]) & is_first(file)).any():
        return np.zeros(len(file), bool)
    trades = pd.DataFrame({name: rows[name] for name in ("symbol", "time", "close", "volume")})
    nth = trades.groupby([file, *trades.columns], dropna=False).cumcount()
    return trades.assign(nth=nth).duplicated().to_numpy()


def are_mixed(rows: Rows) -> bool:
    """Say whether prices leap about from tick to tick, as those of several symbols under one name do."""
    price = np.abs(rows["close"])
    leaps = (np.abs(np.diff(price)) > 0.1 * price[1:]) & ~is_first(rows["symbol"])[1:]
    return bool(leaps.sum() > max(len(price) / 10, 10))


def is_running_total(rows: Rows) -> bool:
    """Volume that rises all day and falls only overnight is a running total."""
    steps = np.diff(rows["volume"][:100_000])
    overnight = np.abs(np.diff(rows["time"][:100_000])) > _CLOSED
    within = steps[~overnight & ~np.isnan(steps)]
    falls_overnight = (steps[overnight] < 0).any() or (not overnight.any() and len(within) > 200)
    return bool(len(within) >= 20 and (within >= 0).all() and (within > 0).mean() >= 0.5 and falls_overnight)


def gather(rows: Rows, size: int, calendar: TradingCalendar | None) -> None:
    """Turn sorted ticks into bars, in place. A bar has the place of its first tick."""
    start = _bar_starts(rows["time"] // SECOND, size, calendar)
    firsts = np.flatnonzero(is_first(rows["symbol"], start))
    price, volume = rows["close"], rows["volume"]
    known = np.logical_or.reduceat(~np.isnan(volume), firsts)
    bars = {
        "time": start[firsts] * SECOND,
        "high": np.maximum.reduceat(price, firsts),
        "low": np.minimum.reduceat(price, firsts),
        "close": price[np.append(firsts[1:], len(price)) - 1],
        "volume": np.where(known, np.add.reduceat(np.nan_to_num(volume), firsts), np.nan),
    }
    keep(rows, firsts)
    rows |= bars


def _bar_starts(seconds: Seconds, size: int, calendar: TradingCalendar | None) -> Seconds:
    """Bars are counted from the open and, outside the hours, from the nearer open or close."""
    edges = period_edges(days_around(calendar, seconds))[:2].T.ravel() if calendar else np.zeros(0, np.int64)
    if not len(edges):
        return seconds // size * size
    halfway = (edges[1:-1:2] + edges[2::2]) // 2
    turns = np.sort(np.concatenate([edges[1::2], halfway - (halfway - edges[2::2]) % size]))
    anchor = edges[np.searchsorted(turns, seconds, side="right")]
    return np.asarray(seconds - (seconds - anchor) % size)


def open_at_last_close(rows: Rows, size: Seconds) -> None:
    """Give bars of closes an open: the close before or, after a pause, their own."""
    follows = ~is_first(rows["symbol"]) & (np.diff(rows["time"], prepend=0) - size * SECOND < _STALE_CLOSE)
    rows["open"] = np.where(follows, shifted(rows["close"]), rows["close"])
    rows["high"], rows["low"] = np.maximum(rows["high"], rows["open"]), np.minimum(rows["low"], rows["open"])


def tick_quotes(rows: Rows) -> Rows:
    """Return each quote with the time `until` which it stood. A side that a row leaves out is as it was."""
    quoted = (rows["bid"] > 0) | (rows["ask"] > 0)
    symbol, time = rows["symbol"][quoted], rows["time"][quoted]
    afresh = is_first(symbol) | (np.diff(time, prepend=0) > _CLOSED)
    sides = []
    for side in (rows["bid"][quoted], rows["ask"][quoted]):
        latest = np.maximum.accumulate(np.where((side > 0) | afresh, np.arange(len(side)), 0))
        sides.append(side[latest])
    until = np.where(np.roll(afresh, -1), time + _LAST_QUOTE, np.roll(time, -1))
    quotes = {"symbol": symbol, "time": time, "until": until, "row": rows["row"][quoted], **_measures(*sides)}
    keep(quotes, until > time)
    return quotes


def bar_quotes(rows: Rows, size: Seconds) -> Rows:
    """Return, as one quote a bar, its mean spread and its first mid, from its opening or closing bid and ask."""
    unknown = np.full(len(size), np.nan)
    opening = _measures(rows.get("bid_open", unknown), rows.get("ask_open", unknown))
    closing = _measures(rows["bid"], rows["ask"])
    from_open, from_close = (np.abs(closing["mid"] - rows[price]) for price in ("open", "close"))
    if "bid_open" not in rows and (from_open < from_close).sum() > 2 * (from_open > from_close).sum():
        opening = closing  # a lone bid and ask belong to the end of the bar whose price they match
    follows = ~is_first(rows["symbol"]) & (np.diff(rows["time"], prepend=0) <= size * SECOND)
    a, b = opening["half_spread_bps"], closing["half_spread_bps"]
    return {
        "symbol": rows["symbol"],
        "time": rows["time"],
        "until": rows["time"] + size * SECOND,
        "half_spread_bps": (np.fmin(a, b) + np.fmax(a, b)) / 2,
        "mid": np.where(np.isnan(opening["mid"]) & follows, shifted(closing["mid"]), opening["mid"]),
    }


def _measures(bid: Array, ask: Array) -> Rows:
    """A locked quote has a mid but says nothing of the spread, and a crossed one has neither."""
    mid = np.where((bid > 0) & (ask >= bid) & (ask < np.inf), (bid + ask) / 2, np.nan)
    return {"half_spread_bps": np.where(ask > bid, (ask - bid) / mid * 5e3, np.nan), "mid": mid}


def add_quotes(bars: Rows, size: Seconds, quotes: Rows) -> None:
    """Give each bar the half-spread that stood within it, weighted by time, and the mid at its start."""
    bars |= {name: np.full(len(size), np.nan) for name in QUOTED}
    places = by_symbol(bars)
    for symbol, one in by_symbol(quotes).items():
        if (at := places.get(symbol)) is None:
            continue
        time, spread, start = quotes["time"][one], quotes["half_spread_bps"][one], bars["time"][at]
        until = np.minimum(quotes["until"][one], np.append(time[1:], np.iinfo(np.int64).max))
        edges = np.stack([start, start + size[at] * SECOND])
        latest = np.maximum(np.searchsorted(time, edges, side="right") - 1, 0)
        stood = np.where(np.isnan(spread), 0, until - time)
        part = np.clip(edges - time[latest], 0, stood[latest])
        length = np.diff((np.cumsum(stood) - stood)[latest] + part, axis=0)[0]
        areas = np.nan_to_num(spread) * stood
        area = np.diff((np.cumsum(areas) - areas)[latest] + part * np.nan_to_num(spread[latest]), axis=0)[0]
        bars["half_spread_bps"][at] = area / np.where(length > 0, length, np.nan)
        standing = (time[latest[0]] <= start) & (start < until[latest[0]])
        bars["mid"][at] = np.where(standing, quotes["mid"][one][latest[0]], np.nan)
