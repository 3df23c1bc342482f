"""Programs written for a release keep working, and what users stored with it still opens."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import execsim
from execsim.studies.jobs.store import Store, decode
from tests.surface import RECORD, surface

FORMATS = Path(__file__).parent / "fixtures" / "formats"
DECISIONS = json.loads((FORMATS / "policy-decisions.json").read_text())
WINDOW = FORMATS / "scenario-2-window.toml"
RELEASED = json.loads((FORMATS / "figures-2-window.json").read_text())
"""What the release of version 2 gave for that scenario, whose impact depends on its window."""
BARS = execsim.sample_bars(days=22)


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


def test_a_stored_scenario_with_a_window_keeps_its_figures_and_says_that_todays_differ(tmp_path):
    ticket = execsim.plan(WINDOW, strategy="n1")
    assert ticket.summary["expected_cost_bps"] == pytest.approx(RELEASED["plan"])
    assert any("set version = 3" in warning for warning in ticket.warnings)
    assert execsim.backtest(BARS, scenario=WINDOW, workers=1).days["cost_bps"].tolist() == pytest.approx(
        RELEASED["backtest"]
    )
    ticket.scenario.save(tmp_path / "again.toml")
    assert execsim.load_scenario(tmp_path / "again.toml").units.problem == ticket.scenario.units.problem
    today = execsim.plan(ticket.scenario.replace(version=3), strategy="n1")
    assert today.summary["cost_temporary"] > 1.5 * ticket.summary["cost_temporary"]
    assert not any("version" in warning for warning in today.warnings)


@pytest.mark.parametrize("first_line", ["version = 2", ""])
def test_a_stored_policy_still_trades_with_its_scenario(first_line, tmp_path):
    (file := tmp_path / "scenario.toml").write_text(WINDOW.read_text().replace("version = 2", first_line))
    result = execsim.trade(file, policy=FORMATS / "policy-2-window.json", journal=tmp_path / "order.db")
    assert result.summary[list(RELEASED["trade"])].to_dict() == pytest.approx(RELEASED["trade"])


@pytest.mark.parametrize(("name", "key", "bars"), [("window", "trade", None), ("replay", "replay", BARS)])
def test_a_stored_journal_keeps_its_figures(name, key, bars, tmp_path):
    journal = shutil.copy(FORMATS / f"journal-2-{name}.sqlite", tmp_path)
    result = execsim.trade(WINDOW, journal=journal, replay=bars)
    assert result.summary[list(RELEASED[key])].to_dict() == pytest.approx(RELEASED[key])
    if bars:
        reviewed = execsim.review(journal, bars, strategy="n1").orders.iloc[0]
        assert reviewed[list(RELEASED["review"])].to_dict() == pytest.approx(RELEASED["review"])


def test_a_kept_result_of_that_scenario_opens_and_is_computed_the_same_today():
    kept = decode(Store(FORMATS / "cells-1").load("2fbd8ffedb659e36a837cd524b2b901b"))
    today = execsim.sweep(WINDOW, grid={"urgency": ["high"]}, workers=1).summary.iloc[0]
    assert kept["mean_cost"] == 75.73045877956294
    assert today[list(kept)].to_dict() == pytest.approx(kept)


def test_the_files_of_version_3_open_whole(tmp_path):
    scenario = execsim.load_scenario(FORMATS / "scenario-3.toml")
    assert (scenario.market.impact_scale, scenario.market.full_day) == (1.5, "7h")
    assert scenario.forecast.to_dict() == {"lookback": 10, "date": "2024-02-02", "fixed": ["daily_volume"]}
    assert execsim.load_policy(FORMATS / "policy-3.json").units.problem == scenario.units.problem
    assert execsim.plan(scenario, strategy="n1").summary["expected_cost_bps"] == pytest.approx(159.446644)
    journal = shutil.copy(FORMATS / "journal-3.sqlite", tmp_path)
    result = execsim.trade(scenario, journal=journal, replay=BARS)
    assert (result.filled, result.summary["cost_bps"]) == (640_688, pytest.approx(288.592869))
    assert execsim.review(journal, BARS, strategy="n1").orders["judged_bps"].tolist() == pytest.approx([288.592869])
