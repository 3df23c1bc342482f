"""Programs written for a release keep working, and what users stored with it still opens."""

import json
from pathlib import Path

import numpy as np
import pytest

import execsim
from tests.surface import RECORD, surface

FORMATS = Path(__file__).parent / "fixtures" / "formats"
DECISIONS = json.loads((FORMATS / "policy-decisions.json").read_text())


def test_the_public_surface_is_the_recorded_one():
    recorded, found = set(RECORD.read_text(encoding="utf-8").splitlines()), surface()
    assert not recorded - found, "These were public, and must keep working."
    assert not found - recorded, "Make these private, or record them with: python -m tests.surface"


@pytest.mark.parametrize("file", DECISIONS)
def test_a_stored_policy_decides_as_it_did(file):
    policy = execsim.load_policy(FORMATS / file)
    event = execsim.Interval(2, 0.6, np.array([-1, -0.2, 0, 0.1, 0.3, 1]))
    assert policy.decide(event) == pytest.approx(DECISIONS[file], abs=1e-12)
    assert (policy.units.order.symbol, policy.paths, policy.seed) == ("ABC", 2_000, 7)


def test_a_stored_real_scenario_opens_whole():
    scenario = execsim.load_scenario(FORMATS / "scenario-1-real.toml")
    assert scenario.strategies == ("uniform", "ps:4:alpha=0.1")
    assert (scenario.order.lots, scenario.units.clock(3), scenario.units.seconds) == (3_000, "13:00", 10_800)
    # From 10:00 to 14:30 are three quarters of the hours, and 5.75 of 10 parts of the variance.
    assert scenario.units.risk == pytest.approx(120 * 0.015 * 0.575**0.5)
    assert scenario.units.reported_cost(scenario.units.problem.target_cost) == pytest.approx(20)
    assert [case.name for case in scenario.validation.chosen] == ["as-fitted", "halt", "crash"]
    assert dict(scenario.sweep) == {"urgency": ("low", "high"), "order.quantity": (200_000, 300_000)}


def test_a_stored_desk_scenario_and_its_policy_open_whole():
    scenario = execsim.load_scenario(FORMATS / "scenario-2-desk.toml")
    units, order = scenario.units, scenario.order
    assert (units.problem.slices, units.problem.impact_exponent, units.problem.impact_profile) == (
        "worked",
        0.5,
        pytest.approx((1.6**0.5, 0.4**0.5, 1)),
    )
    assert (order.limit_price, order.max_child, units.cash(1.0)) == (
        4_950,
        20,
        pytest.approx(300 * 5_000 * 50 / 10_000),
    )
    assert units.permanent_impact == pytest.approx(0.314 * 0.01 * 5_000 * 16**0.25 / 10_000)
    policy = execsim.load_policy(FORMATS / "policy-2-desk.json")
    assert (policy.problem, policy.units.order, policy.units.market) == (units.problem, order, scenario.market)


def test_a_file_is_written_in_the_oldest_version_that_holds_it(tmp_path):
    for name, version in (("scenario-1-real.toml", 1), ("scenario-2-desk.toml", 2)):
        scenario = execsim.load_scenario(FORMATS / name)
        scenario.save(tmp_path / name)
        scenario.fit("uniform").save(tmp_path / "policy.json")
        assert execsim.load_scenario(tmp_path / name) == scenario
        assert (tmp_path / name).read_text().startswith(f"version = {version}\n")
        assert json.loads((tmp_path / "policy.json").read_text())["version"] == version


def test_a_stored_standardised_scenario_opens_whole():
    problem = execsim.load_scenario(FORMATS / "scenario-1-standardised.toml").problem
    assert problem.caps.tolist() == [0.6, 0, 0.6]
    assert problem.impact_weights == pytest.approx([0.4, 0, 0.4 / 3])
    assert problem.variance_shares.tolist() == [0.5, 0.25, 0.25]
    assert (problem.risk_aversion, problem.target_cost, problem.participation) == (2, -0.05, 0.04)
