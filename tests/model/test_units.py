import math

import numpy as np
import pytest

import execsim
from execsim.model.hours import Hours, format_duration, parse_duration
from execsim.model.schedules import exact_cost, proportional_schedule
from tests.orders import units_with


def test_standardising_follows_the_papers_definitions():
    units = units_with(duration="3h15m")
    days, risk = 0.5, 50 * 0.02 * math.sqrt(0.5)
    eta = 1e-7 - days / 13 * 2e-8 / 2
    assert units.problem.market_power == pytest.approx(eta * 1e6 / (days * risk), rel=1e-12)
    target = 25e-4 * 50 * 1e6 - 2e-8 * 1e12 / 2 - 1.2e-4 * 50 * 1e6
    assert units.problem.target_cost == pytest.approx(target / (risk * 1e6), rel=1e-12)
    assert units.target == pytest.approx(25)


def test_the_rule_of_thumb_at_five_percent_of_volume():
    units = units_with({"temporary_impact": None, "permanent_impact": 0})
    assert units.problem.market_power == pytest.approx(0.0235, abs=1e-4)
    assert "Almgren" in units.impact_source


def test_the_default_target_is_the_expected_cost_of_uniform():
    even = units_with(target_bps=None).problem
    assert even.target_cost == pytest.approx(even.market_power)
    uneven = units_with({"volume_profile": [3, 1, 2]}, target_bps=None).problem
    assert uneven.target_cost == pytest.approx(exact_cost(uneven, proportional_schedule(uneven)).mean)
    assert uneven.target_cost > uneven.market_power


def test_profiles_are_cut_to_the_orders_window_around_a_lunch_break():
    market = {"hours": "09:30-11:30,13:00-15:00", "volume_profile": [4, 1, 2, 3], "variance_profile": [1, 1, 1, 5]}
    units = units_with(market, start="10:30", end="14:00", intervals=4)
    assert units.problem.volume_shares == pytest.approx(np.array([1, 1, 2, 2]) / 6)
    assert units.problem.participation == pytest.approx(1e6 / (20e6 * 0.3))
    assert units.risk == pytest.approx(math.sqrt(2 / 8))
    assert [units.clock(index) for index in (1, 2, 3, 4)] == ["10:30", "11:00", "13:00", "13:30"]


def test_an_order_over_its_cap_is_refused_with_a_quantity_that_then_works():
    with pytest.raises(execsim.InputError, match="largest quantity that could is 599,300"):
        units_with(max_participation=0.03, lot_size=100)
    assert units_with(max_participation=0.03, lot_size=100, quantity=599_300).problem.caps.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("market", "order", "message"),
    [
        ({"permanent_impact": 1e-5}, {}, r"market\.temporary_impact.*eta <= 0"),
        ({"daily_volatility": 2}, {}, "write 0.02 for 2%"),
        ({}, {"quantity": -5}, "quantity: should be greater than 0"),
        ({}, {"quantity": 1050, "lot_size": 100}, "Use 1,000 or 1,100"),
        ({}, {"side": "short"}, "side: should be 'sell' or 'buy'"),
        ({}, {"duration": "7h"}, "longer than the 6h30m"),
        ({}, {"duration": "6:30"}, "not a length of time"),
        ({}, {"start": "08:00"}, "outside market.hours"),
        ({}, {"start": "12:00", "end": "11:00"}, "no trading time"),
        ({}, {"urgency": "high", "risk_aversion": 2}, "Give one of the two"),
        ({"hours": "09:30-12:00,11:00-15:00"}, {}, "overlap"),
        ({"volume_profile": [0, 1]}, {"duration": "1h"}, "zero for the whole time"),
    ],
)
def test_orders_that_cannot_be_worked_are_refused(market, order, message):
    with pytest.raises(execsim.InputError, match=message):
        units_with(market, **order)


def test_durations_and_hours():
    assert [parse_duration(text) for text in ("6h30m", "90s", "1.5h", "2 h 5 min")] == [23_400, 90, 5_400, 7_500]
    assert format_duration(23_400) == "6h30m"
    assert [Hours.parse(text).seconds / 3600 for text in ("00:00-24:00", "18:00-17:00", "9:00-11:30")] == [24, 23, 2.5]
    assert units_with({"hours": "18:00-17:00"}, start="02:00", end="04:00").start_seconds == 8 * 3600
