import itertools
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.market.conditions import Conditions
from execsim.market.session import Session, Tape
from execsim.market.simulator import replay
from execsim.trading.order.managed_order import ManagedOrder
from tests.trading.venue import adaptive, at, scenario

START = at("10:00")


def after(seconds):
    return START + timedelta(seconds=seconds)


def uniform(settings=None, **order):
    return execsim.WorkingOrder(scenario(**order).fit("uniform"), **(settings or {}))


def ask(order, seconds, bid=50.0, offer=50.0):
    order.on_quote(after(seconds), bid, offer)
    return order.next_child(after(seconds))


def drive(order, units, mids):
    """Fill each child at the touch, and return each interval's quantity."""
    slices, spread = [], units.half_spread * mids[0] / units.price
    for k, mid in enumerate(mids):
        child = ask(order, units.seconds * k / len(mids), mid - spread, mid + spread)
        if child:
            order.on_fill(child.id, k, child.quantity, mid - units.sign * spread)
        slices.append(child.quantity if child else 0)
    return slices


def paths(units, count):
    moves = np.random.default_rng(7).standard_normal((units.problem.intervals, count))
    moves *= units.risk * np.sqrt(units.problem.variance_shares)[:, None]
    return units.price + np.cumsum(moves, axis=0) - moves


@pytest.mark.parametrize("name", ["sell-order", "buy-order"])
@pytest.mark.parametrize("strategy", ["ps:6", "ns:16", "n1", None])
def test_it_decides_and_costs_as_the_simulator_does(name, strategy):
    made = execsim.load_scenario(name).updated({"fit_paths": 2000})
    policy, units = made.fit(strategy) if strategy else adaptive(made), made.units
    prices = paths(units, 25)
    simulated = replay(policy, units, prices)
    for path, mids in enumerate(prices.T):
        order = execsim.WorkingOrder(policy)
        assert drive(order, units, mids) == simulated.ledger.shares[:, path].tolist()
        assert order.status == "filled"
        assert order.cost.cost_bps == pytest.approx(units.reported_cost(simulated.costs)[path], abs=1e-8)


def test_another_impact_model_costs_as_in_the_simulator():
    class Decaying(execsim.ImpactModel):
        def decaying(self, units, index, carried, shares):
            return (carried + units.temporary_impact(index) * shares) / 2

    made = execsim.load_scenario("sell-order")
    policy, units, prices = adaptive(made), made.units, paths(made.units, 1)
    tape = Tape(np.diff(prices, axis=0, append=prices[-1:]))
    simulated = Session(policy, units, Conditions(impact=Decaying()), tape, 1).run()
    order = execsim.WorkingOrder(policy, impact=Decaying())
    assert drive(order, units, prices[:, 0]) == simulated.ledger.shares[:, 0].tolist()
    assert order.cost.cost_bps == pytest.approx(units.reported_cost(simulated.costs)[0], abs=1e-8)


def test_a_far_arrival_price_changes_nothing_in_basis_points():
    made = execsim.load_scenario("sell-order")
    policy, mids = adaptive(made), paths(made.units, 1)[:, 0]
    near, far = execsim.WorkingOrder(policy), execsim.WorkingOrder(policy)
    assert drive(near, made.units, mids) == drive(far, made.units, mids * 7.3)
    assert vars(far.cost) == pytest.approx(vars(near.cost))


def test_observed_and_modelled_cost_by_hand():
    market = {"temporary_impact": 1e-6, "permanent_impact": 1e-7, "fee_bps": 0.5, "half_spread_bps": 2}
    made = scenario(market, quantity=100_000, intervals=2, duration=None)
    order = execsim.WorkingOrder(made.fit("uniform"))
    drive(order, made.units, [50.0, 49.0])
    impact = 50_000 * (2 * 1e-6 * 50_000 / 0.5 + 1e-7 * 50_000)
    assert vars(order.cost) == pytest.approx({"observed_bps": 102, "impact_bps": impact / 500, "fee_bps": 0.5})
    real = execsim.WorkingOrder(made.fit("uniform"), impact=None)
    drive(real, made.units, [50.0, 49.0])
    assert real.cost.cost_bps == pytest.approx(102.5)


def test_fills_delivered_three_times_and_in_any_order_count_once():
    fills = [("a", 100, 50.0), ("b", 300, 49.0), ("c", 600, 48.0)]
    for shuffled in itertools.permutations(fills):
        order = uniform()
        child = ask(order, 0)
        for fill in shuffled * 3:
            order.on_fill(child.id, *fill)
        assert (order.filled, order.children[0].price, order.open_child) == (1000, 48.5, None)


def test_reports_repeated_and_out_of_order_count_once():
    reports = [(0, None, "open"), (100, 50.0, "open"), (400, 49.25, "open"), (700, 49.0, "closed")]
    for shuffled in itertools.permutations(reports):
        order = uniform()
        child = ask(order, 0)
        for report in shuffled * 3:
            order.on_report(child.id, *report)
        assert (order.filled, order.children[0].price, order.open_child) == (700, 49.0, None)


def test_a_fill_that_arrives_after_the_closing_report_is_not_added_to_it():
    order = uniform()
    child = ask(order, 0)
    order.on_report(child.id, 400, 50.0, "closed")
    order.on_fill(child.id, "late", 400, 50.0)
    assert order.filled == 400


def test_a_partial_fill_counts_as_it_is_and_its_remainder_is_sent_again():
    order = uniform()
    child = ask(order, 0)
    order.on_fill(child.id, 1, 300, 50.0)
    assert (order.filled, order.remaining, ask(order, 10), order.child_to_cancel(after(10))) == (300, 5700, None, None)
    assert order.child_to_cancel(after(30)).id == child.id
    order.on_report(child.id, 300, 50.0, "closed")
    assert ask(order, 31).quantity == 700


def test_nothing_is_sent_while_a_child_is_open():
    order = uniform()
    assert ask(order, 0)
    assert [ask(order, seconds) for seconds in (0, 60, 300)] == [None] * 3


@pytest.mark.parametrize(("quantity", "lot"), [(1, 0.1), (0.7, 0.1), (1e-3, 1e-6), (7700, 100), (2, 1), (10**9, 1)])
def test_children_are_on_the_lot_grid_and_add_up_exactly(quantity, lot):
    made = scenario(quantity=quantity, lot_size=lot, intervals=7)
    order = execsim.WorkingOrder(adaptive(made))
    slices = drive(order, made.units, paths(made.units, 1)[:, 0])
    assert sum(slices) == Decimal(str(quantity))
    assert not any(size % Decimal(str(lot)) for size in slices)
    assert (order.status, str(order.remaining)) == ("filled", "0")


def test_a_fill_with_floating_point_error_leaves_no_dust():
    order = uniform(quantity=1, intervals=1)
    order.on_fill(ask(order, 0).id, 1, 0.999999999999986, 50.0)
    assert (order.status, order.filled) == ("filled", 1)


def test_an_odd_lot_from_a_partial_fill_rides_with_the_last_slice():
    order = uniform(lot_size=100)
    order.on_report(ask(order, 0).id, 137, 50.0, "closed")
    for seconds in range(10, 360, 10):
        if child := ask(order, seconds):
            order.on_fill(child.id, 1, child.quantity, 50.0)
    assert [child.quantity for child in order.children] == [1000, 800, 1000, 1000, 1000, 1000, 1063]
    assert order.status == "filled"


@pytest.mark.parametrize("least", [2, 150, 400, 999, 1000])
@pytest.mark.parametrize("left", [[0.5, 0.2, 0.1, 0.01, 0.001, 0], [0.999, 0.9, 0.8, 0.7, 0.001, 0]])
def test_no_slice_is_below_the_minimum_size(least, left):
    made = scenario(quantity=1000)
    policy = execsim.Schedule(made.units.problem, left)
    policy.units = made.units
    slices = drive(execsim.WorkingOrder(policy, min_quantity=least), made.units, [50.0] * 6)
    assert sum(slices) == 1000
    assert min(filter(None, slices)) >= least


def test_a_rest_below_the_minimum_size_is_reported_and_not_sent():
    order = uniform({"min_quantity": 100}, quantity=1000, intervals=1)
    order.on_report(ask(order, 0).id, 960, 50.0, "closed")
    assert ask(order, 10) is None
    assert (order.status, order.remaining, order.reason) == ("expired", 40, "the rest is below the minimum size")


@pytest.mark.parametrize(
    ("age", "bid", "offer", "word"),
    [
        (31, 50, 50, "stale"),
        (0, 50.01, 50, "crossed"),
        (0, 0, 50, "lacks"),
        (0, float("nan"), 50, "lacks"),
        (0, 47, 47.01, "collar"),
        (0, 53, 53.01, "collar"),
    ],
)
def test_a_bad_quote_pauses_trading_until_a_good_one(age, bid, offer, word):
    order = uniform()
    order.on_fill(ask(order, 0).id, 1, 1000, 50.0)
    order.on_quote(after(60 - age), bid, offer)
    assert order.next_child(after(60)) is None
    assert word in order.paused
    assert (ask(order, 61).quantity, order.paused) == (1000, None)


def test_the_arrival_price_is_the_first_usable_quote():
    order = uniform()
    assert ask(order, 0, 60, 40) is ask(order, 1, 1, 99) is None
    order.on_fill(ask(order, 100, 79.99, 80.01).id, 1, 1000, 80.0)
    assert order.cost.observed_bps == pytest.approx(0)
    assert ask(order, 159, 80, 80) is None
    assert ask(order, 160, 80, 80).interval == 2


def test_the_cap_holds_while_catching_up_and_the_rest_is_explained():
    order = uniform(max_participation=0.25)  # 1,282 shares a minute
    for seconds in range(0, 360, 5):
        if child := ask(order, seconds, *((40, 40) if 60 <= seconds < 240 else (50, 50))):
            order.on_fill(child.id, 1, child.quantity, 50.0)
    assert [(child.interval, child.quantity) for child in order.children] == [(1, 1000), (5, 1282), (6, 1282)]
    assert (order.status, order.remaining, order.reason) == ("expired", 2436, "the cap allows no more")


def test_child_ids_count_up_within_an_order_and_differ_between_orders():
    first, second = uniform(), uniform()
    for order in (first, second):
        drive(order, scenario().units, [50.0] * 6)
    assert [child.id for child in first.children] == [f"{first.id}-{number}" for number in range(1, 7)]
    assert first.id != second.id


def test_an_overfill_or_a_replaced_child_stops_the_order():
    for report in [(1500, 50.0, "closed"), (0, None, "replaced")]:
        order = uniform()
        order.on_report(ask(order, 0).id, *report)
        assert (order.status, order.filled, ask(order, 60)) == ("failed", report[0], None)


def test_misuse_is_explained():
    order = uniform()
    child = ask(order, 0)
    for call, words in [
        (lambda: execsim.WorkingOrder(execsim.load_scenario("base-case").fit("uniform")), "real order"),
        (lambda: uniform({"times": [START]}), "7 rising times"),
        (lambda: uniform({"collar_bps": -1}), "collar_bps"),
        (lambda: order.on_fill("other", 1, 1, 50.0), "not a child"),
        (lambda: order.on_fill(child.id, 1, -1, 50.0), "quantity"),
        (lambda: order.on_report(child.id, 5), "needs a price"),
        (lambda: order.on_report(child.id, 0, state="canceled"), "closed"),
    ]:
        with pytest.raises(execsim.InputError, match=words):
            call()
    assert order.filled == 0


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("holder", [lambda times: times, pd.Series, lambda times: times.to_numpy("datetime64[ns]")])
def test_times_from_pandas_and_numpy(zone, holder):
    times = holder(pd.date_range("2025-03-03 10:00", periods=7, freq="1min", tz=zone))
    order = uniform({"times": times})
    for now in list(times)[:-1]:
        order.on_quote(now, np.float32(50), np.float64(50))
        order.on_fill(order.next_child(now).id, np.int64(1), np.int64(1000), np.float32(50))
    assert (order.status, [child.interval for child in order.children]) == ("filled", [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize("time", [pd.NaT, np.datetime64("NaT"), None, 1.7e9, "10:00", START.replace(tzinfo=None)])
def test_a_time_that_cannot_be_compared_is_refused(time):
    order = uniform()
    order.on_quote(START, 50, 50)
    for call in (order.next_child, order.child_to_cancel, lambda time: order.on_quote(time, 50, 50)):
        with pytest.raises(execsim.InputError, match="time"):
            call(time)
    assert order.next_child(START.astimezone(UTC)).quantity == 1000


def test_a_change_of_the_clocks_skips_no_interval():
    order = uniform()
    for minutes in range(6):
        now = (datetime(2025, 3, 9, 6, 57, tzinfo=UTC) + timedelta(minutes=minutes)).astimezone(START.tzinfo)
        order.on_quote(now, 50, 50)
        order.on_fill(order.next_child(now).id, 1, 1000, 50.0)
    assert order.status == "filled"


@pytest.mark.parametrize("bid", [None, pd.NA])
def test_a_side_that_the_feed_left_out_pauses_trading(bid):
    order = uniform()
    assert (ask(order, 0, bid), order.paused) == (None, "the quote lacks a bid or an ask")


@pytest.mark.parametrize(
    ("intervals", "second_fills", "status"), [(6, 0, "working"), (1, 0, "filled"), (1, 9, "failed")]
)
def test_a_fill_after_its_child_closed_calls_back_the_next_and_an_excess_is_told(intervals, second_fills, status):
    order = uniform(intervals=intervals)
    first = ask(order, 0)
    order.on_report(first.id, 0, state="closed")
    second = ask(order, 20)
    order.on_fill(first.id, "late", first.quantity, 50.0)
    assert order.child_to_cancel(after(20)) == second
    order.on_report(second.id, second_fills, 50.0, "closed")
    assert (order.status, order.remaining) == (status, 6000 - first.quantity)
    assert ("6009 were traded" in order.reason) == bool(second_fills)


def test_a_snapshot_and_its_order_do_not_change_each_other():
    order = ManagedOrder(scenario().fit("uniform"))
    child, snapshot = ask(order, 0), order.snapshot()
    order.on_volume(after(1), 500)
    order.on_fill(child.id, 1, child.quantity, 50.0)
    assert (snapshot.filled, snapshot.open_children, snapshot.state.volume.time) == (0, (child,), None)
    snapshot.state.stop("failed", "only the copy")
    assert order.status == "working"
    with pytest.raises(AttributeError):
        snapshot.filled = 1
