"""The half-spread, from the best evidence that the bars hold."""

from typing import Any, NamedTuple

import numpy as np

from execsim.forecasting.measured import Measured, row_means, row_medians
from execsim.model.arrays import Array
from execsim.model.costs import BPS

QUOTED, ESTIMATED, HALF_TICK = "from the quotes", "estimated from the bars (EDGE)", "half a tick"
_CONFIDENCE, _NORMAL_QUANTILE = 0.995, 2.575
PENNY_EXCHANGES = {"XNYS"}
"""Stocks there trade at fractions of a cent, but from a dollar up are quoted in whole ones."""


class Spread(NamedTuple):
    """What some days say of the spread. A figure is zero if they say nothing."""

    quoted_bps: float = 0.0
    estimated_bps: float = 0.0
    tick: float = 0.0

    def half_bps(self, price: float) -> tuple[float, str]:
        """The half-spread at a price, and where it is from."""
        if self.quoted_bps:
            return self.quoted_bps, QUOTED
        floor = self.tick / 2 / price / BPS
        return (self.estimated_bps, ESTIMATED) if self.estimated_bps > floor else (floor, HALF_TICK)


def spreads(past: Measured, rows: Any, exchange: str | None) -> list[Spread]:
    """The spread that each row of past days shows. A row that has too few days starts with -1."""

    def windows(values: Any) -> Array:
        return np.where((rows >= 0) & np.isfinite(values)[rows], np.asarray(values)[rows], np.nan)

    ticks = row_medians(windows(past.ticks()))
    if exchange in PENNY_EXCHANGES:
        ticks[np.array([day.closes[-1] for day in past.days])[rows[:, -1]] >= 1] = 0.01
    squares = windows(past.squared_spreads())
    means, freedom = row_means(squares), (~np.isnan(squares)).sum(axis=1) - 1
    errors = np.sqrt(row_means((squares - means[:, None]) ** 2) / np.maximum(freedom, 1))
    is_clear = (freedom > 1) & (means > _NORMAL_QUANTILE * errors)
    if is_clear.any():  # Student's quantile is higher still, and SciPy is slow to import
        from scipy.special import stdtrit

        is_clear &= means > stdtrit(np.maximum(freedom, 1), _CONFIDENCE) * errors
    quoted, estimated = row_means(windows([day.half_spread_bps for day in past.days])), np.sqrt(means * is_clear)
    return [Spread(*each) for each in np.column_stack([quoted, estimated / 2 / BPS, ticks]).tolist()]
