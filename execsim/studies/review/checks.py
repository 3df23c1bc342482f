"""Why the bars cannot price an order: another symbol, other days, another clock or another scale."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from execsim.model.arrays import Array
from execsim.model.benchmark import Places
from execsim.planning.coming import digits
from execsim.readers.fills.symbols import matching_symbols
from execsim.readers.tables.zones import COMMON_ZONES, find_zone, to_utc, to_wall
from execsim.report.wording import listing
from execsim.studies.review.tape import BarIndex, Mask

_FARTHEST_PRICE = 0.1
_SAMPLE, _FEWEST_BARS = 5000, 6


def problems(orders: pd.DataFrame, fills: pd.DataFrame, tape: BarIndex, zone_hint: str) -> "pd.Series[str]":
    """Return for each order the reason why it has no benchmarks, or empty text. `fills` has each one's `bar`."""
    times, codes, bars = (fills[name].to_numpy() for name in ("time", "code", "bar"))
    sessions, found, quantity = tape.sessions, bars >= 0, fills["quantity"].to_numpy()
    days, is_open = sessions.day_of(times), sessions.is_open(times)
    first, last = tape.day_span(codes, days)
    # Outside the hours, the fault may be the zone's as long as the bars come near.
    is_near = tape.is_of(first, codes) & tape.is_of(last, codes)
    lacks_day = ~found & (first > last) & (is_open | ~is_near)

    def total(values: Array | Mask) -> Array:
        return np.bincount(fills["order"], values, len(orders)).astype(np.float64)

    with np.errstate(invalid="ignore", divide="ignore"):
        paid, low, high = (
            total(found * quantity * price) for price in (fills["price"], tape.lows[bars], tape.highs[bars])
        )
        scale = np.where(paid > high, paid / high, np.minimum(paid / low, 1.0))
    begins_unseen = total(~found & ~fills["order"].duplicated().to_numpy()) > 0
    missed = fills["date"][lacks_day].groupby(fills["order"]).first()
    spans = pd.Series(sessions.dates[tape.days]).groupby(tape.codes).agg(["min", "max"])
    is_lone = len(tape.symbols) == 1 and not (orders["code"] >= 0).any()
    known = listing([*tape.symbols[:5], *["others"] * (len(tape.symbols) > 5)])
    causes: list[Any] = [
        orders["code"] < 0,
        orders.index.isin(missed.index),
        total(~found & is_open) > 0,
        begins_unseen | (total(~found * quantity) > total(quantity) / 2),
        np.abs(scale - 1) > _FARTHEST_PRICE,
    ]

    def say(number: int, cause: int) -> str:
        symbol, code = orders["symbol"][number], orders["code"][number]
        if cause == 0:
            mend = "If they are the same, name the bars with --symbol." if is_lone else "Add its bars."
            return f"There are no bars of {symbol or 'a fill without a symbol'}, only of {known}. {mend}"
        own = tape.symbols[code]
        bars = own if matching_symbols([symbol], [own]) else f"{own} (taken for the fills' {symbol})"
        if cause == 1:
            is_shut = missed[number].to_datetime64() not in sessions.dates
            mend = "The market was shut: check --exchange and --date-order." if is_shut else "Add that day's."
            span = f"{spans['min'][code]:%Y-%m-%d} to {spans['max'][code]:%Y-%m-%d}"
            return f"The bars of {bars}, from {span}, have none on {missed[number]:%Y-%m-%d}. {mend}"
        if cause == 2:
            return f"The bars of {bars} miss part of the order's time. Give the whole day's.{zone_hint}"
        if cause == 3:
            mend = zone_hint or " Check their zone (--fills-tz), or give bars of the extended hours."
            return f"Fills of {symbol} fall outside the market's hours, where there are no bars.{mend}"
        return (
            f"The fills of {symbol} are at {digits(scale[number], 2):g} times the prices in the bars of {bars}. Are "
            "they in another currency or unit (pence, cents), or are the bars adjusted for a split?"
        )

    firsts = np.where(np.any(causes, axis=0), np.argmax(causes, axis=0), -1)
    return pd.Series([say(number, cause) if cause >= 0 else "" for number, cause in enumerate(firsts)], dtype=object)


def better_zone(fills: pd.DataFrame, tape: BarIndex, read_as: dt.tzinfo) -> str | None:
    """Return a zone in which the fills' clock times fit the bars far better, if there is one."""
    known = fills[fills["code"] >= 0]
    sample = known.iloc[:: max(len(known) // _SAMPLE, 1)]
    codes, prices, orders = (sample[name].to_numpy() for name in ("code", "price", "order"))
    wall = to_wall(sample["time"].to_numpy(), read_as)
    zones = dict.fromkeys(map(str, (read_as, tape.sessions.zone, *COMMON_ZONES)))
    placed = {}
    for name in zones:
        times = to_utc(wall, read_as if name == str(read_as) else find_zone(name))
        placed[name] = tape.bar_of(codes, np.where(np.isnat(times), wall, times))

    def misfit(bars: Places, among: Mask) -> tuple[float, float]:
        """How far prices lie from the bars', and the same without each order's own level, which impact moves."""
        errors = pd.Series(prices[among] / tape.typical[bars[among]] - 1)
        return errors.abs().mean(), (errors - errors.groupby(orders[among]).transform("mean")).abs().mean()

    own, better = placed.pop(str(read_as)), {}
    for name, bars in placed.items():
        found, both = bars >= 0, (bars >= 0) & (own >= 0)
        if not found.any() or found.sum() < (own >= 0).sum():
            continue
        gains = found.sum() - (own >= 0).sum()
        if 2 * gains > found.sum() and not both.any():
            better[name] = (-found.sum(), misfit(bars, found)[0])
        elif both.any():
            (level, shape), (own_level, own_shape) = misfit(bars, both), misfit(own, both)
            distinct = len(np.unique(own[both])) - len(np.unique(orders[both]))
            is_clear = 3 * shape < own_shape and distinct >= _FEWEST_BARS - 1
            if 2 * level < own_level and (is_clear or 10 * gains > found.sum()):
                better[name] = (-found.sum(), misfit(bars, found)[0])
    return min(better, key=lambda name: better[name], default=None)
