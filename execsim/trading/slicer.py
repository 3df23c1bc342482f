"""A policy's decisions as exact quantities that a venue accepts."""

from dataclasses import replace
from decimal import ROUND_CEILING, Decimal

import numpy as np

from execsim.errors import InputError
from execsim.model.guard import Guard
from execsim.model.interval import Interval
from execsim.model.order import exact
from execsim.policy.base import Policy
from execsim.trading.child import ZERO, plain
from execsim.trading.progress import Decision, Progress

_HASTE, _HASTE_UNDER_A_LIMIT = 4, 2  # a price that has only just come back is easily pushed away again


class Slicer:
    """Sizes slices in whole lots. Only the slice that ends the order carries the odd part that a partial fill left."""

    def __init__(self, policy: Policy, min_quantity: float | None) -> None:
        units, order = policy.units, policy.units.order
        assert order
        self._policy, self._problem, self._guard = policy, units.problem, Guard(units)
        self._quantity = exact(order.quantity)
        self._catches_up_gently = units.problem.slices == "worked" or order.limit_price is not None
        self.haste = _HASTE if order.limit_price is None else _HASTE_UNDER_A_LIMIT
        """How many times the policy's own rate an order that is behind may go, while there is time."""
        self.lot = plain(exact(units.lot_size))
        self.short_lot: Decimal | None = None
        """Set while the account is short and the venue takes short sales only in a coarser lot."""
        self.least = self.round_up(exact(min_quantity or 0))
        self.most = self.round_down(exact(order.max_child)) if order.max_child else self._quantity
        if order.max_child and self.most < self.least:
            raise InputError(f"order.max_child is under the smallest child of {self.least:,f}. Raise it.")

    @property
    def smallest(self) -> Decimal:
        return max(self.least, self.short_lot or self.lot)

    def round_down(self, size: Decimal) -> Decimal:
        return size // self.lot * self.lot

    def round_up(self, size: Decimal) -> Decimal:
        return (size / self.lot).to_integral_value(ROUND_CEILING) * self.lot

    def decide(self, event: Interval, remaining: Decimal, progress: Progress, cap_scale: float) -> Decision:
        """Return what to trade in an interval. `cap_scale` is its real volume over the forecast that set its cap."""
        size = self._slice(event, remaining, cap_scale)
        on_plan = self._quantity if progress.decision.on_plan is None else progress.decision.on_plan
        if not self._catches_up_gently or (remaining <= on_plan and event.index == progress.interval + 1):
            return Decision(size, size, remaining - size)
        # A schedule would make up all that was missed at once. Only hasten it, unless time is too short for that.
        own = ZERO
        for index in range(progress.interval + 1, event.index + 1):
            own = self._slice(replace(event, index=index), on_plan, 1.0)
            on_plan -= own
        volumes = self._problem.volume_shares[event.index - 1 :]
        if volumes[1:].any():
            backlog = max(remaining - on_plan - own, ZERO)
            evenly = self.round_up(backlog * exact(volumes[0] / volumes.sum()))
            size = self.sendable(min(size, max(self.haste * own, own + evenly, self.least)), remaining)
        return Decision(size, min(own, size), min(on_plan, remaining - size))

    def sendable(self, size: Decimal, remaining: Decimal) -> Decimal:
        """Return as much of `size` as the venue takes."""
        if self.short_lot:
            size = size // self.short_lot * self.short_lot
        size = size if size == remaining else self.round_down(size)
        return plain(size) if size > 0 and size >= self.least else ZERO

    def child(self, size: Decimal, unsent: Decimal, remaining: Decimal) -> Decimal:
        """Return the child nearest to `size` that leaves a rest which children of allowed sizes can make up."""
        size = min(size, self.most)
        later = ((remaining - size) / self.most).to_integral_value(ROUND_CEILING)
        if remaining - size < later * self.least:
            smaller, larger = remaining - later * self.least, remaining - (later - 1) * self.most
            size = smaller if smaller >= self.least else larger if larger <= self.most else size
        return self.sendable(size, remaining) if size <= unsent else ZERO

    def _slice(self, event: Interval, remaining: Decimal, cap_scale: float) -> Decimal:
        held = np.array([float(remaining / self.lot) / float(self._quantity / self.lot)])
        held.flags.writeable = False
        wanted = float(np.ravel(self._policy._propose(replace(event, remaining=held)))[0])
        size, most, needed = (self._guarded(event.index, remaining, keep) for keep in (wanted, 0.0, 1.0))
        if cap_scale != 1 and self._problem.max_slice is not None:
            cap = exact(self._problem.caps[event.index - 1] * cap_scale * (1 + 1e-12)) * self._quantity
            most = min(self.round_down(cap), remaining)
            size = min(max(size, remaining - self.round_up(exact(max(wanted, 0.0)) * self._quantity)), most)
        if 0 < size < self.least:
            size = min(self.least, most) if needed else ZERO
        if size and 0 < remaining - size < self.least:
            size = remaining if most == remaining else remaining - self.least
        return self.sendable(size, remaining)

    def _guarded(self, index: int, remaining: Decimal, wanted: float) -> Decimal:
        lots = float(remaining / self.lot)
        kept = float(self._guard.keep(index, lots, wanted))
        return int(lots - kept + 1e-6) * self.lot if kept else remaining
