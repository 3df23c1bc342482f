import pytest

import execsim
from execsim.model.builder import build
from execsim.model.units import Units
from execsim.report.wording import cost_split, model_name, model_note, rate_warning

ORDER = execsim.Order(symbol="XYZ", side="sell", quantity=1000, intervals=4)
MARKET = execsim.Market(price=50, daily_volatility=0.02, daily_volume=1e5, variance_profile=(3, 1))
PROBLEM = execsim.Problem(intervals=2, market_power=0.1, risk_aversion=1, target_cost=0.1)


@pytest.mark.parametrize(
    ("units", "name", "words"),
    [
        (build(ORDER, MARKET), "classic", 'set model = "desk"'),
        (build(ORDER, MARKET.replace(model="desk")), "desk", "power 0.6 and follows volatility"),
        (Units(PROBLEM), "classic", "fills as its interval opens; impact is linear"),
        (Units(PROBLEM.replace(slices="worked")), "desk", "worked through its interval; impact is linear"),
    ],
)
def test_the_note_names_the_model_and_its_parts(units, name, words):
    assert model_name(units) == name
    assert model_note(units).startswith(name.capitalize())
    assert words in model_note(units)


def test_the_split_adds_up_in_bps_and_cash():
    assert cost_split({"spread": 1, "fees": -0.25, "temporary": 4.5, "permanent": 6}, 500) == (
        "Expected cost is 11.25 bps (5,625 in cash): spread 1.00 (500), fees -0.25 (-125), "
        "temporary impact 4.50 (2,250) and permanent impact 6.00 (3,000)."
    )


def test_only_a_very_fast_plan_is_warned_of():
    assert rate_warning(0.5) == rate_warning(float("nan")) == []
    assert "n1 trades up to 120%" in rate_warning(1.2, "n1")[0]
    assert rate_warning(0.4, daily_share=0.2) == []
    assert "is 30% of a day's volume" in rate_warning(0.4, daily_share=0.3)[0]
