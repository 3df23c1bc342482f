"""The loop between a working order, its journal and a broker.

A child is in the journal before it is sent. One whose fate is unknown is looked up by its id, and whatever is
sent next goes under that same id until the broker owns to having it. So a crash at any point is safe.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from execsim.report.formats import quantity
from execsim.trading.brokers.base import Broker, BrokerUnavailable, ChildRejected, Clock
from execsim.trading.child import Child, ChildReport
from execsim.trading.journal import Journal
from execsim.trading.patience import Answer, Outage, Say, patiently
from execsim.trading.plan import Plan
from execsim.trading.timetable import Timetable
from execsim.trading.working_order import WorkingOrder

IN_FLIGHT = timedelta(seconds=10)
"""How long an unanswered request is taken to be able to reach the broker."""
_SHORTEST_OUTAGE, _LONGEST_OUTAGE = 30.0, 600.0
_BETWEEN_CANCELS, _STUCK = timedelta(seconds=2), timedelta(seconds=30)
_POSITION_AGE = timedelta(seconds=30)
_AT_ONCE = timedelta(seconds=1)


class Runner:
    """Works an order to its end, or raises `BrokerUnavailable` and leaves it to be resumed."""

    def __init__(self, order: WorkingOrder, plan: Plan, journal: Journal, broker: Broker, say: Say) -> None:
        self.order, self.plan, self.journal, self.broker, self._say = order, plan, journal, broker, say
        self.timetable = Timetable(plan.times, plan.order.intervals)
        self.now = last.time if (last := order._last_child) else plan.times[0]
        self._sending = Outage(broker.wait, self._tell)
        self._cancels: dict[str, tuple[datetime, datetime]] = {}
        self._position_read: datetime | None = None
        self._sign = 1 if plan.order.side == "sell" else -1
        self._flat_at = self._sign * plan.position
        """How much will have been filled when the position is zero."""
        self._recorded = (order.paused, order._progress.ending)

    def run(self) -> None:
        self._read_clock()
        self._reconcile()
        while not self.order.finished:
            seconds = self._step()
            self._record_changes()
            if seconds > 0 and not self.order.finished:
                self.broker.wait(seconds)

    def cancel(self) -> None:
        """Record that the order is cancelled, before anything else can fail."""
        self.order.cancel()
        self._record_changes()

    def _reconcile(self) -> None:
        """See that this is the account that the journal traded in."""
        if closed := [child for child in self.order.children if child.state == "closed"]:
            self._look_up(closed[-1])

    def _step(self) -> float:
        """Do what is due, and return the seconds to wait."""
        order = self.order
        self._read_clock()
        if order.open_child:
            self._follow(order.open_child)
        if order._is_due(self.now):
            self._send_next()
        child = order.open_child
        if child and (child.state != "missing" or order.status == "stopping"):
            return min(max((self.now - child.time).total_seconds() / 2, 0.25), 5.0)
        if order.paused:
            return min(max(self.plan.seconds / self.plan.order.intervals / 10, 0.5), 5.0)
        gap = (order._next_time(self.timetable) - self.now).total_seconds()
        return min(gap, max(gap / 2, 5.0), 60.0)  # in stages, to keep to the broker's clock

    def _follow(self, child: Child) -> None:
        order = self.order
        child = self._look_up(child)
        if not order.child_to_cancel(self.now):
            return
        if child.state == "missing":
            if order.status == "stopping" and self.now >= child.time + IN_FLIGHT:
                self._record(order._store(replace(child, state="unsent")), "never reached the broker")
            return
        first, latest = self._cancels.get(child.id, (self.now, None))
        if self.now >= first + _STUCK and (order.status == "stopping" or self.now >= self.timetable.end):
            raise BrokerUnavailable(f"the broker will neither fill nor cancel {child.id}")
        if latest is None or self.now >= latest + _BETWEEN_CANCELS:
            self._cancels[child.id] = first, self.now
            if latest is None:
                self._record(child, "asking to cancel it")
            self._ask(lambda: self.broker.cancel(child.id))
            self._look_up(child)

    def _look_up(self, child: Child) -> Child:
        def find() -> ChildReport | None:
            report = self.broker.find(child.id)
            if report is None and child.state not in ("sent", "missing"):
                raise BrokerUnavailable(f"the broker has no record of {child.id}, so this may be another account")
            return report

        if report := self._ask(find):
            return self._apply(child, report)
        return self.order._store(replace(child, state="missing"))

    def _apply(self, before: Child, report: ChildReport) -> Child:
        order = self.order
        if before.attempts > 1:  # any of the attempts may be the one that arrived
            order._store(replace(before, quantity=report.quantity))
        order.on_report(before.id, report.filled, report.price, report.state, report.reason)
        child = order._child(before.id)
        if child != before:
            self._sending = Outage(self.broker.wait, self._tell)
            fills = f"filled {_shares(child.filled)} at {child.price:,.7g}" if child.price else "nothing filled"
            ending = "" if child.filled == child.quantity else f", {child.state}"
            reason = f" ({report.reason})" if report.reason else ""
            self._record(child, f"{fills}{ending}{reason}; {_shares(order.remaining)} left")
        return child

    def _send_next(self) -> None:
        order, symbol = self.order, self.plan.order.symbol
        room = self._room()
        order._quote = self._ask(lambda: self.broker.quote(symbol))
        if not self._read_clock().is_open:
            cause = order.paused if self.now >= self.timetable.end else None  # the close only ended that pause
            order._pause(self.now, cause or "the market is closed")
        elif self._sign > 0 and not self.plan.allow_short and room < order.remaining:
            self._position_read = None
            order._pause(self.now, f"the account holds only {_shares(room)} {symbol}")
        else:
            decided = order._progress.interval
            # One order may not take a position through zero.
            if child := order.next_child(self.now, at_most=room if room > 0 else None):
                self._submit(child)
            elif order._progress.interval > decided:
                self._record(None, f"interval {order._progress.interval}: nothing to send")

    def _room(self) -> Decimal:
        """What can be traded before the position is zero."""
        if self._position_read is None or self.now >= self._position_read + _POSITION_AGE:
            position = self._ask(lambda: self.broker.position(self.plan.order.symbol))
            self._flat_at = self.order.filled + self._sign * position
            # A missing child that arrived just now would be in the position but not yet in `filled`.
            self._position_read = None if self.order.open_child else self.now
        return self._flat_at - self.order.filled

    def _submit(self, child: Child) -> None:
        self._record_changes()
        again = ", again" if child.attempts > 1 else ""
        self._record(child, f"{child.side} {_shares(child.quantity)} in interval {child.interval}{again}")
        try:
            self._apply(child, self._deliver(child))
        except BrokerUnavailable as error:
            self._sending.sit_out(error, self._outage_limit)
        except ChildRejected as rejection:
            self._position_read = None
            child = self._look_up(child)  # it may have been refused because an earlier attempt arrived
            if child.state == "missing" and child.attempts > 1:  # or one may yet arrive, so the id stays in use
                self.order._count_rejection(str(rejection))
                self._record(child, f"rejected ({rejection})")
            elif child.state == "missing":
                self._apply(child, ChildReport(child.quantity, child.filled, None, "rejected", str(rejection)))

    def _deliver(self, child: Child) -> ChildReport:
        try:
            return self.broker.submit(child)
        except BrokerUnavailable as error:
            # Where every nth request is turned away, the same round of look-ups can lead to it again and again.
            if child.attempts == 1 or error.retry_after > _AT_ONCE.total_seconds():
                raise
            if self._read_clock().now > child.time + _AT_ONCE:
                raise
            self.broker.wait(error.retry_after)
            return self.broker.submit(child)

    def _read_clock(self) -> Clock:
        clock = self._ask(self.broker.clock)
        self.now = clock.now.astimezone(self.plan.times[0].tzinfo)
        return clock

    @property
    def _outage_limit(self) -> float:
        left = (self.timetable.end - self.now).total_seconds() if self.order.status == "working" else 0.0
        return min(max(left, _SHORTEST_OUTAGE), _LONGEST_OUTAGE)

    def _ask(self, call: Callable[[], Answer]) -> Answer:
        return patiently(call, self.broker.wait, self._outage_limit, self._tell)

    def _record_changes(self) -> None:
        order, (paused, ending) = self.order, self._recorded
        self._recorded = (order.paused, order._progress.ending)
        if order._progress.ending != ending and order.reason:
            self._record(None, f"stopping: {order.reason}")
        elif order.paused != paused:
            self._record(None, f"paused: {order.paused}" if order.paused else "trading again")

    def _record(self, child: Child | None, event: str) -> None:
        event = f"child {child.id.rpartition('-')[2]}: {event}" if child else event
        self.journal.save(self.order, child, self.now, event)
        self._tell(event)

    def _tell(self, event: str) -> None:
        self._say(f"{self.now:%H:%M:%S}  {event}")


def _shares(amount: Decimal) -> str:
    return quantity(float(amount))
