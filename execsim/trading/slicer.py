"""The guard's decisions as exact quantities that a venue accepts."""

from decimal import ROUND_CEILING, Decimal

from execsim.model.guard import Guard
from execsim.model.order import exact
from execsim.model.units import Units
from execsim.trading.child import ZERO, plain


class Slicer:
    """Sizes slices in whole lots. Only the slice that ends the order carries the odd part that a partial fill left."""

    def __init__(self, units: Units, min_quantity: float | None) -> None:
        self._guard = Guard(units)
        self.lot = plain(exact(units.lot_size))
        self.least = (exact(min_quantity or 0) / self.lot).to_integral_value(ROUND_CEILING) * self.lot

    def slice(self, index: int, remaining: Decimal, wanted: float) -> Decimal:
        """Return what to trade in an interval, given the share of the order that the policy wants to keep."""
        size = self._guarded(index, remaining, wanted)
        most = self._guarded(index, remaining, 0.0)
        if 0 < size < self.least:
            can_wait = not self._guarded(index, remaining, 1.0)
            size = ZERO if can_wait else min(self.least, most)
        if size and 0 < remaining - size < self.least:
            size = remaining if most == remaining else remaining - self.least
        return self.sendable(size, remaining)

    def sendable(self, size: Decimal, remaining: Decimal) -> Decimal:
        """Return as much of `size` as one child may be."""
        size = size if size == remaining else size // self.lot * self.lot
        return plain(size) if size > 0 and size >= self.least else ZERO

    def _guarded(self, index: int, remaining: Decimal, wanted: float) -> Decimal:
        lots = float(remaining / self.lot)
        kept = float(self._guard.keep(index, lots, wanted))
        return int(lots - kept + 1e-6) * self.lot if kept else remaining
