"""Pacing, price protection, real volume and the broker's abilities, in simulated time."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from itertools import count, pairwise, takewhile

import numpy as np
import pytest

import execsim
from execsim.market.simulator import replay
from execsim.trading.brokers import Abilities, BrokerUnavailable, ChildRejected, FateUnknown, Instrument, Quote
from execsim.trading.loop.session import Clients
from tests.trading.venue import Crash, DeskBroker, VenueBroker, adaptive, at, raising, scenario, seconds_in

LOST = BrokerUnavailable("no reply")
FORECAST_A_SECOND = 2_000_000 / 23_400


def desk(market=None, **order):
    return scenario({"model": "desk"} | (market or {}), **{"duration": "30m"} | order)


@pytest.fixture
def trade(tmp_path):
    def run(broker, made=None, strategy="uniform", journal="order.db", **options):
        return execsim.trade(made or desk(), strategy, broker=broker, journal=tmp_path / journal, **options)

    return run


def booked(broker):
    return [((order.time - at("10:00")).total_seconds(), int(order.filled)) for order in broker.venue.orders.values()]


def by_interval(broker, seconds=300):
    totals = Counter()
    for time, filled in booked(broker):
        totals[int(time // seconds)] += filled
    return [totals[index] for index in range(max(totals) + 1)]


def own_loop(order, step, mid=lambda seconds: 50.0):
    for seconds in takewhile(lambda _: not order.finished, count(0, step)):
        now = at("10:00") + timedelta(seconds=seconds)
        order.on_quote(now, mid(seconds), mid(seconds))
        if child := order.next_child(now):
            order.on_fill(child.id, 1, child.quantity, mid(seconds))
    return order


def test_a_slice_goes_out_evenly_in_children_that_vary(trade):
    broker = DeskBroker()
    result = trade(broker, seed=1)
    times, sizes = np.array(booked(broker)).T
    assert (result.status, by_interval(broker), len(sizes)) == ("filled", [1000] * 6, 60)
    assert np.average(times, weights=sizes) == pytest.approx(900, abs=3)
    assert 70 <= sizes.min() < 90 < 110 < sizes.max() <= 130
    assert 12 <= np.diff(times).min() < 22 < 38 < np.diff(times).max() <= 48
    assert {order.limit for order in broker.venue.orders.values()} == {49.95}
    assert (result.fills["quantity"] / result.fills["seconds"]).tolist() == pytest.approx([1000 / 300] * 60)


def test_a_seed_repeats_the_children_even_across_a_crash_and_no_seed_does_not(trade):
    whole, broken, first, second = (DeskBroker() for _ in range(4))
    trade(whole, seed=5, journal="whole")
    broken.after = raising(Crash, "submit", [14])
    with pytest.raises(Crash):
        trade(broken, seed=5)
    with pytest.raises(execsim.InputError, match="--seed was 5"):
        trade(broken, seed=6)
    trade(broken)
    trade(first, journal="first")
    trade(second, journal="second")
    assert booked(whole) == booked(broken) != booked(first) != booked(second)


def test_children_together_are_charged_and_decided_as_their_slice_is_in_the_simulator():
    made = desk(quantity=60_000)
    policy, ends = adaptive(made), 50 + np.cumsum([0, *np.random.default_rng(3).normal(0, 0.1, 6)])
    simulated = replay(policy, made.units, ends[:, None])
    order = own_loop(execsim.WorkingOrder(policy, seed=0), 1, lambda seconds: np.interp(seconds / 300, range(7), ends))
    slices = [float(sum(one.filled for one in order.children if one.interval == index)) for index in range(1, 7)]
    assert slices == pytest.approx(simulated.ledger.shares[:, 0], rel=0.01)
    assert order.cost.cost_bps == pytest.approx(made.units.reported_cost(simulated.costs)[0], abs=0.2)


def test_a_paced_order_bears_the_risk_of_the_desk_model():
    # Worked evenly, shares held fall in a line, and the variance is a third of the price's.
    order = own_loop(execsim.WorkingOrder(desk(intervals=2).fit("uniform"), seed=0), 1)
    times = [0, *((child.time - at("10:00")).total_seconds() / 1800 for child in order.children)]
    held = 1 - np.cumsum([0, *(float(child.filled) / 6000 for child in order.children)])
    assert np.diff(times) @ held[:-1] ** 2 == pytest.approx(1 / 3, rel=0.01)


@pytest.mark.parametrize("step", [7, 45, 60, 100, 300])
def test_a_loop_that_calls_seldom_keeps_to_the_plan(step):
    order = own_loop(execsim.WorkingOrder(desk().fit("uniform"), seed=2), step)
    halfway = sum(child.filled for child in order.children if child.time < at("10:15"))
    assert (order.status, halfway) == ("filled", pytest.approx(3000, abs=100))


@pytest.mark.parametrize("model", ["classic", "desk"])
@pytest.mark.parametrize(("most", "least"), [(7, None), (130, 100)])
def test_children_keep_within_their_least_and_greatest_size(trade, model, most, least):
    broker = DeskBroker()
    result = trade(broker, desk({"model": model}, quantity=1500, max_child=most), min_quantity=least)
    sizes = [size for _, size in booked(broker)]
    assert (result.status, min(sizes) >= (least or 1), max(sizes) <= most) == ("filled", True, True)


def test_no_minute_has_more_requests_than_the_broker_allows(trade):
    broker, times = DeskBroker(default=[(0.5, 1, "filled")]), []
    broker.abilities = Abilities(limit_orders=True, requests_per_minute=30)
    with pytest.raises(execsim.InputError, match="needs 600 children"):
        trade(broker, desk(max_child=10))
    broker.before = lambda name: name not in ("clock", "wait") and times.append(seconds_in(broker.venue))
    assert trade(broker, desk(max_child=40)).status == "filled"
    assert min(later - earlier for earlier, later in zip(times, times[30:], strict=False)) > 60


def test_no_child_falls_in_a_lunch_break(tmp_path):
    made = desk({"hours": "09:30-11:30,13:00-15:00"}, start="11:00", end="13:20", duration=None, intervals=1)
    fills = execsim.trade(made, "uniform", journal=tmp_path / "j").fills
    assert fills["quantity"][fills["time"].str[11:16] < "11:30"].sum() == pytest.approx(3600, abs=10)
    assert (fills["quantity"].sum(), len(fills)) == (6000, 100)


@pytest.mark.parametrize("model", ["classic", "desk"])
@pytest.mark.parametrize(("side", "limit", "away"), [("sell", 49.9, 49.8), ("buy", 50.1, 50.2)])
def test_a_limit_is_waited_for_and_the_order_catches_up_at_twice_its_rate(trade, model, side, limit, away):
    broker = DeskBroker(mid=lambda venue: away if 149 <= seconds_in(venue) < 600 else 50.0)
    result = trade(broker, desk({"model": model}, side=side, limit_price=limit, intervals=12))
    assert (result.status, by_interval(broker, 150)) == ("filled", [500, 0, 0, 0, 1000, 1000, 1000, *[500] * 5])
    assert result.events["event"].str.contains("paused: the .* the limit price").sum() == 1


def test_a_limit_that_lifts_at_the_last_moment_is_no_reason_to_dump_the_order(trade):
    broker = DeskBroker(mid=lambda venue: 49.8 if 0 < seconds_in(venue) < 1750 else 50.0)
    result = trade(broker, desk(quantity=60_000, limit_price=49.9))
    assert (result.status, max(size for _, size in booked(broker))) == ("expired", 4000)


def test_a_child_that_the_price_has_left_behind_is_cancelled_and_priced_again(trade):
    broker = DeskBroker(mid=lambda venue: 49.8 if venue.orders else 50.0)
    assert trade(broker).status == "filled"
    first, second, *_ = broker.venue.orders.values()
    assert (first.status, first.filled, second.limit) == ("canceled", 0, 49.75)


def test_an_adapter_for_market_orders_paces_but_is_never_handed_a_limit(trade):
    broker = VenueBroker()  # it asserts that it gets none
    with pytest.raises(execsim.InputError, match="only market orders"):
        trade(broker, desk(limit_price=49))
    result = trade(broker)
    assert (result.status, len(booked(broker)), "market orders" in result._content()["notes"][0]) == (
        "filled",
        60,
        True,
    )


def test_a_loop_that_ignores_the_limit_is_stopped():
    order = execsim.WorkingOrder(scenario(limit_price=49.9).fit("uniform"))
    order.on_quote(at("10:00"), 50, 50)
    child = order.next_child(at("10:00"))
    order.on_fill(child.id, 1, 10, 49.8)
    assert (child.limit, "beyond the limit" in order.reason) == (49.9, True)


def test_ticks_follow_the_price():
    tokyo = Instrument(ticks=((0, 1), (3000, 5)))
    assert [tokyo.on_tick(price, up=True) for price in (2998.2, 3001, 3005.000000001)] == [2999, 3005, 3005]
    assert tokyo.on_tick(3009, up=False) == 3005


@pytest.mark.parametrize(("bid", "seconds", "began"), [(46.0, 40, 40), (49.5, 5, 5), (49.5, 999, 10)])
def test_a_wide_quote_sets_no_price_unless_it_is_plausible_and_lasts(trade, bid, seconds, began):
    broker = VenueBroker()
    venue = broker.venue
    venue.touch = lambda: (bid if seconds_in(venue) < seconds else 49.99, 50.01)
    result = trade(broker, scenario(duration="1m", intervals=12))
    assert (result.status, booked(broker)[0][0]) == ("filled", began)
    assert result.summary["observed_bps"] == pytest.approx(2 if seconds < 60 else 51.25, abs=0.01)


@pytest.mark.parametrize("told_by", ["rejection", "report", "quote"])
@pytest.mark.parametrize("model", ["classic", "desk"])
def test_a_halt_is_waited_out(trade, told_by, model):
    def is_halted(venue):
        return 3 < seconds_in(venue) < 25

    broker = DeskBroker(halted=is_halted)
    quote, submit = broker.quote, broker.submit

    def reporting(child):
        try:
            return submit(child)
        except ChildRejected:
            return execsim.trading.brokers.ChildReport(child.quantity, Decimal(0), None, "rejected", "Security HALTED")

    if told_by == "quote":
        broker.quote = lambda symbol: replace(quote(symbol), halted=is_halted(broker.venue))
    broker.submit = reporting if told_by == "report" else submit
    result = trade(broker, desk({"model": model}, duration="1m", intervals=12))
    assert (result.status, broker.venue.filled) == ("filled", 6000)
    assert list(result.events["event"]).count("paused: trading is halted") == 1
    assert (result.children["state"] == "rejected").sum() <= (0 if told_by == "quote" else 15)


def with_volume(rate, consolidated=True):
    broker = DeskBroker()
    broker.volume = lambda venue: (1e6 + rate * FORECAST_A_SECOND * seconds_in(venue), consolidated, "TAPE")
    return broker


def test_the_cap_follows_real_volume_and_the_rest_is_explained(trade):
    broker = with_volume(0.5)
    result = trade(broker, desk(max_participation=0.05), seed=1)
    times, sizes = np.array(booked(broker)).T
    assert (np.cumsum(sizes) <= 0.05 * 0.5 * FORECAST_A_SECOND * times).all()
    assert by_interval(broker)[1:6] == pytest.approx([641] * 5, rel=0.07)
    assert (result.status, result._content()["volume"]) == ("expired", "TAPE")
    assert "max_participation" in result.reason


def test_an_instant_slice_is_capped_by_the_last_intervals_volume(trade):
    broker = with_volume(0.5)
    trade(broker, scenario(duration="30m", max_participation=0.05))
    assert by_interval(broker) == [1000, *[641] * 5]


@pytest.mark.parametrize(("consolidated", "slices"), [(True, [513, 1538, 1026]), (False, [513, 513, 512])])
@pytest.mark.parametrize("model", ["classic", "desk"])
def test_pov_follows_the_whole_markets_volume_alone(trade, consolidated, slices, model):
    broker = with_volume(2, consolidated)
    trade(broker, desk({"model": model}), "pov:rate=0.02")
    assert by_interval(broker)[:3] == slices


def test_the_forecast_stands_in_for_volume_that_stops_coming(trade):
    broker = with_volume(1)
    broker.before = raising(LOST, "volume", range(10, 10**6))
    result = trade(broker, desk(max_participation=0.08))
    assert (result.status, "forecast stood in" in result._content()["notes"][-1]) == ("filled", True)


def test_delayed_quotes_are_traded_on_only_when_asked_and_set_no_limit(trade):
    broker = DeskBroker()
    broker.quote = lambda symbol: Quote(broker.venue.now, 50.0, 50.0, delayed=True)
    with pytest.raises(execsim.InputError, match="--feed delayed"):
        trade(broker)
    result = trade(broker, feed="delayed")
    assert (result.status, "Quotes were delayed" in result._content()["notes"][0]) == ("filled", True)
    assert {order.limit for order in broker.venue.orders.values()} == {None}


def test_a_symbol_without_quotes_or_with_another_multiplier_is_refused(trade):
    broker = DeskBroker()
    broker.quote = lambda symbol: None
    with pytest.raises(execsim.InputError, match="no quote of XYZ"):
        trade(broker, dry_run=True)
    broker.describe_instrument = lambda symbol: Instrument(multiplier=50)
    with pytest.raises(execsim.InputError, match="multiplier of 50"):
        trade(broker)


def test_a_multiplier_scales_cash_and_no_figure_in_basis_points(trade):
    one, fifty = (trade(DeskBroker(), desk({"multiplier": size}), journal=str(size), seed=1) for size in (1, 50))
    assert fifty.summary.tolist() == pytest.approx(one.summary.tolist())
    assert one.summary["permanent_bps"] == pytest.approx(0.5 * 0.314 * 200 * 6000 / 2e6 * 200**0.25)


@pytest.mark.parametrize("ending", ["cancelled", "expired"])
def test_a_child_that_turns_up_after_the_order_ended_is_counted_by_the_next_run(trade, ending):
    broker, made, late = VenueBroker(), scenario(intervals=4), []
    submit = broker.submit

    def hanging(child):
        if not broker.venue.orders:
            return submit(child)
        late.append(child)
        broker.venue.mid = lambda venue: 40.0
        raise KeyboardInterrupt if ending == "cancelled" else LOST

    broker.submit = hanging
    for _ in range(2):
        result = trade(broker, made)
        assert (result.status, result.filled, result._content()["unknown"]) == (ending, 1500, 1500)
        assert "is unknown" in result._shortfall_text()
    submit(late[0])
    result = trade(broker, made)
    assert (result.status, result.filled, result._content()["unknown"], len(late)) == (ending, 3000, 0, 1)


def without_unique_ids(**venue):
    broker = DeskBroker(**venue)
    broker.abilities = Abilities(limit_orders=True, unique_ids=False)
    return broker


def test_without_unique_ids_a_lost_child_is_waited_for_and_its_id_never_used_again(trade):
    broker, sent = without_unique_ids(), []
    submit, broker.before = broker.submit, raising(LOST, "submit", [2])
    broker.submit = lambda child: sent.append(child) or submit(child)
    result = trade(broker, scenario())
    assert (result.status, result.children["state"][1]) == ("filled", "unsent")
    assert sent[2].time - sent[1].time >= timedelta(seconds=10)
    assert all(one.id != other.id for one, other in pairwise(sent))


@pytest.mark.parametrize("owns_up", [True, False])
def test_without_unique_ids_a_child_whose_fate_cannot_be_known_stops_the_order(trade, owns_up):
    broker = without_unique_ids()
    find, broker.after = broker.find, raising(LOST, "submit", [2])

    def forgetful(child_id):
        if owns_up:
            raise FateUnknown("its fate cannot be known")

    broker.find = forgetful
    result = trade(broker, scenario())
    assert (result.status, "cannot be known" in result.reason, broker.venue.filled) == ("working", True, 2000)
    broker.find = find
    assert (trade(broker, scenario()).status, broker.venue.filled) == ("filled", 6000)


def test_a_correction_replaces_a_fill_and_after_the_end_trades_nothing(trade):
    def correct(number, filled, price):
        order = list(broker.venue.orders.values())[number]
        order.filled, order.cash, order.revision = Decimal(filled), filled * price, order.revision + 1

    broker = DeskBroker()
    broker.after = lambda name: name == "submit" and len(broker.venue.orders) == 3 and correct(0, 400, 49.0)
    result = trade(broker, scenario())
    assert (result.status, broker.venue.filled, result.fills["price"][0]) == ("filled", 6000, 49)
    correct(1, 0, 0)
    result = trade(broker, scenario())
    assert (result.status, result.filled, broker.venue.filled) == ("expired", 5000, 5000)


def test_a_report_from_before_a_correction_does_not_undo_it():
    order = execsim.WorkingOrder(scenario().fit("uniform"))
    order.on_quote(at("10:00"), 50, 50)
    child = order.next_child(at("10:00"))
    for filled, revision in ((1000, 0), (600, 1), (1000, 0)):
        order.on_report(child.id, filled, 50.0, "closed", revision=revision)
    assert order.filled == 600


def test_quotes_and_volume_can_come_from_another_adapter_than_the_one_that_takes_orders(trade, monkeypatch):
    broker = DeskBroker()
    feed = DeskBroker(broker.venue)
    feed.volume = broker.volume = lambda venue: (1000 * seconds_in(venue), True)
    monkeypatch.setattr("execsim.trading.trade.Clients", lambda orders, _, *rest: Clients(orders, feed, *rest))
    assert trade(broker, scenario(max_participation=0.5)).status == "filled"
    assert set(feed.calls) == {"quote", "volume"}
    assert not set(feed.calls) & set(broker.calls)
