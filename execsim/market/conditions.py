"""The market that a policy meets, which need not be the one that it was fitted for."""

from dataclasses import dataclass, field

from execsim.market.prices import PriceProcess
from execsim.model.impact import ImpactModel


@dataclass(frozen=True)
class Conditions:
    """The true prices, impact and venue. The defaults are the model's own."""

    prices: PriceProcess = field(default_factory=PriceProcess)
    impact: ImpactModel = field(default_factory=ImpactModel)
    latency: float = 0.0
    """The share of an interval, below one, that an order takes to reach the venue."""
    partial_fills: float = 0.0
    """The chance that an order fills only in part, by a uniformly random fraction."""
    halted: frozenset[int] = frozenset()
    """The intervals in which nothing fills, while the price moves on."""
