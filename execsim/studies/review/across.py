"""Figures across orders: means weighted by value, with intervals, and the orders that stand out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from execsim.errors import InputError, suggest
from execsim.model.arrays import Array
from execsim.readers.fills.columns import OWN
from execsim.studies.review.costs import BENCHMARKS, MARKOUTS
from execsim.studies.review.grouping import MIXED
from execsim.studies.statistics import Estimate

MEASURES = [*(f"{name}_bps" for name in BENCHMARKS), "fee_bps", *(f"after_{n}m_bps" for n in MARKOUTS)]
FEWEST_DAYS = 5
_FEWEST_FOR_OUTLIERS, _OUTLYING = 8, 3.5
_MOST_GROUPS, _MOST_COLUMNS = 12, 4
_SIZES = {"under 1%": 0.01, "1% to 5%": 0.05, "5% to 10%": 0.1, "over 10%": math.inf}


def weighted(values: Any, weights: Any, dates: Any) -> Estimate:
    """A weighted mean. Its interval is the jackknife's: by day if there are enough days, else by order.

    A few orders that outweigh the rest count as few.
    """
    values, weights, dates = (np.asarray(each) for each in (values, weights, dates))
    known = np.isfinite(values) & (weights > 0)
    if not known.any():
        return Estimate(math.nan, math.nan, math.nan)
    values, shares = values[known], weights[known] / weights[known].sum()
    mean, days = float(shares @ values), np.unique(dates[known], return_inverse=True)[1]
    clusters = days if days.max() + 1 >= FEWEST_DAYS else np.arange(len(values))
    sizes: Array = np.bincount(clusters, shares).astype(np.float64)
    if len(sizes) < 2 or sizes.max() >= 1:
        return Estimate(mean, math.inf, math.inf)
    shifts = np.bincount(clusters, shares * (values - mean)) / (1 - sizes)
    stderr = math.sqrt(np.square(shifts).sum() * (len(sizes) - 1) / len(sizes))
    return Estimate(mean, stderr, stderr * float(stdtrit(max(1 / np.square(sizes).sum() - 1, 1), 0.975)))


def summary(orders: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """A row for all orders, and one for each side, symbol, size, and value of a column of the user's."""
    sizes = pd.cut(orders["share_of_day"], [0, *_SIZES.values()], labels=list(_SIZES))
    labels = {"all": pd.Series("all", orders.index), "side": orders["side"], "symbol": orders["symbol"], "size": sizes}
    labels |= {name.removeprefix(OWN): orders[name] for name in _own_columns(orders, by)}
    columns = {name: orders[name].to_numpy() for name in (*MEASURES, "value", "date", "arrival_cash")}
    rows = []
    for name, label in labels.items():
        for value, members in label.groupby(label, observed=True).indices.items():
            own = {key: cells[members] for key, cells in columns.items()}
            row = {"by": name, "group": value, "orders": len(members), "value": own["value"].sum()}
            row["arrival_cash"] = pd.Series(own["arrival_cash"]).sum(min_count=1)
            for measure in MEASURES:
                row |= weighted(own[measure], own["value"], own["date"]).columns(measure)
            rows.append(row)
    return pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)


def _own_columns(orders: pd.DataFrame, by: Sequence[str]) -> list[str]:
    """Those asked for, or else any that sort the orders into a few groups of words."""
    own = {name.removeprefix(OWN).casefold(): name for name in orders.columns if name.startswith(OWN)}
    own |= {name: name for name in ("currency", "urgency") if (orders[name] != "").any()}
    by = [name for name in by if name.casefold() not in ("side", "symbol", "size")]
    for name in by:
        if name.casefold() not in own:
            choices = (
                suggest(name, [name.removeprefix(OWN) for name in own.values()]) if own else "They have no others."
            )
            raise InputError(f"--by {name} is no column of the fills or the orders. {choices}")

    def sorts(cells: "pd.Series[Any]") -> bool:
        words = cells[~cells.isin([MIXED, ""])]
        is_wordy = bool(words.str.contains(r"[^\W\d_]").all() and not words.str.contains(r"\d:\d\d").any())
        return 1 < words.nunique() <= min(_MOST_GROUPS, len(cells) / 2) and 2 * len(words) > len(cells) and is_wordy

    asked = [own[name.casefold()] for name in by]
    return asked or [name for name in own.values() if sorts(orders[name])][:_MOST_COLUMNS]


def outliers(orders: pd.DataFrame) -> "pd.Series[bool]":
    """Orders outside 99 in 100 of their own forecast, or far from the others for their day's volatility and length."""
    found = (orders["percentile"] - 50).abs() > 49.5
    for measure in ("arrival_bps", "vwap_bps"):
        scaled = orders[measure] / orders["risk"].where(orders["risk"] > 0)
        if scaled.count() >= _FEWEST_FOR_OUTLIERS and (distance := (scaled - scaled.median()).abs()).median() > 0:
            found |= distance > _OUTLYING * 1.4826 * distance.median()
    return found
