"""An order rehearsed on a real day, against the backtest of that day."""

import itertools

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.trading.brokers.sim import SimBroker
from execsim.trading.loop.journal import Journal
from tests.trading.venue import Crash, scenario


def made(model="desk", **order):
    order = {"quantity": 40_000, "intervals": 12, "duration": None, "start": "10:00", "end": "12:00"} | order
    return scenario({"model": model, "half_spread_bps": 1.5, "fee_bps": 0.2}, **order)


@pytest.fixture(scope="module")
def frame():
    """Twenty-two days of five-minute bars, with uneven volume."""
    days = pd.bdate_range("2025-03-03", periods=22)
    times = days.repeat(78) + pd.to_timedelta(np.tile(570 + 5 * np.arange(78), 22), unit="min")
    chance = np.random.default_rng(5)
    ends = 50 * np.exp(np.cumsum(chance.normal(0, 0.002, len(times) + 1)))
    prices = {"open": ends[:-1], "close": ends[1:]}
    prices |= {"high": np.maximum(*prices.values()) + 0.02, "low": np.minimum(*prices.values()) - 0.03}
    volume = chance.integers(15_000, 45_000, len(times))
    return pd.DataFrame({"time": times.tz_localize("America/New_York"), "symbol": "XYZ", **prices, "volume": volume})


def compare(bars, order, strategy, folder):
    """Return the backtest's last day, and the rehearsal of it."""
    days = execsim.backtest(
        bars, scenario=order, quantity=order.order.quantity, strategies=[strategy], refit=1, workers=1
    ).days
    row = days.iloc[-1]
    return row, execsim.trade(order, strategy, journal=folder / "j.db", replay=bars, date=row["date"])


@pytest.mark.parametrize(
    ("model", "strategy", "side"),
    [("desk", "vwap", "sell"), ("desk", "n1", "buy"), ("desk", "pov:rate=0.08", "sell"), ("classic", "n1", "sell")],
)
def test_a_rehearsal_costs_what_the_backtest_says(frame, tmp_path, model, strategy, side):
    row, result = compare(execsim.read_bars(frame, exchange="XNYS"), made(model, side=side), strategy, tmp_path)
    # Size jitter moves up to 15% of a child, of 240, across each of 12 edges between bars about 15 bps apart.
    assert result.summary["cost_bps"] == pytest.approx(row["cost_bps"], abs=0.2 if model == "desk" else 0.03)
    assert (result.status, result.summary["arrival_price"]) == ("filled", pytest.approx(row["arrival_price"]))
    assert result.fills["time"][0].startswith("2025-04-01T14:00")


def test_it_does_on_real_bars_too(shared, tmp_path):
    rows = pd.read_csv(shared / "market-data" / "long" / "us_BA_5m_2022-2023_tda.csv", nrows=78 * 24)
    bars = execsim.read_bars(rows.drop(columns="date"), exchange="XNYS", symbol="BA")
    row, result = compare(bars, made(start=None, end=None, quantity=300_000, intervals=26), "n1", tmp_path)
    assert result.summary["cost_bps"] == pytest.approx(row["cost_bps"], abs=0.2)


def test_a_rehearsal_is_resumed_on_its_own_day_only(frame, tmp_path, monkeypatch):
    def run(journal="j.db", **options):
        return execsim.trade(made(), "vwap", journal=tmp_path / journal, **{"replay": bars} | options)

    def dying(self, child):
        if child.interval == 5:
            raise Crash
        return submit(self, child)

    bars, submit = execsim.read_bars(frame, exchange="XNYS"), SimBroker.submit
    with monkeypatch.context() as patch:
        patch.setattr(SimBroker, "submit", dying)
        with pytest.raises(Crash):
            run()
    for options in ({"date": "2025-03-31"}, {"replay": None}):
        with pytest.raises(execsim.InputError, match="--replay was '2025-04-01"):
            run(**options)
    assert run().summary["cost_bps"] == pytest.approx(run("whole.db").summary["cost_bps"], abs=0.05)


@pytest.mark.parametrize("is_after", [False, True])
@pytest.mark.parametrize(("owner", "step", "period"), [(SimBroker, "submit", 3), (Journal, "save", 7)])
@pytest.mark.parametrize("order", [{"quantity": 400_000}, {"quantity": 30_000, "max_participation": 0.2}])
def test_a_rehearsal_that_the_bars_limit_fills_the_same_after_crashes(
    frame, tmp_path, monkeypatch, order, owner, step, period, is_after
):
    def run(journal):
        return execsim.trade(made(end="10:30", intervals=3, **order), "vwap", journal=tmp_path / journal, replay=bars)

    def dying(*arguments):
        is_due = next(calls) % period == 0
        answer = original(*arguments) if is_after or not is_due else None
        if is_due:
            raise Crash
        return answer

    thin = frame.assign(volume=frame["volume"].where(frame.index < 21 * 78, frame["volume"] // 2))
    bars, original, calls = execsim.read_bars(thin, exchange="XNYS"), getattr(owner, step), itertools.count(1)
    whole, resumed, crashes = run("whole.db"), None, 0
    assert (whole.status, (whole.children["filled"] < whole.children["quantity"]).any()) == ("expired", True)
    monkeypatch.setattr(owner, step, dying)
    while resumed is None:
        try:
            resumed = run("j.db")
        except Crash:
            crashes += 1
    assert crashes >= 3
    columns = ["quantity", "price", "mid", "seconds"]
    pd.testing.assert_frame_equal(resumed.fills[columns], whole.fills[columns])
    # A child that was journalled but never reached the broker is sent again after the usual delay.
    delays = pd.to_datetime(resumed.fills["time"]) - pd.to_datetime(whole.fills["time"])
    assert set(delays.dt.total_seconds()) <= {0, 5}
    pd.testing.assert_series_equal(resumed.summary, whole.summary)
    assert (resumed.status, resumed.reason) == (whole.status, whole.reason)


@pytest.mark.parametrize("flags", [(), ("--exchange", "XNYS")])
def test_one_day_with_a_halt_serves_from_the_command_line(frame, cli, tmp_path, flags):
    frame.iloc[:78].drop(index=range(10, 14)).to_csv(tmp_path / "bars.csv", index=False)
    made().save(tmp_path / "order.toml")
    command = ("trade", tmp_path / "order.toml", "--strategy", "vwap", "--replay", tmp_path / "bars.csv", *flags)
    finished = cli(*command, "--journal", tmp_path / "j.db", "--json")
    report = finished.json
    assert (report["status"], "the scenario's" in report["notes"][0]) == ("filled", True)
    assert [row["done"] > 0 for row in report["intervals"][:5]] == [True, True, False, False, True]
    assert "paused: the bars show no trade" in finished.err
    for date, words in (("2025-03-05", "nearest --date is 2025-03-03"), ("3/3/25", "such as")):
        refused = cli(*command, "--dry-run", "--date", date)
        assert (refused.status, words in refused.err) == (2, True)


def test_bars_that_count_lots_are_pointed_out_and_take_a_unit(frame, cli, tmp_path):
    frame.assign(volume=frame["volume"] / 100).to_csv(tmp_path / "lots.csv", index=False)
    made().save(tmp_path / "order.toml")
    command = ("trade", tmp_path / "order.toml", "--strategy", "vwap", "--dry-run")
    replay = ("--replay", tmp_path / "lots.csv", "--exchange", "XNYS")
    printed = " ".join(cli(*command, *replay).out.split())
    assert "100 times less than the scenario's 2,000,000" in printed
    assert "If the price never moves" in printed
    mended = cli(*command, *replay, "--volume-unit", 100, "--json").json
    shares = execsim.trade(made(), "vwap", replay=execsim.read_bars(frame, exchange="XNYS"), dry_run=True)
    assert mended["planned_cost_bps"] == pytest.approx(shares.summary["planned_cost_bps"])
    assert not any("Check the" in note for note in mended["notes"])
    assert [cli(*command, *flags).status for flags in (("--volume-unit", 100), (*replay, "--volume-unit", 0))] == [2, 2]


def test_bars_of_another_symbol_are_pointed_out_and_limits_are_in_cents(frame, tmp_path):
    bars = execsim.read_bars(frame.assign(symbol="IBM"), exchange="XNYS")
    result = execsim.trade(made(end="10:30", intervals=3), "vwap", journal=tmp_path / "j.db", replay=bars)
    assert "the scenario is for XYZ, but they are named IBM" in " ".join(str(result).split())
    assert result.children["limit"].tolist() == result.children["limit"].round(2).tolist()
