"""What is checked and settled with the broker before an order's first child."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING

from execsim.errors import ExecsimError, InputError
from execsim.model import timeline
from execsim.model.hours import Hours, format_clock, format_duration
from execsim.model.ledger import Ledger
from execsim.model.order import Order, exact
from execsim.model.units import Units
from execsim.policy.base import Policy, Rule
from execsim.policy.file import differences
from execsim.scenario.schema import has_window_curve, version_warnings
from execsim.trading.brokers.base import DELAYED_FEED, Answer, BrokerUnavailable, Clock, ExecutionClient, retry
from execsim.trading.brokers.sim import SimBroker
from execsim.trading.loop.journal import ParentOrder
from execsim.trading.loop.session import FIRST_CONTACT_SECONDS, Clients
from execsim.trading.order.limits import RiskLimits
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.messages import ZERO, Quote, shares
from execsim.trading.order.timetable import TradingClock

if TYPE_CHECKING:
    from execsim.trading.brokers.sim.replay import ReplayedDay

_SHORT_WAIT = timedelta(minutes=5)
_QUOTE_TRIES, _BETWEEN_TRIES = 10, 0.5


@dataclass(frozen=True)
class Window:
    """The time in which an order will really be worked."""

    times: tuple[datetime, ...]
    seconds: float
    """Its trading time."""
    order: Order
    """The order with that time in place of the scenario's, wherever that changes the problem."""
    notes: tuple[str, ...]


class PreTrade:
    """Checks a new order with the broker, places it on the clock and fits its policy. Nothing is sent."""

    def __init__(self, clients: Clients, day: "ReplayedDay | None") -> None:
        self._clients, self._broker = clients, clients.execution
        self._day, self._scenario = day, clients.settings.scenario
        self._order, self._market = (day or self._scenario).units.real_order()
        self.route = self._reach(clients.find_route, seconds=0.0)
        self._quote: Quote | None = None
        self._quoted_at: datetime | None = None

    def prepare(
        self, name: str, chosen: str | Policy, limits: RiskLimits, allow_short: bool, wait: bool
    ) -> tuple[ParentOrder, Policy]:
        scenario, order = self._scenario, self._order
        window = self._place(wait)
        position = self._reach(lambda: self._broker.position(order.symbol))
        self._check_position(position, allow_short)
        self._check_requests(window.seconds)
        self._check_quote()
        fitted = window.order if isinstance(chosen, str) else order
        if self._day:
            policy = self._day.policy(chosen)
        else:
            policy = scenario.replace(order=fitted).fit(chosen) if isinstance(chosen, str) else chosen
        policy.propose(Ledger(scenario.units).interval(min(2, order.intervals), scenario.units.price))  # compiles it
        window = self._place(wait)  # the time that all this took is not taken from the order
        notes = [*window.notes, *version_warnings(scenario)]
        if window.order != order:
            notes.append(
                "The policy was fitted for that time."
                if isinstance(chosen, str)
                else "The policy was fitted for the scenario's time and runs unchanged. Impact and caps follow the "
                "time that the order has."
            )
        if policy.problem.slices == "worked" and not self.route.limit_orders:
            notes.append("Children are market orders, because this broker's adapter takes no limit orders.")
        parent = ParentOrder(
            order_id=self._clients.settings.order_id,
            broker=name,
            strategy=policy.name,
            order=order,
            market=self._market,
            simulation=scenario.simulation,
            fitted=fitted,
            worked=window.order,
            times=window.times,
            seconds=window.seconds,
            position=position,
            allow_short=allow_short,
            limits=limits,
            policy=None if isinstance(policy, Rule) else policy.to_dict(),
            notes=tuple(notes),
            cautions=(*(self._day.cautions if self._day else ()), *self._other_day(chosen, window)),
            seed=self._clients.settings.seed,
            replay=self._day.name if self._day else None,
            currency=self.route.instrument.currency,
            amends=type(self._broker).amended_reports is not ExecutionClient.amended_reports,
            window_curve=has_window_curve(scenario),
            bar_limited=True,
        )
        if parent.policy is None and not isinstance(chosen, str):
            raise InputError("A policy that is code cannot be kept in a journal. Name its strategy instead.")
        parent.working_order(policy, day=self._day)  # refuses contradictory limits before there is a journal
        for note in (*notes, *parent.cautions):
            self._clients.say(note)
        return parent, policy

    def dry_run(self, parent: ParentOrder, policy: Policy) -> tuple[ParentOrder, ManagedOrder]:
        """Show the order its first quote, and add a note if it would wait on that."""
        order, clock = parent.working_order(policy, self.route, self._day), self._clock()
        order.take_quote(self._quote)
        pause = order.reason_to_wait(self._quoted_at or clock.now) if clock.is_open else "the market is closed"
        notes = (f"A real run would wait now, because {pause}.",) if pause else ()
        return parent.replace(notes=parent.notes + notes), order

    def _other_day(self, chosen: str | Policy, window: Window) -> list[str]:
        """Say so if the order is worked on another day than the one that its policy or its forecast was made for."""
        basis, day = self._scenario.forecast, self._day
        planned = basis and basis.date
        if day and isinstance(chosen, Policy) and differences(chosen, day.units.problem):
            other = f"for another day{f' ({planned})' if planned else ''}"
            return [
                f"The policy was fitted {'before the opening gap was known' if planned == day.date else other}, and "
                f"runs unchanged on {day.date}. Give --strategy in place of --policy to fit it for that day."
            ]
        today = (window.times[-1] - timedelta(seconds=1)).date()  # a day may end at midnight
        if planned and not isinstance(self._broker, SimBroker) and today != planned:
            return [f"The ticket was forecast for another day ({planned}). Plan again on the latest bars."]
        return []

    def _clock(self) -> Clock:
        return self._reach(self._broker.clock)

    def _place(self, wait: bool) -> Window:
        if self._day:
            return Window(self._day.times, self._day.units.seconds, self._order, self._day.notes)
        clock = self._clock()
        if not clock.is_open and clock.next_open < clock.now - _SHORT_WAIT:
            raise ExecsimError("The market is closed and the broker does not say when it opens, so nothing was sent.")
        if not (clock.is_open or wait or clock.next_open - clock.now <= _SHORT_WAIT):
            raise ExecsimError(
                f"The market is closed until {clock.next_open:%a %Y-%m-%d %H:%M %Z}, so nothing was sent. "
                "Run this again then, or give --wait."
            )
        window = _on_the_clock(self._scenario.units, clock)
        try:
            if window.order != self._order:
                self._scenario.replace(order=window.order)
        except InputError as error:
            left = format_duration(round(window.seconds))
            raise InputError(f"The market leaves the order {left}, and then {error}") from error
        return window

    def _check_position(self, position: Decimal, allow_short: bool) -> None:
        order, instrument = self._order, self.route.instrument
        short = exact(order.quantity) - max(position, ZERO)
        if order.side == "buy" or short <= 0:
            return
        facts = (
            f"The order sells {shares(exact(order.quantity))} {order.symbol}, but the account's position has "
            f"{shares(position)} free to sell"
        )
        if not instrument.shortable:
            raise InputError(f"{facts}, and the broker does not let it be sold short. Lower order.quantity.")
        if not allow_short:
            raise InputError(f"{facts}. Lower order.quantity, or give --allow-short to sell short.")
        if instrument.short_lot and (odd := short % instrument.short_lot):
            raise InputError(
                f"{facts}, and the other {shares(short)} cannot be sold short: the broker takes short sales only in "
                f"whole multiples of {shares(instrument.short_lot)}. Sell {shares(exact(order.quantity) - odd)}, "
                "with an order.lot_size that allows it."
            )

    def _check_requests(self, seconds: float) -> None:
        order, gap = self._order, self.route.least_gap
        if order.max_child and (needed := order.quantity / order.max_child) * gap > max(seconds, 60):
            raise InputError(
                f"order.max_child needs {needed:,.0f} children, but the broker's request limit allows about "
                f"{max(seconds, 60) / gap:,.0f} in the order's time. Raise max_child, or allow more time."
            )

    def _check_quote(self) -> None:
        symbol = self._order.symbol
        for _ in range(_QUOTE_TRIES):
            self._quote = self._reach(lambda: self._clients.market_data.quote(symbol))
            clock = self._clock()
            self._quoted_at = clock.now
            if self._quote or not clock.is_open:
                break
            self._broker.wait(_BETWEEN_TRIES)
        else:
            raise InputError(f"The market is open, but the broker has no quote of {symbol}. Check order.symbol.")
        if self._quote and self._quote.delayed and not self.route.delayed_quotes:
            raise InputError(
                f"The broker's quotes of {symbol} are delayed, so nothing was sent. Subscribe to live ones, or give "
                f"--feed {DELAYED_FEED} to trade on prices that are minutes old."
            )

    def _reach(self, call: Callable[[], Answer], seconds: float = FIRST_CONTACT_SECONDS) -> Answer:
        try:
            return retry(call, self._broker.wait, seconds, self._clients.say)
        except BrokerUnavailable as error:
            raise ExecsimError(f"Cannot reach the broker: {error}. Nothing was sent.") from error


def _on_the_clock(units: Units, clock: Clock) -> Window:
    """Start as soon as the order and the market allow, and end by the order's end or the close."""
    order, market = units.real_order()
    begins = clock.now if clock.is_open else clock.next_open
    day = TradingClock(Hours.parse(market.hours), begins)
    first, close = day.elapsed(begins), day.elapsed(clock.next_close)
    start, end = timeline.window(order, day.hours, first, close)
    if end <= start:
        raise InputError(
            f"The order has no time left: it would start at {day.moment(start):%H:%M:%S} by the broker's clock and "
            f"end at {day.moment(end):%H:%M:%S}. Change order.start or order.end, or run it on another day."
        )
    seconds, count = end - start, order.intervals
    times = timeline.Timeline.even(day.hours, start, end, count).times(day.midnight)
    notes = []
    if abs(seconds - units.seconds) >= min(1.0, units.seconds / 100):
        causes = []
        if start > units.start_seconds and (order.start or order.end or not order.duration):
            causes.append(f"it starts late, at {times[0]:%H:%M:%S}")
        is_cut = (order.end or order.duration) and timeline.window(order, day.hours, first, math.inf)[1] > close
        if end == close and (is_cut or close != day.hours.seconds):
            causes.append(f"the market closes at {times[-1]:%H:%M:%S}")
        notes.append(
            f"The order has {format_duration(round(seconds, 1))}, not the scenario's {format_duration(units.seconds)}, "
            f"because {' and '.join(causes) or 'the market opens earlier'}. It keeps its {count} intervals."
        )
    uneven = bool(market.volume_profile or market.variance_profile)
    if abs(seconds - units.seconds) > 1e-3 or (uneven and start != units.start_seconds):
        length = max(round(min(seconds, day.hours.seconds), 3), 0.001)
        offset = math.floor(min(max(start, 0), day.hours.seconds - length))
        clock_time = format_clock(day.hours.clock(offset))
        order = order.replace(start=clock_time, end=None, duration=format_duration(length))
        if uneven:
            notes.append(f"Volume and variance follow the scenario's profiles from {clock_time}.")
    return Window(times, seconds, order, tuple(notes))
