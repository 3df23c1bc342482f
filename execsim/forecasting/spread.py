"""The half-spread, from the best evidence that the bars hold."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from execsim.forecasting.measured import Measured
from execsim.model.units import BPS

QUOTED, ESTIMATED, HALF_TICK = "from the quotes", "estimated from the bars (EDGE)", "half a tick"
_CONFIDENCE = 0.995
PENNY_EXCHANGES = {"XNYS"}
"""Stocks there trade at fractions of a cent, but from a dollar up are quoted in whole ones."""


@dataclass(frozen=True)
class Spread:
    """What some days say of the spread. A figure is zero if they say nothing."""

    quoted_bps: float = 0.0
    estimated_bps: float = 0.0
    tick: float = 0.0

    @classmethod
    def of(cls, days: Sequence[Measured], exchange: str | None) -> Self:
        if quoted := _known([day.day.half_spread_bps for day in days]):
            return cls(quoted_bps=statistics.fmean(quoted))
        tick = statistics.median(_known([day.tick for day in days]) or [0.0])
        if exchange in PENNY_EXCHANGES and days[-1].day.closes[-1] >= 1:
            tick = 0.01
        squares = np.array(_known([day.squared_spread for day in days]))
        count = len(squares)
        clear = count > 2 and squares.mean() > stdtrit(count - 1, _CONFIDENCE) * squares.std(ddof=1) / count**0.5
        return cls(estimated_bps=math.sqrt(squares.mean()) / 2 / BPS if clear else 0.0, tick=tick)

    def half_bps(self, price: float) -> tuple[float, str]:
        """The half-spread at a price, and where it is from."""
        if self.quoted_bps:
            return self.quoted_bps, QUOTED
        floor = self.tick / 2 / price / BPS
        return (self.estimated_bps, ESTIMATED) if self.estimated_bps > floor else (floor, HALF_TICK)


def _known(values: list[float]) -> list[float]:
    return [value for value in values if math.isfinite(value)]
