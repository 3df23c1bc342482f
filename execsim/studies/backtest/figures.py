"""A backtest's days, summed up. Orders of one date share their market, so every interval is clustered by date."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from execsim.model.arrays import Array
from execsim.model.ledger import COST_COLUMNS
from execsim.report.wording import COST_PARTS, TOO_FEW
from execsim.studies.backtest.period import Setup
from execsim.studies.statistics import Estimate, risk_figures

FEWEST_DATES = 30
"""Daily differences are skewed and fat-tailed, so with fewer dates than this an interval is not trusted."""
_ROUNDING = 1e-9
_PARTS = ("timing", "impact", "spread", "vwap_slippage", "twap_slippage")
GAP_GROUPS = 5


def column(days: pd.DataFrame, strategy: str, name: str) -> Array:
    """One strategy's values. Every strategy worked the same orders in the same sequence, so they pair up."""
    return days[name].to_numpy(np.float64)[days["strategy"] == strategy]


def difference(days: pd.DataFrame, strategy: str, against: str, name: str = "objective_bps") -> Estimate:
    """The mean of a column under one strategy, less that under another."""
    dates = days["date"].to_numpy()[days["strategy"] == strategy]
    return Estimate.of(column(days, strategy, name) - column(days, against, name), clusters=dates)


def summarise(days: pd.DataFrame, setup: Setup) -> pd.DataFrame:
    """A row for each strategy, in bps."""
    return pd.DataFrame([_row(days, name, setup) for name in setup.strategies]).set_index("name")


def differences(days: pd.DataFrame, setup: Setup) -> pd.DataFrame:
    """Each objective less each baseline's, on each side and for each symbol where there are several."""
    rows = [
        {"scope": scope, "group": group, "dates": own["date"].nunique(), "name": name} | _versus(own, name, setup)
        for scope, group, own in _subsets(days)
        for name in setup.strategies
    ]
    return pd.DataFrame(rows)


def _subsets(days: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    yield "all", "all", days
    for scope in ("side", "symbol"):
        if days[scope].nunique() > 1:
            yield from ((scope, str(group), own) for group, own in days.groupby(scope, sort=False))


def _versus(days: pd.DataFrame, name: str, setup: Setup) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for baseline in setup.baselines:
        estimate, key = difference(days, name, baseline), f"vs_{baseline}"
        row |= estimate.columns(key)
        row[f"{key}_verdict"] = TOO_FEW if days["date"].nunique() < FEWEST_DATES else estimate.verdict
    return row


def _row(days: pd.DataFrame, name: str, setup: Setup) -> dict[str, Any]:
    own = days[days["strategy"] == name]
    costs, targets = column(own, name, "cost_bps"), column(own, name, "target_bps")
    row: dict[str, Any] = {"name": name, "unit": "bps", "orders": len(own), "dates": own["date"].nunique()}
    row |= risk_figures(costs, targets, setup.risk_aversion, clusters=own["date"])
    row |= {part: own[f"{part}_bps"].mean() for part in _PARTS}
    row |= {f"expected_{part}": value for part, value in expected_parts(own).items()}
    row |= {part: own[part].mean() for part in COST_COLUMNS}
    row |= {"unfilled": own["unfilled"].mean(), "range_missed": outside_range(own).mean()}
    groups = range_by_gap(own)
    row |= {
        f"range_missed_{name}": groups[at].value if groups else math.nan for name, at in (("calm", 0), ("wild", -1))
    }
    row |= {
        "predicted_mean_cost": own["predicted_cost_bps"].mean(),
        "predicted_std_cost": predicted_std(own),
        "predicted_lpm": own["predicted_lpm_bps"].mean(),
        "predicted_miss_probability": own["predicted_miss_probability"].mean(),
    }
    return row | _versus(days, name, setup)


def expected_parts(orders: pd.DataFrame) -> dict[str, float]:
    """The mean cost that the model expected, by part."""
    fixed = {part: orders[f"cost_{part}"].mean() for part in ("spread", "fees", "permanent")}
    temporary = orders["predicted_cost_bps"].mean() - sum(fixed.values())
    return {part: fixed.get(part, temporary) for part in COST_PARTS}


def outside_range(orders: pd.DataFrame) -> Array:
    """One for each order whose cost fell outside the 90% range that it was given, and else zero."""
    held = orders["cost_bps"].between(orders["forecast_p05_bps"] - _ROUNDING, orders["forecast_p95_bps"] + _ROUNDING)
    return np.where(held, 0.0, 1.0)


def range_by_gap(orders: pd.DataFrame) -> list[Estimate]:
    """How often the range was missed in each fifth of overnight gaps, smallest first. Empty if they hardly differ."""
    gaps = orders["overnight_gap"].abs()
    if gaps.nunique() < 2 * GAP_GROUPS:
        return []
    fifths, missed = np.ceil(gaps.rank(pct=True).to_numpy() * GAP_GROUPS), outside_range(orders)
    dates = orders["date"].to_numpy()
    return [Estimate.of(missed[fifths == at], dates[fifths == at]) for at in np.unique(fifths[fifths > 0])]


def predicted_std(orders: pd.DataFrame) -> float:
    """The spread that the model expects of these orders' costs, taken together."""
    return math.sqrt(np.mean(orders["predicted_std_bps"] ** 2) + np.var(orders["predicted_cost_bps"]))
