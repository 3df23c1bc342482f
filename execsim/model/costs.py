"""The cost model: spread, fees, and temporary and permanent impact. Each is in price units for one share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from execsim.model.arrays import Array
from execsim.model.order import MODELS, Costs, Market
from execsim.model.settings import SettingsError

BPS = 1e-4
DEFAULT_IMPACT = "the rule of thumb of Almgren, Thum, Hauptmann and Li (2005)"
YOUR_IMPACT = "the figures that you gave"
DEFAULT_EXPONENT = 0.6
_LEAST_LOCAL_VOLATILITY = 0.1
"""As a share of the mean, so that a stretch with no variance is not free to trade in."""


@dataclass(frozen=True)
class CostModel:
    """The terms that cost the same under any schedule, each one number or an array with one for each path.

    They enter a problem through its target. Temporary impact enters as its market power and impact profile.
    """

    half_spread: Any = 0.0
    fee: Any = 0.0
    permanent_impact: Any = 0.0

    @classmethod
    def of(cls, market: Market) -> Self:
        half_spread, fee = (bps * BPS * market.price for bps in (market.half_spread_bps, market.fee_bps))
        return cls(half_spread, fee, market.permanent_impact)

    @cached_property
    def is_free(self) -> bool:
        return not any(map(np.any, (self.half_spread, self.fee, self.permanent_impact)))

    def permanent(self, shares: Any) -> Any:
        """What a slice pays of its own permanent impact: the average share meets half of it."""
        return self.permanent_impact / 2 * shares

    def unavoidable(self, quantity: Any, remaining: Any = 0.0) -> Any:
        """What each share traded so far has cost, counting the permanent impact on the `remaining` ones."""
        return self.permanent(quantity + remaining) + self.half_spread + self.fee

    def scaled(self, factor: float) -> Self:
        """The same costs in basis points, at a price so many times as high."""
        return type(self)(self.half_spread * factor, self.fee * factor, self.permanent_impact * factor)


def temporary_impact(market: Market, rate: float) -> float:
    """The price move for each share a day. The default is concave, so its line is drawn through `rate`."""
    default = 0.142 * market.daily_volatility * market.price * math.pow(rate / market.daily_volume, DEFAULT_EXPONENT)
    return market.temporary_impact or market.impact_scale * default / rate


def net_impact(market: Market, quantity: float, days: float, intervals: int) -> float:
    """Temporary impact for an order that follows so many days' volume.

    An instant slice's price already holds its permanent impact, which is taken out to leave the paper's eta.
    """
    temporary = temporary_impact(market, quantity / days)
    least = CostModel.of(market).permanent(days / intervals) if MODELS[market.model].slices == "instant" else 0.0
    if temporary <= least:
        message = (
            f"{temporary:.4g} must be above {least:.4g}, which is half an interval's permanent impact; otherwise "
            "eta <= 0 and trading faster would cost nothing. Raise temporary_impact or lower permanent_impact."
        )
        raise SettingsError([("market.temporary_impact", message)])
    return temporary - least


def impact_curve(lengths: Array, variances: Array) -> Array:
    """Each interval's volatility over the mean. One that takes no trading time has that of the interval before."""
    timed = np.maximum.accumulate(np.where(lengths > 0, np.arange(len(lengths)), np.argmax(lengths > 0)))
    mean = variances[lengths > 0].sum() / lengths.sum()
    curve: Array = np.sqrt(variances[timed] / lengths[timed] / mean).clip(_LEAST_LOCAL_VOLATILITY)
    return curve


def liquidity_factor(variance: Any, volume: Any, exponent: float) -> Any:
    """Temporary impact over its forecast, given the true variance and volume over theirs."""
    variance, volume = (np.minimum(np.maximum(ratio, 0.2), 5.0) for ratio in (variance, volume))
    return np.sqrt(variance) * volume**-exponent


def impact_source(costs: Costs) -> str:
    """Where the figure for temporary impact came from."""
    if costs.temporary_impact is None:
        return f"{costs.impact_scale:g} times " * (costs.impact_scale != 1) + DEFAULT_IMPACT
    stated = costs.impact_source  # a calibrated file still names the default after a user adds a figure
    return stated if stated and not stated.endswith(DEFAULT_IMPACT) else YOUR_IMPACT
