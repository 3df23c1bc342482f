"""How much of the order each interval trades, and when each of its children is due."""

import math
import random
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import ROUND_CEILING, Decimal

import numpy as np

from execsim.errors import InputError
from execsim.model.guard import Guard
from execsim.model.ledger import Interval
from execsim.model.order import exact
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.trading.order.limits import Route
from execsim.trading.order.messages import ZERO, Child, plain
from execsim.trading.order.state import Decision, OrderState
from execsim.trading.order.timetable import Timetable

_CATCH_UP_RATE, _CATCH_UP_RATE_UNDER_A_LIMIT = 4, 2  # a price that has only just come back is easily pushed away again
_USUAL_GAP, _FEWEST_CHILDREN, _SHORTEST_GAP = 30.0, 4, 0.25
_TIME_JITTER, _SIZE_JITTER = 0.3, 0.15  # of a slot, either way
_LARGEST = 1 + 2 * _SIZE_JITTER
_SLOW_CALLER = 1.4  # slots between calls; jitter alone cannot make two gaps in a row this long
# Under a limit price, even the last interval trades no faster than the highest of these and the catch-up rate.
_TIMES_EVEN_RATE, _SHARE_OF_VOLUME = 4, 0.25


class Slicer:
    """Sizes slices in whole lots. Only the slice that ends the order carries the odd part that a partial fill left."""

    def __init__(self, policy: Policy, min_quantity: float | None) -> None:
        units, order = policy.units, policy.units.real_order()[0]
        self._policy, self._problem, self._guard = policy, units.problem, Guard(units)
        self._quantity = exact(order.quantity)
        gently = _CATCH_UP_RATE if units.problem.slices == "worked" else math.inf
        self.catch_up_rate = gently if order.limit_price is None else _CATCH_UP_RATE_UNDER_A_LIMIT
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

    def decide(self, event: Interval, remaining: Decimal, state: OrderState, cap_scale: float) -> Decision:
        """Return what to trade in an interval. `cap_scale` is its real volume over the forecast that set its cap."""
        size = self._slice(event, remaining, cap_scale)
        on_plan = self._quantity if state.decision.on_plan is None else state.decision.on_plan
        if self.catch_up_rate == math.inf or (remaining <= on_plan and event.index == state.interval + 1):
            return Decision(size, size, remaining - size)
        # A schedule would make up the whole backlog at once. Hold it to the catch-up rate, unless time is too short.
        own = ZERO
        for index in range(state.interval + 1, event.index + 1):
            own = self._slice(replace(event, index=index), on_plan, 1.0)
            on_plan -= own
        volumes = self._problem.volume_shares[event.index - 1 :]
        if volumes[1:].any():
            backlog = max(remaining - on_plan - own, ZERO)
            evenly = self.round_up(backlog * exact(volumes[0] / volumes.sum()))
            size = self.sendable(min(size, max(exact(self.catch_up_rate) * own, own + evenly, self.least)), remaining)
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
        wanted = float(np.ravel(self._policy.propose(replace(event, remaining=held)))[0])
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


@dataclass(frozen=True)
class _Slots:
    times: list[datetime]
    totals: list[Decimal]
    """How much of the slice is due by each of those times."""
    length: timedelta


class Pacer:
    """Sends a slice at its interval's start, as the classic model has it."""

    def __init__(self, units: Units, timetable: Timetable, slicer: Slicer, state: OrderState) -> None:
        self._units, self._timetable, self._slicer, self._state = units, timetable, slicer, state

    def next_time(self, unsent: Decimal, last: Child | None) -> datetime:
        """When the next child is due, given what is `unsent` of the slice and the slice's `last` child."""
        timetable, state = self._timetable, self._state
        if last is None:
            return timetable.start
        delay = timetable.retry_delay(state.unfilled_streak)
        if last.filled == self._slicer.most:  # there may be many more
            delay = min(delay, timetable.length(last.interval) / (2 * math.ceil(state.decision.size / last.filled)))
        return last.time + delay

    def due(self, now: datetime, unsent: Decimal, between_calls: timedelta = timedelta()) -> Decimal:
        """How much of what is unsent may go now."""
        return unsent

    def look_ahead(self, between_calls: timedelta) -> timedelta:
        """A loop that calls less often than children fall due is given what falls due before its next call."""
        return timedelta()


class EvenPacer(Pacer):
    """Works a slice evenly through its interval: a child near the middle of each equal slot."""

    def __init__(
        self, units: Units, timetable: Timetable, slicer: Slicer, state: OrderState, seed: str, route: Route
    ) -> None:
        super().__init__(units, timetable, slicer, state)
        self._seed, self._least_gap = seed, max(route.least_gap, _SHORTEST_GAP)
        self._laid_out: tuple[int, _Slots] | None = None

    def next_time(self, unsent: Decimal, last: Child | None) -> datetime:
        slots, state, timetable = self._slots(), self._state, self._timetable
        done = state.decision.size - unsent
        place = bisect_left(slots.totals, done + min(self._slicer.smallest, unsent))
        place = max(place, bisect_right(slots.times, last.time)) if last else place
        coming = slots.times[place] if place < len(slots.times) else timetable.deadline
        if last is None:
            return coming
        retry = timetable.retry_delay(state.unfilled_streak)
        if last.filled < last.quantity and self.due(last.time + retry, unsent) >= self._slicer.smallest:
            return min(last.time + retry, coming)
        if place < len(slots.times) or not self._is_last:
            return coming
        is_behind = state.decision.own < state.decision.size
        return last.time + (slots.length if is_behind and self._has_limit else min(retry, slots.length))

    def due(self, now: datetime, unsent: Decimal, between_calls: timedelta = timedelta()) -> Decimal:
        slots, decision = self._slots(), self._state.decision
        ahead = self.look_ahead(between_calls)
        count, passed = len(slots.times), bisect_right(slots.times, now + ahead)
        if not passed:
            return ZERO
        overdue = slots.totals[passed - 1] - (decision.size - unsent)
        missed = overdue - slots.totals[passed - 1] + (slots.totals[passed - 2] if passed > 1 else ZERO)
        # What earlier slots missed is shared among those that are left.
        size = float(overdue) - (0.0 if ahead else float(max(missed, ZERO)) * (1 - 1 / (count - passed + 1)))
        most = self._slicer.catch_up_rate * float(decision.own)
        if not self._is_last:
            most = max(most, _LARGEST * float(decision.size))
        else:
            most = max(most, self._fastest()) if self._has_limit else math.inf
        size = min(size, most / count * (ahead / slots.length if ahead and slots.length else 1.0))
        return max(min(overdue, max(self._slicer.round_up(exact(size)), self._slicer.smallest)), ZERO)

    def look_ahead(self, between_calls: timedelta) -> timedelta:
        return between_calls if between_calls > _SLOW_CALLER * self._slots().length else timedelta()

    @property
    def _has_limit(self) -> bool:
        return bool(self._units.limit_price)

    @property
    def _is_last(self) -> bool:
        return self._state.interval == self._units.problem.intervals

    def _fastest(self) -> float:
        problem = self._units.problem
        even = self._units.quantity * float(problem.volume_shares[self._state.interval - 1])
        return even * max(_TIMES_EVEN_RATE, _SHARE_OF_VOLUME / (problem.participation or 1.0))

    def _slots(self) -> _Slots:
        index = self._state.interval
        if self._laid_out is None or self._laid_out[0] != index:
            self._laid_out = index, self._lay_out(index, self._state.decision.size)
        return self._laid_out[1]

    def _lay_out(self, index: int, size: Decimal) -> _Slots:
        """The same seed gives the same slots, so a resumed order goes on as it would have."""
        slicer, length = self._slicer, self._timetable.length(index)
        seconds = length.total_seconds()
        count = min(max(round(seconds / _USUAL_GAP), _FEWEST_CHILDREN), int(seconds / self._least_gap))
        if size > slicer.most:
            count = max(count, math.ceil(_LARGEST * float(size / slicer.most)))
        count = max(min(count, int(size / max(slicer.least, slicer.lot))), 1)
        chance = random.Random(f"{self._seed}/{index}")
        shifts = [chance.uniform(-_TIME_JITTER, _TIME_JITTER) for _ in range(count)]
        if self._is_last:  # leave time to send the last child again before the close
            shifts[-1] = -abs(shifts[-1])
        times = [self._timetable.moment(index, (slot + 0.5 + shift) / count) for slot, shift in enumerate(shifts)]
        lots = float(size / slicer.lot) / count
        shares = (slot + chance.uniform(-_SIZE_JITTER, _SIZE_JITTER) for slot in range(1, count))
        return _Slots(times, [*(round(share * lots) * slicer.lot for share in shares), size], length / count)
