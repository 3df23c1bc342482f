import json
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from decimal import Decimal

import pandas as pd
import pytest

from tests.trading import fake_alpaca
from tests.trading import venue as venues
from tests.trading.fake_alpaca import CANCEL, FIND, QUOTES, SUBMIT, Fault
from tests.trading.venue import scenario


@pytest.fixture
def fake(monkeypatch):
    yield from fake_alpaca.with_keys(monkeypatch)


@pytest.fixture
def command(fake, tmp_path):
    def make(**order):
        scenario(**order).save(tmp_path / "order.toml")
        flags = ["--broker", "alpaca", "--broker-url", fake.url, "--journal", str(tmp_path / "order.db"), "--json"]
        return ["trade", str(tmp_path / "order.toml"), "--strategy", "uniform", *flags]

    return make


@pytest.fixture
def start():
    """Start `execsim ARGUMENTS` as a process of its own, with Ctrl-C as a terminal would have it."""
    program = "import signal; signal.signal(2, signal.default_int_handler); from execsim.cli.main import main; main()"
    started = []

    def run(arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, "-c", program, *arguments], **pipes))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


def test_a_whole_day_on_sim_with_its_report_and_fills(cli, tmp_path):
    arguments = ("trade", "sell-order", "--strategy", "n1", "--broker", "sim", "--journal", tmp_path / "j.db")
    finished = cli(*arguments, "--out", tmp_path / "out")
    assert finished.status == 0
    for words in ("Planned against done", "Observed cost", "Modelled impact", "Sold 1,000,000 XYZ"):
        assert words in finished.out
    assert "child 13: filled" in finished.err
    assert max(map(len, finished.out.splitlines())) <= 80
    fills, report = pd.read_csv(tmp_path / "out" / "fills.csv"), cli(*arguments, "--json").json
    assert list(fills) == ["time", "symbol", "side", "quantity", "price", "mid", "seconds", "order_id", "child_id"]
    assert (fills["quantity"].sum(), set(fills["seconds"]), set(fills["order_id"])) == (
        1e6,
        {1800},
        {report["order_id"]},
    )
    assert fills["time"][1] == "2025-01-06T10:00:00.000Z"
    assert report["observed_bps"] == pytest.approx((1 - fills["quantity"] @ fills["price"] / 50e6) * 1e4)
    assert report["cost_bps"] == pytest.approx(report["observed_bps"] + report["impact_bps"] + report["fee_bps"])
    assert report["spread_bps"] == pytest.approx(1, abs=0.05)


def test_a_saved_policy_is_accepted_for_its_own_scenario_only(cli, tmp_path):
    assert cli("fit", "buy-order", "--strategy", "n1", "--out", tmp_path / "n1.json").status == 0
    report = cli("trade", "buy-order", "--policy", tmp_path / "n1.json", "--journal", tmp_path / "a.db", "--json").json
    assert (report["status"], report["strategy"], report["notes"]) == ("filled", "n1", [])
    assert all(row["done"] == row["planned"] for row in report["intervals"])
    refused = cli("trade", "sell-order", "--policy", tmp_path / "n1.json", "--journal", tmp_path / "b.db")
    assert (refused.status, (tmp_path / "b.db").exists()) == (2, False)
    assert "different problem: it differs from the scenario in intervals (16, not 13)" in refused.err


def test_a_dry_run_leaves_no_files(cli, tmp_path):
    finished = cli("trade", "sell-order", "--strategy", "uniform", "--journal", tmp_path / "j.db", "--dry-run")
    assert (finished.status, "Dry run: nothing was sent" in finished.out, list(tmp_path.iterdir())) == (0, True, [])


def test_an_order_that_cannot_finish_says_what_is_left_and_why(cli, tmp_path):
    flags = ("--journal", tmp_path / "j.db", "--collar-bps", 0.5, "--out", tmp_path / "out")
    finished = cli("trade", "sell-order", "--strategy", "uniform", *flags)
    assert finished.status == 1
    assert "1,000,000 left, because its time ran out while the quote is outside the collar" in finished.err
    assert pd.read_csv(tmp_path / "out" / "fills.csv").empty


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["base-case", "--strategy", "uniform"], "standardised"),
        (["sell-order"], "--strategy NAME"),
        (["sell-order", "--strategy", "unifrom"], "'uniform'"),
        (["sell-order", "--strategy", "uniform", "--broker", "alpacca"], "'alpaca'"),
        (["sell-order", "--strategy", "uniform", "--speed", "0"], "--speed"),
        (["sell-order", "--strategy", "uniform", "--feed", "iex"], "--feed"),
        (["sell-order", "--strategy", "uniform", "--collar-bps", "-1"], "collar_bps"),
        (["sell-order", "--strategy", "uniform", "--min-quantity", "2e6"], "--min-quantity"),
        (["sell-order", "--strategy", "uniform", "--seed", "-1"], "seed"),
        (["sell-order", "--strategy", "uniform", "--date", "2025-01-06"], "--replay"),
        (["sell-order", "--strategy", "uniform", "--exchange", "XNYS"], "--replay"),
        (["sell-order", "--strategy", "uniform", "--replay", "no-such-bars.csv"], "no-such-bars.csv"),
        (["sell-order", "--strategy", "uniform", "--replay", "bars.csv", "--broker", "alpaca"], "--broker sim"),
    ],
)
def test_bad_input_is_explained(cli, tmp_path, arguments, words):
    finished = cli("trade", *arguments, "--journal", tmp_path / "j.db")
    assert (finished.status, words in finished.err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_journal_is_required(cli):
    finished = cli("trade", "sell-order", "--strategy", "uniform")
    assert (finished.status, "--journal" in finished.err) == (2, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_real_sigkills_around_a_send_and_a_cancel_trade_nothing_twice(fake, command, start, cli, tmp_path):
    arguments = command(duration="4s", intervals=2)
    fake.venue.scripts = [venues.RESTS_HALF_FILLED, venues.SLOW]
    # Before the broker has the order, once it has it, once it has cancelled it, and once it has the next.
    for route, arrives in [(SUBMIT, False), (SUBMIT, True), (CANCEL, True), (SUBMIT, True)]:
        fake.faults = {route: [Fault("hang", acts=arrives)]}
        process = start(arguments)
        while fake.faults[route]:
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.02)
        with fake.lock:
            process.kill()
            assert process.wait() == -signal.SIGKILL
            fake.hold_clock()  # so that a slow machine's restarts do not use up the order's time
    assert cli(*arguments).json["filled"] == fake.venue.filled == 6000
    with closing(sqlite3.connect(tmp_path / "order.db")) as database:
        rows = database.execute("SELECT id, quantity, filled, price FROM children").fetchall()
    assert [(key, Decimal(size), Decimal(filled), price) for key, size, filled, price in rows] == [
        (key, order.quantity, order.filled, order.price) for key, order in fake.venue.orders.items()
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_second_process_is_refused_and_ctrl_c_cancels_for_good(fake, command, start, cli):
    arguments, polled = command(duration="1h", intervals=2), threading.Event()
    fake.venue.default = venues.RESTS_HALF_FILLED
    fake.on_request = lambda route: route == FIND and polled.set()
    process = start(arguments)
    assert polled.wait(120)
    second = cli(*arguments)
    assert (second.status, "Another process" in second.err) == (2, True)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err, "4,500 left, because it was cancelled" in err) == (1, False, True)
    assert [order.status for order in fake.venue.orders.values()] == ["canceled"]
    fake.requests.clear()
    again = cli(*arguments)
    assert (again.status, json.loads(again.out), fake.requests) == (1, json.loads(out), [])


@pytest.mark.parametrize("inherited", [signal.default_int_handler, signal.SIG_IGN])
def test_ctrl_c_at_start_up_sends_nothing_and_says_so(cli, tmp_path, monkeypatch, inherited):
    monkeypatch.setattr("execsim.trading.trade.new_order_id", lambda: signal.raise_signal(signal.SIGINT) or "es-1")
    before = signal.signal(signal.SIGINT, inherited)
    try:
        finished = cli("trade", "sell-order", "--strategy", "uniform", "--journal", tmp_path / "j.db")
    finally:
        signal.signal(signal.SIGINT, before)
    assert (finished.status, "nothing was sent" in finished.err, list(tmp_path.iterdir())) == (1, True, [])


def test_a_dry_run_on_alpaca_reads_a_quote_and_sends_nothing(fake, command, cli):
    assert cli(*command(), "--dry-run").json["status"] == "dry-run"
    routes = {route for route, _ in fake.requests}
    assert (QUOTES in routes, SUBMIT in routes) == (True, False)
