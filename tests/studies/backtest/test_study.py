import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.studies.backtest.period import WARM_UP
from tests.made_bars import NEW_YORK, at, between, on, quick, scaled, together, walk, with_frame, without

COSTS = ["cost_bps", "timing_bps", "impact_bps", "spread_bps"]


def test_uniform_timing_on_spy_matches_the_published_figures(shared):
    bars = execsim.read_bars(shared / "market-data/long/us_SPY_1m_2023-2025_polygon.csv.gz", exchange="XNYS")
    months = bars.frame["start"].dt.year * 100 + bars.frame["start"].dt.month
    days = quick(without(bars, ~months.isin([202403, 202407, 202408, 202504]))).days.set_index("date")
    assert days["timing_bps"]["2024-03-11"] == pytest.approx(-1.618, abs=5e-4)
    assert list(days["timing_bps"][["2024-08-05", "2025-04-09"]]) == pytest.approx([-118.68, -364.81], abs=5e-3)


@pytest.mark.parametrize(("side", "sign"), [("sell", 1), ("buy", -1)])
def test_a_day_matches_a_calculation_by_hand(side, sign):
    bars = walk()
    flat = with_frame(bars, bars.frame.assign(volume=50_000.0))
    charges = {"temporary_impact": 2e-7, "permanent_impact": 3e-8, "half_spread_bps": 2, "fee_bps": 0.5}
    row = on(quick(flat, side=side, quantity=130_000, **charges).days, "2024-03-12").iloc[0]
    day = flat.frame[between(flat, "2024-03-12", "2024-03-13")]
    opens = day["open"].to_numpy()[::6]
    concessions = 2e-7 * 130_000 + 3e-8 * 10_000 * np.arange(13)
    paid = (opens - sign * (concessions + 2.5e-4 * opens[0])).mean()
    in_bps = sign * 1e4 / opens[0]
    assert row["timing_bps"] == pytest.approx((opens[0] - opens.mean()) * in_bps)
    assert row["impact_bps"] == pytest.approx(concessions.mean() * abs(in_bps))
    assert row["cost_bps"] == pytest.approx((opens[0] - paid) * in_bps)
    assert row["twap_slippage_bps"] == pytest.approx((day[["high", "low", "close"]].mean(axis=None) - paid) * in_bps)
    assert row["target_bps"] == pytest.approx(row["impact_bps"] + 2.5)


def test_size_vwap_and_relative_volume_come_from_the_right_bars():
    bars = walk()
    result = quick(bars, pct_adv=2)
    row, steps = on(result.days, "2024-03-12").iloc[0], on(result.decisions, "2024-03-12")
    trailing = bars.frame["volume"][between(bars, "2024-03-05", "2024-03-12")].sum() / 5
    assert row["quantity"] == round(0.02 * trailing)
    day = bars.frame[between(bars, "2024-03-12", "2024-03-13")]
    vwap = np.average(day[["high", "low", "close"]].mean(axis=1), weights=day["volume"])
    paid = np.average(steps["price"], weights=steps["quantity"])
    assert row["vwap_slippage_bps"] == pytest.approx((vwap - paid) / row["arrival_price"] * 1e4)
    busy = quick(scaled(bars, between(bars, "2024-03-12"), volume=3), pct_adv=2).decisions
    assert list(on(busy, "2024-03-12")["relative_volume"] / steps["relative_volume"]) == pytest.approx([1] + [3] * 12)
    assert steps["relative_volume"].iloc[-1] == pytest.approx(1, abs=0.1)


def test_cost_is_timing_plus_impact_plus_spread_on_both_sides():
    days = quick(walk(), "uniform,ps:4", side="both", half_spread_bps=1, fee_bps=0.3, permanent_impact=1e-8).days
    assert len(days) == len(days.drop_duplicates(["date", "side", "strategy"])) == 10 * 2 * 2
    np.testing.assert_allclose(days["cost_bps"], days[COSTS[1:]].sum(axis=1), atol=1e-9)
    assert (days["impact_bps"] > 0).all()
    np.testing.assert_allclose(days.query("strategy == 'uniform'").groupby("date")["timing_bps"].sum(), 0, atol=1e-9)


def test_a_half_day_has_less_risk_more_impact_and_its_own_fit():
    days = quick(walk("2024-11-18", "2024-12-03"), "uniform").days.set_index("date")
    half = days.loc["2024-11-29"]
    assert half["risk_bps"] == pytest.approx(1e4 * half["daily_volatility"] * np.sqrt(210 / 390))
    rule = 0.142 * half["daily_volatility"] * (0.05 * 390 / 210) ** 0.6
    assert half["impact_bps"] == pytest.approx(1e4 * rule, rel=0.05)
    assert list(days["fitted_on"].dt.day) == [25, 25, 25, 29, 25, 25]
    assert days["daily_volume"]["2024-12-02"] == pytest.approx(3.9e6, rel=0.05)


def test_a_half_day_with_too_few_bars_has_one_interval_for_each():
    result = quick(walk("2024-11-18", "2024-12-03", minutes=30), "uniform,n1")
    assert list(on(result.days, "2024-11-29")["intervals"]) == [7, 7]
    assert any("1 short day" in warning for warning in result.warnings)


def test_intervals_skip_the_lunch_break_and_move_to_bar_edges():
    steps = quick(walk("2024-06-03", "2024-06-14", exchange="XSHG"), intervals=7).decisions.tail(7)
    clocks = steps["time"].dt.tz_convert("Asia/Shanghai").dt.strftime("%H:%M")
    assert list(clocks) == ["09:30", "10:05", "10:40", "11:15", "13:20", "13:55", "14:30"]


def test_a_market_that_never_closes_trades_fractions():
    bars = walk("2024-03-01", "2024-03-09", exchange="24/7", minutes=30)
    result = quick(scaled(bars, between(bars, "2024-01-01"), volume=1e-6), intervals=24)
    assert list(result.days["date"].dt.day) == [6, 7, 8, 9]
    assert result.decisions["quantity"].to_numpy() == pytest.approx(0.05 * 14.4 / 24, rel=0.05)


@pytest.mark.parametrize(
    ("window", "usual", "half_day"),
    [
        ({"start": "12:00", "end": "14:00"}, ["12:00", "13:00"], ["12:00", "12:30"]),
        ({"end": "16:00", "duration": "1h"}, ["15:00", "15:30"], ["12:00", "12:30"]),
        ({"duration": "5h"}, ["09:30", "12:00"], ["09:30", "11:15"]),
        ({"start": "14:00"}, ["14:00", "15:00"], []),
    ],
)
def test_an_order_keeps_to_its_window(window, usual, half_day):
    result = quick(walk("2024-11-18", "2024-12-03"), intervals=2, **window)
    for date, clocks in (("2024-11-27", usual), ("2024-11-29", half_day)):
        assert list(on(result.decisions, date)["time"].dt.tz_convert(NEW_YORK).dt.strftime("%H:%M")) == clocks
    assert ("shut" in " ".join(result.skipped["reason"])) == (not half_day)


def test_days_with_too_little_data_are_listed_with_the_reason():
    bars = walk()
    holes = [("03-06", "03-07"), ("03-08 11:00", "03-08 13:00"), ("03-12", "03-12 10:05"), ("03-15 14:00", "03-16")]
    for first, last in holes:
        bars = without(bars, between(bars, f"2024-{first}", f"2024-{last}"))
    result = quick(bars)
    assert list(result.skipped["reason"]) == [
        *[WARM_UP] * 5,
        "no bars",
        "no bars for 2h from 11:00",
        "no bar in the first interval, so no arrival price",
        "no bars for 2h from 14:00",
    ]
    assert len(result.days) + len(result.skipped) == 15
    assert "2024-03-08  XYZ     no bars for 2h from 11:00" in str(result)


def test_caps_hold_on_every_day_however_stale_the_policy():
    bars = walk("2024-11-11", "2024-12-06")
    bars = scaled(bars, between(bars, "2024-11-21"), volume=0.6)
    settings = {"quantity": 150_000, "max_participation": 0.1, "refit": 100, "lot_size": 100, "urgency": "high"}
    result = quick(bars, "uniform,n1,optimal", **settings)
    for date, steps in result.decisions.groupby("date"):
        earlier = without(bars, between(bars, f"{date:%Y-%m-%d}"))
        market = execsim.calibrate(earlier, lookback=5, model="classic").scenario.market
        caps = 0.1 * market.daily_volume * np.reshape(market.volume_profile, (13, 6)).sum(axis=1) / 100
        slices = steps["quantity"].to_numpy().reshape(3, 13)
        assert (slices <= caps * 1.005).all()  # the scenario is rounded to three digits
        assert slices[1, 0] > caps[0] * 0.85
        assert (slices.sum(axis=1) == 150_000).all()
    assert result.days["fitted_on"].nunique() > 2
    assert "cannot finish" in on(result.skipped, "2024-11-29")["reason"].item()


def test_policies_are_refitted_on_the_cadence_and_when_the_target_drifts():
    bars = walk()
    assert list(quick(bars, refit=4).days["fitted_on"].dt.day) == [4] * 4 + [8] * 4 + [14] * 2
    moves = np.where(np.arange(len(bars)) % 12 < 6, 1.02, 1)
    wild = between(bars, "2024-03-11")
    fitted = quick(scaled(bars, wild, price=moves[wild]), target_bps=100).days["fitted_on"]
    assert pd.Timestamp("2024-03-12") in set(fitted)


def test_results_do_not_depend_on_other_symbols_workers_or_kept_cells(tmp_path):
    both = together(A=walk(seed=1), B=walk("2024-02-28", minutes=1, seed=2))
    settings = {"strategies": "uniform,ps:4", "refit": 4, "cells": tmp_path}
    spread = quick(both, workers=2, **settings)
    written = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    pd.testing.assert_frame_equal(quick(both, **settings).days, spread.days, check_exact=True)
    assert written == {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    assert len(written) == 5
    alone = quick(both, "ps:4", symbol="B", refit=4).days
    pooled = spread.days.query("symbol == 'B' and strategy == 'ps:4'").reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, pooled, check_exact=True)


def test_a_scenario_gives_the_settings_and_its_impact_follows_the_market():
    scenario = execsim.load_scenario("sell-order").replace(strategies=["uniform"])
    bars = walk()
    result = execsim.backtest(
        with_frame(bars, bars.frame.assign(volume=5e4)), scenario=scenario, lookback=5, side="buy"
    )
    row = result.days.iloc[0]
    assert (row["side"], row["quantity"], row["spread_bps"]) == ("buy", 195_000, 1.2)
    assert row["target_bps"] == pytest.approx(25)
    at_two_percent = 1e4 * (1e-7 * 1e6 + 2e-8 * 1e6 * 6 / 13) / 50
    assert row["impact_bps"] == pytest.approx(at_two_percent * row["daily_volatility"] / 0.02, rel=1e-3)


def test_bars_without_volume_need_a_daily_volume():
    bars = walk()
    bare = with_frame(bars, bars.frame.assign(volume=np.nan))
    with pytest.raises(execsim.InputError, match=r"no volume.*--daily-volume"):
        quick(bare)
    result = quick(bare, "uniform,vwap,pov", daily_volume=1e6)
    assert set(result.days["quantity"]) == {50_000}
    assert result.days["vwap_slippage_bps"].isna().all()
    assert set(result.decisions["relative_volume"]) == {1}
    assert "nan" not in str(result).lower()


def test_volume_in_lots_is_converted_or_questioned():
    bars = walk()
    lots = scaled(bars, between(bars, "2024-01-01"), volume=0.01)
    assert any("--volume-unit" in warning for warning in quick(lots, quantity=100_000).warnings)
    converted = quick(lots, quantity=100_000, volume_unit=100, lot_size=1).days
    np.testing.assert_allclose(converted[COSTS], quick(bars, quantity=100_000).days[COSTS])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lookback": 15}, "15 usable days.*at most --lookback 14"),
        ({"quantity": 5, "pct_adv": 5}, "Give one of the two"),
        ({"side": "short"}, "side: should be 'sell', 'buy' or 'both'"),
        ({"refit": 0}, "refit: should be greater"),
        ({"start": "08:00"}, "outside market.hours"),
        ({"max_participation": 0.01}, "cannot finish"),
        ({"strategies": "unifrom"}, "Did you mean 'uniform'"),
        ({"strategies": "n1,n1"}, "twice"),
        ({"scenario": "base-case"}, "real units"),
        ({"pct_adv": 1e-9}, "under one lot"),
        ({"hours": "17:00-18:00"}, "No bar starts within"),
    ],
)
def test_bad_settings_are_refused_with_the_mend(keywords, message):
    with pytest.raises(execsim.InputError, match=message):
        quick(walk(), **keywords)


def test_one_symbols_impact_is_not_applied_to_another():
    with pytest.raises(execsim.InputError, match=r"figure of one symbol.*--scenario"):
        quick(together(A=walk(), B=walk(seed=1)), temporary_impact=1e-7)


def test_a_dataframe_is_taken_as_it_is():
    frame = walk().frame
    naive = frame.assign(start=frame["start"].dt.tz_convert(NEW_YORK).dt.tz_localize(None))
    assert quick(naive, exchange="XNYS").decisions["time"].iloc[0] == at("2024-03-04 09:30")
