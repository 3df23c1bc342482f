"""The figures and names that a review's verdict and tables share."""

from typing import Any

import pandas as pd

from execsim.report.formats import number, price_decimals, quantity, with_interval
from execsim.studies.review.across import weighted
from execsim.studies.statistics import Estimate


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
