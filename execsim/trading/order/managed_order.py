"""What execsim's own loops need of a working order, beyond its public members."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import numpy as np

from execsim.market.simulator import replay
from execsim.market.venue import Venue
from execsim.model.arrays import Array
from execsim.model.ledger import Breakdown
from execsim.trading.order.ledger import Children
from execsim.trading.order.limits import Route
from execsim.trading.order.messages import Child, Quote, Volume
from execsim.trading.order.state import OrderSnapshot, OrderState
from execsim.trading.order.timetable import Timetable
from execsim.trading.order.working_order import WorkingOrder


class ManagedOrder(WorkingOrder):
    """A working order that can be watched, journalled and reconciled with a broker. It is not public."""

    _closing: tuple[float, Venue] | None = None

    def snapshot(self) -> OrderSnapshot:
        return OrderSnapshot(
            status=self.status,
            paused=self.paused,
            filled=self.filled,
            unsent=self._unsent,
            cash=self._books.cash,
            open_children=tuple(self._children.open.values()),
            units=self._books.units,
            follows_volume=self._volume.needs_volume,
            state=replace(self._state, mid=self._mid, volume=replace(self._state.volume)),
        )

    def restore(self, state: OrderState, children: Iterable[Child]) -> None:
        vars(self._state).update(vars(state))
        if state.start and state.arrival:
            self._arrive(state.start, state.arrival)
        for child in children:
            self._children.store(child)

    @property
    def timetable(self) -> Timetable:
        """Known from the start if `times` were given, and otherwise from the first usable quote."""
        assert self._timetable
        return self._timetable

    @property
    def ledger(self) -> Children:
        """The children by id, for recording those that the broker does not have."""
        return self._children

    def use_route(self, route: Route) -> None:
        self._protection.route = route

    def follow_backtest(self, last_price: float, venue: Venue) -> None:
        """Work as a backtest does: the bars enforce the cap, a backlog goes at once, and the rest is closed out."""
        self._closing, self._volume.is_left_to_venue = (last_price, venue), True
        if not self._order.limit_price:
            self._slicer.catch_up_rate = math.inf

    def breakdown(self) -> Breakdown:
        """The cost by part, with any closing trade."""
        venue = self._closing[1] if self._closing and self.status == "expired" else None
        return self._books.breakdown(self._state.interval, self._mid or self._books.units.price, venue)

    def take_quote(self, quote: Quote | None) -> None:
        self._quote = quote

    def take_volume(self, volume: Volume) -> None:
        self._state.volume.source = volume.source
        if volume.consolidated:
            self.on_volume(volume.time, volume.total)

    def is_due(self, now: datetime) -> bool:
        return self._is_due(now)

    def next_time(self) -> datetime:
        return self._next_time(self.timetable)

    def next_size(self, when: datetime) -> Decimal | None:
        """The child that the current slice would give at that time, if any."""
        size = self._pacer.due(when, self._unsent) if self._pacer and self._unsent else None
        is_current = self.timetable.index(when) == self._state.interval
        return self._slicer.child(size, self._unsent, self.remaining) if size and is_current else None

    def next_child_within(self, now: datetime, to_flat: Decimal) -> Child | None:
        """Like `next_child`, but no child takes the position through zero, which is `to_flat` shares away."""
        short_lot = self._protection.route.instrument.short_lot
        is_coarser = short_lot and self._order.side == "sell" and to_flat <= 0 and self._slicer.lot % short_lot
        self._slicer.short_lot = short_lot if is_coarser else None
        self._calls.clear()  # an outage must not be taken for a slow caller, who is given larger children
        return self.next_child(now, at_most=to_flat if to_flat > 0 else None)

    def pause(self, now: datetime, reason: str) -> None:
        self._pause(now, reason)

    def reason_to_wait(self, now: datetime) -> str | None:
        """Read the quote as `next_child` would, and say why no child could be sent on it."""
        return self._read_quote(now) or (self._protection.beyond_limit(self._quote) if self._quote else None)

    def expire(self, reason: str) -> None:
        self._state.stop("expired", reason)

    def planned(self) -> tuple[Array, float]:
        """Return each interval's shares, and the cost in basis points, if the price never moved and had no limit."""
        units = self._books.units.without_limit()
        flat = replay(self._policy, units, np.full((units.problem.intervals, 1), units.price))
        return flat.trace.shares[:, 0].round(10), float(units.reported_cost(flat.costs)[0])

    @property
    def _mid(self) -> float | None:
        return self._closing[0] if self._closing and self._state.ending == "expired" else self._state.mid
