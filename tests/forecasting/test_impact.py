import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import execsim
from execsim.forecasting.regression import fit_impact
from execsim.model.costs import DEFAULT_IMPACT
from tests.made_bars import between, scaled, walk, with_frame

VOLUME = 3_900_000
BARS = with_frame(walk(), walk().frame.assign(volume=VOLUME / 78))
classic = functools.partial(execsim.calibrate, model="classic", strategies="uniform")


def made_fills(slope_bps=30.0, noise_bps=0.3, rates=(0.01, 0.2)):
    """A child every half hour that pays 2 bps, and `slope_bps` times its share of that half hour's volume."""
    rng, rows = np.random.default_rng(0), BARS.frame.iloc[::6]
    parents = np.arange(len(rows)) // 13
    sign, rate = np.where(parents % 2, -1, 1), rng.uniform(*rates, len(rows))
    concession = 1e-4 * (2 + slope_bps * rate + rng.normal(0, noise_bps, len(rows)))
    columns = {"time": rows["start"], "symbol": "XYZ", "side": np.where(sign > 0, "sell", "buy")}
    columns |= {"quantity": rate * VOLUME / 13, "price": rows["open"] * (1 - sign * concession), "mid": rows["open"]}
    return pd.DataFrame(columns | {"seconds": 1800, "order_id": parents}).reset_index(drop=True)


def slope_of(result):
    market = result.scenario.market
    return 1e4 * market.temporary_impact * market.daily_volume / market.price


@pytest.mark.parametrize("lacking", [[], ["mid"], ["seconds"], ["mid", "seconds", "order_id", "symbol"]])
def test_impact_and_spread_are_recovered(lacking):
    result = classic(BARS, fills=made_fills().drop(columns=lacking))
    market = result.scenario.market
    assert slope_of(result) == pytest.approx(30, abs=1.2)
    assert market.half_spread_bps == pytest.approx(2, abs=0.15)
    assert market.permanent_impact == 0
    assert market.impact_source == "a regression on 195 child orders of yours over 15 days"
    assert "from fills, standard error" in result.to_toml()
    assert all(any(f"without {word}" in w.replace(" a ", " ") for w in result.warnings) for word in lacking[:2])


def test_children_with_ids_of_their_own_still_show_their_pace():
    result = classic(BARS, fills=made_fills().drop(columns="seconds").assign(order_id=range(195)))
    assert slope_of(result) == pytest.approx(30, abs=1.2)
    assert any("typically 30m" in warning for warning in result.warnings)


def test_the_simulators_own_impact_is_recovered():
    calm = {"daily_volatility": 1e-7, "volume_profile": None, "variance_profile": None}
    truth = {"temporary_impact": 4e-8, "permanent_impact": 1e-8, "half_spread_bps": 1.5}
    base = classic(BARS, **truth).scenario
    frames = []
    for number, (_, day) in enumerate(BARS.frame.groupby(BARS.frame["start"].dt.date)):
        changes = calm | {"quantity": 20_000 * (number + 1), "side": ["sell", "buy"][number % 2]}
        steps = execsim.trace(base.updated(changes), "uniform").steps.reset_index()[["mid", "quantity", "price"]]
        frames.append(steps.assign(time=day["start"].array[::6], side=changes["side"], seconds=1800))
    market = classic(BARS, fills=pd.concat(frames, ignore_index=True)).scenario.market
    assert {key: getattr(market, key) for key in truth} == pytest.approx(truth, rel=0.003)


def test_pieces_of_a_child_and_splits_change_nothing():
    fills, whole = made_fills(), classic(BARS, fills=made_fills())
    pieces = pd.concat([fills.assign(quantity=fills["quantity"] * share) for share in (0.3, 0.7)], ignore_index=True)
    pd.testing.assert_frame_equal(classic(BARS, fills=pieces).regression, whole.regression)
    fills.loc[13 * 8 :, ["quantity", "price", "mid"]] *= [4, 1 / 4, 1 / 4]
    split = classic(scaled(BARS, between(BARS, "2024-03-07"), price=1 / 4, volume=4), fills=fills)
    assert slope_of(split) == pytest.approx(slope_of(whole), rel=1e-3)


@pytest.mark.parametrize(
    ("fills", "why"),
    [
        (made_fills(slope_bps=0), "paper fills"),
        (made_fills(slope_bps=0, noise_bps=0), "paper fills"),
        (made_fills(slope_bps=-30), "paper fills"),
        (made_fills(rates=(0.05, 0.05)), "--half-spread-bps"),
        (made_fills().head(6), "at least 10"),
    ],
)
def test_impact_that_is_not_identified_falls_back_on_the_rule(fills, why):
    result = classic(BARS, fills=fills)
    assert (result.scenario.market.temporary_impact, result.scenario.market.impact_source) == (None, DEFAULT_IMPACT)
    assert any("not identified" in warning and why in warning for warning in result.warnings)
    assert not result.regression["identified"].any()
    assert "not identified" in " ".join(str(result).split())


def test_the_users_figures_come_first():
    even = classic(BARS, fills=made_fills(rates=(0.05, 0.05)), half_spread_bps=2)
    assert slope_of(even) == pytest.approx(30, abs=1.5)
    market = classic(BARS, fills=made_fills(), temporary_impact=1e-7).scenario.market
    assert (market.temporary_impact, market.impact_source) == (1e-7, "the figures that you gave")


@pytest.mark.parametrize(("days", "day_effect"), [(1, 0), (6, 1), (20, 1)])
def test_intervals_cover_the_truth(days, day_effect):
    """Noise grows with size, is fat-tailed, and is shared within a day, as is the size itself."""
    market = execsim.Market(price=1, daily_volatility=0.02, daily_volume=1)
    truth = {"temporary_impact": 30e-4, "permanent_impact": 0.05, "half_spread_bps": 2}
    rng, dates, covered = np.random.default_rng(0), np.repeat(np.arange(days), 26), []
    for _ in range(400):
        rate = rng.uniform(0.02, 0.1, days)[dates] * rng.uniform(0.3, 1.7, len(dates))
        noise = (day_effect * rng.normal(size=days)[dates] + rng.standard_t(4, len(dates))) * (0.5 + 10 * rate)
        variance = rng.uniform(0.02, 0.1, len(dates))
        columns = {"date": dates, "shares": rate / 26, "volume_share": 1 / 26, "variance_share": variance}
        columns |= {
            "concession": 1e-4 * (2 + 30 * rate + noise),
            "drift": rng.normal(0.05 * rate / 26, 0.02 * variance**0.5),
        }
        estimates = fit_impact(pd.DataFrame(columns), market, None).estimates
        covered.append([abs(estimates[key].value - truth[key]) <= estimates[key].half_width for key in truth])
    least = stats.binom.ppf(0.001, 400, 0.95) / 400
    assert (np.mean(covered, axis=0) >= least).all()
    assert (np.mean(covered, axis=0) < 0.995).all()


def concave_fills(exponent, noise_bps):
    """The children of `made_fills`, paying 2 bps and a concave impact of 3 bps at 5% of the volume."""
    market = execsim.calibrate(BARS, strategies="uniform").scenario.market
    local = np.sqrt(np.reshape(market.variance_profile, (13, 6)).sum(axis=1))
    fills = made_fills(slope_bps=0, noise_bps=noise_bps)
    impact = 3e-4 * (fills["quantity"] * 13 / VOLUME / 0.05) ** exponent * np.tile(local / local.mean(), 15)
    return fills.assign(price=fills["price"] - np.where(fills["side"] == "sell", 1, -1) * impact * fills["mid"])


@pytest.mark.parametrize("pct_adv", [5, 15])
@pytest.mark.parametrize(("exponent", "noise_bps", "written"), [(0.6, 0.1, None), (0.4, 0.01, 0.4), (0.7, 0.5, None)])
def test_the_desk_model_fits_the_concave_law_at_the_orders_own_rate(exponent, noise_bps, written, pct_adv):
    fills = concave_fills(exponent, noise_bps)
    result = execsim.calibrate(BARS, fills=fills, pct_adv=pct_adv, strategies="uniform")
    assert result.scenario.market.impact_exponent == written
    impact, spread = slope_of(result) * pct_adv / 100, result.scenario.market.half_spread_bps
    assert impact + spread == pytest.approx(2 + 3 * (pct_adv / 5) ** exponent, rel=0.02)
    if exponent != 0.7:  # noise hides that exponent, so the spread and the impact are told apart wrongly
        assert spread == pytest.approx(2, abs=0.06)


def test_a_stated_exponent_is_held():
    result = execsim.calibrate(BARS, fills=concave_fills(0.4, 0.01), impact_exponent=0.6, strategies="uniform")
    assert result.scenario.market.impact_exponent == 0.6
    assert "impact_exponent" not in result.regression.index


def test_columns_and_zone_can_be_named():
    fills = made_fills()
    odd = fills.assign(time=fills["time"].dt.tz_convert("Asia/Tokyo").dt.tz_localize(None)).rename(
        columns={"price": "p"}
    )
    result = classic(BARS, fills=odd, fills_tz="Asia/Tokyo", fills_columns="price=p")
    assert result.scenario == classic(BARS, fills=fills).scenario


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fills: fills.drop(columns="price"), "--fills-columns price=COLUMN"),
        (lambda fills: fills.drop(columns="side"), "which fills are buys"),
        (lambda fills: fills.assign(side="long"), "row 1 has no readable side"),
        (lambda fills: fills.assign(time=fills["time"] + pd.Timedelta("8h")), "outside the market's hours"),
        (lambda fills: fills.assign(time=fills["time"].dt.date), "time of day"),
        (lambda fills: fills.assign(mid=np.nan, price=fills["price"] * 4), "over 10% from the mid"),
        (lambda fills: fills.assign(mid=np.nan, time=fills["time"] - pd.Timedelta(weeks=52)), "without a mid"),
        (lambda fills: fills.assign(symbol=["A", "B", "C"] * 65), "--symbol"),
        (lambda fills: fills.head(0), "holds no fills"),
    ],
)
def test_unusable_fills_are_refused_with_the_mend(change, message):
    with pytest.raises(execsim.InputError, match=message):
        classic(BARS, fills=change(made_fills()))
