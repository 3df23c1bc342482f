"""Learning what became of each child, and cancelling those that are no longer wanted."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from execsim.trading.brokers.base import BrokerUnavailable, FateUnknown
from execsim.trading.child import Child, ChildReport, shares
from execsim.trading.line import Line
from execsim.trading.plan import Plan

IN_FLIGHT = timedelta(seconds=10)
"""How long a child that the broker does not have is waited for, before it is written off and only looked up."""
_BETWEEN_CANCELS, _STUCK = timedelta(seconds=2), timedelta(seconds=30)
_NO_RECORD = "the broker has no record of {}, so this may be another account"


class Follower:
    def __init__(self, line: Line, plan: Plan) -> None:
        self._line, self._order, self._broker, self._plan = line, line.order, line.broker, plan
        self._cancels: dict[str, tuple[datetime, datetime]] = {}

    def check_account(self) -> None:
        """See that this is the account that the journal traded in."""
        traded = [child for child in self._order.children if child.state == "closed" and child.filled]
        if not traded:
            return
        if self._broker.abilities.unique_ids:
            self.look_up(traded[-1])
        elif not self._line.ask(lambda: self._broker.find(traded[-1].id)):  # such a broker may forget old orders
            unreported = sum(child.quantity - child.filled for child in self._order._children.open.values())
            if not 0 <= self._unexplained() <= unreported:
                raise BrokerUnavailable(_NO_RECORD.format(traded[-1].id))

    def follow(self) -> None:
        """Bring the open children up to date, and those that the broker has corrected."""
        line, order = self._line, self._order
        for child in list(order._children.open.values()):
            self.look_up(child)
        self.read_amendments()
        unwanted = order.child_to_cancel(line.now)
        for child in list(order._children.open.values()):
            if child.state != "missing":
                if unwanted:
                    self._cancel(child)
            elif line.now >= child.time + IN_FLIGHT:
                self._write_off(child)

    def read_amendments(self) -> None:
        children = self._order._children
        for child_id, report in self._line.ask_freely(self._broker.amended_reports).items():
            if child_id in children:
                self.apply(children[child_id], report)

    def look_for_written_off(self, newest: int = 0) -> None:
        """Look up all the children that were written off, or just so many of the newest."""
        for child in list(self._order._children.written_off.values())[-newest:]:
            self.look_up(child)

    def look_up(self, child: Child) -> Child:
        children = self._order._children

        def find() -> ChildReport | None:
            report = self._broker.find(child.id)
            if report is None and child.state not in ("sent", "missing", "unknown", "unsent"):
                if not self._broker.abilities.unique_ids:
                    raise FateUnknown(f"{_NO_RECORD.format(child.id)}, or the broker has forgotten it overnight")
                raise BrokerUnavailable(_NO_RECORD.format(child.id))
            return report

        if report := self._line.ask(find):
            return self.apply(child, report)
        return children.store(replace(child, state="missing")) if child.is_open else child

    def apply(self, before: Child, report: ChildReport) -> Child:
        order = self._order
        is_news = report.filled > before.filled or report.revision > before.revision
        if is_news and report.filled and report.price is None:
            raise FateUnknown(f"the broker says that {before.id} filled {shares(report.filled)}, but not at what price")
        if before.attempts > 1:  # any of the attempts may be the one that arrived
            order._children.store(replace(before, quantity=report.quantity))
        order.on_report(before.id, report.filled, report.price, report.state, report.reason, revision=report.revision)
        child = order._children[before.id]
        if child != before:
            self._line.sending_works()
            news = "turned up, " if before.state in ("unknown", "unsent") else ""
            news += "corrected, " if child.revision > before.revision else ""
            news += f"filled {shares(child.filled)} at {child.price:,.7g}" if child.price else "nothing filled"
            news += "" if child.filled == child.quantity else f", {child.state}"
            news += f" ({report.reason})" if report.reason else ""
            self._line.record(child, f"{news}; {shares(order.remaining)} left")
        return child

    def _write_off(self, child: Child) -> None:
        store, unique_ids = self._order._children.store, self._broker.abilities.unique_ids
        if not unique_ids and not (unexplained := self._unexplained()):
            self._line.record(store(replace(child, state="unsent")), "never reached the broker")
        elif self._order.status == "stopping":  # until then, with unique ids, the next child takes over its id
            self._line.record(store(replace(child, state="unknown")), "its fate is unknown")
        elif not unique_ids:
            raise FateUnknown(
                f"the fate of {child.id} cannot be known: the broker has no record of it, yet the position is "
                f"{shares(abs(unexplained))} away from what the journal's fills leave"
            )

    def _unexplained(self) -> Decimal:
        """How much further the position has moved, the order's way, than its known fills explain."""
        plan = self._plan
        moved = self._line.ask(lambda: self._broker.position(plan.order.symbol)) - plan.position
        return (-moved if plan.order.side == "sell" else moved) - self._order.filled

    def _cancel(self, child: Child) -> None:
        line = self._line
        first, latest = self._cancels.get(child.id, (line.now, None))
        if line.now >= first + _STUCK and (self._order.status == "stopping" or line.now >= line.timetable.end):
            raise BrokerUnavailable(f"the broker will neither fill nor cancel {child.id}")
        if latest is None or line.now >= latest + _BETWEEN_CANCELS:
            self._cancels[child.id] = first, line.now
            if latest is None:
                line.record(child, "asking to cancel it")
            line.ask(lambda: self._broker.cancel(child.id))
            self.look_up(child)
