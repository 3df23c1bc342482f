"""Many real orders as one batch, each on a path of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from execsim.model.arrays import Array
from execsim.model.units import Units

_EACH = ("sign", "lots", "lot_size", "price", "risk", "permanent_impact", "half_spread", "fee", "multiplier")


@dataclass(frozen=True)
class Stack(Units):
    """Units whose every figure is an array with an entry for each order. The arithmetic of `Units` is elementwise.

    The orders share the number of intervals, the kind of slice and the exponent, which `problem` gives.
    """

    arrays: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_orders(cls, orders: Sequence[Units], positions: Any) -> Self:
        """Put the order at each of `positions` on a path."""

        def gathered(values: list[Any]) -> Any:
            return np.array(values).T[..., positions]

        arrays = {name: gathered([getattr(order, name) for order in orders]) for name in ("quantity", "caps", "places")}
        arrays["weights"] = gathered([order.problem.impact_weights for order in orders])
        figures = {name: gathered([getattr(order, name) for order in orders]) for name in _EACH}
        return cls(orders[0].problem, **figures, arrays=arrays)

    @property
    def real(self) -> bool:
        return True

    @property
    def quantity(self) -> Any:
        return self.arrays["quantity"]

    @property
    def caps(self) -> Any:
        return self.arrays["caps"]

    def in_shares(self, lots: Array) -> Array:
        scale = 10.0 ** self.arrays["places"]
        shares: Array = np.rint(lots * self.lot_size * scale) / scale
        return shares

    def temporary_impact(self, index: int) -> Any:
        return self.arrays["weights"][index - 1] * self.risk / self.quantity**self.problem.impact_exponent
