import tomllib

import numpy as np
import pytest

import execsim
from execsim.model.costs import DEFAULT_IMPACT
from tests.made_bars import between, scaled, together, walk, with_frame, without

YEAR = ("2024-01-02", "2024-12-31")


def market_of(bars, **keywords):
    return execsim.calibrate(bars, model="classic", **keywords).scenario.market


@pytest.mark.parametrize("minutes", [1, 30])
def test_levels_are_recovered(minutes):
    bars = walk(*YEAR, minutes=minutes)
    market = market_of(bars, lookback=252)
    assert market.daily_volatility == pytest.approx(0.02, rel=0.035)  # three standard errors
    assert market.daily_volume == pytest.approx(3.9e6, rel=0.015)
    assert (market.price, market.hours) == (bars.frame["close"].iloc[-1], "09:30-16:00")


def test_the_bounce_between_bid_and_ask_hardly_counts_as_volatility():
    bars = walk(*YEAR)
    bounce = 1 + 0.001 * np.random.default_rng(0).choice([-1, 1], len(bars))
    noisy = scaled(bars, between(bars, "2024-01-01"), price=bounce)
    plain_estimate = np.log(noisy.frame["open"]).diff().std() * np.sqrt(78)
    assert plain_estimate > 0.02 * 1.15
    assert market_of(noisy, lookback=252).daily_volatility / market_of(bars, lookback=252).daily_volatility < 1.05


def test_profiles_are_smooth_and_keep_their_peaks():
    profiles = execsim.calibrate(execsim.sample_bars(days=120), lookback=120).profiles
    elapsed = (np.arange(78) + 0.5) / 78
    opening, closing = np.exp(-elapsed / 0.1), np.exp((elapsed - 1) / 0.06)
    volume, variance = 1 + 2.5 * opening + 4 * closing, 1 + 4 * opening + closing
    np.testing.assert_allclose(profiles["volume_share"], volume / volume.sum(), rtol=0.1)
    np.testing.assert_allclose(profiles["variance_share"], variance / variance.sum(), rtol=0.3)
    assert np.abs(np.diff(np.log(profiles["variance_share"][20:60]))).max() < 0.05


def test_one_wild_day_does_not_take_over():
    bars = walk(*YEAR)
    wild = scaled(bars, between(bars, "2024-12-20 12:00", "2024-12-20 12:30"), price=2, volume=1e6)
    assert market_of(wild).daily_volatility < 1.4 * market_of(bars).daily_volatility
    assert market_of(wild).daily_volume < 1.55 * market_of(bars).daily_volume


def test_an_unfinished_day_is_left_out_and_told():
    bars = walk()
    result = execsim.calibrate(without(bars, between(bars, "2024-03-15 11:00")), model="classic")
    assert result.scenario.market.daily_volume == market_of(without(bars, between(bars, "2024-03-15"))).daily_volume
    assert "2024-03-15: no bars for 5h from 11:00" in result.warnings[0]


@pytest.mark.parametrize(("exchange", "hours"), [("XSHG", "09:30-11:30,13:00-15:00"), ("24/7", "00:00-24:00")])
def test_the_file_reads_back_as_the_scenario(exchange, hours, tmp_path):
    bars = together(**{'A"\\\n# é': walk("2024-06-03", "2024-06-07", exchange=exchange)})
    result = execsim.calibrate(
        bars, side="buy", lot_size=100, urgency="low", target_bps=12.5, start="10:00", fee_bps=-0.2
    )
    result.save(tmp_path / "s.toml")
    assert execsim.load_scenario(tmp_path / "s.toml") == result.scenario
    assert result.scenario.market.hours == hours
    assert result.scenario.order.quantity % 100 == 0


def test_every_output_says_where_impact_came_from():
    for keywords, source in (({}, DEFAULT_IMPACT), ({"temporary_impact": 1e-7}, "the figures that you gave")):
        result = execsim.calibrate(walk(), **keywords)
        market = tomllib.loads(result.to_toml())["market"]
        assert (market["impact_source"], market.get("temporary_impact")) == (source, keywords.get("temporary_impact"))
        assert source in " ".join(str(result).split())
        assert source in result.to_json()


def test_without_volume_there_is_no_volume_profile():
    bars = walk()
    market = market_of(with_frame(bars, bars.frame.assign(volume=np.nan)), daily_volume=5e5)
    assert (market.daily_volume, market.volume_profile) == (5e5, None)


def test_what_cannot_be_calibrated_is_refused():
    bars = walk()
    flat = with_frame(bars, bars.frame.assign(open=5.0, high=5.0, low=5.0, close=5.0))
    for source, keywords, message in (
        (together(A=bars, B=bars), {}, "--symbol"),
        (bars, {"side": "both"}, "one order"),
        (without(bars, between(bars, "2024-02-26 11:00")), {}, "No day has enough bars"),
        (flat, {}, "do not move"),
    ):
        with pytest.raises(execsim.InputError, match=message):
            execsim.calibrate(source, **keywords)


def test_an_edited_scenario_is_kept_when_it_is_replaced(tmp_path):
    (path := tmp_path / "order.toml").write_text("# my edits")
    result = execsim.calibrate(execsim.sample_bars(days=3))
    for _ in range(2):
        result.save(path)
        assert (tmp_path / "order.toml.bak").read_text() == "# my edits"
    assert execsim.load_scenario(path) == result.scenario


def test_volume_in_lots_is_pointed_out_until_its_unit_is_given():
    frame = execsim.sample_bars(days=3).frame
    frame["amount"] = 100 * frame["volume"] * frame["close"]
    untold, told = (execsim.calibrate(frame, exchange="XNYS", volume_unit=unit) for unit in (None, 100))
    assert ["lots of 100" in " ".join(result.warnings) for result in (untold, told)] == [True, False]
