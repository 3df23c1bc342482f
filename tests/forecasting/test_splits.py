import numpy as np
import pytest

import execsim
from tests.made_bars import between, on, quick, scaled, walk, without

BARS = walk()
AFTER, THE_DAY = between(BARS, "2024-03-07"), between(BARS, "2024-03-07", "2024-03-08")
SAME = ["cost_bps", "impact_bps", "timing_bps", "daily_volatility"]


def told(result):
    return " ".join(warning for warning in result.warnings if "2024-03-07" in warning)


def volume_ratios(result):
    """The forecast volume over that without any event, on the day of the event and the next."""
    return list((result.days["daily_volume"] / quick(BARS).days["daily_volume"])[3:5])


@pytest.mark.parametrize(("ratio", "name"), [(10, "10-for-1"), (2, "2-for-1"), (1.5, "3-for-2"), (1 / 12, "1-for-12")])
@pytest.mark.parametrize("size", [{}, {"quantity": 240_000, "temporary_impact": 1e-7, "permanent_impact": 1e-8}])
def test_a_split_changes_no_cost(ratio, name, size):
    plain, split = (quick(bars, "vwap", **size) for bars in (BARS, scaled(BARS, AFTER, price=1 / ratio, volume=ratio)))
    np.testing.assert_allclose(split.days[SAME], plain.days[SAME], atol=0.05)  # whole shares round differently
    np.testing.assert_allclose(split.days["quantity"] / plain.days["quantity"], [1] * 3 + [ratio] * 7, rtol=1e-4)
    assert f"taken for a {name} split" in told(split)


def test_calibration_is_in_the_latest_shares_even_if_the_split_was_this_morning():
    split = scaled(BARS, AFTER, price=1 / 4, volume=4)
    for end in ("2024-03-07 10:00", "2024-03-12"):
        before, after = (execsim.calibrate(without(b, between(b, end))).scenario.market for b in (BARS, split))
        assert after.daily_volatility == before.daily_volatility
        assert (after.daily_volume, after.price) == pytest.approx((4 * before.daily_volume, before.price / 4), rel=1e-3)


def test_a_crash_that_fits_no_ratio_is_real_and_told():
    result = quick(scaled(BARS, AFTER, price=0.6))
    assert volume_ratios(result) == [1, 1]
    assert "taken for a real move" in told(result)


def test_a_crash_that_looks_like_a_split_is_recognised_once_the_day_has_ended():
    swings = np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.012, THE_DAY.sum())))
    crash = scaled(scaled(BARS, AFTER, price=0.5), THE_DAY, price=swings / swings[0], volume=15)
    guessed, settled = quick(crash), quick(crash, splits="2024-03-07=1")
    assert volume_ratios(guessed) == [2, volume_ratios(settled)[1]]
    assert volume_ratios(settled)[0] == 1
    assert "--splits XYZ:2024-03-07=1" in told(guessed)


def test_the_user_has_the_last_word():
    split = scaled(BARS, AFTER, price=0.8, volume=1.25)
    assert volume_ratios(quick(split, splits="XYZ:2024-03-07=5/4")) == pytest.approx([1.25, 1.25])
    assert volume_ratios(quick(scaled(BARS, AFTER, price=0.5), splits="none")) == [1, 1]


def test_one_bad_print_at_either_end_of_a_day_leaves_no_lasting_split():
    for first, last in (("03-07 09:30", "03-07 09:35"), ("03-06 15:55", "03-06 16:00")):
        result = quick(scaled(BARS, between(BARS, f"2024-{first}", f"2024-{last}"), price=0.5))
        assert volume_ratios(result)[1] == 1
        assert on(result.days, "2024-03-08")["daily_volatility"].item() < 0.05


@pytest.mark.parametrize("text", ["2024-03-07", "2024-13-01=2", "2024-03-07=0", "2023-03-07=2", "ABC:2024-03-07=2"])
def test_a_slip_in_the_list_is_refused(text):
    with pytest.raises(execsim.InputError, match="--splits"):
        quick(BARS, splits=text)
