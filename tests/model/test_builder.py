"""The timeline and the builder, against the formulas of docs/model.md worked by hand."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import execsim
from execsim.model.builder import build
from execsim.model.hours import Hours
from execsim.model.schedules import exact_cost
from execsim.model.timeline import Timeline

HOUR = 3600.0
MARKET = execsim.Market(
    model="desk",
    price=50,
    daily_volatility=0.02,
    daily_volume=4e6,
    hours="10:00-14:00",
    volume_profile=[4, 2, 1, 3],
    variance_profile=[9, 4, 1, 2],
)


def order(intervals, **keywords):
    return execsim.Order(symbol="XYZ", side="sell", quantity=100_000, intervals=intervals, **keywords)


def cost_and_deviation(units, remaining):
    """Of temporary impact and price risk, in bps."""
    found = exact_cost(units.problem, np.array(remaining))
    return found.mean * units.cost_scale, found.std * units.cost_scale


def test_a_night_and_an_auction_take_no_trading_time_and_keep_their_clock_times():
    two_days = Hours(((36_000, 50_400), (122_400, 136_800)))
    kinds = ("continuous", "auction", "closed", "continuous", "continuous")
    timeline = Timeline(two_days, HOUR * np.array([3, 4, 4, 4, 4.5, 8]), kinds)
    assert timeline.labels() == (
        ["13:00", "14:00", "14:00", "10:00", "10:30"],
        ["14:00", "14:00", "10:00", "10:30", "14:00"],
    )
    times = timeline.times(datetime(2024, 3, 11, tzinfo=ZoneInfo("Asia/Tokyo")))
    assert [time.isoformat() for time in times[2:4]] == ["2024-03-11T14:00:00+09:00", "2024-03-12T10:00:00+09:00"]
    assert timeline.seconds == 5 * HOUR


def test_an_interval_ends_before_a_lunch_break_and_the_next_starts_after_it():
    timeline = Timeline.even(Hours.parse("09:30-11:30,13:00-15:00"), HOUR, 3 * HOUR, 2)
    assert timeline.labels() == (["10:30", "13:00"], ["11:30", "14:00"])


def test_a_window_is_continued_to_the_open_and_the_close():
    day, inside = Timeline.even(Hours.parse("10:00-14:00"), 1.5 * HOUR, 3.5 * HOUR, 2).whole_day()
    assert ((day.edges / HOUR).tolist(), inside) == ([0, 0.5, 1.5, 2.5, 3.5, 4], slice(2, 4))


@pytest.mark.parametrize("stated", [{}, {"temporary_impact": 1e-6}])
def test_a_slice_costs_the_same_in_its_own_window_as_in_the_whole_day(stated):
    market = MARKET.replace(**stated)
    window, day = build(order(2, start="11:00", end="13:00"), market), build(order(4), market)
    assert cost_and_deviation(window, [0.3, 0])[0] == pytest.approx(cost_and_deviation(day, [1, 0.3, 0, 0])[0])


def test_impact_follows_the_volatility_of_an_interval_and_not_its_length():
    uneven = build(order(2), MARKET, Timeline(Hours.parse(MARKET.hours), HOUR * np.array([0, 1, 4])))
    first, second = uneven.problem.impact_profile
    assert first / second == pytest.approx((9 / (7 / 3)) ** 0.5)
    assert uneven.problem.volume_shares == pytest.approx([0.4, 0.6])
    # All in the first hour: a worked slice bears a third of its interval's variance.
    assert cost_and_deviation(uneven, [0, 0])[1] == pytest.approx(200 * (9 / 16 / 3) ** 0.5)


@pytest.mark.parametrize("model", ["classic", "desk"])
def test_impact_scale_multiplies_the_default_impact_and_nothing_else(model):
    plain, scaled = (build(order(4), MARKET.replace(model=model, impact_scale=scale)) for scale in (1, 2.5))
    assert scaled.problem.market_power == pytest.approx(2.5 * plain.problem.market_power)
    assert scaled.permanent_impact == pytest.approx(2.5 * plain.permanent_impact)
    assert scaled.risk == plain.risk
    with pytest.raises(execsim.InputError, match="Give one of the two"):
        MARKET.replace(temporary_impact=1e-6, impact_scale=2)
