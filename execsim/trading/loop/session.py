"""Requests to the broker, within its rate limit and through outages, and reconciling the children with its answers."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal

from execsim.errors import InputError
from execsim.model.order import exact
from execsim.trading.brokers.base import (
    DELAYED_FEED,
    Answer,
    BrokerSettings,
    BrokerUnavailable,
    Clock,
    ExecutionClient,
    FateUnknown,
    MarketDataClient,
    Outage,
    Say,
    retry,
)
from execsim.trading.loop.journal import Journal, ParentOrder
from execsim.trading.order.limits import Route
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.messages import Child, ChildReport, shares

FIRST_CONTACT_SECONDS, REQUESTS_A_CHILD = 15.0, 4
_SHORTEST_OUTAGE, _LONGEST_OUTAGE = 30.0, 600.0
_MINUTE = timedelta(seconds=61)
IN_FLIGHT = timedelta(seconds=10)
"""How long a child that the broker does not have is waited for, before it is written off and only looked up."""
_BETWEEN_CANCELS, _STUCK = timedelta(seconds=2), timedelta(seconds=30)
_NO_RECORD = "the broker has no record of {}, so this may be another account"


@dataclass(frozen=True)
class Clients:
    """Where an order's children go, where its quotes come from, and who is told of its progress."""

    execution: ExecutionClient
    market_data: MarketDataClient
    settings: BrokerSettings
    say: Say

    def find_route(self, seconds: float = FIRST_CONTACT_SECONDS) -> Route:
        """Ask what the broker allows, for up to `seconds`. Refuse an order that it cannot carry as it is meant."""
        broker, settings = self.execution, self.settings
        (order, market), abilities = settings.scenario.units.real_order(), broker.abilities
        if order.limit_price and not abilities.limit_orders:
            raise InputError(
                "This broker's adapter sends only market orders, which could fill beyond order.limit_price. Drop the "
                "limit, or use an adapter that declares Abilities(limit_orders=True)."
            )
        instrument = retry(lambda: broker.describe_instrument(order.symbol), broker.wait, seconds, self.say)
        if instrument.lot and exact(order.lot_size) % instrument.lot:
            raise InputError(
                f"{order.symbol} trades in lots of {shares(instrument.lot)}. Set order.lot_size to that, or a multiple."
            )
        if instrument.multiplier and instrument.multiplier != market.multiplier:
            raise InputError(
                f"{order.symbol} has a multiplier of {instrument.multiplier:g}, not the scenario's "
                f"{market.multiplier:g}. Set market.multiplier."
            )
        rate = abilities.requests_per_minute
        accepts_delay = (settings.feed or "").lower() == DELAYED_FEED
        return Route(instrument, abilities.limit_orders, accepts_delay, REQUESTS_A_CHILD * 60 / rate if rate else 0.0)


class BrokerSession:
    """One order's requests to its broker, the broker's time, and the record of each step."""

    def __init__(self, order: ManagedOrder, journal: Journal, broker: ExecutionClient, say: Say) -> None:
        self.order, self.broker, self.timetable = order, broker, order.timetable
        self._journal, self._say = journal, say
        self.now = last.time if (last := order.ledger.last) else self.timetable.start
        self.shortest_outage = _SHORTEST_OUTAGE
        self._sending = Outage(broker.wait, self.tell)
        allowed = broker.abilities.requests_per_minute
        # A tenth is left for the clock, which an adapter reads only now and then.
        self._requests: deque[datetime] = deque(maxlen=max(int(0.9 * allowed), 1) if allowed else 0)

    def read_clock(self) -> Clock:
        clock = self.ask_unmetered(self.broker.clock)
        self.now = clock.now.astimezone(self.timetable.start.tzinfo)
        return clock

    def wait_for_capacity(self, requests: int) -> None:
        """Wait until so many requests fit within the broker's limit."""
        made, allowed = self._requests, self._requests.maxlen or 0
        over = len(made) + min(requests, allowed) - allowed
        if over > 0 and (seconds := (made[over - 1] + _MINUTE - self.now).total_seconds()) > 0:
            self.broker.wait(seconds)
            self.read_clock()

    def once(self, call: Callable[[], Answer]) -> Answer:
        """Make one request."""
        self.wait_for_capacity(1)
        self._requests.append(self.now)
        return call()

    def ask(self, call: Callable[[], Answer]) -> Answer:
        """Make a request that is safe to repeat, until it is answered."""
        return retry(lambda: self.once(call), self._wait, self._outage_limit, self.tell)

    def ask_unmetered(self, call: Callable[[], Answer]) -> Answer:
        """Like `ask`, for a call that the adapter answers without a request."""
        return retry(call, self._wait, self._outage_limit, self.tell)

    def sending_failed(self, error: BrokerUnavailable) -> None:
        self._sending.back_off(error, self._outage_limit)

    def sending_works(self) -> None:
        self._sending = Outage(self.broker.wait, self.tell)

    def record(self, child: Child | None, event: str) -> None:
        event = f"child {child.id.rpartition('-')[2]}: {event}" if child else event
        self._journal.save(self.order.snapshot(), child, self.now, event)
        self.tell(event)

    def tell(self, event: str) -> None:
        self._say(f"{self.now:%H:%M:%S}  {event}")

    def _wait(self, seconds: float) -> None:
        self.broker.wait(seconds)
        self.now += timedelta(seconds=seconds)

    @property
    def _outage_limit(self) -> float:
        left = (self.timetable.end - self.now).total_seconds() if self.order.status == "working" else 0.0
        return min(max(left, self.shortest_outage), _LONGEST_OUTAGE)


class OrderReconciler:
    """Learns what became of each child, and cancels those that are no longer wanted."""

    def __init__(self, session: BrokerSession, parent: ParentOrder) -> None:
        self._session, self._order, self._broker, self._parent = session, session.order, session.broker, parent
        self._cancels: dict[str, tuple[datetime, datetime]] = {}

    def check_account(self) -> None:
        """See that this is the account that the journal traded in."""
        traded = [child for child in self._order.children if child.state == "closed" and child.filled]
        if not traded:
            return
        if self._broker.abilities.unique_ids:
            self.look_up(traded[-1])
        elif not self._session.ask(lambda: self._broker.find(traded[-1].id)):  # such a broker may forget old orders
            unreported = sum(child.quantity - child.filled for child in self._order.snapshot().open_children)
            if not 0 <= self._unexplained() <= unreported:
                raise BrokerUnavailable(_NO_RECORD.format(traded[-1].id))

    def follow(self) -> None:
        """Bring the open children up to date, and those that the broker has corrected."""
        session, order = self._session, self._order
        for child in order.snapshot().open_children:
            self.look_up(child)
        self.read_amendments()
        unwanted = order.child_to_cancel(session.now)
        for child in order.snapshot().open_children:
            if child.state != "missing":
                if unwanted:
                    self._cancel(child)
            elif session.now >= child.time + IN_FLIGHT:
                self._write_off(child)

    def read_amendments(self) -> None:
        children = self._order.ledger
        for child_id, report in self._session.ask_unmetered(self._broker.amended_reports).items():
            if child_id in children:
                self.apply(children[child_id], report)

    def look_for_written_off(self, newest: int = 0) -> None:
        """Look up all the children that were written off, or just so many of the newest."""
        for child in list(self._order.ledger.written_off.values())[-newest:]:
            self.look_up(child)

    def look_up(self, child: Child) -> Child:
        def find() -> ChildReport | None:
            report = self._broker.find(child.id)
            if report is None and child.state not in ("sent", "missing", "unknown", "unsent"):
                if not self._broker.abilities.unique_ids:
                    raise FateUnknown(f"{_NO_RECORD.format(child.id)}, or the broker has forgotten it overnight")
                raise BrokerUnavailable(_NO_RECORD.format(child.id))
            return report

        if report := self._session.ask(find):
            return self.apply(child, report)
        return self._order.ledger.store(replace(child, state="missing")) if child.is_open else child

    def apply(self, before: Child, report: ChildReport) -> Child:
        order = self._order
        is_news = report.filled > before.filled or report.revision > before.revision
        if is_news and report.filled and report.price is None:
            raise FateUnknown(f"the broker says that {before.id} filled {shares(report.filled)}, but not at what price")
        if before.attempts > 1:  # any of the attempts may be the one that arrived
            order.ledger.store(replace(before, quantity=report.quantity))
        # An adapter may call a child open when in doubt, but its revisions are right: one that has ended stays ended.
        state = "closed" if before.state in ("closed", "rejected", "replaced") else report.state
        order.on_report(before.id, report.filled, report.price, state, report.reason, revision=report.revision)
        child = order.ledger[before.id]
        if child != before:
            self._session.sending_works()
            news = "turned up, " if before.state in ("unknown", "unsent") else ""
            news += "corrected, " if child.revision > before.revision else ""
            news += f"filled {shares(child.filled)} at {child.price:,.7g}" if child.price else "nothing filled"
            news += "" if child.filled == child.quantity else f", {child.state}"
            news += f" ({report.reason})" if report.reason else ""
            self._session.record(child, f"{news}; {shares(order.remaining)} left")
        return child

    def _write_off(self, child: Child) -> None:
        store, unique_ids = self._order.ledger.store, self._broker.abilities.unique_ids
        if not unique_ids and not (unexplained := self._unexplained()):
            self._session.record(store(replace(child, state="unsent")), "never reached the broker")
        elif self._order.status == "stopping":  # until then, with unique ids, the next child takes over its id
            self._session.record(store(replace(child, state="unknown")), "its fate is unknown")
        elif not unique_ids:
            raise FateUnknown(
                f"the fate of {child.id} cannot be known: the broker has no record of it, yet the position is "
                f"{shares(abs(unexplained))} away from what the journal's fills leave"
            )

    def _unexplained(self) -> Decimal:
        """How much further the position has moved, the order's way, than its known fills explain."""
        parent = self._parent
        moved = self._session.ask(lambda: self._broker.position(parent.order.symbol)) - parent.position
        return (-moved if parent.order.side == "sell" else moved) - self._order.filled

    def _cancel(self, child: Child) -> None:
        session = self._session
        first, latest = self._cancels.get(child.id, (session.now, None))
        if session.now >= first + _STUCK and (self._order.status == "stopping" or session.now >= session.timetable.end):
            raise BrokerUnavailable(f"the broker will neither fill nor cancel {child.id}")
        if latest is None or session.now >= latest + _BETWEEN_CANCELS:
            self._cancels[child.id] = first, session.now
            if latest is None:
                session.record(child, "asking to cancel it")
            session.ask(lambda: self._broker.cancel(child.id))
            self.look_up(child)
