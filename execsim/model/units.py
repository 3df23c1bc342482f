"""Every conversion between a real order and its standardised problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from execsim.model.arrays import Array, Values
from execsim.model.costs import BPS, CostModel, impact_source
from execsim.model.hours import format_clock
from execsim.model.order import Market, Order, day_length, exact
from execsim.model.problem import Problem
from execsim.model.timeline import Timeline

Amount = TypeVar("Amount", float, Array)


@dataclass(frozen=True)
class Units:
    """A problem, and what its units are worth. The defaults are those of the standardised problem itself."""

    problem: Problem
    order: Order | None = None
    market: Market | None = None
    timeline: Timeline | None = None
    costs: CostModel = field(default_factory=CostModel)
    sign: float = 1.0
    """1 for a sell and -1 for a buy, so that sign * (arrival price - price) is what hurts."""
    lots: float = 1.0
    lot_size: float = 1.0
    price: float = 0.0
    risk: float = 1.0
    """Standard deviation of the price over the time that the order is worked."""
    multiplier: float = 1.0
    """The cash that one unit gains when its price rises by one."""

    @property
    def real(self) -> bool:
        """Whether there are shares and prices behind the problem."""
        return self.order is not None

    @property
    def quantity(self) -> float:
        """The size of the order in shares."""
        return self.order.quantity if self.order else 1.0

    @property
    def limit_price(self) -> float | None:
        return self.order.limit_price if self.order else None

    @property
    def start_seconds(self) -> float:
        """Trading time from the open to the first interval."""
        return self.timeline.start if self.timeline else 0.0

    @property
    def seconds(self) -> float:
        """Trading time in which the order is worked."""
        return self.timeline.seconds if self.timeline else 1.0

    @property
    def half_spread(self) -> float:
        return self.costs.half_spread  # type: ignore[no-any-return]

    @property
    def fee(self) -> float:
        return self.costs.fee  # type: ignore[no-any-return]

    @property
    def permanent_impact(self) -> float:
        return self.costs.permanent_impact  # type: ignore[no-any-return]

    @property
    def cost_unit(self) -> str:
        """The name of the unit in which costs are reported."""
        return "bps" if self.real else "standardised"

    @property
    def cost_scale(self) -> float:
        """One standardised unit of cost in the reported unit. It converts spreads, differences and LPM."""
        return self.risk / (self.price * BPS) if self.real else 1.0

    @property
    def impact_source(self) -> str | None:
        """Where the impact figure came from."""
        return None if self.market is None else impact_source(self.market)

    @property
    def caps(self) -> Array:
        """The most lots that each interval may trade."""
        return whole_lots(self.problem.caps * self.lots) if self.real else self.problem.caps

    @property
    def share_of_volume(self) -> float:
        """The order's share of the day's forecast volume, which is less on a half day."""
        return self.quantity / (self.market.daily_volume * day_length(self.market)) if self.market else np.nan

    @property
    def market_volumes(self) -> Array:
        """The shares that the market is forecast to trade in each interval."""
        return self.problem.volume_shares * self.quantity / (self.problem.participation or np.nan)

    @property
    def target(self) -> float:
        """The target cost in the reported unit."""
        return self.reported_cost(self.problem.target_cost)

    @cached_property
    def places(self) -> int:
        """The decimals of a lot."""
        return -int(exact(self.lot_size).as_tuple().exponent)

    def real_order(self) -> tuple[Order, Market]:
        """For code that never meets a standardised problem."""
        assert self.order
        assert self.market
        return self.order, self.market

    def temporary_impact(self, index: int) -> float:
        """The price given up per share for each share in slice `index`, net of permanent impact.

        Under concave impact it multiplies the slice's shares to the power of the problem's `impact_exponent`.
        """
        problem = self.problem
        return float(problem.impact_weights[index - 1] * self.risk / self.quantity**problem.impact_exponent)

    def unavoidable_cost(self, remaining: Amount) -> Amount | float:
        """The cash that any strategy has paid once `remaining` shares are left: permanent impact, spread and fees."""
        if self.costs.is_free:
            return 0.0
        cash: Amount = (self.quantity - remaining) * self.costs.unavoidable(self.quantity, remaining) * self.multiplier
        return cash

    def standardise(self, shortfall: Amount, remaining: Amount) -> Amount:
        """Turn a marked-to-market shortfall in cash into the cost C_k that policies see."""
        return (shortfall - self.unavoidable_cost(remaining)) * (1 / (self.risk * self.quantity * self.multiplier))

    def reported_cost(self, cost: Amount) -> Amount:
        """Turn a final cost C_K into the reported unit: for a real order, the whole shortfall in bps."""
        return (cost + self.unavoidable_cost(0.0) / (self.risk * self.quantity * self.multiplier)) * self.cost_scale

    def in_shares(self, lots: Array) -> Array:
        """Turn lots into shares for display, without the rounding error that a decimal lot size leaves."""
        scale = 10.0**self.places
        return np.rint(lots * self.lot_size * scale) / scale if self.real else lots

    def cash(self, bps: Amount) -> Amount:
        """Turn basis points of the order's value into cash."""
        return bps * (BPS * self.price * self.quantity * self.multiplier)

    def clock(self, index: int) -> str | None:
        """The time of day at which interval `index` starts. One past the last is the end."""
        timeline = self.timeline
        return None if timeline is None else format_clock(timeline.hours.clock(float(timeline.edges[index - 1])))

    def at_price(self, price: float) -> Self:
        """Move to another arrival price, keeping the problem and so every figure in basis points."""
        scale = price / self.price
        return replace(self, price=price, risk=self.risk * scale, costs=self.costs.scaled(scale))

    def without_limit(self) -> Self:
        """The same order, free of any limit price."""
        return replace(self, order=self.order.replace(limit_price=None)) if self.order and self.limit_price else self


@dataclass(frozen=True)
class OrderBatch(Units):
    """Units whose every figure is an array with an entry for each path. The arithmetic of `Units` is elementwise.

    The orders share the number of intervals, the kind of slice and the exponent, which `problem` gives.
    """

    arrays: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, orders: Sequence[Units], positions: Any) -> Self:
        """Put the order at each of `positions` on a path."""

        def gathered(owners: Sequence[Any], names: str) -> dict[str, Any]:
            return {
                name: np.array([getattr(each, name) for each in owners]).T[..., positions] for name in names.split()
            }

        arrays = gathered(orders, "quantity caps places") | gathered(
            [each.problem for each in orders], "impact_weights"
        )
        costs = CostModel(**gathered([each.costs for each in orders], "half_spread fee permanent_impact"))
        figures = gathered(orders, "sign lots lot_size price risk multiplier")
        return cls(orders[0].problem, costs=costs, **figures, arrays=arrays)

    @property
    def real(self) -> bool:
        return True

    @property
    def quantity(self) -> Any:
        return self.arrays["quantity"]

    @property
    def caps(self) -> Any:
        return self.arrays["caps"]

    @property
    def places(self) -> Any:
        return self.arrays["places"]

    def temporary_impact(self, index: int) -> Any:
        return self.arrays["impact_weights"][index - 1] * self._per_share

    @cached_property
    def _per_share(self) -> Any:
        return self.risk / self.quantity**self.problem.impact_exponent


class ImpactModel:
    """The temporary and permanent impact that policies are fitted for. Subclass it for another.

    Each method gives a move against the trader, in price units, for a slice of `shares` in interval `index`.
    """

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        """How far the slice's average price is from the mid, the spread aside."""
        slope, exponent = units.temporary_impact(index), units.problem.impact_exponent
        if exponent == 1:
            return (slope + units.costs.permanent(1.0)) * shares  # type: ignore[no-any-return]
        return slope * np.power(shares, exponent) + units.costs.permanent(shares)  # type: ignore[no-any-return]

    def lasting(self, units: Units, index: int, shares: Values) -> Values:
        """How far the slice moves the mid for good."""
        return 0.0 if units.costs.is_free else units.permanent_impact * shares

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        """The passing displacement of the mid as the interval ends, given the one `carried` into it."""
        return 0.0


def whole_lots(lots: Array) -> Array:
    """Round down, forgiving the error of floating point."""
    return np.floor(lots * (1 + 1e-15) + 1e-6)
