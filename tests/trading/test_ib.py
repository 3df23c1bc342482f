"""The IB adapter, through the real ib_async, against a loopback gateway."""

import asyncio
import re
import socket
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

from execsim.errors import InputError
from execsim.trading.brokers import (
    BrokerSettings,
    BrokerUnavailable,
    Child,
    ChildRejected,
    Quote,
    check_broker,
)
from execsim.trading.brokers.base import FateUnknown
from execsim.trading.brokers.ib import IbBroker
from execsim.trading.brokers.ib import connection as ib_connection
from tests.trading import fake_ib, ib_books
from tests.trading.ib_fixtures import connected, gateway_with_the_clock
from tests.trading.venue import at, scenario

CHILD = Child("es-test-1", "XYZ", "sell", Decimal(1000), 1, at("10:00"), 50.0)
JUST_AFTER_THE_TOKYO_OPEN = datetime.fromisoformat("2025-03-04T09:10+09:00")


@pytest.fixture
def gateway():
    with gateway_with_the_clock() as gateway:
        yield gateway


@pytest.fixture
def broker(gateway):
    with connected(gateway) as broker:
        yield broker


@pytest.fixture
def impatient(monkeypatch, broker):
    broker.quote("XYZ")
    monkeypatch.setattr(ib_connection, "TIMEOUT", 0.5)


def settled(broker, call):
    for _ in range(60):
        try:
            return call()
        except BrokerUnavailable:
            broker.wait(1)
    pytest.fail("the broker never answered")


def outcome(broker, child=CHILD):
    """Ask until the child is not open."""
    for _ in range(20):
        report = settled(broker, lambda: broker.find(child.id))
        if report is None or report.state != "open":
            break
        broker.wait(1)
    return report


def send(broker, child=CHILD):
    broker.describe_instrument(child.symbol)
    with suppress(BrokerUnavailable):
        broker.submit(child)
    broker.wait(0)  # the gateway acknowledges before it has finished with the order


def unused_port():
    with closing(socket.create_server(("127.0.0.1", 0))) as server:
        return server.getsockname()[1]


@pytest.mark.parametrize(("symbol", "quantity"), [("XYZ", 1), ("7203@TSEJ", 100), ("ESH5", 1)])
def test_it_conforms(symbol, quantity):
    with gateway_with_the_clock(None if symbol == "XYZ" else JUST_AFTER_THE_TOKYO_OPEN) as gateway:
        with connected(gateway, symbol) as broker:
            check_broker(broker, symbol, quantity)
        assert [order.status for order in gateway.orders] == ["Cancelled", "Filled", "Filled"]


def test_it_conforms_inside_a_running_event_loop_as_in_a_notebook(broker):
    async def cell():
        check_broker(broker, "XYZ")

    asyncio.run(cell())


@pytest.mark.parametrize("accounts", [["U111"], ["DU111", "U222"], ["DU111", "F333"]])
def test_a_live_account_is_refused_before_any_request(gateway, broker, accounts):
    gateway.accounts = accounts
    with pytest.raises(InputError, match=f"paper only, and {accounts[-1]}"):
        broker.submit(CHILD)
    assert gateway.requests == []


@pytest.mark.parametrize(("account", "words"), [("U111", "paper only"), ("DU999", "now in DU999")])
def test_the_account_is_checked_again_after_a_reconnection(gateway, broker, account, words):
    broker.position("XYZ")
    gateway.accounts = [account]
    gateway.drop()
    with pytest.raises(InputError, match=words):
        settled(broker, lambda: broker.submit(CHILD))
    assert fake_ib.PLACE not in gateway.requests


def test_the_default_ports_are_tried_in_turn(gateway, monkeypatch):
    assert ib_connection.parse_addresses(None) == (("127.0.0.1", 4002), ("127.0.0.1", 7497))
    ports = (unused_port(), int(gateway.url.partition(":")[2]))
    monkeypatch.setattr(ib_connection, "PAPER_ADDRESSES", [("127.0.0.1", port) for port in ports])
    with closing(IbBroker(BrokerSettings(scenario(), "es-test"))) as broker:
        assert broker.position("XYZ") == 100_000


@pytest.mark.parametrize("command", ["trade sell-order --strategy uniform --dry-run", "download XYZ --out bars.csv"])
def test_with_no_gateway_it_says_what_to_start_and_does_not_try_again(cli, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address = f"127.0.0.1:{unused_port()}"
    finished = cli(*command.split(), "--broker", "ib", "--broker-url", address)
    assert finished.status == 1
    assert f"Nothing is listening at {address}. Start TWS or IB Gateway" in " ".join(finished.err.split())
    assert "trying again" not in finished.err


@pytest.mark.parametrize("url", ["", "4002", "localhost", "localhost:0", "a:70000", "http://a:1", "me:secret@a:1"])
def test_a_malformed_address_is_refused(url):
    with pytest.raises(InputError, match="HOST:PORT") as refusal:
        ib_connection.parse_addresses(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(("setting", "words"), [({"speed": 2}, "--speed"), ({"feed": "sip"}, "live, delayed")])
def test_another_brokers_settings_are_refused(gateway, setting, words):
    with pytest.raises(InputError, match=words):
        IbBroker(BrokerSettings(scenario(), "es-test", url=gateway.url, **setting))


def test_a_read_only_gateway_is_explained(gateway, broker):
    gateway.read_only = True
    with pytest.raises(InputError, match='Untick "Read-Only API"'):
        broker.clock()


def test_a_server_that_says_nothing_is_given_up_on(monkeypatch):
    monkeypatch.setattr(ib_connection, "TIMEOUT", 0.5)
    with closing(socket.create_server(("127.0.0.1", 0))) as server:
        settings = BrokerSettings(scenario(), "es-test", url=f"127.0.0.1:{server.getsockname()[1]}")
        with closing(IbBroker(settings)) as broker, pytest.raises(BrokerUnavailable, match="accept the connection"):
            broker.clock()


@pytest.mark.parametrize(
    ("symbol", "facts"),
    [
        ("xyz", (1, 0.01, None, "USD")),
        ("7203", (100, 1, None, "JPY")),
        ("ES@NYSE", (1, 0.01, None, "USD")),
        ("ES@CME:202506", (1, 0.25, 50, "USD")),
        ("ES:20250321", (1, 0.25, 50, "USD")),
        ("ESH5@CME", (1, 0.25, 50, "USD")),
        ("ZCK5", (1, 0.25, 50, "USD")),
        ("BRK B@SMART", (1, 0.01, None, "USD")),
        ("TWIN@LSE:GBP", (1, 0.01, None, "GBP")),
        ("#2", (100, 1, None, "JPY")),
    ],
)
def test_a_symbol_gives_its_lot_tick_multiplier_and_currency(broker, symbol, facts):
    known = broker.describe_instrument(symbol)
    tick = known.on_tick(3000.001, up=True) - 3000
    assert (known.lot, pytest.approx(tick), known.multiplier, known.currency) == facts


@pytest.mark.parametrize(
    ("symbol", "candidates"),
    [
        ("ES", ["ES@NYSE", "ES@CME:20250321", "ES@CME:20250620"]),
        ("ES@CME", ["ES@CME:20250321", "ES@CME:20250620"]),
        ("TWIN", ["#8", "#9"]),
        ("XYZ@LSE", ["XYZ@NASDAQ"]),
        ("BRK.B", ["BRK B@NYSE"]),
        ("NOPE", []),
        ("ES@CME:2025", []),
    ],
)
def test_an_ambiguous_or_unknown_symbol_is_refused_with_candidates_that_work(broker, symbol, candidates):
    with pytest.raises(InputError) as refusal:
        broker.describe_instrument(symbol)
    assert re.findall(r"\n  (.+?)  \(", str(refusal.value)) == candidates
    assert candidates or "ES@CME:202703" in str(refusal.value)
    assert all(broker.describe_instrument(candidate).currency for candidate in candidates)


@pytest.mark.parametrize(
    ("symbol", "now", "is_open", "opens", "closes"),
    [
        ("XYZ", "03T10:00-05", True, "04T09:30-05", "03T16:00-05"),
        ("XYZ", "07T16:00-05", False, "10T09:30-04", "10T16:00-04"),
        ("7203", "04T09:10+09", True, "04T12:30+09", "04T15:30+09"),
        ("7203", "04T12:00+09", False, "04T12:30+09", "04T15:30+09"),
        ("ESH5", "03T20:00-06", True, "04T17:00-06", "04T16:00-06"),
        ("ESH5", "03T16:30-06", False, "03T17:00-06", "04T16:00-06"),
    ],
)
def test_the_clock_follows_the_contracts_hours(symbol, now, is_open, opens, closes):
    now, opens, closes = (datetime.fromisoformat(f"2025-03-{text}") for text in (now, opens, closes))
    with gateway_with_the_clock(now) as gateway, connected(gateway, symbol) as broker:
        clock = broker.clock()
    assert (clock.now, clock.is_open, clock.next_open, clock.next_close) == (now, is_open, opens, closes)
    assert clock.now.utcoffset() == now.utcoffset()


def test_hours_are_asked_for_again_when_they_run_out(gateway, broker):
    broker.clock()
    gateway.advance(7 * 86400)
    assert broker.clock().next_close == at("16:00", day=10)


def test_halted_delayed_and_missing_quotes_are_named(gateway, broker, impatient):
    def next_quote():
        gateway._streams.clear()  # nothing announces the change
        gateway.advance(3)
        return broker.quote("XYZ")

    gateway.halted = True
    assert next_quote().halted
    gateway.halted = False
    assert next_quote() == (live := broker.quote("XYZ"))
    assert live == Quote(gateway.now, 50.0, 50.01, halted=False, delayed=False)
    gateway.feed = "delayed"
    assert next_quote().delayed
    assert broker.market_volume("XYZ") is None
    gateway.feed = "none"
    assert next_quote() is None
    with connected(gateway, order_id="es-other") as other, pytest.raises(InputError, match="not subscribed"):
        other.quote("XYZ")


@pytest.mark.parametrize("unit", [1, 100])
def test_us_volume_is_in_shares_however_the_gateway_counts_it(gateway, broker, unit):
    gateway.volume_unit, gateway.volume_rate = unit, 5  # a day far thinner than usual
    volume = broker.market_volume("XYZ")
    assert (volume.total, volume.consolidated, "lots" in volume.source) == (9000, True, unit == 100)


FILLING = [
    *("fills_slowly", "fills_without_a_status", "drop_after", "drop_midway", "id_in_use", "outage_1101"),
    *("outage_1102", "held_in_an_outage", "notice_10349", "repeats", "price_corrected", "size_corrected"),
]


@pytest.mark.parametrize("earlier", [0, 1])
@pytest.mark.parametrize("fault", FILLING)
def test_a_child_is_reported_as_the_books_have_it_and_so_after_a_restart(gateway, fault, earlier):
    gateway.faults, gateway.move = ["fills"] * earlier + [fault], lambda seconds: seconds / 1000
    with connected(gateway) as broker:
        if earlier:  # the gateway does some things one way for even orders, and another for odd
            broker.submit(replace(CHILD, id="es-test-0"))
        send(broker)
        first = outcome(broker)
        broker.position("XYZ")
        first = broker.amended_reports().get(CHILD.id, first)
    with connected(gateway) as broker:
        second = outcome(broker)
        assert broker.submit(CHILD) == second
    [order] = gateway.orders[earlier:]
    assert order.filled == 1000 - (fault == "size_corrected")
    for report in (first, second):
        assert (report.state, report.filled, report.revision) == ("closed", order.filled, "corrected" in fault)
        assert report.price == pytest.approx(order.cash / float(order.filled), rel=1e-12)


def test_a_child_that_never_arrived_is_none_at_no_cost_until_it_turns_up(gateway, broker):
    gateway.loses = lambda order: (gateway.drop(), gateway.later(100, lambda: gateway.fills(order)))
    gateway.faults = ["loses"]
    send(broker)
    assert outcome(broker) is None
    broker.wait(60)
    gateway.requests.clear()
    assert (broker.find(CHILD.id), gateway.requests) == (None, [])
    broker.wait(60)
    assert broker.find(CHILD.id).filled == broker.amended_reports()[CHILD.id].filled == 1000


@pytest.mark.parametrize("code", [110, 201, 10243])
def test_a_refusal_carries_ibs_words(gateway, broker, impatient, code):
    gateway.refuses = lambda order: gateway.is_refused(order, code, "Not<br>like\x1b that")
    gateway.faults = ["refuses"]
    with pytest.raises(ChildRejected, match=r"^Not like that$"):
        broker.submit(CHILD)
    assert (fake_ib.CANCEL in gateway.requests) == (code > 1000)  # an unlisted code might have been a mere notice


def test_a_rejection_after_the_acknowledgement(gateway, broker):
    gateway.faults = ["is_rejected"]
    send(broker)
    report = outcome(broker)
    assert (report.state, report.filled, "permissions" in report.reason) == ("rejected", 0, True)


def test_a_child_that_the_gateway_holds_in_silence_is_cancelled_not_written_off(gateway, broker, impatient):
    gateway.holds, gateway.faults = gateway.orders.append, ["holds"]
    send(broker)
    assert (outcome(broker).state, gateway.orders[0].status) == ("closed", "Cancelled")


def test_an_inactive_child_that_may_come_alive_stays_open(gateway, broker, monkeypatch):
    for module in (fake_ib, ib_books):
        monkeypatch.setattr(module, "OPEN", (*module.OPEN, "Inactive"))
    gateway.sleeps, gateway.faults = lambda order: gateway.accept(order, "Inactive"), ["sleeps"]
    send(broker)
    assert outcome(broker).state == "open"
    gateway.fill(gateway.orders[0])
    assert outcome(broker).filled == 1000


def test_a_correction_long_after_the_close_is_offered(gateway, broker):
    send(broker)
    before = outcome(broker)
    gateway.drop()
    gateway.correct(gateway.orders[0], shares=-100, price=0.05)
    settled(broker, lambda: broker.position("XYZ"))
    after = broker.amended_reports()[CHILD.id]
    assert (after.filled, after.price, after.revision) == (900, pytest.approx(before.price + 0.05), 1)


def test_fills_from_before_midnight_are_recovered_from_running_totals(gateway):
    gateway.faults, gateway.move = ["rests_half_filled"], lambda seconds: seconds / 1000
    with connected(gateway) as broker:
        send(broker)
    gateway.pass_midnight()
    gateway.advance(20)
    with connected(gateway) as broker:
        assert outcome(broker).filled == 500
    gateway.fill(order := gateway.orders[0])
    with connected(gateway) as broker:
        report = outcome(broker)
    assert (report.state, report.filled, report.price) == ("closed", 1000, pytest.approx(order.cash / 1000))


def test_a_correction_of_a_forgotten_child_is_not_taken_for_its_total(gateway):
    gateway.faults = ["repeats"]
    with connected(gateway) as broker:
        send(broker)
    gateway.pass_midnight()
    with connected(gateway) as broker:
        broker.position("XYZ")
        gateway.correct(gateway.orders[0], price=0.05)
        broker.wait(0)
        report = broker.amended_reports()[CHILD.id]
    assert (report.filled, report.revision) == (500, 0)  # which cannot lower the journal's 1,000


def test_the_least_tick_stands_in_for_a_rule_that_does_not_come(gateway, broker, impatient):
    gateway.ignored = {91}
    assert broker.describe_instrument("7203").ticks == ((0, 0.1),)


def test_an_open_child_that_ends_unseen_before_midnight_has_an_unknown_fate(gateway, broker):
    gateway.faults = ["rests_half_filled"]
    send(broker)
    gateway.drop()
    gateway.fill(gateway.orders[0])
    gateway.pass_midnight()
    with pytest.raises(FateUnknown, match="midnight"):
        outcome(broker)


def test_a_listing_that_is_unanswered_or_unreadable_is_no_proof_of_absence(gateway, broker, impatient, monkeypatch):
    gateway.faults, gateway.ignored = ["drop_after"], {7}
    send(broker)
    for _ in range(2):
        with pytest.raises(BrokerUnavailable):
            broker.find(CHILD.id)
    gateway.ignored = set()
    monkeypatch.setattr(fake_ib, "blank", lambda count: [])
    with connected(gateway, order_id="es-other") as other, pytest.raises(BrokerUnavailable, match="could not be read"):
        other.find(CHILD.id)
