"""The desk model's forecast, through `calibrate`."""

from pathlib import Path

import numpy as np
import pytest

import execsim
from execsim.forecasting.forecast import PRE_OPEN, TRAILING, forecasts
from execsim.forecasting.history import histories
from tests.made_bars import between, scaled, walk, with_frame, without

CASES = Path(__file__).parents[1] / "fixtures" / "days"


def market_of(bars, **keywords):
    return execsim.calibrate(bars, **keywords).scenario.market


def test_days_that_are_all_alike_forecast_the_same_day_again():
    bars = walk()
    frame = bars.frame.copy()
    for name in ("open", "high", "low", "close", "volume"):
        frame[name] = np.tile(frame[name][:78], len(frame) // 78)
    alike = with_frame(bars, frame)
    morning, trailing = market_of(alike), market_of(alike, model="classic")
    assert (morning.daily_volatility, morning.daily_volume) == (trailing.daily_volatility, trailing.daily_volume)


def test_a_busy_yesterday_raises_the_forecast_but_not_the_size_of_the_order():
    bars = walk()
    busy = scaled(bars, between(bars, "2024-03-15"), volume=3)
    morning, trailing = (execsim.calibrate(busy, model=model).scenario for model in ("desk", "classic"))
    assert morning.market.daily_volume > 1.3 * trailing.market.daily_volume
    assert morning.order.quantity == trailing.order.quantity


def test_a_gap_raises_risk_most_at_the_open_and_a_split_is_no_gap():
    bars = without(walk(), between(walk(), "2024-03-15 09:35"))
    calm, wild, split = (market_of(scaled(bars, between(bars, "2024-03-15"), price=move)) for move in (1, 0.95, 0.5))
    rise = (
        np.divide(wild.variance_profile, calm.variance_profile) * (wild.daily_volatility / calm.daily_volatility) ** 2
    )
    assert rise[0] > 1.5 * rise[-1] > 1.5
    assert split.daily_volatility == calm.daily_volatility


def bouncing(half_spread, trades=40):
    """Bars gathered from trades at the bid or the ask of a random walk."""
    bars, rng = walk(minutes=1), np.random.default_rng(3)
    mids = 50 * np.exp(rng.normal(0, 0.01 / np.sqrt(390 * trades), len(bars) * trades).cumsum())
    prices = (mids * (1 + half_spread * 1e-4 * rng.choice([-1, 1], len(mids)))).reshape(-1, trades)
    columns = {"open": prices[:, 0], "high": prices.max(axis=1), "low": prices.min(axis=1), "close": prices[:, -1]}
    return with_frame(bars, bars.frame.assign(**columns))


def test_a_spread_that_clears_its_noise_is_estimated_and_else_it_is_half_a_tick():
    wide = execsim.calibrate(bouncing(6))
    assert wide.scenario.market.half_spread_bps == pytest.approx(6, rel=0.05)
    assert "# estimated from the bars" in wide.to_toml()
    none = execsim.calibrate(bouncing(0))
    assert none.scenario.market.half_spread_bps == pytest.approx(50 / none.scenario.market.price, rel=0.01)
    assert "# half a tick" in none.to_toml()
    assert market_of(bouncing(6), half_spread_bps=0).half_spread_bps == 0


def test_the_tick_of_adjusted_prices_is_found():
    bars = walk("2024-06-03", "2024-06-14", exchange="XSHG")
    prices = ["open", "high", "low", "close"]
    adjusted = with_frame(bars, bars.frame.assign(**(bars.frame[prices] / 10).round(2) * 0.797))
    market = market_of(adjusted)
    assert market.half_spread_bps == pytest.approx(0.797 * 50 / market.price, rel=0.01)


def test_a_stated_zero_wins_over_the_formula_and_survives_a_file(tmp_path):
    scenario = execsim.calibrate(walk(), permanent_impact=0).scenario
    scenario.save(tmp_path / "a.toml")
    execsim.calibrate(walk(), permanent_impact=0).save(tmp_path / "b.toml")
    assert [execsim.load_scenario(tmp_path / name).units.permanent_impact for name in ("a.toml", "b.toml")] == [0, 0]
    assert execsim.calibrate(walk()).scenario.units.permanent_impact > 0


@pytest.mark.parametrize("model", ["desk", "classic"])
def test_hours_that_changed_are_those_of_the_day_forecast(model):
    market = market_of(CASES / "tokyo_longer_day.csv", exchange="XTKS", end="15:30", model=model)
    assert market.hours == "09:00-11:30,12:30-15:30"
    assert 204_000 <= market.daily_volume <= 220_000


def test_an_opening_bar_without_its_volume_is_told_and_is_no_halt():
    file = CASES / "first_bar_zero_volume.csv"
    result = execsim.calibrate(file, exchange="XNYS")
    assert "opening bar's volume is missing on 10 of 10 days" in " ".join(result.warnings)
    assert result.profiles["volume_share"].iloc[0] == pytest.approx(0.071, abs=0.015)
    steps = execsim.backtest(file, exchange="XNYS", lookback=5, strategies="uniform", workers=1).decisions
    assert (steps["quantity"] > 0).all()


def test_a_locked_day_is_not_taken_for_a_calm_one():
    bars = execsim.read_bars(CASES / "limit_down.csv", exchange="XSHG")
    after, before = market_of(bars), market_of(without(bars, between(bars, "2024-07-15 12:00")))
    assert after.daily_volatility > 1.5 * before.daily_volatility
    assert after.daily_volume == pytest.approx(before.daily_volume, rel=0.1)


def test_a_half_day_keeps_the_permanent_impact_of_a_full_one():
    bars = walk("2024-11-18", "2024-11-27")
    half, full = (execsim.calibrate(bars, **hours).scenario.units for hours in ({}, {"exchange": "XTSE"}))
    assert (half.seconds, full.seconds) == (12_600, 23_400)
    assert half.permanent_impact == pytest.approx(full.permanent_impact, rel=1e-3)


@pytest.mark.parametrize("method", [PRE_OPEN, TRAILING])
def test_days_forecast_together_are_forecast_as_each_alone(method):
    bars = walk("2024-06-10", "2024-07-12", minutes=15)  # with a half day
    bars = without(bars, between(bars, "2024-06-27 11:00", "2024-06-27 15:00"))
    (history,) = histories(scaled(bars, between(bars, "2024-07-01"), price=0.5, volume=2), "2024-07-01=2", None)
    days = history.days[8:]
    for day, together in zip(days, forecasts(history, days, 10, method, spread=True), strict=True):
        (alone,) = forecasts(history, [day], 10, method, spread=True)
        assert max(alone.dates) < day.date
        assert (alone.dates, alone.hours) == (together.dates, together.hours)
        assert alone.spread.half_bps(50)[0] == pytest.approx(together.spread.half_bps(50)[0])
        for name in ("volatility", "volume", "variance_profile", "volume_profile", "split_factor"):
            assert getattr(alone, name) == pytest.approx(getattr(together, name), rel=1e-9), name
