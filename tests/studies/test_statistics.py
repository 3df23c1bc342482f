import numpy as np
import pytest
from scipy import stats

from execsim.studies.statistics import Estimate, condensed, gap_closed, risk_figures


def test_the_interval_is_students():
    samples = np.random.default_rng(0).normal(size=9)
    estimate = Estimate.of(samples)
    assert (estimate.low, estimate.high) == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval())


def test_repeating_a_day_within_its_cluster_adds_no_confidence():
    days = np.random.default_rng(0).normal(size=30)
    clustered = Estimate.of(np.repeat(days, 7), clusters=np.repeat(np.arange(30), 7))
    assert clustered.half_width == pytest.approx(Estimate.of(days).half_width)
    assert Estimate.of(days, clusters=np.zeros(30)).verdict == "within noise"


def test_risk_figures_of_a_normal():
    costs = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    figures = risk_figures(costs, 0.0, 2.0)
    expected = {"std_cost": 1, "lpm": 0.39894, "objective": 0.79788, "miss_probability": 0.5}
    expected |= {"var_95": 1.64485, "expected_shortfall_95": 2.06271}
    assert {key: figures[key] for key in expected} == pytest.approx(expected, abs=1e-4)


def test_pooling_keeps_the_mean_and_its_error_even_in_unequal_groups():
    samples = np.random.default_rng(0).normal(1000, 1, 250_001)
    whole, pooled = Estimate.of(samples), Estimate.of(condensed(samples))
    assert pooled.value == pytest.approx(whole.value, rel=1e-14)
    assert pooled.stderr == pytest.approx(whole.stderr, rel=0.01)


def test_the_interval_of_the_gap_closed_covers_the_truth():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(1000):
        common, shared, first, second = rng.normal(size=(4, 400))
        closed = gap_closed(common - 0.6 + shared + first / 2, common, common - 1 + shared + second / 2)
        covered += closed.low < 0.6 < closed.high
    assert 930 <= covered <= 970
    assert np.isnan(gap_closed(first, common, common).value)
