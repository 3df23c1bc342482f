"""The Alpaca adapter, through the real SDK and over HTTP."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

import execsim
from execsim.trading.brokers import BrokerSettings, BrokerUnavailable, Child, check_broker
from execsim.trading.brokers.alpaca import broker as adapter
from execsim.trading.brokers.alpaca import connection as alpaca_connection
from execsim.trading.brokers.alpaca.connection import loopback_url
from tests.trading import fake_alpaca
from tests.trading import venue as venues
from tests.trading.fake_alpaca import (
    ASSET,
    BARS,
    CANCEL,
    CLOCK,
    FIND,
    KEYS,
    POSITIONS,
    QUOTES,
    SNAPSHOTS,
    SUBMIT,
    Fault,
)
from tests.trading.venue import at, scenario

HTML = "<html><h1>502 Bad Gateway</h1></html>"
CHILD = Child("es-test-1", "XYZ", "sell", Decimal(10), 1, at("10:00"), 50.0)


@pytest.fixture
def fake(monkeypatch):
    yield from fake_alpaca.with_keys(monkeypatch)


@pytest.fixture
def broker(fake):
    with closing(adapter.AlpacaBroker(BrokerSettings(scenario(), "es-test", url=fake.url))) as connected:
        yield connected


@pytest.fixture
def trade(fake, tmp_path):
    def run(market=None, options=None, **order):
        made = scenario(market, **{"duration": "0.6s", "intervals": 2} | order)
        where = {"broker": "alpaca", "broker_url": fake.url, "journal": tmp_path / "order.db"}
        return execsim.trade(made, "uniform", **where, **(options or {}))

    return run


def check_books(fake, result):
    assert (result.status, fake.venue.filled) == ("filled", 6000)
    booked = [(key, order.quantity, order.filled) for key, order in fake.venue.orders.items()]
    assert list(result.children[["id", "quantity", "filled"]].itertuples(index=False, name=None)) == booked


@pytest.mark.parametrize("side", ["sell", "buy"])
def test_a_whole_order(fake, trade, side):
    fake.venue.mid = lambda venue: 187.5
    result = trade(side=side)
    check_books(fake, result)
    assert result.summary[["arrival_price", "observed_bps"]].tolist() == pytest.approx([187.5, 1])
    assert {order.side for order in fake.venue.orders.values()} == {side}
    assert all(arguments["feed"] == "iex" for route, arguments in fake.requests if route == QUOTES)


@pytest.mark.parametrize(
    "fault",
    [Fault(504, HTML, acts=True), Fault("drop", acts=True), Fault("hang", acts=True), Fault(200, "{", acts=True)],
    ids=["504", "dropped", "never", "garbled"],
)
def test_an_order_accepted_with_a_bad_reply_is_not_sent_again(fake, trade, monkeypatch, fault):
    monkeypatch.setattr(adapter, "TIMEOUT", 1.5)
    fake.faults[SUBMIT] = [fault]
    check_books(fake, trade())
    assert [route for route, _ in fake.requests].count(SUBMIT) == len(fake.venue.orders)


def test_a_duplicate_id_is_answered_with_the_order_even_if_the_look_up_lags(fake, trade):
    fake.faults = {SUBMIT: [Fault(504, acts=True)], FIND: [Fault(404, {"code": 40410000, "message": "not found"})] * 2}
    check_books(fake, trade())


@pytest.mark.parametrize(
    "fault",
    [
        Fault(429, {"code": 42910000, "message": "rate limit exceeded"}, headers=(("Retry-After", "0.3"),)),
        Fault(502, HTML),
        Fault(200, HTML),
        Fault(200, ""),
        Fault(200, {"unexpected": 1}),
    ],
    ids=["429", "html-error", "html-success", "empty", "wrong-shape"],
)
def test_a_bad_reply_from_any_endpoint_is_ridden_out(fake, trade, fault):
    fake.venue.default = [(0.01, 1, "filled")]
    fake.faults = {route: [fault] for route in (ASSET, CLOCK, POSITIONS, QUOTES, SUBMIT, FIND)}
    check_books(fake, trade(intervals=1))
    assert not any(fake.faults.values())


def test_a_status_that_the_sdk_does_not_know_counts_as_open_and_is_cancelled(fake, trade):
    fake.venue.scripts = [[(0, 0.5, "pending_teleport")]]
    fake.faults[CANCEL] = [Fault(500, HTML)]
    check_books(fake, trade(intervals=1))
    assert [(order.filled, order.status) for order in fake.venue.orders.values()] == [
        (3000, "canceled"),
        (3000, "filled"),
    ]


def test_a_rejection_ends_the_order_with_alpacas_words(fake, trade):
    fake.faults[SUBMIT] = [Fault(403, {"code": 40310000, "message": "insufficient buying power"})] * 50
    result = trade(side="buy")
    assert (result.status, len(fake.faults[SUBMIT])) == ("failed", 47)
    assert "insufficient buying power" in result.reason


@pytest.mark.parametrize(
    ("status", "state"),
    [
        *[(status, "closed") for status in ("canceled", "expired", "done_for_day", "calculated")],
        *[(status, "open") for status in ("accepted", "pending_cancel", "held", "stopped", "suspended")],
        *[(status, status) for status in ("rejected", "replaced")],
    ],
)
def test_statuses(fake, broker, status, state):
    fake.venue.default = [(0, 0.5, status)]
    report = broker.submit(CHILD)
    assert (report.state, report.filled, report.quantity) == (state, 5, 10)


def test_a_filled_order_without_its_fills_is_not_believed(fake, broker):
    fake.venue.default = [(0, 0, "filled")]
    with pytest.raises(BrokerUnavailable, match="lacks some of its fills"):
        broker.submit(CHILD)


def test_short_and_absent_positions(fake, broker):
    fake.venue.held = Decimal(-7)
    assert (broker.position("xyz"), broker.position("ABC"), broker.quote("ABC")) == (-7, 0, None)


def test_a_reply_that_trickles_in_is_timed_out(fake, broker):
    broker._connection._timeout = 0.3
    fake.faults[CLOCK] = [Fault("trickle")]
    with pytest.raises(BrokerUnavailable):
        broker.clock()


def test_no_minute_has_two_hundred_requests(broker, monkeypatch):
    class Time:
        now = broker._connection._counted
        monotonic = staticmethod(lambda: Time.now)
        sleep = staticmethod(lambda seconds: setattr(Time, "now", Time.now + seconds))

    monkeypatch.setattr(alpaca_connection, "time", Time)
    sent = []
    for number in range(1000):
        Time.sleep(300 if number == 400 else 0)
        broker._connection._keep_to_rate()
        sent.append(Time.now)
    assert min(later - earlier for earlier, later in zip(sent, sent[199:], strict=False)) > 60


def clock_reply(now, closes):
    times = {"timestamp": now, "next_open": now + timedelta(days=1), "next_close": closes}
    return Fault(200, {"is_open": True, **{key: time.isoformat() for key, time in times.items()}})


def quote_age(fake, broker, stamp):
    fake.faults[QUOTES] = [Fault(200, {"quotes": {"XYZ": {"t": stamp.isoformat(), "bp": 50, "ap": 50}}})]
    return round((broker.clock().now - broker.quote("XYZ").time).total_seconds() / 60)


def let_pass(broker, seconds):
    clock, read_at = broker._reading
    broker._reading = clock, read_at - seconds


def test_a_server_that_is_open_after_its_close_is_believed(fake, trade):
    fake.faults[CLOCK] = [clock_reply(at("20:00"), at("16:00"))] * 9
    fake.venue.now = at("20:00")
    check_books(fake, trade())


def test_a_close_that_was_seen_coming_closes_the_market(fake, broker):
    fake.faults[CLOCK] = [clock_reply(at(now), at("16:00")) for now in ("15:59", "16:00:01")]
    assert broker.clock().is_open
    let_pass(broker, 61)
    assert not broker.clock().is_open


@pytest.mark.parametrize("days", [-400, 400])
def test_quotes_stamped_by_this_machine_keep_their_age_under_another_clock(fake, broker, days):
    now = datetime.now(UTC)
    fake.faults[CLOCK] = [clock_reply(now + timedelta(days), now + timedelta(days + 1))] * 9
    assert [quote_age(fake, broker, now - timedelta(minutes=age)) for age in (0, 10)] == [0, 10]


def test_quotes_keep_their_age_under_a_clock_that_stands_still(fake, broker):
    fake.faults[CLOCK] = [clock_reply(at("10:00"), at("16:00"))] * 9
    broker.clock()
    let_pass(broker, 300)
    assert [quote_age(fake, broker, at(stamp)) for stamp in ("10:00", "09:50")] == [0, 10]


def test_a_rejection_that_is_not_json_is_a_rejection(fake, trade):
    fake.faults[SUBMIT] = [Fault(403, "forbidden")] * 50
    result = trade()
    assert (result.status, len(fake.faults[SUBMIT]), "403" in result.reason) == ("failed", 47, True)


def test_a_desk_order_goes_as_limit_orders_on_a_tick_and_waits_out_a_halt(fake, trade):
    fake.faults[SUBMIT] = [Fault(422, {"code": 42210000, "message": "rejected due to trading halt on symbol"})]
    result = trade({"model": "desk"}, limit_price=49.961, intervals=1)
    sent = [(arguments["type"], arguments["limit_price"]) for route, arguments in fake.requests if route == SUBMIT]
    assert (result.status, set(sent)) == ("filled", {("limit", 49.97)})


@pytest.mark.parametrize(
    ("order", "asset", "words"),
    [
        ({"symbol": "XYZZ", "side": "buy"}, {}, "does not know XYZZ"),
        ({}, {"tradable": False}, "not a US stock that Alpaca trades"),
        ({"quantity": 50, "lot_size": 0.5}, {"fractionable": False}, "lots of 1"),
        ({"quantity": 400}, {"shortable": False}, "does not let it be sold short"),
        ({"quantity": 400}, {}, "299.5 cannot be sold short.*Sell 399.5"),
    ],
)
@pytest.mark.parametrize("dry_run", [False, True])
def test_what_the_asset_does_not_allow_is_refused_at_once(fake, trade, tmp_path, order, asset, words, dry_run):
    fake.asset, fake.venue.held = asset, Decimal("100.5")
    with pytest.raises(execsim.InputError, match=words):
        trade(options={"allow_short": True, "dry_run": dry_run}, **order)
    assert (fake.venue.orders, list(tmp_path.iterdir())) == ({}, [])


def test_short_sales_are_in_whole_shares(fake, trade):
    fake.venue.held = Decimal("100.5")
    result = trade(options={"allow_short": True}, quantity=399.5, lot_size=0.1, intervals=3)
    first, *short = [order.quantity for order in fake.venue.orders.values()]
    assert (result.status, first, any(size % 1 for size in short)) == ("filled", 100.5, False)


@pytest.mark.parametrize(("feed", "volume", "words"), [("iex", "forecast", "IEX is not"), ("sip", "SIP", "own")])
def test_only_the_whole_markets_volume_is_followed(trade, feed, volume, words):
    report = trade(options={"feed": feed}, quantity=10, intervals=1, max_participation=0.5)._content()
    assert (report["status"], report["volume"], words in report["notes"][-1]) == ("filled", volume, True)


def test_yesterdays_volume_is_not_todays(fake, broker):
    assert broker.market_volume("XYZ").total == 1000
    fake.venue.opens -= timedelta(days=1)
    assert broker.market_volume("XYZ").total == 0


def test_it_conforms(broker):
    check_broker(broker, "XYZ")


@pytest.mark.parametrize(
    "url",
    [
        "https://api.alpaca.markets",
        "https://broker-api.alpaca.markets",
        "http://paper-api.alpaca.markets",
        "https://paper-api.alpaca.markets:8443",
        "https://paper-api.alpaca.markets.example.com",
        "https://paper-api.alpaca.markets@example.com",
        "https://example.com/paper-api.alpaca.markets",
        "https://example.com#@127.0.0.1",
        "https://example.com\\@127.0.0.1",
        "http://127.0.0.1.example.com",
        "http://localhost.example.com",
        "http://127.0.0.1:80@example.com",
        "http://user:password@127.0.0.1",
        "http://127.0.0.1:port",
        "http://127.0.0.1/?to=example.com",
        "http://0.0.0.0:8000",
        "http://192.0.2.1",
        "http://[2001:db8::1]",
        "http://[::1",
        "ftp://127.0.0.1",
        "127.0.0.1:8000",
        "",
    ],
)
def test_addresses_that_are_refused(url):
    with pytest.raises(execsim.InputError, match="paper only"):
        loopback_url(url)


@pytest.mark.parametrize(
    ("url", "used"),
    [
        ("https://paper-api.alpaca.markets/v2", None),
        ("https://PAPER-API.alpaca.markets:443/", None),
        ("http://127.0.0.1:8000/v2/", "http://127.0.0.1:8000"),
        ("http://LOCALHOST:8000", "http://localhost:8000"),
        ("http://[::1]:8000", "http://[::1]:8000"),
    ],
)
def test_addresses_that_are_allowed(url, used):
    assert loopback_url(url) == used


def test_neither_a_redirect_nor_a_proxy_carries_the_keys_elsewhere(fake, trade, monkeypatch):
    with fake_alpaca.serving() as elsewhere:
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, elsewhere.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        fake.faults[CLOCK] = [Fault(307, headers=(("Location", f"{elsewhere.url}/v2/clock"),))]
        check_books(fake, trade())
        assert not elsewhere.requests


def test_keys_that_the_server_echoes_reach_no_output(fake, tmp_path, cli):
    echo = {"code": 1, "message": " and ".join(KEYS.values())}
    fake.faults = {QUOTES: [Fault(500, echo)], SUBMIT: [Fault(403, echo)] * 3}
    scenario(duration="1s").save(tmp_path / "order.toml")
    flags = ("--broker", "alpaca", "--broker-url", fake.url, "--journal", tmp_path / "j.db", "--out", tmp_path)
    finished = cli("trade", tmp_path / "order.toml", "--strategy", "uniform", *flags)
    assert (finished.status, "*** and ***" in finished.err) == (1, True)
    written = [finished.out.encode(), finished.err.encode(), *(path.read_bytes() for path in tmp_path.iterdir())]
    assert not [key for key in KEYS.values() for text in written if key.encode() in text]


@pytest.mark.parametrize(("secret", "words"), [("", "Set APCA"), ("a\nb", "Set APCA"), ("wrong-secret", "401")])
def test_missing_or_wrong_keys_are_explained(trade, monkeypatch, secret, words):
    monkeypatch.setenv("APCA_API_SECRET_KEY", secret)
    with pytest.raises(execsim.InputError, match=words) as raised:
        trade()
    assert "wrong-secret" not in str(raised.value)


def download(cli, fake, path, *arguments):
    dates = ("--start", "2025-02-24", "--end", "2025-04-04", "--bar-size", "30m")
    return cli("download", *dates, "--broker-url", fake.url, "--out", path, *arguments)


def test_downloaded_bars_read_back_across_pages_faults_and_a_clock_change(fake, cli, tmp_path):
    fake.faults[BARS] = [Fault(429), Fault(502, HTML)]
    finished = download(cli, fake, tmp_path / "bars.csv", "aaa", "BBB")
    assert finished.status == 0, finished.err
    bars = execsim.read_bars(tmp_path / "bars.csv", exchange="XNYS")
    assert (len(bars), bars.symbols, bars.bar_seconds) == (2 * 30 * 13, ["AAA", "BBB"], 1800)
    assert bars.frame["start"].iloc[[0, -1]].dt.strftime("%m-%d %H:%M").tolist() == ["02-24 14:30", "04-04 19:30"]
    assert {(query["feed"], query["adjustment"], query["timeframe"]) for _, query in fake.requests} == {
        ("sip", "split", "30Min")
    }


def test_a_failed_page_alone_is_asked_for_again_with_a_fresh_time_limit(fake, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("execsim.trading.brokers.alpaca.bars._OUTAGE", 0.1)  # one retry for each page
    fake.on_request = lambda route: fake.faults.update({BARS: [Fault(500)]})
    assert download(cli, fake, tmp_path / "bars.csv", "AAA", "BBB").status == 0
    pages = [(query["start"], query.get("page_token")) for _, query in fake.requests]
    assert (len(set(pages)), pages[1::2]) == (5, pages[2::2])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["AAA", "ZZZ"], "no bars of ZZZ"),
        (["AAA", "--bar-size", "90s"], "1m to 59m"),
        (["AAA", "--start", "1/2/25"], "2025-03-31"),
        (["AAA", "--start", "2025-05-01"], "not after --end"),
        (["AAA", "--feed", "spi"], "sip"),
        (["A B"], "not a stock symbol"),
    ],
)
def test_a_bad_download_is_explained_and_writes_nothing(fake, cli, tmp_path, arguments, words):
    finished = download(cli, fake, tmp_path / "bars.csv", *arguments)
    assert (finished.status, words in finished.err, list(tmp_path.iterdir())) == (2, True, [])


def test_requests_and_the_fakes_replies_follow_the_openapi_specs(fake, broker, cli, tmp_path, shared):
    from jsonschema import Draft202012Validator, FormatChecker

    broker.market_volume("XYZ")
    fake.venue.scripts = [*[venues.FILL] * 3, [], venues.RESTS_HALF_FILLED, venues.EXPIRES_HALF_FILLED]
    check_broker(broker, "XYZ")
    for number in range(3):
        child = replace(CHILD, id=f"es-more-{number}")
        broker.submit(child)
        broker.cancel(child.id)
        broker.find(child.id)
    assert download(cli, fake, tmp_path / "bars.csv", "AAA").status == 0
    specs = [
        json.loads((shared / "brokers" / f"alpaca-{name}-api.json").read_bytes()) for name in ("trading", "market-data")
    ]

    def operation(route):
        method, path = route.split()
        spec = next(spec for spec in specs if path in spec["paths"])
        return spec, spec["paths"][path][method.lower()]

    def validator(spec, schema):
        return Draft202012Validator({"components": spec["components"], **schema}, format_checker=FormatChecker())

    for route, status, body in fake.replies:
        spec, described = operation(route)
        if status == 200:
            checker = validator(spec, described["responses"]["200"]["content"]["application/json"]["schema"])
            checker.validate(body)
            assert not checker.is_valid({"unexpected": 1})
        elif status != 404:  # the spec is silent on unknown orders
            assert str(status) in described["responses"]
        if status >= 400:
            validator(spec, {"$ref": "#/components/schemas/Error"}).validate(body)
    for route, arguments in fake.requests:
        spec, described = operation(route)
        if route == SUBMIT:  # the SDK sends qty as a number, where the spec has text
            schema = described["requestBody"]["content"]["application/json"]["schema"]
            texts = {key: str(arguments[key]) for key in ("qty", "limit_price") if key in arguments}
            validator(spec, schema).validate(arguments | texts)
        elif route not in (CANCEL, ASSET):
            shared_ones = spec["components"].get("parameters", {})
            known = [
                shared_ones.get(one.get("$ref", "").split("/")[-1], one) for one in described.get("parameters", [])
            ]
            assert {one["name"] for one in known if one.get("required")} <= set(arguments)
            assert set(arguments) <= {one["name"] for one in known}
    assert {route for route, _, _ in fake.replies} == {
        SUBMIT,
        FIND,
        CANCEL,
        CLOCK,
        POSITIONS,
        QUOTES,
        BARS,
        ASSET,
        SNAPSHOTS,
    }
