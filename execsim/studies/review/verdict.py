"""A review's answer in a few sentences, and the phrases that its tables share with it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from execsim.report.formats import number, percent, price_decimals, quantity, with_interval
from execsim.studies.review.across import weighted
from execsim.studies.review.grouping import SIMULATED
from execsim.studies.statistics import Estimate

_RANGE_TO_HALF_WIDTH = 1.96 / (2 * 1.645)
_LUCK = {"within noise": "which luck can explain", "better": "too good for luck", "worse": "too much for luck"}


def verdict(
    every: pd.DataFrame, priced: pd.DataFrame, planned: pd.DataFrame, strategy: str, *, has_bars: bool
) -> Iterator[str]:
    if priced.empty:
        orders = every[every["fills"] > 0]
        if len(orders) == 1:
            yield f"{name_of(orders.iloc[0])} at an average of {price_text(orders['average_price'].iloc[0])}."
        yield from _never_filled(every)
        if not has_bars:
            is_real = not orders["is_simulated"].all()
            yield "For costs, give the day's prices: --bars FILE --exchange CODE." if is_real else SIMULATED
        return
    only = priced.iloc[0]
    subject = (
        f"{name_of(only)} at {price_text(only['average_price'])}. It" if len(priced) == 1 else f"{len(priced):,} orders"
    )
    text = f"{subject} cost {bps(mean_of(priced, 'arrival_bps'))} bps against arrival"
    text += f" ({cash_text(priced['arrival_cash'].sum())} in cash)"
    text += f" and {bps(mean_of(priced, 'vwap_bps'))} against VWAP" * bool(priced["vwap_bps"].count())
    yield f"{text}, before fees."
    yield from _never_filled(every)
    if len(planned) == 1:
        yield from _one_against_plan(planned.iloc[0], strategy, "it" if len(priced) == 1 else labels(planned)[0])
    elif len(planned):
        excess = mean_of(planned, planned["judged_bps"] - planned["expected_bps"])
        # A few orders may agree by chance, so the interval is never narrower than their ranges imply.
        risks = (planned["forecast_p95_bps"] - planned["forecast_p05_bps"]) * planned["value"] / planned["value"].sum()
        excess = replace(excess, half_width=max(excess.half_width, _RANGE_TO_HALF_WIDTH * (risks**2).sum() ** 0.5))
        inside = int(planned["percentile"].between(5, 95).sum())
        subject = "They" if len(planned) == len(priced) else f"The {len(planned):,} with a plan"
        if planned["is_paper"].any():
            subject = f"With modelled impact added to paper fills, {subject.lower()}"
        yield (
            f"{subject} cost {_more_or_less(excess)} than their plans expected, {_LUCK[excess.verdict]}; "
            f"{inside:,} of {len(planned):,} fell within their 90% range."
        )
        vwap, policy = (
            _more_or_less(mean_of(planned, planned["judged_bps"] - planned[name]))
            for name in ("replay_vwap_bps", "replay_policy_bps")
        )
        other = f", and {policy} than {strategy}" * (strategy != "vwap")
        if planned["replay_vwap_bps"].notna().any():
            yield f"That is {vwap} than VWAP would have cost on the same days{other}."


def _never_filled(orders: pd.DataFrame) -> Iterator[str]:
    if not len(short := orders[orders["unfilled"] > 0]):
        return
    text = f"{len(short):,} of the {len(orders):,} orders did not fill in full."
    if len(orders) == 1:
        left, ordered = short["unfilled"].iloc[0], short["ordered"].iloc[0]
        text = f"{quantity(left)} of the {quantity(ordered)} ordered ({percent(left / ordered)}) never filled."
    if (whole := orders[orders["shortfall_bps"].notna()])["unfilled"].any():
        text += f" With the rest marked at {marked_at(whole)}, the whole order{'s' * (len(whole) > 1)} cost"
        shortfall = bps(mean_of(whole, "shortfall_bps", "paper_value"))
        text += f" {shortfall} bps ({cash_text(whole['shortfall_cash'].sum())} in cash)."
    yield text


def _one_against_plan(order: "pd.Series[Any]", strategy: str, name: str) -> Iterator[str]:
    is_part = order["unfilled"] and not order["ticket"]
    subject = "what filled" if name == "it" and is_part else name
    whose = "its ticket" if order["ticket"] else "the plan"
    place = f"{'within' if 5 <= order['percentile'] <= 95 else 'outside'} {whose}'s 90% range"
    if order["is_paper"]:
        fees = ", and its fees" * bool(order["ticket"] and order["cost_fees"])
        text = f"Paper fills hold no impact. With {order['modelled_impact_bps']:z.1f} bps of it modelled{fees}, "
        text += f"{subject} cost {order['judged_bps']:z.1f}:"
    else:
        text = f"The cost of {subject} is" if subject != "it" else "That is"
    yield f"{text} {place}, at percentile {order['percentile']:.0f}."
    text = f"{whose.capitalize()} expected {order['expected_bps']:z.1f} bps."
    if pd.notna(luck := order["judged_bps"] - order["schedule_expected_bps"]):
        text += f" At the pace actually traded, the day's forecast was {order['schedule_expected_bps']:z.1f}; price "
        text += f"moves and the quality of the fills then {'added' if luck > 0 else 'saved'} {abs(luck):.1f}."
    yield text
    if pd.notna(order["replay_vwap_bps"]):
        other = f" and {strategy} {order['replay_policy_bps']:z.1f}" * (strategy != "vwap")
        when = "For the filled shares alone" if is_part else "On the day"
        when += " and with no limit price" * bool(order["scenario"] and "limit_price" in order["scenario"]["order"])
        yield f"{when}, VWAP would have cost {order['replay_vwap_bps']:z.1f}{other}."


def _more_or_less(difference: Estimate) -> str:
    return f"{bps(difference.scaled(-1))} bps less" if difference.value < 0 else f"{bps(difference)} bps more"


def mean_of(orders: pd.DataFrame, values: "str | pd.Series[float]", weight: str = "value") -> Estimate:
    return weighted(orders[values] if isinstance(values, str) else values, orders[weight], orders["date"])


def bps(mean: Estimate) -> str:
    return with_interval(mean.value, mean.half_width, 1)


def cash_text(amount: float) -> str:
    return number(amount, 0 if abs(amount) >= 100 else 2)


def price_text(price: float) -> str:
    return number(price, price_decimals(price)) if price > 0 else "-"


def name_of(order: "pd.Series[Any]") -> str:
    return f"{'Sold' if order['side'] == 'sell' else 'Bought'} {quantity(order['quantity'])} {order['symbol']}".strip()


def labels(orders: pd.DataFrame) -> list[str]:
    return [f"{row.date:%m-%d} {row.side} {row.symbol}" for row in orders.itertuples()]


def marked_at(orders: pd.DataFrame) -> str:
    known = orders["last_mid"][orders["unfilled"] > 0].notna()
    return "the last mid" if known.all() else "the close, or a paper order's last mid" if known.any() else "the close"
