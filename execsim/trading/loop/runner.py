"""The loop between a working order, its journal and a broker.

A child is in the journal before it is sent, and one whose fate is unknown is looked up by its id. Where the broker
takes an id only once, whatever is sent next goes under that same id until the broker acknowledges it. Elsewhere
nothing is sent until the broker vouches that the child cannot arrive. So a crash at any point is safe.
"""

from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal

from execsim.trading.brokers.base import BrokerUnavailable, ChildRejected
from execsim.trading.loop.journal import Journal, ParentOrder
from execsim.trading.loop.live import watcher
from execsim.trading.loop.session import REQUESTS_A_CHILD, BrokerSession, Clients, OrderReconciler
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.messages import Child, ChildReport, shares

_POSITION_AGE = timedelta(seconds=30)
_AT_ONCE = timedelta(seconds=1)
_SETTLING_OUTAGE = 3.0


class OrderLoop:
    """Works an order to its end, or raises `BrokerUnavailable` or `FateUnknown` and leaves it to be resumed."""

    def __init__(self, order: ManagedOrder, parent: ParentOrder, journal: Journal, clients: Clients) -> None:
        self.order, self.parent, self.broker, self._market_data = order, parent, clients.execution, clients.market_data
        self.session = BrokerSession(order, journal, clients.execution, clients.say)
        self._reconciler = OrderReconciler(self.session, parent)
        self._position_read: datetime | None = None
        self._sign = 1 if parent.order.side == "sell" else -1
        self._flat_at = self._sign * parent.position
        """How much will have been filled when the position is zero."""
        self._recorded = order.snapshot()
        self._wants_volume = self._recorded.follows_volume

    def run(self) -> None:
        order, watch = self.order, watcher.get()
        self.session.read_clock()
        if not order.finished:
            self._reconciler.check_account()
        while not self._is_over():
            seconds = self._step()
            self._record_changes()
            if watch:
                watch(order, self.parent, self.session.now)
            if seconds > 0 and not order.finished:
                self.broker.wait(min(seconds, 1.0) if watch else seconds)

    def settle(self) -> None:
        """Count what has turned up or been corrected since the order ended, and send nothing."""
        self.order.expire("a fill was corrected after the order had ended")
        self.session.shortest_outage = _SETTLING_OUTAGE
        self.run()

    def cancel(self) -> None:
        """Record that the order is cancelled, before anything else can fail."""
        self.order.cancel()
        self._record_changes()

    def _is_over(self) -> bool:
        if self.order.finished:  # a last look, which may reopen it
            self._reconciler.look_for_written_off()
            self._reconciler.read_amendments()
        return self.order.finished

    def _step(self) -> float:
        """Do what is due, and return the seconds to wait."""
        order, session, timetable = self.order, self.session, self.order.timetable
        session.read_clock()
        self._reconciler.follow()
        unique_ids = self.broker.abilities.unique_ids
        last, is_due = order.ledger.last, order.is_due(session.now) and (unique_ids or not order.open_child)
        if is_due:
            self._send_next()
        child = order.open_child
        if child and (child.state != "missing" or order.status == "stopping" or not unique_ids):
            return min(max((session.now - child.time).total_seconds() / 2, 0.25), 5.0)
        gap = (order.next_time() - session.now).total_seconds()
        if gap <= 0 and (order.paused or (is_due and order.ledger.last is last)):
            to_next_interval = (timetable.times[timetable.index(session.now)] - session.now).total_seconds()
            poll = min(max(self.parent.seconds / self.parent.order.intervals / 10, 0.5), 5.0)
            return min(poll, to_next_interval) if to_next_interval > 0 else poll
        return min(gap, max(gap / 2, 5.0), 60.0)  # in stages, to keep to the broker's clock

    def _send_next(self) -> None:
        order, session, symbol = self.order, self.session, self.parent.order.symbol
        self._reconciler.look_for_written_off(newest=3)
        session.wait_for_capacity(REQUESTS_A_CHILD)  # now, and not between a quote and the child that is priced on it
        to_flat = self._to_flat()
        self._read_volume()
        order.take_quote(session.ask(lambda: self._market_data.quote(symbol)))
        if not session.read_clock().is_open:
            cause = order.paused if session.now >= session.timetable.end else None  # the close only ended that pause
            order.pause(session.now, cause or "the market is closed")
        elif self._sign > 0 and not self.parent.allow_short and to_flat < order.remaining:
            self._position_read = None
            order.pause(session.now, f"the account holds only {shares(to_flat)} {symbol}")
        else:
            before = order.snapshot()
            if child := order.next_child_within(session.now, to_flat):
                self._submit(child)
            elif (after := order.snapshot()).state.interval > before.state.interval:
                size = shares(after.unsent) if after.unsent else "nothing"
                session.record(None, f"interval {after.state.interval}: {size} to send")

    def _read_volume(self) -> None:
        """The forecast stands in for volume that does not come, so this is never waited for."""
        if self._wants_volume:
            with suppress(BrokerUnavailable):
                if volume := self.session.once(lambda: self._market_data.market_volume(self.parent.order.symbol)):
                    self.order.take_volume(volume)
                    self._wants_volume = volume.consolidated

    def _to_flat(self) -> Decimal:
        """What can be traded before the position is zero."""
        if self._position_read is None or self.session.now >= self._position_read + _POSITION_AGE:
            position = self.session.ask(lambda: self.broker.position(self.parent.order.symbol))
            self._flat_at = self.order.filled + self._sign * position
            # A missing child that arrived just now would be in the position but not yet in `filled`.
            self._position_read = None if self.order.open_child else self.session.now
        return self._flat_at - self.order.filled

    def _submit(self, child: Child) -> None:
        session, reconciler = self.session, self._reconciler
        self._record_changes()
        limit = f", limit {child.limit:,.10g}" if child.limit else ""
        again = ", again" if child.attempts > 1 else ""
        session.record(child, f"{child.side} {shares(child.quantity)} in interval {child.interval}{limit}{again}")
        try:
            report = self._deliver(child)
        except BrokerUnavailable as error:
            session.sending_failed(error)
        except ChildRejected as rejection:
            self._position_read = None
            if self.broker.abilities.unique_ids:  # it may have been refused because an earlier attempt arrived
                child = reconciler.look_up(child)
            if child.state == "missing" and child.attempts > 1:  # or one may yet arrive, so the id stays in use
                self.order.ledger.count_rejection(str(rejection))
                session.record(child, f"rejected ({rejection})")
            elif child.state in ("sent", "missing"):
                reconciler.apply(child, ChildReport(child.quantity, child.filled, None, "rejected", str(rejection)))
        else:
            reconciler.apply(child, report)

    def _deliver(self, child: Child) -> ChildReport:
        try:
            return self.session.once(lambda: self.broker.submit(child))
        except BrokerUnavailable as error:
            # A broker that refuses every nth request may hit each resend in turn, so try a resend once more at once.
            if child.attempts == 1 or error.retry_after > _AT_ONCE.total_seconds():
                raise
            if self.session.read_clock().now > child.time + _AT_ONCE:
                raise
            self.broker.wait(error.retry_after)
            return self.session.once(lambda: self.broker.submit(child))

    def _record_changes(self) -> None:
        before, order = self._recorded, self.order.snapshot()
        self._recorded = order
        if order.state.ending != before.state.ending and self.order.reason:
            self.session.record(None, f"stopping: {self.order.reason}")
        elif order.paused != before.paused:
            self.session.record(None, f"paused: {order.paused}" if order.paused else "trading again")
