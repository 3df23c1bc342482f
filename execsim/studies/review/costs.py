"""Each order against the market: benchmarks, what followed it, and its whole shortfall. A cost hurts if positive."""

import numpy as np
import pandas as pd

from execsim.model.arrays import Array
from execsim.model.benchmark import Places, slippage_bps, sums, vwap
from execsim.model.costs import BPS
from execsim.readers.tables.zones import Times
from execsim.studies.review.tape import BarIndex

BENCHMARKS = ("arrival", "vwap", "others_vwap", "twap", "close")
MARKOUTS = (5, 30)
SHORTFALL = ("delay", "trading", "unfilled", "fees")
_MOST_OWN_SHARE = 0.9
"""Beyond this share of the volume, the others' VWAP is mostly the error in the bars' prices."""


def market_figures(orders: pd.DataFrame, tape: BarIndex) -> pd.DataFrame:
    """Return prices and volumes for orders whose `arrived` is set, from their first bar to their last.

    `risk` is proportional to how far the price might move in that time, by the ranges of the day's bars.
    """
    codes, sessions = orders["code"].to_numpy(), tape.sessions
    arrived, ended = orders["arrived"].to_numpy(), orders["end"].fillna(orders["arrived"]).to_numpy()
    started = orders["start"].fillna(orders["arrived"]).to_numpy()
    opening = sessions.opens[sessions.day_of(arrived)]
    arrived = np.where(started < opening, arrived, np.maximum(arrived, opening))  # it waits for the open
    arrived = np.where(orders["start"].isna(), np.maximum(arrived, opening), arrived)
    first, day = _bar_near(tape, codes, arrived), sessions.day_of(ended)
    arrival = orders["arrival_price"].fillna(pd.Series(tape.price_in(first, arrived), orders.index))
    last = np.maximum(_bar_near(tape, codes, ended), first)
    first = np.minimum(first + (arrived >= tape.ends[first]) * (first >= 0), last)
    volume, average = sums(tape.volumes, first, last), vwap(tape.typical, tape.volumes, first, last)
    volume[volume == 0] = np.nan
    quantity, others = orders["quantity"], (volume - orders["quantity"])
    whole_day = tape.day_span(codes, day)
    variance = sums(((tape.highs - tape.lows) / tape.typical) ** 2, *whole_day) / (whole_day[1] - whole_day[0] + 1)
    figures = pd.DataFrame(
        {
            "first_bar": first,
            "last_bar": last,
            "arrival_price": arrival,
            "vwap_price": average,
            "others_vwap_price": (average * volume - quantity * orders["average_price"])
            / others.where(quantity < _MOST_OWN_SHARE * volume),
            "twap_price": tape.twap(first, last),
            "close_price": tape.close(codes, day),
            "risk": np.sqrt(variance * (last - first + 1)),
            "participation": quantity / volume,
            "share_of_day": quantity / pd.Series(sums(tape.volumes, *whole_day), orders.index),
        }
    ).replace(np.inf, np.nan)
    for minutes in MARKOUTS:
        later = np.asarray(ended + np.timedelta64(minutes, "m"), "datetime64[ns]")
        bars = tape.bar_of(codes, later)
        is_known = (later <= tape.ends[bars]) | tape.is_of(bars + 1, codes, day)
        is_same_day = sessions.day_of(np.asarray(later - np.timedelta64(1, "ms"))) == day
        is_same_day |= sessions.is_open(later) & (later <= tape.ends[bars])
        figures[f"after_{minutes}m_price"] = np.where(is_known & is_same_day, tape.price_in(bars, later), np.nan)
    decided = orders["decided"].fillna(orders["arrived"]).to_numpy()
    seen = tape.before(codes, decided)
    then = tape.price_in(np.where(tape.is_of(seen, codes), seen, -1), decided)
    figures["decision_price"] = orders["decision_price"].fillna(
        pd.Series(then, orders.index).where(orders["decided"].notna())
    )
    return figures.assign(decision_price=figures["decision_price"].fillna(arrival))


def _bar_near(tape: BarIndex, codes: Places, times: Times) -> Places:
    """As `bar_of`, but any bar of the day will do."""
    bars, days = tape.before(codes, times), tape.sessions.day_of(times)
    any_bar = np.select([tape.is_of(bars, codes, days), tape.is_of(bars + 1, codes, days)], [bars, bars + 1], -1)
    near = tape.bar_of(codes, times)
    return np.where(near < 0, any_bar, near)


def with_costs(orders: pd.DataFrame) -> pd.DataFrame:
    """Add each cost in bps and the shortfall's parts, which are all of the whole order at its decision price."""
    sign, quantity, paid, arrival = (orders[name] for name in ("sign", "quantity", "average_price", "arrival_price"))
    multiplier = orders["multiplier"]
    value = quantity * paid * multiplier
    costs = {f"{name}_bps": slippage_bps(sign, paid, orders[f"{name}_price"]) for name in BENCHMARKS}
    costs |= {f"after_{n}m_bps": slippage_bps(sign, paid, orders[f"after_{n}m_price"]) for n in MARKOUTS}
    whole = orders["ordered"].fillna(0).clip(lower=quantity)
    left = (whole - quantity).where(whole - quantity > 1e-9 * whole, 0.0)
    trading = sign * (arrival - paid) * quantity * multiplier
    parts = {
        "delay": sign * (orders["decision_price"] - arrival) * whole * multiplier,
        "trading": trading.where(quantity > 0, 0.0),
        "unfilled": (sign * (arrival - orders["last_mid"].fillna(orders["close_price"])) * left * multiplier).where(
            left > 0, 0.0
        ),
        "fees": orders["fees"].fillna(0.0),
    }
    paper: Array = (whole * orders["decision_price"] * multiplier).to_numpy()
    shortfall = pd.DataFrame(parts).sum(axis="columns", skipna=False)
    costs |= {f"shortfall_{name}_bps": (part / paper / BPS).where(shortfall.notna()) for name, part in parts.items()}
    return orders.assign(
        **costs,
        value=value,
        arrival_cash=trading,
        fee_bps=orders["fees"] / value / BPS,
        unfilled=left,
        paper_value=paper,
        shortfall_bps=shortfall / paper / BPS,
        shortfall_cash=shortfall,
    )
