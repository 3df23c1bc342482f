"""`trade` against a broker in simulated time."""

import contextlib
import signal
from datetime import timedelta
from decimal import Decimal

import pytest

import execsim
from execsim.trading.brokers import BrokerUnavailable, ChildRejected, Clock, Quote
from execsim.trading.loop.journal import Journal
from tests.trading import venue as venues
from tests.trading.venue import Crash, VenueBroker, adaptive, at, raising, scenario

LOST = BrokerUnavailable("no reply")
ALWAYS = range(10**6)


@pytest.fixture
def trade(tmp_path):
    def run(broker, made=None, strategy="uniform", **options):
        return execsim.trade(made or scenario(), strategy, broker=broker, journal=tmp_path / "order.db", **options)

    return run


def sizes(broker):
    return [order.quantity for order in broker.venue.orders.values()]


def times(broker):
    return [f"{order.time:%H:%M:%S}" for order in broker.venue.orders.values()]


def test_an_order_accepted_without_a_reply_is_not_doubled(trade):
    broker = VenueBroker()
    broker.after = raising(LOST, "submit", ALWAYS)
    assert trade(broker).status == "filled"
    assert (sizes(broker), broker.calls.count("submit")) == ([1000] * 6, 6)


def test_a_lost_request_is_sent_again_under_its_id(trade):
    broker = VenueBroker()
    broker.before = raising(LOST, "submit", [2, 3])
    result = trade(broker)
    assert list(broker.venue.orders) == result.children["id"].tolist()
    assert sizes(broker) == [1000] * 6


def test_a_restart_with_a_child_open_does_not_send_it_again(trade):
    broker = VenueBroker(scripts=[[(10, 1, "filled")]])
    broker.after = raising(Crash, "submit")
    with pytest.raises(Crash):
        trade(broker)
    assert trade(broker).status == "filled"
    assert (sizes(broker), broker.calls.count("submit")) == ([1000] * 6, 6)


def test_a_child_that_was_journalled_but_not_sent_still_obeys_the_collar(trade):
    broker = VenueBroker()
    broker.before = raising(Crash, "submit", [2])
    with pytest.raises(Crash):
        trade(broker)
    broker.venue.mid = lambda venue: 30.0
    result = trade(broker)
    assert (sizes(broker), result.status, result.children["state"].tolist()) == (
        [1000],
        "expired",
        ["closed", "unknown"],
    )


@pytest.mark.parametrize("script", [venues.RESTS_HALF_FILLED, venues.EXPIRES_HALF_FILLED])
def test_the_remainder_of_a_cancelled_or_expired_child_is_traded(trade, script):
    broker = VenueBroker(scripts=[script, venues.FILL, *[venues.FILL] * 4, script])
    assert trade(broker).status == "filled"
    assert sizes(broker) == [1000, 500, 1000, 1000, 1000, 1000, 1000, 500]
    assert broker.venue.filled == 6000


def test_a_venue_that_fills_slowly_is_given_more_time(trade):
    broker = VenueBroker(default=[(5, 1, "filled")])
    assert trade(broker, scenario(duration="6s")).status == "filled"


@pytest.mark.parametrize("at_once", [True, False])
def test_rejections_are_not_retried_for_ever(trade, at_once):
    broker = VenueBroker(default=[(0.1, 0, "rejected")])
    if at_once:
        broker.before = raising(ChildRejected("insufficient buying power"), "submit", ALWAYS)
    result = trade(broker)
    assert (result.status, result.remaining, broker.calls.count("submit")) == ("failed", 6000, 3)
    assert ("insufficient buying power" if at_once else "rejected 3") in str(result).replace("\n", " ")


def test_a_passing_rejection_does_not_end_the_order(trade):
    broker = VenueBroker()
    broker.before = raising(ChildRejected("potential wash trade detected"), "submit", [1, 2, 4, 5])
    assert trade(broker).status == "filled"


@pytest.mark.parametrize("call", ["clock", "quote", "submit", "find"])
def test_a_broker_that_stays_down_ends_the_run_and_the_order_can_be_resumed(trade, call):
    broker, made = VenueBroker(default=venues.SLOW), scenario(duration="2h")
    broker.before = raising(LOST, call, range(5, 10**6))
    result = trade(broker, made)
    assert (result.status, result.reason) == ("working", "no reply")
    assert "Run the same command" in str(result).replace("\n", " ")
    broker.before = lambda name: None
    assert trade(broker, made).status == "filled"
    assert broker.venue.filled == 6000


def test_a_child_that_cannot_be_cancelled_blocks_the_order_but_not_for_ever(trade):
    broker = VenueBroker(default=[(0, 0.5, "never_heard_of")])
    broker.venue.cancel = lambda order_id: False
    result = trade(broker)
    assert (result.status, result.filled, sizes(broker)) == ("working", 500, [1000])
    assert "neither fill nor cancel" in result.reason


def test_an_interrupt_cancels_the_open_child_and_the_order_stays_cancelled(trade):
    broker = VenueBroker(scripts=[venues.RESTS_HALF_FILLED])
    broker.before = raising(KeyboardInterrupt, "wait")
    result = trade(broker)
    assert (result.status, result.filled) == ("cancelled", 500)
    assert [order.status for order in broker.venue.orders.values()] == ["canceled"]
    broker.calls.clear()
    assert (trade(broker).to_json(), broker.calls) == (result.to_json(), [])


def test_a_second_interrupt_leaves_the_cancellation_to_the_next_run(trade):
    broker = VenueBroker(scripts=[venues.RESTS_HALF_FILLED])
    broker.before = raising(KeyboardInterrupt, "find", [1, 2])
    assert trade(broker).status == "stopping"
    assert (trade(broker).status, sizes(broker)) == ("cancelled", [1000])


def test_a_finished_order_stays_finished(trade):
    broker = VenueBroker()
    first = trade(broker)
    broker.calls.clear()
    assert (trade(broker).to_json(), broker.calls) == (first.to_json(), [])


def test_an_order_resumed_after_its_end_sends_nothing(trade):
    broker = VenueBroker()
    broker.after = raising(Crash, "submit", [2])
    with pytest.raises(Crash):
        trade(broker)
    broker.venue.advance(at("11:00"))
    result = trade(broker)
    assert (result.status, result.filled, result.reason, len(sizes(broker))) == ("expired", 2000, "its time ran out", 2)


def test_resuming_in_another_account_sends_nothing(trade):
    broker, other = VenueBroker(), VenueBroker()
    broker.before = raising(Crash, "submit", [3])
    with pytest.raises(Crash):
        trade(broker)
    assert "another account" in trade(other).reason
    assert not sizes(other)


def test_a_stale_quote_to_the_close_is_given_as_the_reason(trade):
    broker = VenueBroker(now=at("15:50"))
    broker.quote = lambda symbol: Quote(at("15:50"), 50.0, 50.0)
    result = trade(broker, scenario(duration=None))
    assert (result.status, result.remaining) == ("expired", 5000)
    assert "stale" in result.reason


def test_what_is_left_is_marked_at_the_last_price(trade):
    result = trade(VenueBroker(mid=lambda venue: 50.0 if venue.now < at("10:00:30") else 45.0))
    assert "collar" in result.reason
    assert result.summary["observed_bps"] == pytest.approx(1000 * 5 / 6 + 1 / 6)


def test_a_wider_collar_can_be_given_on_resuming(trade):
    broker = VenueBroker(mid=lambda venue: 50.0 if venue.now < at("10:00:30") else 45.0)
    broker.before = raising(Crash, "quote", [5])
    with pytest.raises(Crash):
        trade(broker)
    assert trade(broker, collar_bps=2000).status == "filled"


def test_a_sell_beyond_the_position_is_refused(trade, tmp_path):
    broker = VenueBroker(held=Decimal(5999))
    with pytest.raises(execsim.InputError, match=r"5,999 free to sell.*--allow-short"):
        trade(broker)
    assert not sizes(broker)
    assert not list(tmp_path.iterdir())


def test_a_position_that_shrinks_meanwhile_is_not_sold_short(trade):
    broker = VenueBroker(held=Decimal(6000))
    broker.after = lambda name: setattr(broker.venue, "held", Decimal(2000 if broker.venue.orders else 6000))
    assert "holds only 1,000 XYZ" in trade(broker).reason
    assert broker.venue.position >= 0


@pytest.mark.parametrize(("side", "held"), [("sell", 2500), ("buy", -2500)])
def test_a_child_is_split_where_the_position_passes_through_zero(trade, side, held):
    broker = VenueBroker(held=Decimal(held))
    assert trade(broker, scenario(side=side), allow_short=side == "sell").status == "filled"
    assert sizes(broker) == [1000, 1000, 500, 500, 1000, 1000, 1000]


def test_a_dry_run_sends_and_writes_nothing(trade, tmp_path):
    broker = VenueBroker(mid=lambda venue: 120.0)
    result = trade(broker, dry_run=True)
    assert (result.intervals["planned"].tolist(), result.summary["arrival_price"]) == ([1000] * 6, 120)
    assert "submit" not in broker.calls
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("now", "closes", "order", "expected", "note"),
    [
        ("11:17:03", "16:00", {"duration": "90s"}, ["11:17:03", "11:17:33", "11:18:03"], ""),
        ("09:30", "16:00", {}, ["09:30:00", "11:40:00", "13:50:00"], ""),
        ("09:28", "16:00", {}, ["09:30:00", "11:40:00", "13:50:00"], ""),
        ("13:00", "16:00", {}, ["13:00:00", "14:00:00", "15:00:00"], "starts late, at 13:00:00"),
        ("09:30", "13:00", {}, ["09:30:00", "10:40:00", "11:50:00"], "market closes at 13:00:00"),
        ("15:30", "16:00", {"duration": "1h"}, ["15:30:00", "15:40:00", "15:50:00"], "market closes at 16:00:00"),
        ("10:00", "16:00", {"start": "11:00", "end": "14:00"}, ["11:00:00", "12:00:00", "13:00:00"], ""),
        ("12:30", "16:00", {"start": "11:00", "end": "14:00"}, ["12:30:00", "13:00:00", "13:30:00"], "starts late"),
        ("10:00", "16:00", {"duration": "30m", "end": "14:00"}, ["13:30:00", "13:40:00", "13:50:00"], ""),
        ("11:00", "16:00", {"end": "14:00"}, ["11:00:00", "12:00:00", "13:00:00"], "starts late"),
        ("10:00", "13:00", {"start": "11:30"}, ["11:30:00", "12:00:00", "12:30:00"], "market closes"),
        ("20:00", "23:00", {"duration": "6s"}, ["20:00:00", "20:00:02", "20:00:04"], ""),
        ("11:00", "23:00", {}, ["11:00:00", "15:00:00", "19:00:00"], "market closes at 23:00:00"),
    ],
)
@pytest.mark.parametrize("market", [{}, {"volume_profile": [3, 1, 2], "variance_profile": [4, 1, 1]}])
def test_hours_come_from_the_brokers_clock(trade, market, now, closes, order, expected, note):
    broker = VenueBroker(now=at(now), closes=at(closes))
    result = trade(broker, scenario(market, **{"intervals": 3, "duration": None} | order))
    assert (result.status, times(broker)) == ("filled", expected)
    said = " ".join(result._content()["notes"])
    assert note in said if note else "The order has" not in said


def test_a_late_order_is_fitted_on_its_own_part_of_the_profile(trade):
    broker = VenueBroker(now=at("11:40"))
    trade(broker, scenario({"volume_profile": [9, 1, 2]}, intervals=2, duration=None), "vwap")
    assert sizes(broker) == [2000, 4000]


def test_a_saved_policy_runs_unchanged_in_less_time_with_the_impact_and_cap_of_that_time(trade):
    made = scenario({"temporary_impact": 1e-6}, duration=None, intervals=2, max_participation=0.0064)
    policy = execsim.Schedule(made.units.problem, [0.1, 0])
    broker = VenueBroker(now=at("12:45"))
    result = trade(broker, made, None, policy=policy)
    assert sizes(broker) == [3200, 2800]
    assert result.summary["impact_bps"] == pytest.approx(1e-6 * (3200**2 + 2800**2) / 0.25 / 30)
    assert result.summary["target_bps"] == pytest.approx(made.units.reported_cost(made.units.problem.target_cost))


@pytest.mark.parametrize(
    ("order", "words"),
    [({"end": "14:00"}, "no time left"), ({"max_participation": 0.005}, "leaves the order 1h.*largest quantity")],
)
def test_an_order_with_too_little_time_is_refused(trade, order, words):
    with pytest.raises(execsim.InputError, match=words):
        trade(VenueBroker(now=at("15:00")), scenario(duration=None, **order))


def test_a_closed_market_is_waited_for_only_when_asked(trade):
    broker = VenueBroker(now=at("17:00", day=2))
    with pytest.raises(execsim.ExecsimError, match="closed until Mon 2025-03-03 09:30"):
        trade(broker)
    assert trade(broker, wait=True).status == "filled"
    assert times(broker)[0] == "09:30:00"


def test_nothing_is_sent_after_the_close(trade):
    broker = VenueBroker(now=at("15:54"), default=venues.RESTS_HALF_FILLED)
    assert trade(broker).status == "expired"
    assert max(times(broker)) < "16:00"


@pytest.mark.parametrize("given_again", [True, False])
def test_a_resumed_order_uses_the_policy_in_its_journal_and_refuses_another(trade, tmp_path, given_again):
    def prices(venue):
        return 50 - (venue.now - at("10:00")) / timedelta(minutes=40)

    made, file = scenario(), tmp_path / "policy.json"
    adaptive(made).save(file)
    whole, broken = VenueBroker(mid=prices), VenueBroker(mid=prices)
    execsim.trade(made, policy=file, broker=whole, journal=tmp_path / "whole.db")
    broken.after = raising(Crash, "submit", [2])
    with pytest.raises(Crash):
        trade(broken, made, None, policy=file)
    with pytest.raises(execsim.InputError, match=r"different policy.*Drop --policy"):
        trade(broken, made, None, policy=made.fit("uniform"))
    trade(broken, made, None, policy=file if given_again else None)
    assert sizes(broken) == sizes(whole) != [1000] * 6


def test_a_policy_that_is_code_is_fitted_again_on_resuming(trade, tmp_path):
    (tmp_path / "half.py").write_text(
        "import execsim\n"
        "class Half(execsim.Strategy):\n"
        "    def fit(self, problem, paths, seed):\n"
        "        return execsim.Rule(problem, lambda interval: interval.remaining / 2)\n"
    )
    broker, name = VenueBroker(), f"{tmp_path / 'half.py'}:Half"
    broker.after = raising(Crash, "submit")
    with pytest.raises(Crash):
        trade(broker, scenario(intervals=3), name)
    trade(broker, scenario(intervals=3), name)
    assert sizes(broker) == [3000, 1500, 1500]


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_ctrl_c_while_a_resume_starts_up_cancels_the_order(trade, ctrl_c, monkeypatch):
    broker = VenueBroker(scripts=[venues.RESTS_HALF_FILLED])
    broker.after = raising(Crash, "submit")
    with pytest.raises(Crash):
        trade(broker)
    enter = Journal.__enter__
    monkeypatch.setattr(Journal, "__enter__", lambda journal: ctrl_c() or enter(journal))
    assert trade(broker).status == "cancelled"
    assert [order.status for order in broker.venue.orders.values()] == ["canceled"]


def test_ctrl_c_before_the_order_begins_stops_it_even_if_a_library_swallows_it(trade, ctrl_c, tmp_path):
    def swallow(name):
        with contextlib.suppress(KeyboardInterrupt):
            if name == "position":
                ctrl_c()

    broker = VenueBroker()
    broker.before = swallow
    with pytest.raises(KeyboardInterrupt):
        trade(broker)
    assert (sizes(broker), list(tmp_path.iterdir())) == ([], [])


@pytest.mark.parametrize("period", [2, 3, 4, 5])
@pytest.mark.parametrize("first", [0, 1])
def test_a_broker_that_turns_away_every_nth_request_does_not_starve_the_order(trade, period, first):
    def turn_away(name):
        requests = [call for call in broker.calls if call not in ("clock", "wait")]
        if name not in ("clock", "wait") and len(requests) % period == first:
            raise LOST

    broker = VenueBroker()
    broker.before = turn_away
    assert (trade(broker).status, sizes(broker)) == ("filled", [1000] * 6)


def test_a_pause_across_the_end_of_a_short_order_is_sat_out(trade):
    broker = VenueBroker(mid=lambda venue: 40.0 if at("10:00:02") <= venue.now < at("10:00:12") else 50.0)
    assert trade(broker, scenario(duration="6s")).status == "filled"


def test_a_broker_that_fills_nothing_is_given_as_the_reason(trade):
    broker = VenueBroker(default=[])
    result = trade(broker, scenario(duration="6s"))
    assert (result.status, result.reason) == ("expired", "its time ran out while the broker filled nothing")
    assert broker.venue.now < at("10:00:45")


def test_a_closed_market_whose_next_open_is_past_begins_no_order(trade, tmp_path):
    broker = VenueBroker()
    broker.clock = lambda: Clock(at("18:00"), False, at("09:30"), at("16:00"))
    with pytest.raises(execsim.ExecsimError, match="market is closed"):
        trade(broker)
    assert not list(tmp_path.iterdir())
