import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import execsim
from execsim.studies.backtest.figures import FEWEST_DATES, difference
from tests.made_bars import quick, together, walk


@pytest.fixture(scope="module")
def year():
    return quick(walk("2024-01-02", "2024-12-31", minutes=15), "uniform,n1", side="both", lookback=20, decisions=False)


def test_differences_are_a_t_test_on_the_dates(year):
    by_date = year.days.pivot_table("objective_bps", "date", "strategy")
    interval = stats.ttest_rel(by_date["n1"], by_date["uniform"]).confidence_interval()
    assert list(year.summary.loc["n1", ["vs_uniform_low", "vs_uniform_high"]]) == pytest.approx(list(interval))
    assert year.summary["objective_stderr"]["n1"] == pytest.approx(stats.sem(by_date["n1"]))
    assert year.verdict[0].startswith("n1 had the lowest objective")
    assert year.verdict[1].startswith("It beat uniform by")


def test_predictions_come_true_on_a_random_walk(year):
    for _, row in year.summary.iterrows():
        assert row["predicted_mean_cost"] == pytest.approx(row["mean_cost"], rel=0.01)
        assert row["predicted_std_cost"] == pytest.approx(row["std_cost"], rel=3 / np.sqrt(2 * row["dates"]))
        assert row["predicted_lpm"] == pytest.approx(row["lpm"], abs=3 * row["lpm_stderr"])


def test_with_both_sides_the_cancelled_timing_is_owned_up_to(year):
    assert year.summary["timing"].abs().max() < 1e-9
    assert year.summary["std_cost"]["uniform"] > 80
    assert "timing cancels in these means" in " ".join(str(year).split())
    sides = year.differences.query("scope == 'side' and name == 'n1'")
    pooled = year.summary.loc["n1"]
    assert (
        (sides["vs_uniform_high"] - sides["vs_uniform"]) > 2 * (pooled["vs_uniform_high"] - pooled["vs_uniform"])
    ).all()


def test_a_ranking_that_only_the_impact_model_makes_is_called_so():
    result = quick(walk("2024-01-02", "2024-02-29", minutes=30), "uniform,vwap", side="both", risk_aversion=0)
    assert "no evidence from the market" in result.verdict[-1]


def test_a_copy_of_a_symbol_adds_no_confidence():
    bars = walk()
    one, two = (quick(each, "uniform,n1").summary for each in (bars, together(A=bars, B=bars)))
    assert list(two["orders"]) == [20, 20]
    columns = ["vs_uniform_low", "vs_uniform_high", "objective_stderr", "mean_cost_stderr", "lpm_stderr"]
    np.testing.assert_allclose(one[columns], two[columns])


@pytest.mark.parametrize("signs", [(1,), (1, -1)])
def test_intervals_cover_at_the_fewest_dates_that_get_a_verdict(signs):
    """Two schedules whose timing is 1 and 0.4 standard deviations have a known difference in LPM."""
    rng, truth = np.random.default_rng(0), -0.6 / np.sqrt(2 * np.pi)
    dates = np.tile(np.arange(FEWEST_DATES), 2 * len(signs))
    strategies = np.repeat(["slow", "fast"], len(dates) // 2)
    covered = []
    for _ in range(500):
        first, rest = rng.standard_normal((2, FEWEST_DATES))
        costs = np.concatenate([sign * timing for timing in (0.6 * first + 0.8 * rest, 0.4 * first) for sign in signs])
        days = pd.DataFrame({"date": dates, "strategy": strategies, "objective_bps": costs + np.maximum(costs, 0)})
        estimate = difference(days, "fast", "slow")
        covered.append(estimate.low <= truth <= estimate.high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_a_short_backtest_gives_no_verdict():
    result = quick(walk(), "uniform,n1", side="both")
    assert result.verdict[0].startswith("Too few days to tell: 10 days")
    assert set(result.summary["vs_uniform_verdict"]) == {"too few days to tell"}


def test_a_single_day_is_reported(tmp_path):
    quick(walk(), "n1,vwap", lookback=14).save(tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["strategies"][1]["vs_n1_high"] is None
    assert report["first_date"] == report["last_date"] == "2024-03-15"


def test_synthetic_bars_are_labelled():
    text = str(quick(execsim.sample_bars(days=8)))
    assert text.startswith("Backtest on synthetic bars")
    assert "3 synthetic days" in text


def test_a_symbol_that_is_never_replayed_is_named():
    result = quick(together(A=walk(), B=walk("2024-03-12")))
    assert result.warnings[0] == "No day of B was replayed; its last: used only to calibrate."
