"""Whole orders through IB, with faults, crashes and real kills, judged by the gateway's own books."""

import math
import random
import signal
import sqlite3
import subprocess
import sys
import threading
from collections import Counter
from contextlib import closing, suppress
from datetime import datetime
from decimal import Decimal
from functools import cache

import pytest

import execsim
from execsim.errors import ExecsimError, InputError
from execsim.trading.loop import journal as journal_module
from execsim.trading.loop.journal import Journal
from tests.trading import fake_ib
from tests.trading.fake_ib import Gateway
from tests.trading.ib_fixtures import gateway_with_the_clock
from tests.trading.venue import Crash, scenario

FAULTS = [
    *("fills_slowly", "rests_half_filled", "fills_without_a_status", "is_rejected", "is_refused", "notice_10349"),
    *("drop_before", "drop_after", "drop_midway", "id_in_use", "outage_1101", "outage_1102", "held_in_an_outage"),
    *("repeats", "price_corrected", "size_corrected"),
]
DESK = {"model": "desk"}
TOKYO = {"price": 3001, "hours": "09:00-11:30,12:30-15:30"}
IN_TOKYO = datetime.fromisoformat("2025-03-04T10:00+09:00")
CASES = {
    "classic": ({}, {"intervals": 4}),
    "paced": (DESK, {"intervals": 2, "max_child": 900}),
    "limited": (DESK, {"intervals": 2, "side": "buy", "limit_price": 50.06}),
    "tokyo": (DESK | TOKYO, {"symbol": "7203@TSEJ", "intervals": 2, "lot_size": 100}),
    "future": (DESK | {"price": 5800, "multiplier": 50}, {"symbol": "ES@CME:202503", "quantity": 40, "intervals": 2}),
}


@cache
def case(name, **changes):
    market, order = CASES[name]
    made = scenario(market, **order | changes)
    return made, made.fit("uniform")


@pytest.fixture(autouse=True)
def quick_journal(monkeypatch):
    monkeypatch.setattr(journal_module, "_SYNCHRONOUS", "OFF")  # only the process dies, never the machine


@pytest.fixture
def gateway():
    with gateway_with_the_clock() as gateway:
        yield gateway


def trade(gateway, path, name="classic", changes=None, **flags):
    made, policy = case(name, **changes or {})
    return execsim.trade(made, policy=policy, broker="ib", broker_url=gateway.url, journal=path, **flags)


def check_books(gateway, order, path):
    assert gateway.filled <= order.quantity, "a share was traded twice"
    assert max(Counter(each.ref for each in gateway.orders).values(), default=1) == 1, "a child was sent twice"
    assert not [each for each in gateway.orders if each.status in fake_ib.OPEN], "a child was left open"
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT id, filled, price FROM children").fetchall()
    assert {key: (Decimal(filled), price) for key, filled, price in rows if Decimal(filled)} == {
        each.ref: (each.filled, pytest.approx(each.cash / float(each.filled), rel=1e-7))
        for each in gateway.orders
        if each.filled
    }, "a fill was lost"
    if order.limit_price:
        assert all(each.limit <= order.limit_price for each in gateway.orders)


def faulted_run(seed, path, monkeypatch):
    """Run the same command until the order has ended, and once more for what was corrected at the very end."""
    chance, name = random.Random(seed), list(CASES)[seed % len(CASES)]
    faults, crashes, phase = Counter(), [], chance.uniform(0, 6)
    crash_chance, drop_chance, write = chance.uniform(0, 0.05), chance.uniform(0, 0.02), Journal.save

    def save(*arguments):
        for step in (lambda: write(*arguments), lambda: None):
            if chance.random() < crash_chance:
                crashes.append(None)
                raise Crash
            step()

    with gateway_with_the_clock(IN_TOKYO if name == "tokyo" else None) as gateway, monkeypatch.context() as patch:
        theirs = random.Random(-seed)  # the gateway's thread draws from its own

        def next_fault():
            faults[fault := theirs.choice(FAULTS) if theirs.random() < 0.6 else "fills"] += 1
            return fault

        gateway.next_fault, gateway.move = next_fault, lambda seconds: 0.002 * math.sin(phase + seconds / 25)
        gateway.on_request = lambda _: theirs.random() < drop_chance and gateway.drop()
        patch.setattr(Journal, "save", save)
        for _ in range(200):
            with suppress(Crash):
                try:
                    if trade(gateway, path, name).status not in ("working", "stopping"):
                        break
                except ExecsimError as error:
                    if "Cannot reach the broker" not in str(error):
                        raise
            gateway.advance(chance.choice([0, 1, 3, 12]))
        patch.undo()
        gateway.on_request = lambda _: None
        gateway.advance(60)
        result = trade(gateway, path, name)
        check_books(gateway, case(name)[0].order, path)
        assert result.filled == gateway.filled
        assert result.status != "failed" or "rejected 3 children" in result.reason
    return result.status, faults, len(crashes)


def test_seeded_faults_and_crashes_trade_no_share_twice_and_lose_no_fill(tmp_path, monkeypatch):
    statuses, faults, crashes = Counter(), Counter(), 0
    for seed in range(20):
        try:
            status, met, died = faulted_run(seed, tmp_path / f"{seed}.db", monkeypatch)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {error}") from error
        statuses[status] += 1
        faults, crashes = faults + met, crashes + died
    assert set(faults) == {*FAULTS, "fills"}
    assert crashes > 10
    assert statuses["filled"] > 14


@pytest.mark.parametrize("name", ["tokyo", "future"])
def test_a_desk_order_goes_out_as_paced_limit_orders(name, tmp_path):
    with gateway_with_the_clock(IN_TOKYO) as gateway:
        gateway.move = lambda seconds: -seconds / 2e5  # in Tokyo, down through a change of the tick
        assert trade(gateway, tmp_path / "j.db", name).status == "filled"
        check_books(gateway, case(name)[0].order, tmp_path / "j.db")
    assert len(gateway.orders) > 4
    assert all(order.limit for order in gateway.orders)


@pytest.mark.parametrize(
    ("symbol", "words"), [("7203", "lots of 100"), ("ESH5", "multiplier of 50"), ("ES", "ES@NYSE")]
)
def test_an_order_that_does_not_fit_its_contract_is_refused(gateway, tmp_path, symbol, words):
    with pytest.raises(InputError, match=words):
        trade(gateway, tmp_path / "j.db", changes={"symbol": symbol})
    assert fake_ib.PLACE not in gateway.requests


def test_delayed_quotes_are_traded_on_only_when_asked_for_and_then_named(gateway, tmp_path):
    gateway.feed = "delayed"
    with pytest.raises(InputError, match="--feed delayed"):
        trade(gateway, tmp_path / "j.db")
    assert gateway.orders == []
    result = trade(gateway, tmp_path / "j.db", feed="delayed")
    assert (result.status, "delayed" in str(result)) == ("filled", True)


@pytest.mark.parametrize("unit", [1, 100])
def test_the_cap_follows_real_volume(gateway, tmp_path, unit):
    gateway.volume_unit, gateway.volume_rate = unit, 20  # under a quarter of the forecast
    result = trade(gateway, tmp_path / "j.db", "paced", {"max_participation": 0.25})
    traded_by_others = gateway.volume_rate * (gateway.now - gateway._began).total_seconds()
    assert result.status == "expired"
    assert 0.15 < float(gateway.filled) / traded_by_others < 0.3


def test_a_halt_is_waited_out(gateway, tmp_path):
    gateway.later(30, lambda: setattr(gateway, "halted", True))
    gateway.later(120, lambda: setattr(gateway, "halted", False))
    halted_at_each_order = []
    gateway.on_request = lambda kind: kind == fake_ib.PLACE and halted_at_each_order.append(gateway.halted)
    assert trade(gateway, tmp_path / "j.db", "paced").status == "filled"
    assert set(halted_at_each_order) == {False}


def crash_at_the_second_child(gateway, path, fault, monkeypatch):
    """Leave a journal whose last child was sent and never heard of again."""
    gateway.faults, write = ["fills", fault], Journal.save

    def save(*arguments):
        if not gateway.faults:
            raise Crash
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "save", save)
        with pytest.raises(Crash):
            trade(gateway, path)


def test_a_child_that_never_arrived_is_made_up_for_after_midnight(gateway, tmp_path, monkeypatch):
    crash_at_the_second_child(gateway, tmp_path / "j.db", "drop_before", monkeypatch)
    gateway.pass_midnight()
    assert trade(gateway, tmp_path / "j.db").status == "filled"
    check_books(gateway, case("classic")[0].order, tmp_path / "j.db")


def test_a_child_that_filled_unseen_before_midnight_stops_the_order(gateway, tmp_path, monkeypatch):
    crash_at_the_second_child(gateway, tmp_path / "j.db", "drop_after", monkeypatch)
    gateway.pass_midnight()
    for _ in range(2):
        assert "cannot be known" in " ".join(str(trade(gateway, tmp_path / "j.db")).split())
        assert len(gateway.orders) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_real_sigkills_around_a_send_and_a_cancel_trade_nothing_twice(cli, tmp_path):
    made = scenario(duration="30s", intervals=1)
    made.save(tmp_path / "order.toml")
    with closing(Gateway()) as gateway:
        arguments = ["trade", tmp_path / "order.toml", "--strategy", "uniform", "--journal", tmp_path / "j.db"]
        arguments += ["--broker", "ib", "--broker-url", gateway.url, "--json"]
        gateway.run_in_real_time()
        gateway.faults = ["drop_before", "rests_half_filled", "price_corrected"]
        # Before IB has a child, once it has the next, once it has cancelled that, and once it has filled the last.
        for kind, downtime in [(fake_ib.PLACE, 11), (fake_ib.PLACE, 20), (fake_ib.CANCEL, 0), (fake_ib.PLACE, 0)]:
            command, killed = [sys.executable, "-m", "execsim", *map(str, arguments)], threading.Event()
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:

                def kill(request, kind=kind, process=process, killed=killed):
                    if request == kind:
                        process.kill()
                        killed.set()

                gateway.on_request = kill
                try:
                    assert killed.wait(120)
                finally:
                    process.kill()
            assert process.returncode == -signal.SIGKILL
            gateway.on_request = lambda _: None
            gateway.advance(downtime)
        assert cli(*arguments).json["filled"] == gateway.filled == 6000
        check_books(gateway, made.order, tmp_path / "j.db")
        assert [order.status for order in gateway.orders] == ["Cancelled", "Filled"]
