"""Fills, totals, corrections, busts and closes, in any order."""

import itertools
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cache

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import execsim
from tests.trading.venue import at, scenario

QUANTITY = 1000


@cache
def policy(intervals):
    return scenario(quantity=QUANTITY, intervals=intervals, duration="4h").fit("uniform")


class Caller:
    """A user's own loop, which has just sent its first child."""

    def __init__(self, intervals=1):
        self.order, self.now = execsim.WorkingOrder(policy(intervals)), at("10:00")
        self.child = self.next_child()

    def next_child(self, seconds=60):
        self.now += timedelta(seconds=seconds)
        self.order.on_quote(self.now, 50.0, 50.0)
        return self.order.next_child(self.now)

    def hears(self, *messages):
        for message in messages:
            message(self.order, self.child.id)
        return self.order.filled, self.order.children[0].price


def fill(fill_id, quantity, price=50.0):
    return lambda order, child_id: order.on_fill(child_id, fill_id, quantity, price)


def total(filled, price=50.0, state="open", revision=0):
    return lambda order, child_id: order.on_report(child_id, filled, price, state, revision=revision)


@pytest.mark.parametrize(
    "messages", list(itertools.permutations([fill("a", 200), total(200, 50.3, revision=1), fill("b", 100)]))
)
def test_a_fill_after_a_price_correction_counts(messages):
    caller = Caller()
    assert caller.hears(*messages) == (300, pytest.approx(50.2))
    caller.hears(total(300, 50.2, "closed", revision=1))
    assert caller.next_child().quantity == 700


@pytest.mark.parametrize("price", [50.3, 50.0, None])
def test_a_close_without_the_revision_closes_the_child_and_keeps_the_correction(price):
    caller = Caller()
    assert caller.hears(fill("a", 200), total(200, 50.3, revision=1), total(200, price, "closed")) == (200, 50.3)
    assert caller.next_child().quantity == 800


def test_a_fill_too_large_to_be_part_of_a_total_adds_to_it():
    caller = Caller()
    assert caller.hears(total(200), fill("b", 300, 51.0)) == (500, pytest.approx(50.6))
    assert caller.hears(fill("a", 200)) == (500, pytest.approx(50.6))


def test_a_fill_that_may_be_part_of_a_total_waits_for_the_next():
    caller = Caller()
    assert (caller.hears(total(200), fill("b", 100))[0], caller.next_child()) == (200, None)
    assert (caller.hears(total(300, state="closed"))[0], caller.next_child().quantity) == (300, 700)


@pytest.mark.parametrize(
    ("messages", "filled"),
    [
        ([fill("a", 200), fill("b", 100, 51.0), total(200, revision=1)], 200),
        ([fill("a", 200), total(0, None, revision=1), fill("b", 100)], 100),
        ([fill("a", 200), total(250, revision=1), fill("b", 100)], 350),
        ([fill("a", 300), total(200, revision=1), fill("b", 200, 51.0)], 400),
        ([total(200), total(150, revision=1), fill("a", 200)], 150),
        ([total(900, revision=1), fill("a", 1000)], 900),
        ([total(150, state="closed", revision=1), fill("a", 200)], 150),
        ([total(1000, state="closed"), fill("a", 50), total(50, 51.0, revision=1)], 1000),
        ([total(1000), total(600, revision=1), total(1000)], 600),
        ([total(600, revision=1), total(1000)], 600),
    ],
)
def test_corrections_of_quantity_and_busts(messages, filled):
    assert Caller().hears(*messages)[0] == filled


def test_a_child_that_its_fills_had_completed_is_open_again_after_a_cut():
    caller = Caller()
    caller.hears(fill("a", 500), fill("b", 500, 51.0), total(300, revision=1))
    assert (caller.next_child(), caller.order.child_to_cancel(caller.now).id) == (None, caller.child.id)


@pytest.mark.parametrize("filled", [200, 300])
def test_shares_between_a_close_and_a_lower_open_total_are_held_back_until_a_total_settles_them(filled):
    caller = Caller()
    assert caller.hears(total(300, state="closed"), total(200, revision=1))[0] == 200
    caller.order.on_fill(caller.next_child().id, "c", 700, 50.0)
    assert (caller.next_child(), caller.order.status) == (None, "working")
    caller.hears(total(filled, state="closed", revision=1))
    child = caller.next_child()
    assert (child.quantity if child else 0) == caller.order.remaining == 300 - filled


def test_an_order_whose_shares_stay_disputed_ends_and_says_why():
    caller = Caller()
    caller.hears(total(300, state="closed"), total(200, revision=1))
    caller.order.on_fill(caller.next_child().id, "c", 700, 50.0)
    caller.next_child(5 * 3600)
    assert (caller.order.status, "not reported closed" in caller.order.reason) == ("expired", True)


@pytest.mark.parametrize("price", [50.3, 50.01, 49.99])
@pytest.mark.parametrize("is_fill_first", [True, False])
def test_a_close_that_crosses_with_a_fill_after_a_price_correction_loses_nothing(is_fill_first, price):
    caller, crossing = Caller(), [fill("b", 100), total(200, None, "closed")][:: 1 if is_fill_first else -1]
    average = pytest.approx((2 * price + 50) / 3)
    assert caller.hears(fill("a", 200), total(200, price, revision=1), *crossing) == (300, average)
    assert caller.next_child().quantity == 700


@pytest.mark.parametrize("price", [50.01, 49.99])
def test_a_correction_by_one_tick_is_not_taken_for_a_bust(price):
    caller = Caller()
    caller.hears(fill("a", 500), fill("b", 500))
    caller.order.on_report(caller.child.id, 500, price, revision=1)
    assert (caller.order.filled, caller.next_child()) == (1000, None)


def test_a_fill_that_may_have_been_busted_with_a_price_correction_is_neither_counted_nor_sent_again():
    caller = Caller()
    messages = fill("a", 200), fill("b", 100), total(200, 50.3, revision=1), total(200, 50.3, "closed")
    assert (caller.hears(*messages)[0], caller.next_child().quantity) == (200, 700)


def test_a_bust_is_recognised_though_its_average_price_is_truncated():
    fills = [fill("a", 400), fill("b", 200, 50.01), fill("c", 100, 50.03)]
    assert Caller().hears(*fills, total(300, 50.01, revision=1), fill("d", 300))[0] == 600


def test_a_bust_that_states_no_state_leaves_a_filled_child_closed():
    caller = Caller()
    caller.hears(fill("a", 600), fill("b", 400))
    caller.order.on_report(caller.child.id, 600, 50.0, revision=1)
    assert caller.next_child().quantity == 400


def test_a_second_such_bust_leaves_it_closed_and_a_new_fill_opens_it():
    twice, refilled = Caller(), Caller()
    for caller in (twice, refilled):
        caller.hears(fill("a", 300), fill("b", 300), fill("c", 400))
        caller.order.on_report(caller.child.id, 600, 50.0, revision=1)
    twice.order.on_report(twice.child.id, 300, 50.0, revision=2)
    assert twice.next_child().quantity == 700
    assert (refilled.hears(fill("d", 400))[0], refilled.next_child()) == (1000, None)


@dataclass
class VenueOrder:
    quantity: int
    executions: dict = field(default_factory=dict)
    corrected: set = field(default_factory=set)
    first_reported: int = 0
    is_open: bool = True
    was_raised: bool = False
    """A total above the fills so far may cover a later fill, so only a close settles the count."""

    @property
    def filled(self):
        return sum(size for size, _ in self.executions.values())

    @property
    def cash(self):
        return sum(size * price for size, price in self.executions.values())


class WorkingOrderAgainstAVenue(RuleBasedStateMachine):
    """The venue keeps its own books. Its messages wait in a pool, from which they come in any order and repeatedly."""

    @initialize(
        feed=st.sampled_from(["both", "both", "both", "totals", "fills", "fills"]),
        closes=st.sampled_from(["right", "none", "old"]),
        intervals=st.sampled_from([1, 2]),
        in_order=st.booleans(),
    )
    def start(self, feed, closes, intervals, in_order):
        self.caller, self.feed, self.in_order = Caller(intervals), feed, in_order
        self.revision_lag = {"right": 0, "old": 1, "none": 99}[closes]
        # Nothing tells such a close from one that was corrected afterwards, so it takes one more total to settle.
        self.is_ambiguous = closes == "old" or (closes == "none" and feed == "totals")
        self.venue, self.pool, self.delivered = {}, [], []
        self.prices = (50 + step / 7 for step in itertools.count(1))
        self.accept(self.caller.child)

    def accept(self, child):
        if child:
            self.venue[child.id] = VenueOrder(int(child.quantity))

    def open_ids(self):
        return [key for key, order in self.venue.items() if order.is_open]

    def correctable(self):
        every = [(key, number) for key, order in self.venue.items() for number in order.executions]
        return [(key, number) for key, number in every if number not in self.venue[key].corrected]

    def report(self, key, revision_lag=0):
        order = self.venue[key]
        price, state = order.cash / order.filled if order.filled else None, "open" if order.is_open else "closed"
        self.pool.append((key, total(order.filled, price, state, max(len(order.corrected) - revision_lag, 0))))

    def close(self, key):
        order = self.venue[key]
        order.is_open = False
        if (
            self.feed != "fills"
            or order.filled < order.quantity
            or order.was_raised
            or (order.corrected and not self.in_order)
        ):
            self.report(key, self.revision_lag)

    def trade(self, key, size):
        order, price = self.venue[key], next(self.prices)
        order.executions[number := len(order.executions)] = size, price
        order.first_reported += size
        if self.feed != "totals":
            self.pool.append((key, fill(number, size, price)))
        if order.filled == order.quantity:
            self.close(key)

    def deliver(self, place):
        key, message = self.pool.pop(0 if self.in_order else place % len(self.pool))
        self.delivered.append((key, message))
        message(self.caller.order, key)

    @precondition(lambda self: self.open_ids())
    @rule(size=st.sampled_from([50, 100, 200, 300, 1000]), with_total=st.booleans())
    def execute(self, size, with_total):
        order = self.venue[key := self.open_ids()[0]]
        if size := min(size, order.quantity - order.filled):
            self.trade(key, size)
            if order.is_open and (self.feed == "totals" or (with_total and self.feed == "both")):
                self.report(key)

    @precondition(lambda self: self.correctable())
    @rule(place=st.integers(0, 9), change=st.sampled_from([0, 0, -50, -100, 50, -QUANTITY]))
    def correct_or_bust(self, place, change):
        key, number = self.correctable()[place % len(self.correctable())]
        order = self.venue[key]
        size, price = order.executions[number]
        # No caller could allow for a rise in a child that has ended.
        change = min(change, order.quantity - order.filled if order.is_open else 0)
        order.executions[number] = max(size + change, 0), price if change else next(self.prices)
        order.corrected.add(number)
        order.was_raised |= change > 0
        order.is_open &= order.filled < order.quantity
        self.report(key)

    @precondition(lambda self: self.open_ids())
    @rule()
    def cancel(self):
        self.close(self.open_ids()[0])

    @precondition(lambda self: self.pool)
    @rule(place=st.integers(0, 9))
    def deliver_one(self, place):
        self.deliver(place)
        self.accept(self.caller.next_child())

    @precondition(lambda self: self.pool)
    @rule()
    def deliver_all(self):
        while self.pool:
            self.deliver(-1)

    @precondition(lambda self: self.delivered)
    @rule(place=st.integers(0, 9))
    def repeat_one(self, place):
        self.pool.append(self.delivered[place % len(self.delivered)])

    @invariant()
    def it_could_not_overtrade(self):
        at_risk = sum(order.quantity if order.is_open else order.filled for order in self.venue.values())
        assert at_risk <= QUANTITY

    @precondition(lambda self: self.in_order)
    @invariant()
    def it_is_up_to_date_before_any_close_settles_it(self):
        self.deliver_all()
        for child in self.caller.order.children:
            booked = self.venue[child.id]
            if not (booked.was_raised if booked.is_open else self.revision_lag):
                assert child.filled == booked.filled
        self.accept(self.caller.next_child())

    def teardown(self):
        order = self.caller.order
        for key in self.open_ids():
            self.close(key)
        while self.pool:
            self.deliver(-1)
        assert order.open_child is None
        for key in self.venue if self.is_ambiguous else ():
            self.report(key)
            self.deliver(-1)
        assert order.filled == sum(each.filled for each in self.venue.values())
        for child in order.children:
            booked = self.venue[child.id]
            assert child.filled == booked.filled
            assert child.price == (pytest.approx(booked.cash / booked.filled, rel=1e-12) if booked.filled else None)
        if order.status == "failed":  # as it must, when the fills as first reported overfill a child
            assert any(each.first_reported > each.filled for each in self.venue.values())
        elif order.remaining and order.status == "working":
            self.caller.now = at("13:50")
            assert self.caller.next_child().quantity == order.remaining


TestWorkingOrderAgainstAVenue = WorkingOrderAgainstAVenue.TestCase
TestWorkingOrderAgainstAVenue.settings = settings(
    max_examples=400, stateful_step_count=30, derandomize=True, database=None, deadline=None
)
