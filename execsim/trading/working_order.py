"""One order being worked, with no I/O and no clock of its own."""

import secrets
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Literal, SupportsFloat, get_args

import numpy as np

from execsim.errors import InputError, suggest
from execsim.model.impact import ImpactModel
from execsim.model.order import exact
from execsim.policy.base import Policy
from execsim.trading.child import (
    ZERO,
    Child,
    Quantity,
    Quote,
    ReportedState,
    as_price,
    as_quantity,
    as_time,
    number_or_nan,
    plain,
)
from execsim.trading.limits import MAX_QUOTE_AGE, Limits
from execsim.trading.paper_books import Cost, PaperBooks, at_price
from execsim.trading.slicer import Slicer
from execsim.trading.timetable import Timetable

MAX_REJECTIONS = 3
# Once the order's time is up, it is ended by a pause this long, or by this many children in a row without a fill.
_LAST_CHANCE, _MOST_FRUITLESS = timedelta(seconds=15), 4
FITTED_IMPACT = ImpactModel()
Ending = Literal["cancelled", "expired", "failed"]


@dataclass
class Progress:
    """All that a working order remembers, apart from its children."""

    start: datetime | None = None
    arrival: float | None = None
    mid: float | None = None
    interval: int = 0
    """The last interval that was decided."""
    keep: Decimal = ZERO
    """What that decision leaves."""
    rejections: int = 0
    fruitless: int = 0
    """Children in a row that ended with nothing filled."""
    ending: Ending | None = None
    reason: str = ""


def new_order_id() -> str:
    """Return an id that no other order has. Its children's ids count up from it."""
    return f"es-{secrets.token_hex(8)}"


class WorkingOrder:
    """Give it quotes, the time and fills, and it says which child order to send. At most one child is ever open.

    The policy comes from `Scenario.fit` or `load_policy`, for a real order. That order starts at the first usable
    quote and runs for its duration, unless `times` gives each interval's start and then the end. Modelled `impact`
    is added to the prices that the policy sees; pass None where fills really move the market.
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
        self._limits = Limits(collar_bps=collar_bps, max_quote_age=max_quote_age, min_quantity=min_quantity)
        self._slicer = Slicer(policy.units, min_quantity)
        self._books = PaperBooks(policy.units, impact)
        self._timetable = None if times is None else Timetable(times, self._order.intervals)
        self._progress = Progress()
        self._children: dict[str, Child] = {}
        self._fills: dict[str, dict[Hashable, tuple[Decimal, float]]] = {}
        self._quote: Quote | None = None
        self._paused_since: datetime | None = None
        self._first_time = self._timetable.start if self._timetable else None

    @property
    def filled(self) -> Decimal:
        return plain(self._books.filled)

    @property
    def remaining(self) -> Decimal:
        return plain(max(exact(self._order.quantity) - self._books.filled, ZERO))

    @property
    def children(self) -> list[Child]:
        return list(self._children.values())

    @property
    def open_child(self) -> Child | None:
        last = self._last_child
        return last if last and last.is_open else None

    @property
    def status(self) -> str:
        """One of working, stopping (its open child is to be cancelled), filled, cancelled, expired and failed."""
        ending = "filled" if self._is_filled else self._progress.ending
        return "working" if ending is None else "stopping" if self.open_child else ending

    @property
    def finished(self) -> bool:
        return self.status not in ("working", "stopping")

    @property
    def reason(self) -> str:
        """Why the order stopped short, if it did."""
        return "" if self._is_filled else self._progress.reason

    @property
    def cost(self) -> Cost:
        """The shortfall so far: `cost_bps`, and its parts `observed_bps`, `impact_bps` and `fee_bps`."""
        return self._books.cost(self._progress.interval, self._progress.mid or self._books.units.price)

    def on_quote(self, time: datetime, bid: SupportsFloat | None, ask: SupportsFloat | None) -> None:
        """Take the latest quote, with the time at which the market made it."""
        self._quote = Quote(self._read_time(time), number_or_nan(bid), number_or_nan(ask))

    def next_child(
        self, now: datetime, *, at_most: Quantity | None = None, relative_volume: float = 1.0
    ) -> Child | None:
        """Return the child to send now, if any. It counts as open until you report otherwise. Call at any rate."""
        now = self._read_time(now)
        if not self._is_due(now):
            return None
        if reason := self._read_quote(now):
            self._pause(now, reason)
            return None
        assert self._timetable
        self.paused = self._paused_since = None
        index = self._timetable.index(now)
        if index > self._progress.interval:
            self._decide(index, relative_volume)
        quantity = self._unsent if at_most is None else min(self._unsent, as_quantity(at_most, self._slicer.lot))
        if not self._unsent and self._progress.interval == self._order.intervals:
            too_small = self.remaining < self._slicer.least
            self._stop("expired", "the rest is below the minimum size" if too_small else "the cap allows no more")
        return self._issue(quantity, now) if quantity else None

    def child_to_cancel(self, now: datetime) -> Child | None:
        """Return the open child if it has waited too long or is no longer wanted. Report how it ends."""
        now = self._read_time(now)
        self._check_time(now)
        child = self.open_child
        if child is None or self._timetable is None or self.status == "stopping":
            return child
        if child.quantity - child.filled > self.remaining - self._progress.keep:  # a late fill has taken its place
            return child
        return child if now >= child.time + self._timetable.patience(self._progress.fruitless) else None

    def on_fill(self, child_id: str, fill_id: Hashable, quantity: Quantity, price: SupportsFloat) -> None:
        """Take one fill. Fills may come in any order, and one whose id was seen before is ignored."""
        fills = self._fills.setdefault(self._child(child_id).id, {})
        fills.setdefault(fill_id, (as_quantity(quantity, self._slicer.lot), as_price(price)))
        if total := sum(size for size, _ in fills.values()):
            self.on_report(child_id, total, sum(float(size) * at for size, at in fills.values()) / float(total))

    def on_report(
        self,
        child_id: str,
        filled: Quantity,
        price: SupportsFloat | None = None,
        state: ReportedState = "open",
        reason: str = "",
    ) -> None:
        """Take a child's total filled and average price. Repeated and late reports do no harm.

        A child that is cancelled or expires must be reported "closed", with its final total, and one that is
        refused "rejected"; its remainder is then sent again.
        """
        if state not in get_args(ReportedState):
            raise InputError(f"A child's state cannot be {state!r}. {suggest(str(state), get_args(ReportedState))}")
        child, total = self._child(child_id), as_quantity(filled, self._slicer.lot)
        if total > child.filled:
            child = self._store(replace(child, filled=total, price=as_price(price)))
            self._progress.fruitless = self._progress.rejections = 0
        if child.filled > child.quantity:
            self._stop("failed", f"the broker filled {child.filled} of a child for {child.quantity}")
        elif self.filled > exact(self._order.quantity):
            self._stop("failed", f"a fill came after its child had closed, and {self.filled} were traded in all")
        if not child.is_open:
            return
        child = self._store(replace(child, state="closed" if child.filled >= child.quantity else state))
        if child.state == "replaced":
            self._stop("failed", f"{child.id} was replaced at the broker by an order that is not counted here")
        elif child.state == "rejected":
            self._count_rejection(reason)
        elif child.state == "closed" and not child.filled:
            self._progress.fruitless += 1

    def cancel(self) -> None:
        """Send nothing more. The order is finished once its open child has been reported closed."""
        self._stop("cancelled", "it was cancelled")

    def __repr__(self) -> str:
        return f"<WorkingOrder {self.id} {self.status}: {self.filled:,f} filled, {self.remaining:,f} left>"

    @property
    def _is_filled(self) -> bool:
        return self._books.filled == exact(self._order.quantity)

    @property
    def _last_child(self) -> Child | None:
        return next(reversed(self._children.values()), None)

    @property
    def _unsent(self) -> Decimal:
        """What is still to be traded of the last decision."""
        remaining = self.remaining
        return self._slicer.sendable(remaining - self._progress.keep, remaining) if self._progress.interval else ZERO

    def _next_time(self, timetable: Timetable) -> datetime:
        """When the next child could be due, once none is open."""
        progress, last = self._progress, self._last_child
        is_last = progress.interval == self._order.intervals
        next_interval = timetable.deadline if is_last else timetable.times[progress.interval]
        if last and last.interval == progress.interval and (self._unsent or is_last):
            return min(last.time + timetable.retry_delay(progress.fruitless), next_interval)
        return timetable.start if self._unsent else next_interval

    def _is_due(self, now: datetime) -> bool:
        self._check_time(now)
        child = self.open_child
        if self.status != "working" or (child and child.state != "missing"):
            return False
        return self._timetable is None or now >= self._next_time(self._timetable)

    def _read_time(self, value: datetime) -> datetime:
        time = as_time(value, like=self._first_time)
        self._first_time = self._first_time or time
        return time

    def _check_time(self, now: datetime) -> None:
        if self._timetable is None or now < self._timetable.end:
            return
        if self._progress.fruitless >= _MOST_FRUITLESS and not self.open_child:
            self._stop("expired", "its time ran out while the broker filled nothing")
        elif now >= self._timetable.deadline:
            self._stop("expired", "its time ran out" + (f" while {self.paused}" if self.paused else ""))

    def _read_quote(self, now: datetime) -> str | None:
        """Take the mid, and the arrival price if there is none yet, or say why trading must pause."""
        quote, progress = self._quote, self._progress
        if quote is None:
            return "there is no quote"
        if fault := self._limits.unusable(quote, now):
            return fault
        progress.mid = quote.mid
        breach = self._limits.outside_collar(quote, progress.arrival or quote.mid, self._books.units)
        if not (breach or progress.arrival):
            self._arrive(now, quote.mid)
        return breach

    def _arrive(self, now: datetime, price: float) -> None:
        self._progress.start, self._progress.arrival = now, price
        self._books.units = units = at_price(self._policy.units, price)
        self._timetable = self._timetable or Timetable.even(now, units.seconds, self._order.intervals)

    def _pause(self, now: datetime, reason: str) -> None:
        self.paused, self._paused_since = reason, self._paused_since or now
        if self._timetable and now >= max(self._timetable.end, self._paused_since + _LAST_CHANCE):
            self._stop("expired", f"its time ran out while {reason}")

    def _decide(self, index: int, relative_volume: float) -> None:
        assert self._progress.mid
        wanted = self._policy._propose(self._books.interval(index, self._progress.mid, relative_volume))
        size = self._slicer.slice(index, self.remaining, float(np.ravel(wanted)[0]))
        self._progress.interval, self._progress.keep = index, self.remaining - size

    def _issue(self, quantity: Decimal, now: datetime) -> Child:
        # A missing child may yet reach the broker. Its successor takes over its id, so only one of them can trade.
        missing, order, progress = self.open_child, self._order, self._progress
        assert progress.mid
        child_id = missing.id if missing else f"{self.id}-{len(self._children) + 1}"
        child = Child(child_id, order.symbol, order.side, quantity, progress.interval, now, progress.mid)
        return self._store(replace(child, attempts=missing.attempts + 1) if missing else child)

    def _child(self, child_id: str) -> Child:
        if child_id not in self._children:
            raise InputError(f"{child_id!r} is not a child of the order {self.id}.")
        return self._children[child_id]

    def _store(self, child: Child) -> Child:
        self._books.enter(self._children.get(child.id), child)
        self._children[child.id] = child
        return child

    def _count_rejection(self, reason: str) -> None:
        self._progress.rejections += 1
        self._progress.fruitless += 1
        if self._progress.rejections >= MAX_REJECTIONS:
            said = f" ({reason})" if reason else ""
            self._stop("failed", f"the broker rejected {MAX_REJECTIONS} children in a row{said}")

    def _stop(self, ending: Ending, reason: str) -> None:
        if self._progress.ending is None:
            self._progress.ending, self._progress.reason = ending, reason

    def _restore(self, progress: Progress, children: Iterable[Child]) -> None:
        self._progress = progress
        if progress.start and progress.arrival:
            self._arrive(progress.start, progress.arrival)
        for child in children:
            self._store(child)
