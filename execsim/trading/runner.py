"""The loop between a working order, its journal and a broker.

A child is in the journal before it is sent, and one whose fate is unknown is looked up by its id. Where the broker
takes an id only once, whatever is sent next goes under that same id until the broker owns to having it. Elsewhere
nothing is sent until the broker vouches that the child cannot arrive. So a crash at any point is safe.
"""

from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal

from execsim.trading.brokers.base import Broker, BrokerUnavailable, ChildRejected
from execsim.trading.child import Child, ChildReport, shares
from execsim.trading.follower import Follower
from execsim.trading.journal import Journal
from execsim.trading.line import Line
from execsim.trading.live import watcher
from execsim.trading.patience import Say
from execsim.trading.plan import Plan
from execsim.trading.working_order import WorkingOrder

REQUESTS_A_CHILD = 4
_POSITION_AGE = timedelta(seconds=30)
_AT_ONCE = timedelta(seconds=1)
_BRIEFLY = 3.0


class Runner:
    """Works an order to its end, or raises `BrokerUnavailable` or `FateUnknown` and leaves it to be resumed."""

    def __init__(self, order: WorkingOrder, plan: Plan, journal: Journal, broker: Broker, say: Say) -> None:
        self.order, self.plan, self.broker = order, plan, broker
        self.line = Line(order, journal, broker, say)
        self._follower = Follower(self.line, plan)
        self._position_read: datetime | None = None
        self._sign = 1 if plan.order.side == "sell" else -1
        self._flat_at = self._sign * plan.position
        """How much will have been filled when the position is zero."""
        self._recorded = (order.paused, order._progress.ending)
        self._wants_volume = order._volume.are_needed

    def run(self) -> None:
        order, watch = self.order, watcher.get()
        self.line.read_clock()
        if not order.finished:
            self._follower.check_account()
        while not self._is_over():
            seconds = self._step()
            self._record_changes()
            if watch:
                watch(order, self.plan, self.line.now)
            if seconds > 0 and not order.finished:
                self.broker.wait(min(seconds, 1.0) if watch else seconds)

    def settle(self) -> None:
        """Count what has turned up or been corrected since the order ended, and send nothing."""
        self.order._progress.stop("expired", "a fill was corrected after the order had ended")
        self.line.shortest_outage = _BRIEFLY
        self.run()

    def cancel(self) -> None:
        """Record that the order is cancelled, before anything else can fail."""
        self.order.cancel()
        self._record_changes()

    def _is_over(self) -> bool:
        if self.order.finished:  # a last look, which may reopen it
            self._follower.look_for_written_off()
            self._follower.read_amendments()
        return self.order.finished

    def _step(self) -> float:
        """Do what is due, and return the seconds to wait."""
        order, line = self.order, self.line
        line.read_clock()
        self._follower.follow()
        unique_ids = self.broker.abilities.unique_ids
        last, is_due = order._children.last, order._is_due(line.now) and (unique_ids or not order.open_child)
        if is_due:
            self._send_next()
        child = order.open_child
        if child and (child.state != "missing" or order.status == "stopping" or not unique_ids):
            return min(max((line.now - child.time).total_seconds() / 2, 0.25), 5.0)
        gap = (order._next_time(line.timetable) - line.now).total_seconds()
        if gap <= 0 and (order.paused or (is_due and order._children.last is last)):
            to_next_interval = (line.timetable.times[line.timetable.index(line.now)] - line.now).total_seconds()
            poll = min(max(self.plan.seconds / self.plan.order.intervals / 10, 0.5), 5.0)
            return min(poll, to_next_interval) if to_next_interval > 0 else poll
        return min(gap, max(gap / 2, 5.0), 60.0)  # in stages, to keep to the broker's clock

    def _send_next(self) -> None:
        order, line, symbol = self.order, self.line, self.plan.order.symbol
        self._follower.look_for_written_off(newest=3)
        line.make_room(REQUESTS_A_CHILD)  # now, and not between a quote and the child that is priced on it
        room = self._room()
        self._read_volume()
        order._quote = line.ask(lambda: self.broker.quote(symbol))
        if not line.read_clock().is_open:
            cause = order.paused if line.now >= line.timetable.end else None  # the close only ended that pause
            order._pause(line.now, cause or "the market is closed")
        elif self._sign > 0 and not self.plan.allow_short and room < order.remaining:
            self._position_read = None
            order._pause(line.now, f"the account holds only {shares(room)} {symbol}")
        else:
            decided, short_lot = order._progress.interval, order._protection.route.instrument.short_lot
            is_coarser = short_lot and self._sign > 0 and room <= 0 and order._slicer.lot % short_lot
            order._slicer.short_lot = short_lot if is_coarser else None
            order._calls.clear()  # time lost to an outage is to be made up gently
            # One order may not take a position through zero.
            if child := order.next_child(line.now, at_most=room if room > 0 else None):
                self._submit(child)
            elif order._progress.interval > decided:
                size = order._unsent
                line.record(None, f"interval {order._progress.interval}: {shares(size) if size else 'nothing'} to send")

    def _read_volume(self) -> None:
        """The forecast stands in for volume that does not come, so this is never waited for."""
        if self._wants_volume:
            with suppress(BrokerUnavailable):
                if volume := self.line.once(lambda: self.broker.market_volume(self.plan.order.symbol)):
                    self.order._progress.volume.source, self._wants_volume = volume.source, volume.consolidated
                    if volume.consolidated:
                        self.order.on_volume(volume.time, volume.total)

    def _room(self) -> Decimal:
        """What can be traded before the position is zero."""
        if self._position_read is None or self.line.now >= self._position_read + _POSITION_AGE:
            position = self.line.ask(lambda: self.broker.position(self.plan.order.symbol))
            self._flat_at = self.order.filled + self._sign * position
            # A missing child that arrived just now would be in the position but not yet in `filled`.
            self._position_read = None if self.order.open_child else self.line.now
        return self._flat_at - self.order.filled

    def _submit(self, child: Child) -> None:
        line, follower = self.line, self._follower
        self._record_changes()
        limit = f", limit {child.limit:,.10g}" if child.limit else ""
        again = ", again" if child.attempts > 1 else ""
        line.record(child, f"{child.side} {shares(child.quantity)} in interval {child.interval}{limit}{again}")
        try:
            report = self._deliver(child)
        except BrokerUnavailable as error:
            line.sending_failed(error)
        except ChildRejected as rejection:
            self._position_read = None
            if self.broker.abilities.unique_ids:  # it may have been refused because an earlier attempt arrived
                child = follower.look_up(child)
            if child.state == "missing" and child.attempts > 1:  # or one may yet arrive, so the id stays in use
                self.order._children.count_rejection(str(rejection))
                line.record(child, f"rejected ({rejection})")
            elif child.state in ("sent", "missing"):
                follower.apply(child, ChildReport(child.quantity, child.filled, None, "rejected", str(rejection)))
        else:
            follower.apply(child, report)

    def _deliver(self, child: Child) -> ChildReport:
        try:
            return self.line.once(lambda: self.broker.submit(child))
        except BrokerUnavailable as error:
            # Where every nth request is turned away, the same round of look-ups can lead to it again and again.
            if child.attempts == 1 or error.retry_after > _AT_ONCE.total_seconds():
                raise
            if self.line.read_clock().now > child.time + _AT_ONCE:
                raise
            self.broker.wait(error.retry_after)
            return self.line.once(lambda: self.broker.submit(child))

    def _record_changes(self) -> None:
        order, (paused, ending) = self.order, self._recorded
        self._recorded = (order.paused, order._progress.ending)
        if order._progress.ending != ending and order.reason:
            self.line.record(None, f"stopping: {order.reason}")
        elif order.paused != paused:
            self.line.record(None, f"paused: {order.paused}" if order.paused else "trading again")
