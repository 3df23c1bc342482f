"""From executions to the cost that policies see, and to the breakdown that every command reports."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from execsim.model.arrays import Array, Values
from execsim.model.units import Units


@dataclass(frozen=True, slots=True)
class Interval:
    """What is known as interval `index` (1 to K) starts, for one order or as read-only arrays for a batch."""

    index: int
    remaining: Values
    """x_{k-1}: the share of the order that is left."""
    cost: Values
    """C_{k-1}: the standardised cost so far, with what is left marked to the market."""
    relative_volume: Values = 1.0
    """The market's volume so far over its forecast. It is one wherever volume is not observed."""


class Breakdown(NamedTuple):
    """The parts of a cost, which add up to it, in the reported unit. Each is a number, or one for each path."""

    spread: Any
    fees: Any
    temporary: Any
    permanent: Any
    timing: Any = 0.0
    """The market's own move on the shares that were filled."""
    unfilled: Any = 0.0
    """The opportunity cost: the market's own move on the rest."""

    @classmethod
    def modelled(cls, units: Units, temporary: float, timing: float = 0.0, unfilled: float = 0.0) -> Self:
        """The cost of the whole order, given the standardised parts that depend on how it is worked."""
        costs, scale = units.costs, units.cost_scale
        fixed = costs.half_spread, costs.fee, costs.permanent(units.quantity)
        spread, fees, permanent = (each * scale / units.risk for each in fixed)
        return cls(spread, fees, temporary * scale, permanent, timing * scale, unfilled * scale)

    @property
    def total(self) -> Any:
        return sum(self)

    def columns(self) -> dict[str, Any]:
        """The parts under the names that they have in every table and JSON file."""
        return dict(zip(COST_COLUMNS, self, strict=True))


COST_COLUMNS = tuple(f"cost_{part}" for part in Breakdown._fields)


class Ledger:
    """What is left of an order and what its fills have cost, for each path of a batch."""

    def __init__(self, units: Units, paths: int = 1) -> None:
        self.units = units
        self._point_value = units.sign * units.lot_size * units.multiplier
        self.remaining: Array = np.full(paths, units.lots)
        """Lots left."""
        # Against the arrival price, in price times lots: the fills, and the market's own part of that.
        self._paid, self._timing = np.zeros(paths), np.zeros(paths)
        self._unfilled: Values = 0.0
        self._slippage: Values = 0.0

    def record(self, lots: Values, price: Values, market: Values, *, is_closing: bool = False) -> None:
        """Enter a fill at a `price` that includes impact and the half-spread, but not the fee.

        `market` is the mid as it would have been without the order. A closing trade stands in for what never filled.
        """
        units = self.units
        self._paid += (units.price + units.sign * units.fee - price) * lots
        if is_closing:
            self._unfilled = self._unfilled + (units.price - market) * lots
        else:
            self._timing += (units.price - market) * lots
        self.remaining = self.remaining - lots

    def count_slippage(self, lots: Values, half_spread: Values) -> None:
        """Count towards the spread what real fills paid beyond the modelled one."""
        self._slippage = self._slippage + (half_spread - self.units.half_spread) * self.units.sign * lots

    def shortfall(self, mid: Values) -> Array:
        """The cash lost against the arrival price, with what is left marked at `mid`."""
        return (self._paid + (self.units.price - mid) * self.remaining) * self._point_value

    def cost(self, mid: Values) -> Array:
        """The standardised cost C_k."""
        return self.units.standardise(self.shortfall(mid), self.remaining * self.units.lot_size)

    def interval(self, index: int, mid: Values, relative_volume: Values = 1.0) -> Interval:
        """The event that opens interval `index`."""
        remaining, cost = self.remaining / self.units.lots, self.cost(mid)
        remaining.flags.writeable = cost.flags.writeable = False
        return Interval(index, remaining, cost, relative_volume)

    def breakdown(self, mid: Values, market: Values) -> Breakdown:
        """Split the shortfall at `mid`, which would have been `market` without the order."""
        units, left = self.units, self.remaining
        scale = units.cost_scale / (units.risk * units.lots)
        done, signed = (units.lots - left) * scale, units.sign * scale
        spread, fees = units.half_spread * done + self._slippage * signed, units.fee * done
        permanent = units.costs.permanent(units.quantity + left * units.lot_size) * done
        timing, unfilled = self._timing * signed, (self._unfilled + (units.price - market) * left) * signed + 0.0
        total = self.shortfall(mid) / self._point_value * signed
        return Breakdown(
            spread, fees, total - spread - fees - permanent - timing - unfilled, permanent, timing, unfilled
        )
