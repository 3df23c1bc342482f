"""The desk model's replay."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import execsim
from tests.made_bars import PRICES, at, between, desk, on, scaled, walk, with_frame, without

CASES = Path(__file__).parents[2] / "fixtures" / "days"


def case(name, exchange, **keywords):
    return desk(execsim.read_bars(CASES / name, exchange=exchange), **keywords)


def test_uniform_timing_on_spy_is_the_mean_of_each_bars_four_prices(shared):
    file = shared / "market-data/long/us_SPY_1m_2023-2025_polygon.csv.gz"
    raw = pd.read_csv(file, parse_dates=["caldt"])
    raw = raw[raw["caldt"].between("2025-03-24", "2025-04-11")]
    days = desk(raw, exchange="XNYS", quantity=3_900_000).days.set_index("date")
    assert len(days) == 9
    for date, bars in raw.groupby(raw["caldt"].dt.normalize()):
        if date in days.index:
            direct = 1e4 * (1 - bars[PRICES].mean(axis=None) / bars["open"].iloc[0])
            assert days["timing_bps"][date] == pytest.approx(direct, abs=1e-8)


@pytest.mark.parametrize(("side", "sign"), [("sell", 1), ("buy", -1)])
def test_a_day_matches_a_calculation_by_hand(side, sign):
    bars = walk()
    row = on(desk(bars, side=side, quantity=78_000, intervals=13, half_spread_bps=2).days, "2024-03-12").iloc[0]
    day = bars.frame[between(bars, "2024-03-12", "2024-03-13")].reset_index()
    opened = without(bars, between(bars, "2024-03-12 09:35"))
    market = execsim.calibrate(opened, lookback=5).scenario.market
    volume, variance = (
        pd.Series(profile) / sum(profile) for profile in (market.volume_profile, market.variance_profile)
    )

    def recent(real, expected):
        return (real.rolling(6, 1).sum() / expected.rolling(6, 1).sum()).clip(0.2, 5)

    wild = recent(((day["close"] - day["open"]) / day["open"][0]) ** 2, variance * market.daily_volatility**2)
    liquidity = wild**0.5 * recent(day["volume"], volume * market.daily_volume) ** -0.6
    volumes, local = (each.groupby(day.index // 6).transform("sum") for each in (volume, variance))
    local = local**0.5 / (local**0.5 @ volume)
    temporary = 0.142 * market.daily_volatility * local * (6_000 / volumes / market.daily_volume) ** 0.6 * liquidity
    permanent = 0.157 * market.daily_volatility * 78_000 / market.daily_volume * 200**0.25
    assert row["impact_bps"] == pytest.approx(1e4 * (temporary.mean() + permanent), rel=0.003)  # the file is rounded
    assert row["timing_bps"] == pytest.approx(sign * 1e4 * (1 - day[PRICES].mean(axis=None) / day["open"][0]))
    assert row["cost_bps"] == pytest.approx(row["timing_bps"] + row["impact_bps"] + 2)


@pytest.mark.parametrize(("exchange", "minutes", "intervals"), [("XNYS", 1, 78), ("XNYS", 30, 13), ("24/7", 5, 96)])
def test_decisions_come_every_five_minutes_unless_bars_or_days_are_long(exchange, minutes, intervals):
    bars = walk("2024-03-04", "2024-03-11", exchange=exchange, minutes=minutes)
    assert set(desk(bars).days["intervals"]) == {execsim.calibrate(bars).scenario.order.intervals} == {intervals}


@pytest.mark.parametrize("file", ["halt_zero_volume.csv", "halt_missing_bars.csv"])
def test_nothing_trades_in_a_halt_and_the_day_counts(file):
    result = case(file, "XNYS", intervals=13)
    steps = on(result.decisions, "2024-04-16")
    assert list(steps["quantity"] == 0) == [False] * 3 + [True] * 6 + [False] * 4
    assert on(result.days, "2024-04-16")["timing_bps"].item() == pytest.approx(787, abs=15)  # 787 is for instant slices
    assert "6 of 26 intervals had no trade" in " ".join(result.warnings)


def test_an_order_that_ends_before_a_halt_counts():
    bars = execsim.read_bars(CASES / "halt_missing_bars.csv", exchange="XNYS")
    hour = bars.frame[between(bars, "2024-04-16", "2024-04-16 10:30")]
    row = on(desk(bars, end="10:30", intervals=4, quantity=4_000).days, "2024-04-16")
    assert row["timing_bps"].item() == pytest.approx(1e4 * (1 - hour[PRICES].mean(axis=None) / 39.98))


def test_a_locked_day_sells_nothing_and_is_not_cheap():
    result = case("limit_down.csv", "XSHG", side="both")
    free, locked = result.days.query("side == 'sell'").to_dict("records")
    assert (free["unfilled"], locked["unfilled"]) == (0, 1)
    assert locked["cost_bps"] > free["cost_bps"]
    assert on(result.decisions, "2024-07-16").query("side == 'buy'")["quantity"].sum() == 1_600
    assert "limit-down" in " ".join(result.warnings)
    assert "could not finish" in result.verdict[-1]


def test_no_bar_gives_more_than_its_share_and_what_is_left_is_charged():
    bars = walk()
    dry = scaled(bars, between(bars, "2024-03-12 10:00", "2024-03-13"), volume=0.1)
    result = desk(dry, "uniform,n1", max_participation=0.08)
    steps = result.decisions.merge(dry.frame, left_on="time", right_on="start")
    assert (steps["quantity"] <= 0.08 * steps["volume"] + 1e-6).all()
    day, usual = on(result.days, "2024-03-12"), on(desk(bars, "uniform,n1").days, "2024-03-12")
    traded = on(steps, "2024-03-12").groupby("strategy", sort=False)["quantity"].sum().to_numpy()
    assert list(day["unfilled"]) == pytest.approx(list(1 - traded / day["quantity"]))
    assert (day["unfilled"] > 0.5).all()
    assert (day["impact_bps"].to_numpy() > 2 * usual["impact_bps"].to_numpy()).all()


def test_an_order_arrives_with_the_days_first_trade():
    bars = walk()
    result = desk(without(bars, between(bars, "2024-03-12", "2024-03-12 09:40")))
    row, first = on(result.days, "2024-03-12").iloc[0], at("2024-03-12 09:40")
    assert (row["intervals"], row["arrival_price"]) == (76, bars.frame.set_index("start")["open"][first])
    assert on(result.decisions, "2024-03-12")["time"].iloc[0] == first


@cache
def thin_bars():
    bars = walk("2024-11-19", "2024-12-04")
    return without(bars, np.random.default_rng(0).random(len(bars)) < 0.1)


@cache
def watchful(bars, intervals):
    return desk(bars, "pov,optimal", intervals=intervals, target_bps=10, max_participation=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_no_later_bar_changes_an_earlier_decision_or_fill(seed):
    bars, rng, intervals = thin_bars(), np.random.default_rng(seed), (13, 26)[seed % 2]
    before = watchful(bars, intervals).decisions
    times = before.loc[(before["interval"] > 1) & (before["date"] > "2024-11-27"), "time"]
    moment = times.iloc[rng.integers(len(times))]
    later = bars.frame["start"] >= moment
    changed = [
        scaled(bars, later, price=rng.uniform(0.9, 1.1, later.sum()), volume=30),
        scaled(bars, later, price=0.1, volume=0),
        without(bars, later),
    ][seed % 3]
    after = watchful(changed, intervals).decisions
    early, kept = (steps[steps["time"] < moment].reset_index(drop=True) for steps in (before, after))
    pd.testing.assert_frame_equal(early, kept, check_exact=True)
    seen = ["bar_price", "relative_volume", "shortfall_bps"]
    assert before.loc[before["time"] == moment, seen].equals(after.loc[after["time"] == moment, seen])
    assert not before.equals(after)


def test_the_range_is_known_at_arrival_and_holds_on_a_random_walk():
    bars = walk("2023-01-03", "2024-12-31", minutes=30)
    days = desk(bars, "vwap,n1", lookback=20, refit=100).days
    missed = ~days["cost_bps"].between(days["forecast_p05_bps"], days["forecast_p95_bps"])
    assert missed.mean() == pytest.approx(0.1, abs=0.04)  # three standard errors
    short = walk()
    later = between(short, "2024-03-12 09:35")
    one, other = (on(desk(each).days, "2024-03-12") for each in (short, scaled(short, later, price=1.2, volume=9)))
    assert one["forecast_p95_bps"].item() == other["forecast_p95_bps"].item()
    assert one["cost_bps"].item() != other["cost_bps"].item()


def test_quotes_give_the_spread_and_the_arrival_price():
    bars = walk()
    quoted = with_frame(bars, bars.frame.assign(half_spread_bps=3.0, mid=bars.frame["open"] + 0.01))
    result = desk(quoted)
    assert list(result.days["spread_bps"]) == pytest.approx([3] * 10)
    assert list(result.days["arrival_price"] - desk(bars).days["arrival_price"]) == pytest.approx([0.01] * 10)
    assert "from the quotes" in " ".join(str(result).split())


def test_a_multiplier_changes_cash_and_no_figure_in_bps():
    plain, future = (desk(walk(), "n1", quantity=1_000, multiplier=size) for size in (1, 50))
    pd.testing.assert_frame_equal(plain.days, future.days)
    units = execsim.calibrate(walk(), quantity=1_000, multiplier=50).scenario.units
    assert units.cash(1.0) == pytest.approx(1_000 * units.price * 50 / 10_000)


def test_a_market_without_limits_is_never_locked():
    bars = execsim.read_bars(CASES / "limit_down.csv", exchange="XSHG")
    in_hong_kong = desk(bars, exchange="XHKG", hours="09:30-11:30,13:00-15:00").days
    assert (desk(bars).days["locked_bars"].sum(), in_hong_kong["locked_bars"].sum()) == (16, 0)


def test_closes_alone_do_not_make_the_first_bar_free_of_risk():
    bars = walk()
    closes = execsim.read_bars(bars.frame[["symbol", "start", "close", "volume"]], exchange="XNYS")
    whole, bare = (execsim.plan(each, strategy="n1").summary["forecast_p95_bps"] for each in (bars, closes))
    assert bare == pytest.approx(whole, rel=0.1)
    first = on(desk(closes).decisions, "2024-03-12").iloc[0]
    assert (first["time"], first["bar_price"]) == (
        at("2024-03-12 09:35"),
        bars.frame.set_index("start")["close"][at("2024-03-12 09:30")],
    )


def test_a_thin_morning_does_not_drop_a_capped_order():
    bars = walk()
    result = desk(scaled(bars, between(bars, "2024-03-11", "2024-03-13"), volume=0.5), max_participation=0.055)
    assert len(result.days) == 10
    assert on(result.days, "2024-03-12")["unfilled"].item() > 0.3
    assert result.days["peak_participation"].max() <= 0.055
    with pytest.raises(execsim.InputError, match="cannot finish"):
        desk(bars, max_participation=0.01)


def test_a_stub_after_the_last_bar_gets_no_slice():
    assert not desk(walk(minutes=15), hours="09:30-16:05").days["unfilled"].any()


def test_a_limit_price_is_no_keyword_of_a_backtest():
    with pytest.raises(TypeError, match="limit_price"):
        desk(walk(), limit_price=50)


def test_decisions_written_in_pieces_are_the_whole_table(tmp_path):
    result = desk(walk("2024-02-26", "2024-03-22"), refit=1, intervals=3)
    result.save(tmp_path)
    written = pd.read_csv(tmp_path / "decisions.csv")
    assert (len(written), list(written)) == (15 * 3, list(result.decisions))
    assert list(written["price"]) == pytest.approx(list(result.decisions["price"]), rel=1e-14)
