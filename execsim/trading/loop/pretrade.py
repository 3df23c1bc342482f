"""What is checked and settled with the broker before an order's first child."""

from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING

from execsim.errors import ExecsimError, InputError
from execsim.model.books import Books
from execsim.model.hours import format_duration
from execsim.model.order import exact
from execsim.policy.base import Policy
from execsim.policy.rule import Rule
from execsim.trading.brokers.base import (
    DELAYED_FEED,
    Answer,
    Broker,
    BrokerSettings,
    BrokerUnavailable,
    Clock,
    Say,
    retry,
)
from execsim.trading.loop.journal import ParentOrder
from execsim.trading.loop.runner import REQUESTS_A_CHILD
from execsim.trading.loop.window import Window, place
from execsim.trading.order.limits import RiskLimits, Route
from execsim.trading.order.messages import ZERO, Quote, shares

if TYPE_CHECKING:
    from execsim.trading.brokers.sim.replay import ReplayedDay

_SHORT_WAIT = timedelta(minutes=5)
FIRST_CONTACT_SECONDS = 15.0
_QUOTE_TRIES, _BETWEEN_TRIES = 10, 0.5


def find_route(broker: Broker, settings: BrokerSettings, seconds: float, say: Say) -> Route:
    """Ask what the broker allows, for up to `seconds`. Refuse an order that it cannot carry as it is meant."""
    order, market, abilities = settings.scenario.order, settings.scenario.market, broker.abilities
    assert order
    assert market
    if order.limit_price and not abilities.limit_orders:
        raise InputError(
            "This broker's adapter sends only market orders, which could fill beyond order.limit_price. Drop the "
            "limit, or use an adapter that declares Abilities(limit_orders=True)."
        )
    instrument = retry(lambda: broker.describe_instrument(order.symbol), broker.wait, seconds, say)
    if instrument.lot and exact(order.lot_size) % instrument.lot:
        raise InputError(
            f"{order.symbol} trades in lots of {shares(instrument.lot)}. Set order.lot_size to that, or a multiple."
        )
    if instrument.multiplier and instrument.multiplier != market.multiplier:
        raise InputError(
            f"{order.symbol} has a multiplier of {instrument.multiplier:g}, not the scenario's {market.multiplier:g}. "
            "Set market.multiplier."
        )
    rate = abilities.requests_per_minute
    accepts_delay = (settings.feed or "").lower() == DELAYED_FEED
    return Route(instrument, abilities.limit_orders, accepts_delay, REQUESTS_A_CHILD * 60 / rate if rate else 0.0)


class PreTrade:
    """Makes the plan of a new order. Nothing is sent."""

    def __init__(self, broker: Broker, settings: BrokerSettings, say: Say, day: "ReplayedDay | None") -> None:
        units = (day or settings.scenario).units
        assert units.order
        assert units.market
        self._broker, self._settings, self._say, self.day = broker, settings, say, day
        self._scenario, self._order, self._market = settings.scenario, units.order, units.market
        self.route = self._reach(lambda: find_route(broker, settings, FIRST_CONTACT_SECONDS, say), seconds=0.0)
        self.quote: Quote | None = None
        self.quoted_at: datetime | None = None

    def plan(
        self, name: str, chosen: str | Policy, limits: RiskLimits, allow_short: bool, wait: bool
    ) -> tuple[ParentOrder, Policy]:
        scenario, order = self._scenario, self._order
        window = self._place(wait)
        position = self._reach(lambda: self._broker.position(order.symbol))
        self._check_position(position, allow_short)
        self._check_requests(window.seconds)
        self._check_quote()
        fitted = window.order if isinstance(chosen, str) else order
        if self.day:
            policy = self.day.policy(chosen)
        else:
            policy = scenario.replace(order=fitted).fit(chosen) if isinstance(chosen, str) else chosen
        policy._propose(Books(scenario.units).interval(min(2, order.intervals), scenario.units.price))  # compiles it
        window = self._place(wait)  # the time that all this took is not taken from the order
        notes = list(window.notes)
        if window.order != order:
            notes.append(
                "The policy was fitted for that time."
                if isinstance(chosen, str)
                else "The policy was fitted for the scenario's time and runs unchanged. Impact and caps follow the "
                "time that the order has."
            )
        if self._market.model == "desk" and not self.route.limit_orders:
            notes.append("Children are market orders, because this broker's adapter takes no limit orders.")
        plan = ParentOrder(
            order_id=self._settings.order_id,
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
            policy=None if isinstance(policy, Rule) else policy._record(),
            notes=tuple(notes),
            cautions=self.day.cautions if self.day else (),
            seed=self._settings.seed,
            replay=self.day.name if self.day else None,
            currency=self.route.instrument.currency,
            amends=type(self._broker).amended_reports is not Broker.amended_reports,
        )
        if plan.policy is None and not isinstance(chosen, str):
            raise InputError("A policy that is code cannot be kept in a journal. Name its strategy instead.")
        plan.working_order(policy, day=self.day)  # refuses limits that contradict the order, before there is a journal
        for note in (*notes, *plan.cautions):
            self._say(note)
        return plan, policy

    def clock(self) -> Clock:
        return self._reach(self._broker.clock)

    def _place(self, wait: bool) -> Window:
        if self.day:
            return Window(self.day.times, self.day.units.seconds, self._order, self.day.notes)
        clock = self.clock()
        if not clock.is_open and clock.next_open < clock.now - _SHORT_WAIT:
            raise ExecsimError("The market is closed and the broker does not say when it opens, so nothing was sent.")
        if not (clock.is_open or wait or clock.next_open - clock.now <= _SHORT_WAIT):
            raise ExecsimError(
                f"The market is closed until {clock.next_open:%a %Y-%m-%d %H:%M %Z}, so nothing was sent. "
                "Run this again then, or give --wait."
            )
        window = place(self._scenario.units, clock)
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
            self.quote = self._reach(lambda: self._broker.quote(symbol))
            clock = self.clock()
            self.quoted_at = clock.now
            if self.quote or not clock.is_open:
                break
            self._broker.wait(_BETWEEN_TRIES)
        else:
            raise InputError(f"The market is open, but the broker has no quote of {symbol}. Check order.symbol.")
        if self.quote and self.quote.delayed and not self.route.delayed_quotes:
            raise InputError(
                f"The broker's quotes of {symbol} are delayed, so nothing was sent. Subscribe to live ones, or give "
                f"--feed {DELAYED_FEED} to trade on prices that are minutes old."
            )

    def _reach(self, call: Callable[[], Answer], seconds: float = FIRST_CONTACT_SECONDS) -> Answer:
        try:
            return retry(call, self._broker.wait, seconds, self._say)
        except BrokerUnavailable as error:
            raise ExecsimError(f"Cannot reach the broker: {error}. Nothing was sent.") from error
