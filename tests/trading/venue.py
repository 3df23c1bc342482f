"""A stand-in for a broker's side of things: its own books, and a `Broker` on them that misbehaves to order."""

import random
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import execsim
from execsim.trading.brokers import (
    Abilities,
    Broker,
    BrokerUnavailable,
    ChildRejected,
    ChildReport,
    Clock,
    Instrument,
    Quote,
    Volume,
)

NEW_YORK = ZoneInfo("America/New_York")
ENDED = ("filled", "canceled", "expired", "rejected")


def at(clock, day=3):
    return datetime.fromisoformat(f"2025-03-{day:02}T{clock}").replace(tzinfo=NEW_YORK)


def scenario(market=None, **order):
    order = {"symbol": "XYZ", "side": "sell", "quantity": 6000, "intervals": 6, "duration": "6m"} | order
    market = {"price": 50.0, "daily_volatility": 0.02, "daily_volume": 2_000_000} | (market or {})
    return execsim.Scenario(
        order={key: value for key, value in order.items() if value is not None},
        market=market,
        simulation={"fit_paths": 2000},
    )


def adaptive(scenario):
    """A policy whose every decision depends on the cost so far."""
    problem, count = scenario.units.problem, scenario.order.intervals
    costs = [[-2, problem.target_cost / 2, problem.target_cost + 2]] * count
    values = [[share * (1 - k / count) for share in (1.0, 0.7, 0.95)] for k in range(1, count + 1)]
    policy = execsim.Table(problem, costs, values)
    policy.units = scenario.units
    return policy


class Crash(BaseException):
    """The process dies here."""


@dataclass
class Booked:
    id: str
    side: str
    quantity: Decimal
    time: datetime
    script: list
    """What is yet to happen, as (seconds after arrival, share to have filled, status) steps."""
    limit: float | None = None
    status: str = "new"
    filled: Decimal = Decimal(0)
    cash: float = 0.0
    revision: int = 0
    prices: list = field(default_factory=list)

    @property
    def price(self):
        return self.cash / float(self.filled) if self.filled else None


FILL = [(0, 1, "filled")]
SLOW = [(0.3, 0.5, "partially_filled"), (0.6, 1, "filled")]
RESTS_HALF_FILLED = [(0, 0.5, "partially_filled")]
EXPIRES_HALF_FILLED = [(0, 0.5, "expired")]


@dataclass
class Venue:
    """Orders play out the scripts in `scripts`, one each, and after that `default`."""

    now: datetime = field(default_factory=lambda: at("10:00"))
    opens: datetime = field(default_factory=lambda: at("09:30"))
    closes: datetime = field(default_factory=lambda: at("16:00"))
    held: Decimal = Decimal(10**7)
    step: Decimal = Decimal(1)
    mid: object = lambda self: 50.0
    halted: object = lambda self: False
    scripts: list = field(default_factory=list)
    default: list = field(default_factory=lambda: FILL)
    orders: dict = field(default_factory=dict)

    @property
    def filled(self):
        return sum(order.filled for order in self.orders.values())

    @property
    def position(self):
        return self.held + sum(order.filled * (1 if order.side == "buy" else -1) for order in self.orders.values())

    @property
    def is_open(self):
        return self.opens <= self.now < self.closes

    def touch(self):
        mid = self.mid(self)
        return mid * 0.9999, mid * 1.0001

    def accept(self, order_id, side, quantity, limit=None):
        """Book an order, unless its id is taken."""
        if order_id not in self.orders:
            if self.halted(self):
                raise ChildRejected("order rejected due to trading halt on symbol")
            after = self.position + quantity * (1 if side == "buy" else -1)
            if self.position * after < 0:
                raise ChildRejected("insufficient qty available for order")
            script = self.scripts.pop(0) if self.scripts else self.default
            self.orders[order_id] = Booked(order_id, side, quantity, self.now, list(script), limit)
            self.advance(self.now)
        return self.orders[order_id]

    def cancel(self, order_id):
        order = self.orders[order_id]
        if order.status in ENDED:
            return False
        order.status, order.script = "canceled", []
        return True

    def advance(self, now):
        self.now = now
        for order in self.orders.values():
            while order.script and now >= order.time + timedelta(seconds=order.script[0][0]):
                price = self.touch()[order.side == "buy"]
                if order.limit and (price > order.limit if order.side == "buy" else price < order.limit):
                    break
                order.prices.append(price)
                _, share, order.status = order.script.pop(0)
                total = order.quantity if share == 1 else order.quantity * Decimal(share) // self.step * self.step
                order.cash += float(total - order.filled) * price
                order.filled = total


def report_of(order):
    state = "rejected" if order.status == "rejected" else "closed" if order.status in ENDED else "open"
    return ChildReport(order.quantity, order.filled, order.price, state, revision=order.revision)


class VenueBroker(Broker):
    """An adapter for market orders alone: honest, in simulated time.

    `before` and `after` are told each call's name, and may raise.
    """

    def __init__(self, venue=None, **settings):
        self.venue = venue or Venue(**settings)
        self.calls = []
        self.before = self.after = lambda name: None

    def _call(self, name, action):
        self.calls.append(name)
        self.before(name)
        answer = action()
        self.after(name)
        return answer

    def clock(self):
        venue = self.venue
        opens = venue.opens if venue.now < venue.opens else venue.opens + timedelta(days=1)
        return self._call("clock", lambda: Clock(venue.now, venue.is_open, opens, venue.closes))

    def quote(self, symbol):
        return self._call("quote", lambda: Quote(self.venue.now, *self.venue.touch()))

    def position(self, symbol):
        return self._call("position", lambda: self.venue.position)

    def submit(self, child):
        return self._call("submit", lambda: report_of(self.deliver_one(child)))

    def deliver_one(self, child):
        assert child.limit is None
        return self.venue.accept(child.id, child.side, child.quantity)

    def find(self, child_id):
        orders = self.venue.orders
        return self._call("find", lambda: report_of(orders[child_id]) if child_id in orders else None)

    def cancel(self, child_id):
        self._call("cancel", lambda: self.venue.cancel(child_id))

    def wait(self, seconds):
        assert self.venue.now < at("00:00", day=6), "the order never ends"
        self._call("wait", lambda: self.venue.advance(self.venue.now + timedelta(seconds=seconds)))


class DeskBroker(VenueBroker):
    """Takes limit orders on a tick of a cent, and corrects fills. Without unique ids, a repeated id trades again."""

    abilities = Abilities(limit_orders=True)
    volume = None

    def deliver_one(self, child):
        assert child.limit is None or child.limit == round(child.limit, 2)
        again = not self.abilities.unique_ids and child.id in self.venue.orders
        return self.venue.accept(child.id + "-again" * again, child.side, child.quantity, child.limit)

    def describe_instrument(self, symbol):
        return Instrument(ticks=((0, 0.01),), currency="USD")

    def market_volume(self, symbol):
        return self.volume and self._call("volume", lambda: Volume(self.venue.now, *self.volume(self.venue)))

    def amended_reports(self):
        return {key: report_of(order) for key, order in self.venue.orders.items() if order.revision}


def seconds_in(venue):
    return (venue.now - at("10:00")).total_seconds()


def raising(error, name, times=(1,)):
    """A hook that raises at the given calls of that name, counted from one."""
    seen = []

    def hook(called):
        seen.append(called)
        if called == name and seen.count(name) in times:
            raise error

    return hook


class ChaoticBroker(VenueBroker):
    """Loses requests and replies, delivers orders late, repeats old reports, spoils quotes and kills its client."""

    def __init__(self, venue, seed, faults, crashes):
        super().__init__(venue)
        self.random, self.faults, self.crashes = random.Random(seed), faults, crashes
        self.in_flight, self.old_reports, self.longest_flight = [], {}, 9
        self.before = self.after = self._mishap

    def maybe_crash(self):
        if self.random.random() < self.crashes:
            raise Crash

    def _unlucky(self, weight=1.0):
        return self.random.random() < self.faults * weight

    def _mishap(self, name):
        if self._unlucky(3):
            self.deliver(self.venue.now + timedelta(seconds=9))
        self.maybe_crash()
        if name != "wait" and self._unlucky(0.5):
            raise BrokerUnavailable("no reply", self.random.choice([0, 0, 0, 1]))

    def deliver(self, until):
        for due, child in [flight for flight in self.in_flight if flight[0] <= until]:
            self.in_flight.remove((due, child))
            try:
                self.deliver_one(child)
            except ChildRejected:
                continue

    def wait(self, seconds):
        try:
            super().wait(seconds)
        finally:
            self.deliver(self.venue.now)

    def quote(self, symbol):
        quote = super().quote(symbol)
        if not self._unlucky():
            return quote
        stale = Quote(quote.time - timedelta(hours=1), quote.bid, quote.ask)
        sides = [(quote.ask, quote.bid), (0, 50), (46, quote.ask), (quote.bid, 50.9)]
        return self.random.choice([None, stale, *(Quote(quote.time, *each) for each in sides)])

    def submit(self, child):
        if self._unlucky(2):
            self.in_flight.append(
                (self.venue.now + timedelta(seconds=self.random.uniform(0, self.longest_flight)), child)
            )
            self.maybe_crash()
            raise BrokerUnavailable("timed out")
        if self._unlucky(0.5):
            raise ChildRejected("insufficient buying power")
        return super().submit(child)

    def find(self, child_id):
        reports = self.old_reports.setdefault(child_id, [])
        reports.append(super().find(child_id))
        old = self.random.choice(reports) if self._unlucky() else reports[-1]
        return old if old or self.abilities.unique_ids else reports[-1]


class ChaoticDeskBroker(ChaoticBroker, DeskBroker):
    """It also corrects fills, in price and downwards in quantity."""

    def wait(self, seconds):
        ended = [order for order in self.venue.orders.values() if order.status in ENDED and order.filled]
        if ended and self._unlucky(0.2):
            order = self.random.choice(ended)
            price = order.price + 0.001 * (1 if order.side == "sell" else -1)
            order.filled -= self.random.choice([0, self.venue.step, order.filled])
            order.cash, order.revision = price * float(order.filled), order.revision + 1
        super().wait(seconds)
