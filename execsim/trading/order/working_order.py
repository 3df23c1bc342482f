"""One order being worked, with no I/O and no clock of its own."""

import math
import secrets
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Any, SupportsFloat, get_args

from execsim.errors import InputError, suggest
from execsim.model.order import exact
from execsim.model.units import ImpactModel
from execsim.policy.base import Policy
from execsim.trading.order.ledger import Children
from execsim.trading.order.limits import HALTED, MAX_QUOTE_AGE, ParticipationLimit, PriceProtection, RiskLimits
from execsim.trading.order.messages import (
    ZERO,
    Child,
    ChildReport,
    Quantity,
    Quote,
    ReportedState,
    as_price,
    as_quantity,
    as_time,
    number_or_nan,
    plain,
)
from execsim.trading.order.pacing import EvenPacer, Pacer, Slicer
from execsim.trading.order.paper_books import PaperBooks, RunningCost
from execsim.trading.order.state import OrderState
from execsim.trading.order.timetable import Timetable

# Once the order's time is up, it is ended by a pause this long, or by this many children in a row without a fill.
_FINAL_PAUSE, _MAX_UNFILLED_STREAK = timedelta(seconds=15), 4
_LIMIT_TIMEOUT = 5.0  # seconds; a marketable limit that rests this long has been left behind
FITTED_IMPACT = ImpactModel()
_UNSTATED: Any = type("Unstated", (str,), {})("open")  # a default that can be told from a stated "open"


def new_order_id() -> str:
    """Return an id that no other order has. Its children's ids count up from it."""
    return f"es-{secrets.token_hex(8)}"


class WorkingOrder:
    """Give it quotes, the time and fills, and it says which child order to send. At most one child is ever open.

    The policy comes from `Scenario.fit` or `load_policy`, for a real order. That order starts at the first usable
    quote and runs for its duration, unless `times` gives each interval's start and then the end. Modelled `impact`
    is added to the prices that the policy sees; pass None where fills really move the market. Under the desk model a
    slice is paced through its interval, in children that vary by `seed`, or else by the order's id.
    """

    def __init__(
        self,
        policy: Policy,
        *,
        times: Sequence[datetime] | None = None,
        order_id: str | None = None,
        collar_bps: float | None = None,
        max_quote_age: float = MAX_QUOTE_AGE,
        min_quantity: float | None = None,
        impact: ImpactModel | None = FITTED_IMPACT,
        seed: int | None = None,
    ) -> None:
        if not isinstance(policy, Policy) or policy.units.order is None:
            raise InputError(
                "A working order needs the policy of a real order. Get one from execsim.load_policy(file), or from "
                "scenario.fit(strategy) for a scenario with [order] and [market]."
            )
        self.id = order_id or new_order_id()
        self.paused: str | None = None
        """Why no child may be sent, as of the last time that one was due."""
        self._policy, self._order = policy, policy.units.order
        self._is_paced = policy.units.problem.slices == "worked"
        self._seed = self.id if seed is None else str(seed)
        limits = RiskLimits(collar_bps=collar_bps, max_quote_age=max_quote_age, min_quantity=min_quantity)
        self._protection = PriceProtection(limits, policy.units)
        self._slicer = Slicer(policy, min_quantity)
        self._books = PaperBooks(policy.units, impact)
        self._timetable = None if times is None else Timetable(times, policy.units)
        self._state = OrderState()
        self._children = Children(self.id, self._books, self._state)
        self._volume = ParticipationLimit(policy, self._state)
        self._pacer: Pacer | None = None
        self._quote: Quote | None = None
        self._paused_since: datetime | None = None
        self._held_back_by = ""
        self._calls: list[datetime] = []
        self._first_time = self._timetable.start if self._timetable else None

    @property
    def filled(self) -> Decimal:
        return plain(self._books.filled)

    @property
    def remaining(self) -> Decimal:
        return plain(max(exact(self._order.quantity) - self._books.filled, ZERO))

    @property
    def children(self) -> list[Child]:
        return list(self._children)

    @property
    def open_child(self) -> Child | None:
        return next(iter(self._children.open.values()), None)

    @property
    def status(self) -> str:
        """One of working, stopping (its open child is to be cancelled), filled, cancelled, expired and failed."""
        ending = "filled" if self._is_filled else self._state.ending
        return "working" if ending is None else "stopping" if self.open_child else ending

    @property
    def finished(self) -> bool:
        return self.status not in ("working", "stopping")

    @property
    def reason(self) -> str:
        """Why the order stopped short, if it did."""
        return "" if self._is_filled else self._state.reason

    @property
    def cost(self) -> RunningCost:
        """The shortfall so far: `cost_bps`, and its parts `observed_bps`, `impact_bps` and `fee_bps`."""
        parts = self._books.breakdown(self._state.interval, self._mid or self._books.units.price)
        return RunningCost(parts.spread + parts.timing + parts.unfilled, parts.temporary + parts.permanent, parts.fees)

    def on_quote(
        self, time: datetime, bid: SupportsFloat | None, ask: SupportsFloat | None, *, halted: bool = False
    ) -> None:
        """Take the latest quote, with the time at which the market made it."""
        self._quote = Quote(self._read_time(time), number_or_nan(bid), number_or_nan(ask), halted)

    def on_volume(self, time: datetime, total: SupportsFloat) -> None:
        """Take the whole market's running volume for the day. `max_participation` and `pov` then follow it."""
        time, shares = self._read_time(time), number_or_nan(total)
        if not 0 <= shares < math.inf:
            raise InputError(f"A running volume should be a number from 0 up, but is {total!r}.")
        self._volume.read(time, shares, self._timetable.position(time) if self._timetable else 0.0)

    def next_child(
        self, now: datetime, *, at_most: Quantity | None = None, relative_volume: float = 1.0
    ) -> Child | None:
        """Return the child to send now, if any. It counts as open until you report otherwise. Call at any rate."""
        now = self._read_time(now)
        if not self._is_due(now):
            return None
        if reason := self._read_quote(now):
            return self._pause(now, reason)
        assert self._timetable
        assert self._quote
        if (index := self._timetable.index(now)) > self._state.interval:
            self._decide(index, now, relative_volume)
        unsent, quantity = self._unsent, ZERO
        if unsent and (reason := self._protection.beyond_limit(self._quote)):
            self._held_back_by = "limit_price"
            return self._pause(now, reason)
        if unsent and self._pacer and (due := self._pacer.due(now, unsent, self._between_calls)):
            allowed = self._volume.allow(now, self.filled, self._timetable.length(index), self._slicer.smallest)
            self._held_back_by = "max_participation" if allowed < due else self._held_back_by
            quantity = self._slicer.child(min(due, allowed), unsent, self.remaining)
            if quantity > allowed or (allowed < due and not quantity):
                return self._pause(now, "the market's volume allows no more under max_participation")
        self.paused, self._paused_since = HALTED if self._state.halts else None, None
        if not unsent and self._state.interval == self._order.intervals and not self._children.disputed:
            too_small = self.remaining < max(self._slicer.least, self._slicer.short_lot or ZERO)
            self._state.stop("expired", "the rest is below the minimum size" if too_small else "the cap allows no more")
        quantity = quantity if at_most is None else min(quantity, as_quantity(at_most, self._slicer.lot))
        return self._issue(quantity, now, self._quote) if quantity else None

    def child_to_cancel(self, now: datetime) -> Child | None:
        """Return the open child if it has waited too long or is no longer wanted. Report how it ends."""
        now = self._read_time(now)
        self._check_time(now)
        child = self.open_child
        if child is None or self._timetable is None or self.status == "stopping" or len(self._children.open) > 1:
            return child
        if child.quantity - child.filled > self.remaining - self._state.keep:  # a late fill has taken its place
            return child
        longest = _LIMIT_TIMEOUT if self._is_paced and child.limit else math.inf
        return (
            child if now >= child.time + self._timetable.child_timeout(self._state.unfilled_streak, longest) else None
        )

    def on_fill(self, child_id: str, fill_id: Hashable, quantity: Quantity, price: SupportsFloat) -> None:
        """Take one fill. Fills may come in any order, and one whose id was seen before is ignored."""
        ledger, size = self._children.ledger(child_id), as_quantity(quantity, self._slicer.lot)
        ledger.add_fill(fill_id, size, as_price(price))
        if size:
            self._check_child(self._children.update(child_id))

    def on_report(
        self,
        child_id: str,
        filled: Quantity,
        price: SupportsFloat | None = None,
        state: ReportedState = _UNSTATED,
        reason: str = "",
        *,
        revision: int = 0,
    ) -> None:
        """Take a child's total filled and average price. Repeated and late reports do no harm.

        A child that is cancelled or expires must be reported "closed", with its final total, and one that is
        refused "rejected"; its remainder is then sent again. Raise `revision` when the broker corrects or busts a
        fill, and give the child's state with it. Totals may be mixed with `on_fill`: each execution counts once.
        """
        if state not in get_args(ReportedState):
            raise InputError(f"A child's state cannot be {state!r}. {suggest(str(state), get_args(ReportedState))}")
        child, total = self._children[child_id], as_quantity(filled, self._slicer.lot)
        is_known = total <= child.filled and revision <= child.revision
        average = child.price if not total or (is_known and not number_or_nan(price) > 0) else as_price(price)
        report = ChildReport(child.quantity, total, average, state, reason, revision)
        self._children.ledger(child_id).add_total(report, keeps_closed=state is _UNSTATED and child.state == "closed")
        self._check_child(self._children.update(child_id, state, reason, revision))

    def cancel(self) -> None:
        """Send nothing more. The order is finished once its open child has been reported closed."""
        self._state.stop("cancelled", "it was cancelled")

    def __repr__(self) -> str:
        return f"<WorkingOrder {self.id} {self.status}: {self.filled:,f} filled, {self.remaining:,f} left>"

    @property
    def _mid(self) -> float | None:
        return self._state.mid

    @property
    def _is_filled(self) -> bool:
        return self._books.filled == exact(self._order.quantity)

    @property
    def _unsent(self) -> Decimal:
        """What is still to be traded of the last decision."""
        remaining, held = self.remaining, self._state.keep + sum(self._children.disputed.values())
        return self._slicer.sendable(remaining - held, remaining) if self._state.interval else ZERO

    @property
    def _between_calls(self) -> timedelta:
        """The caller's polling period: the shorter of its last two gaps, so that a single stall is ignored."""
        return min((later - earlier for earlier, later in pairwise(self._calls)), default=timedelta())

    def _check_child(self, child: Child) -> None:
        if self._protection.crosses_limit(child.price):
            self._state.stop("failed", f"{child.id} filled at {child.price:,.7g}, beyond the limit price")
        if self._state.halts or self.paused == HALTED:
            self.paused = HALTED if self._state.halts else None

    def _next_time(self, timetable: Timetable) -> datetime:
        """When the next child could be due, once none is open."""
        state, last, unsent = self._state, self._children.last, self._unsent
        is_last = state.interval == self._order.intervals
        next_interval = timetable.deadline if is_last else timetable.times[state.interval]
        last = last if last and last.interval == state.interval else None
        if not (unsent and self._pacer):
            return min(last.time + timetable.retry_delay(0), next_interval) if last and is_last else next_interval
        if last and state.halts:
            return min(last.time + timetable.halt_delay(state.halts), next_interval)
        return min(self._pacer.next_time(unsent, last), next_interval)

    def _is_due(self, now: datetime) -> bool:
        self._check_time(now)
        self._calls = [*self._calls[-2:], now]
        if self.status != "working" or any(child.state != "missing" for child in self._children.open.values()):
            return False
        ahead = self._pacer.look_ahead(self._between_calls) if self._pacer and self._unsent else timedelta()
        return self._timetable is None or now + ahead >= self._next_time(self._timetable)

    def _read_time(self, value: datetime) -> datetime:
        time = as_time(value, like=self._first_time)
        self._first_time = self._first_time or time
        return time

    def _check_time(self, now: datetime) -> None:
        if self._timetable is None or now < self._timetable.end or self._is_filled:
            return
        if self._state.unfilled_streak >= _MAX_UNFILLED_STREAK and not self.open_child:
            self._state.stop("expired", "its time ran out while the broker filled nothing")
        elif now >= self._timetable.deadline:
            earlier = self._held_back_by and f" after {self._held_back_by} had held it back"
            earlier = " because a corrected child was not reported closed" if self._children.disputed else earlier
            self._state.stop("expired", "its time ran out" + (f" while {self.paused}" if self.paused else earlier))

    def _read_quote(self, now: datetime) -> str | None:
        """Take the mid, and the arrival price if there is none yet, or say why trading must pause."""
        fault = self._protection.read(self._quote, now, self._state)
        if self._quote and not (fault or self._state.arrival):
            self._arrive(now, self._quote.mid)
        return fault

    def _arrive(self, now: datetime, price: float) -> None:
        self._state.start, self._state.arrival = now, price
        self._books.units = units = self._policy.units.at_price(price)
        self._timetable = self._timetable or Timetable.even(now, units)
        parts = (units, self._timetable, self._slicer, self._state)
        self._pacer = EvenPacer(*parts, self._seed, self._protection.route) if self._is_paced else Pacer(*parts)

    def _pause(self, now: datetime, reason: str) -> Child | None:
        self.paused, self._paused_since = reason, self._paused_since or now
        if self._timetable and now >= max(self._timetable.end, self._paused_since + _FINAL_PAUSE):
            self._state.stop("expired", f"its time ran out while {reason}")
        return None

    def _decide(self, index: int, now: datetime, relative_volume: float) -> None:
        state, (observed, cap_scale) = self._state, self._volume.open_interval(now)
        assert state.mid
        event = self._books.interval(index, state.mid, observed if relative_volume == 1 else relative_volume)
        decision = self._slicer.decide(event, self.remaining, state, cap_scale)
        state.interval, state.keep, state.decision = index, self.remaining - decision.size, decision

    def _issue(self, quantity: Decimal, now: datetime, quote: Quote) -> Child:
        # A missing child may yet reach the broker. Its successor takes over its id, so only one of them can trade.
        missing, order = self.open_child, self._order
        child_id = missing.id if missing else self._children.next_id()
        child = Child(child_id, order.symbol, order.side, quantity, self._state.interval, now, quote.mid)
        attempts = missing.attempts + 1 if missing else 1
        return self._children.store(replace(child, attempts=attempts, limit=self._protection.child_limit(quote)))
