"""Random faults and crashes, judged by the broker's own books."""

import math
import random
import sqlite3
from contextlib import closing
from datetime import timedelta
from decimal import Decimal
from functools import cache

import pytest

import execsim
from execsim.errors import ExecsimError
from execsim.trading import trade as trade_module
from execsim.trading.brokers import Abilities
from execsim.trading.loop import journal as journal_module
from execsim.trading.loop.journal import Journal
from tests.trading import venue as venues
from tests.trading.venue import (
    ChaoticBroker,
    ChaoticDeskBroker,
    Crash,
    Venue,
    VenueBroker,
    adaptive,
    at,
    scenario,
    seconds_in,
)

SCRIPTS = [
    venues.FILL,
    venues.FILL,
    venues.SLOW,
    venues.RESTS_HALF_FILLED,
    venues.EXPIRES_HALF_FILLED,
    [(0.5, 0, "canceled")],
    [(0.5, 0, "rejected")],
    [(0, 0.25, "never_heard_of"), (20, 1, "filled")],
]
ORDERS = [
    {"quantity": 6000, "intervals": 4, "duration": "4m"},
    {"quantity": 7700, "intervals": 3, "duration": "3m", "lot_size": 100, "side": "buy"},
    {"quantity": 0.7, "intervals": 3, "duration": "90s", "lot_size": 0.1},
    {"quantity": 5000, "intervals": 4, "duration": "4m", "max_participation": 0.4},
    {"quantity": 6000, "intervals": 3, "duration": "3m", "limit_price": 49.93, "max_child": 1200},
    {"model": "desk", "quantity": 6000, "intervals": 2, "duration": "3m"},
    {"model": "desk", "quantity": 7700, "intervals": 2, "duration": "3m", "lot_size": 100, "limit_price": 49.93},
    {"model": "desk", "quantity": 900, "intervals": 2, "duration": "2m", "side": "buy", "limit_price": 50.07},
]


class Outcome:
    """Stands in for the report, which takes longer to build than the order does to trade."""

    def __init__(self, plan, order, events, trouble=""):
        self.status, self.finished, self.filled, self.cost = order.status, order.finished, order.filled, order.cost
        self.trouble, self.arrival, self.events = (
            trouble,
            order.snapshot().state.arrival,
            " ".join(text for _, text in events),
        )


@pytest.fixture
def crash_points(monkeypatch):
    """Call `crash_points.check` before and after each write of the journal."""
    monkeypatch.setattr(journal_module, "_SYNCHRONOUS", "OFF")  # only the process dies, never the machine
    monkeypatch.setattr(trade_module, "TradeResult", Outcome)

    def surround(write):
        def surrounded(*arguments):
            surround.check()
            write(*arguments)
            surround.check()

        return surrounded

    for name in ("begin", "save"):
        monkeypatch.setattr(Journal, name, surround(getattr(Journal, name)))
    return surround


@cache
def case(number):
    order = dict(ORDERS[number])
    made = scenario({"model": order.pop("model", "classic")}, **order)
    return made, adaptive(made)


def work_to_the_end(made, policy, broker, path, downtime):
    """Run the same command until the order is finished. Return the outcome and the number of crashes."""
    for crashes in range(200):
        try:
            outcome = execsim.trade(made, policy=policy, broker=broker, journal=path)
            if outcome.finished and not outcome.trouble:
                return outcome, crashes
        except Crash:
            downtime()
        except ExecsimError as error:
            if "Cannot reach the broker" not in str(error):
                raise
    pytest.fail(f"{path.name} never finished: {outcome.trouble}")


def check_books(venue, made, outcome, path):
    quantity = Decimal(str(made.order.quantity))
    assert venue.filled <= quantity, "a share was traded twice"
    assert venue.filled == outcome.filled, "a fill was lost"
    assert (outcome.status == "filled") == (venue.filled == quantity)
    assert all(order.status in venues.ENDED for order in venue.orders.values()), "a child was left open"
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT id, quantity, filled, price, state FROM children").fetchall()
    recorded = {key: (Decimal(size), Decimal(filled), price) for key, size, filled, price, _ in rows}
    assert {key: recorded[key] for key in venue.orders} == {
        key: (order.quantity, order.filled, order.price) for key, order in venue.orders.items()
    }
    assert all(
        row[2] == "0" and row[4] in ("rejected", "unknown", "unsent") for row in rows if row[0] not in venue.orders
    )
    most = made.order.max_child or made.units.problem.caps.max() * made.order.quantity
    if limit := made.order.limit_price:
        prices = [price for order in venue.orders.values() for price in order.prices]
        assert all(made.units.sign * (price - limit) >= 0 for price in prices), "a fill was beyond the limit"
    assert outcome.arrival is None or abs(outcome.arrival - 50) < 0.11, "a wide quote set the arrival price"
    assert all(0 < order.quantity <= most * (1 + 1e-12) for order in venue.orders.values())
    assert all(order.quantity % venue.step == 0 for order in venue.orders.values())


def troubled_broker(made, seed, chance):
    phase, halt = chance.uniform(0, 6), chance.choice([-99, chance.uniform(0, 180)])
    venue = Venue(
        step=Decimal(str(made.order.lot_size)),
        mid=lambda venue: 50 + 0.1 * math.sin(phase + seconds_in(venue) / 20),
        halted=lambda venue: 0 <= seconds_in(venue) - halt < 25,
        scripts=chance.choices(SCRIPTS, k=chance.randrange(8)),
    )
    is_desk = made.order.limit_price or (made.market.model == "desk" and chance.random() < 0.7)
    faults, crashes = chance.choice([0.03, 0.1, 0.15]), chance.uniform(0, 0.012 if is_desk else 0.02)
    broker = (ChaoticDeskBroker if is_desk else ChaoticBroker)(venue, seed, faults, crashes)
    if is_desk and chance.random() < 0.4:
        broker.abilities = Abilities(limit_orders=True, unique_ids=False)
    else:
        broker.longest_flight = chance.choice([9, 900])
    if chance.random() < 0.3:  # Ctrl-C, at some look-up or when a child is on its way
        mishap, interrupt = broker.before, venues.raising(KeyboardInterrupt, "find", [chance.randrange(1, 4)])
        is_slow = broker.longest_flight > 9
        broker.before = lambda name: (mishap(name), (broker.in_flight or not is_slow) and interrupt(name))
    return broker


@pytest.mark.parametrize("block", range(10))
def test_a_thousand_runs_with_random_faults_and_crashes(block, crash_points, tmp_path):
    outcomes, crashes, turned_up = [], 0, 0
    for seed in range(100 * block, 100 * block + 100):
        chance = random.Random(seed)
        made, policy = case(seed % len(ORDERS))
        broker = troubled_broker(made, seed, chance)
        venue, crash_points.check = broker.venue, broker.maybe_crash

        def downtime(venue=venue, broker=broker, chance=chance):
            venue.advance(venue.now + timedelta(seconds=chance.choice([0, 0, 1, 3, 12, 70])))
            broker.deliver(venue.now)

        path = tmp_path / f"{seed}.db"
        outcome, died = work_to_the_end(made, policy, broker, path, downtime)
        booked = len(venue.orders)
        broker.deliver(at("16:00"))  # whatever is still on its way arrives after all
        if len(venue.orders) > booked:
            broker.faults = 0  # a look-up that lags would need one more rerun
            outcome, _ = work_to_the_end(made, policy, broker, path, downtime)
            turned_up += 1
        venue.advance(at("16:00"))
        try:
            check_books(venue, made, outcome, path)
        except AssertionError as error:
            pytest.fail(f"seed {seed}: {error}")
        outcomes.append(outcome)
        crashes += died
    assert (crashes > 150, turned_up > 0) == (True, True)
    assert [outcome.status for outcome in outcomes].count("filled") > 45
    for words in ("halt", "limit price", "wide", "corrected", "never reached", "fate is unknown"):
        assert any(words in outcome.events for outcome in outcomes), words


def test_a_crash_at_each_step_in_turn_changes_nothing(crash_points, tmp_path):
    made, policy = case(0)

    def run(crash_at):
        venue = Venue(scripts=[venues.SLOW, venues.EXPIRES_HALF_FILLED, venues.FILL, venues.RESTS_HALF_FILLED])
        broker, steps = VenueBroker(venue), []

        def step(_=None):
            steps.append(None)
            if len(steps) == crash_at:
                raise Crash

        broker.before = broker.after = crash_points.check = step
        path = tmp_path / f"{crash_at}.db"
        outcome, crashes = work_to_the_end(made, policy, broker, path, lambda: None)
        check_books(venue, made, outcome, path)
        return len(steps), crashes, [order.filled for order in venue.orders.values()], outcome.cost.cost_bps

    steps, _, fills, cost = run(0)
    assert steps > 200
    for crash_at in range(1, steps + 1):
        assert run(crash_at)[1:] == (1, fills, pytest.approx(cost)), crash_at
