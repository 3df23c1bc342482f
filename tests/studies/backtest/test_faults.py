"""Faults seen in other backtesters."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import execsim
from tests.made_bars import NEW_YORK, PRICES, at, between, on, quick, scaled, walk, with_frame, without

ADAPTIVE = "uniform,vwap,pov,optimal"


def clocks(decisions, zone=NEW_YORK):
    return list(decisions["time"].dt.tz_convert(zone).dt.strftime("%H:%M"))


def test_a_bar_stamped_at_its_start_is_not_used_before_it_has_ended():
    bars, moment = walk(), at("2024-03-12 11:00")
    frame = bars.frame.copy()
    frame.loc[frame["start"] == moment, ["high", "close", "volume"]] *= [1.05, 1.05, 50]
    before, after = (quick(each, ADAPTIVE).decisions for each in (bars, with_frame(bars, frame)))
    early = before["time"] <= moment
    pd.testing.assert_frame_equal(before[early], after[early], check_exact=True)
    next_interval = before["time"] == at("2024-03-12 11:30")
    assert (after.loc[next_interval, "relative_volume"] > 2 * before.loc[next_interval, "relative_volume"]).all()


def test_bars_stamped_at_their_end_give_the_same_backtest():
    bars = walk()
    ends = bars.frame.assign(time=bars.frame["start"] + pd.Timedelta("5min")).drop(columns="start")
    read = execsim.read_bars(ends, exchange="XNYS", stamps="end")
    pd.testing.assert_frame_equal(quick(read).decisions, quick(bars).decisions)


def test_nothing_fills_after_an_early_close():
    bars = walk("2024-11-18", "2024-12-03")
    late = bars.frame[between(bars, "2024-11-27 13:00", "2024-11-28")]
    after_hours = late.assign(start=late["start"] + pd.Timedelta(days=2), **dict.fromkeys(PRICES, 99.0))
    result = quick(with_frame(bars, pd.concat([bars.frame, after_hours]).sort_values("start")), "uniform,n1")
    half_day = on(result.decisions, "2024-11-29")
    assert (min(clocks(half_day)), max(clocks(half_day))) == ("09:30", "12:45")
    assert list(half_day.groupby("strategy")["remaining"].last()) == [0, 0]
    pd.testing.assert_frame_equal(result.days, quick(bars, "uniform,n1").days)


def test_the_open_stays_put_when_the_clocks_change():
    opens = quick(walk()).decisions.query("interval == 1")
    assert set(clocks(opens)) == {"09:30"}
    assert clocks(on(opens, "2024-03-08"), "UTC") + clocks(on(opens, "2024-03-11"), "UTC") == ["14:30", "13:30"]


@pytest.mark.parametrize(("first", "last"), [("03-12 09:30", "03-12 11:00"), ("03-12", "03-13"), ("02-26", "02-28")])
def test_bars_without_volume_leave_every_fill_finite(first, last):
    bars = walk()
    result = quick(scaled(bars, between(bars, f"2024-{first}", f"2024-{last}"), volume=0), ADAPTIVE)
    assert len(result.days) == 10 * 4
    assert np.isfinite(result.days[["cost_bps", "timing_bps", "impact_bps"]]).all(axis=None)
    assert np.isfinite(result.decisions.query("quantity > 0")[["price", "relative_volume"]]).all(axis=None)


def test_a_time_of_day_that_never_has_volume_still_takes_a_finite_slice():
    bars = walk()
    noon = bars.frame["start"].dt.tz_convert(NEW_YORK).dt.hour.isin([11, 12, 13])
    result = quick(scaled(bars, noon, volume=0), "uniform,vwap")
    assert (result.decisions["quantity"] > 0).all()
    assert result.summary["impact"]["vwap"] < result.summary["impact"]["uniform"] < np.inf


def test_daily_bars_are_refused(cli, tmp_path):
    frame = walk().frame
    frame.groupby(frame["start"].dt.date.rename("date"))[[*PRICES, "volume"]].last().to_csv(tmp_path / "daily.csv")
    finished = cli("backtest", tmp_path / "daily.csv", "--exchange", "XNYS", "--lookback", 5)
    assert finished.status == 2
    assert "intraday" in finished.err


def test_bars_coarser_than_the_interval_are_refused():
    assert len(quick(walk(minutes=30), intervals=13).days) == 10
    with pytest.raises(execsim.InputError, match=r"30m, which is coarser.*at most --intervals 13"):
        quick(walk(minutes=30), intervals=14)
    with pytest.raises(execsim.InputError, match="at most --intervals 4"):
        quick(walk(minutes=30), duration="2h")


@pytest.mark.parametrize(("quantity", "intervals", "slices"), [(10, 3, [3, 4, 3]), (2, 5, [0, 1, 0, 1, 0])])
def test_a_few_shares_are_split_exactly(quantity, intervals, slices):
    result = quick(walk(), "uniform,n1,ps:4,optimal", quantity=quantity, intervals=intervals)
    orders = result.decisions.groupby(["date", "strategy"])["quantity"]
    assert set(orders.size()) == {intervals}
    assert set(orders.sum()) == {quantity}
    assert list(orders.get_group((pd.Timestamp("2024-03-12"), "uniform"))) == slices
    assert np.isfinite(result.days["cost_bps"]).all()


@cache
def thin_bars():
    bars = walk("2024-11-19", "2024-12-04")
    missing = np.random.default_rng(0).random(len(bars)) < 0.3
    return without(bars, between(bars, "2024-12-03 11:55", "2024-12-03 12:30") | missing)


@cache
def watchful(bars):
    """Strategies that react to volume and to cost, with every trigger of a refit in play."""
    return quick(bars, "pov,optimal", refit=3, target_bps=10, max_participation=0.3)


@pytest.mark.parametrize("moment", ["2024-11-29 11:00", "2024-12-02 09:51", "2024-12-03 12:10", "2024-12-04 15:36"])
@pytest.mark.parametrize("change", ["scramble", "split", "cut"])
def test_nothing_after_a_moment_changes_a_decision_before_it(change, moment):
    bars, rng = thin_bars(), np.random.default_rng(1)
    later = between(bars, moment)
    changed = {
        "scramble": lambda: scaled(bars, later, price=rng.uniform(0.9, 1.1, later.sum()), volume=30),
        "split": lambda: scaled(bars, later, price=0.1, volume=10),
        "cut": lambda: without(bars, later),
    }[change]()
    before, after = watchful(bars), watchful(changed)
    early, kept = (result.decisions[result.decisions["time"] < at(moment)] for result in (before, after))
    if change == "cut" and moment[11:] < "15:00":  # what is left of that day is too little, and the day is listed
        assert not on(after.skipped, moment[:10]).empty
        early = early[early["date"] < moment[:10]]
    assert len(early) >= 2 * 13 * 2
    pd.testing.assert_frame_equal(early.reset_index(drop=True), kept.reset_index(drop=True), check_exact=True)
    assert moment[11:] > "15:30" or not before.decisions.equals(after.decisions)


def test_an_interval_without_a_bar_takes_the_last_earlier_price():
    bars = walk()
    result = quick(without(bars, between(bars, "2024-03-12 11:00", "2024-03-12 11:40")))
    steps, prices = on(result.decisions, "2024-03-12").set_index("interval"), bars.frame.set_index("start")
    assert list(steps.index[steps["empty"]]) == [4]
    assert steps["bar_price"][4] == prices["close"][at("2024-03-12 10:55")]
    assert (steps["bar_price"][5], steps["time"][5]) == (prices["open"][at("2024-03-12 11:40")], at("2024-03-12 11:40"))
    assert any("1 of 130 intervals had no bar" in warning for warning in result.warnings)
