"""The desk model through run, trace, validate and sweep."""

import json
import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import execsim
from execsim.model.schedules import exact_cost
from execsim.report.plots import label_time
from execsim.scenario.validation import BATTERY
from tests.orders import BASE, units_with

PARTS = ["cost_spread", "cost_fees", "cost_temporary", "cost_permanent"]
QUICK = {"fit_paths": 500, "test_paths": 2_000}
HERE = {"workers": 1}


def desk(name="desk-order", **values):
    return execsim.load_scenario(name).updated(QUICK | {"intervals": 13, "strategies": ["vwap", "n1"]} | values)


@pytest.mark.parametrize(
    ("volume", "outstanding", "volatility", "published"),
    [(6_561_000, 1_728e6, 0.0157, [32, 25, 18]), (1_929_000, 168e6, 0.0226, [43, 32, 23])],
    ids=["IBM", "DRI"],
)
def test_the_published_costs_come_out_of_run(volume, outstanding, volatility, published):
    market = {"price": 80, "daily_volatility": volatility, "daily_volume": volume, "shares_outstanding": outstanding}
    for minutes, cost in zip((39, 78, 195), published, strict=True):
        order = {"symbol": "X", "side": "buy", "quantity": volume / 10, "intervals": 6, "duration": f"{minutes}m"}
        scenario = execsim.Scenario(order=order, market=market | {"model": "desk"})
        row = execsim.run(scenario, strategies="uniform", **QUICK).summary.loc["uniform"]
        assert round(row[PARTS].sum()) == cost
        assert abs(row.mean_cost - row[PARTS].sum()) < 4 * row.mean_cost_stderr


@pytest.mark.parametrize("case", range(6))
def test_figures_from_fills_agree_with_the_reference_values(shared, case):
    reference = json.loads((shared / "reference-values-desk.json").read_text())[case]
    scenario = execsim.Scenario(problem=reference["problem"], strategies=["uniform", "n1"])
    result = execsim.run(scenario, fit_paths=500, test_paths=40_000)
    for name, row in result.summary.iterrows():
        exact = exact_cost(scenario.problem, result.policies[name].remaining)
        assert row.anchored_objective == pytest.approx(reference[name], abs=1e-4)
        assert abs(row.objective - reference[name]) < 4 * row.objective_stderr
        assert row.std_cost == pytest.approx(exact.std, rel=4 / math.sqrt(2 * 40_000))
        assert row.cost_temporary == pytest.approx(exact.mean)


def test_the_parts_are_the_formulas_and_every_study_gives_the_same():
    scenario = desk(multiplier=10)
    ran = execsim.run(scenario)
    vwap = ran.summary.loc["vwap"]
    assert list(vwap[PARTS]) == pytest.approx([1, 0.2, 200 * 0.142 * 0.03**0.6, 200 * 0.157 * 0.03 * 150**0.25])
    assert vwap.peak_participation == pytest.approx(0.03, rel=1e-3)
    assert "spread 1.00 (15,000)" in " ".join(ran.verdict)
    validated = execsim.validate(scenario, cases=[], fit_seeds=0, **HERE)
    swept = execsim.sweep(scenario, {"urgency": ["medium"]}, **HERE)
    traced = execsim.trace(scenario, "vwap")
    for row in (validated.summary.loc["vwap"], swept.summary.iloc[-1], json.loads(traced.to_json())):
        assert [row[part] for part in PARTS] == pytest.approx(list(vwap[PARTS]))
    for result in (ran, validated, swept, traced):
        content = json.loads(result.to_json())
        assert (content["model"], content["warnings"]) == ("desk", [])
        assert "Desk model" in str(result)
        assert "permanent" in str(result)


@pytest.mark.parametrize(
    "study",
    [
        execsim.run,
        lambda scenario: execsim.trace(scenario, "vwap"),
        lambda scenario: execsim.validate(scenario, cases=[], fit_seeds=0, **HERE),
        lambda scenario: execsim.sweep(scenario, {"seed": [1]}, **HERE),
    ],
    ids=["run", "trace", "validate", "sweep"],
)
def test_every_study_warns_of_a_fast_plan_a_missing_spread_and_the_classic_model(study):
    printed = " ".join(str(study(desk(quantity=8_000_000, half_spread_bps=0, urgency="low"))).split())
    assert re.search("of the market's volume(, more than a replay on bars would fill)?. The impact formula", printed)
    assert "No spread is charged" in printed
    assert " ".join(str(study(desk("sell-order"))).split()).count('set model = "desk"') == 1


def test_the_chance_that_a_limit_leaves_one_slice_unfinished_is_that_of_its_average_price():
    order = {"symbol": "X", "side": "sell", "quantity": 1000, "intervals": 1, "limit_price": 49.6}
    market = {"model": "desk", "price": 50, "daily_volatility": 0.02, "daily_volume": 1e5, "permanent_impact": 0}
    result = execsim.run(execsim.Scenario(order=order, market=market), strategies="uniform", test_paths=40_000)
    row, chance = result.summary.loc["uniform"], norm.cdf((0.142 * 0.01**0.6 - 0.4) * math.sqrt(3))
    assert row.unfinished_probability == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 40_000))
    assert row.anchored_objective == pytest.approx(row.objective)
    assert "leaves it unfinished on" in result.verdict[-1]
    assert "(exact)" not in str(result)


def test_a_winner_with_a_longer_tail_is_said_to_have_one_and_no_absurd_gap_is_printed():
    result = execsim.run(desk(strategies=["vwap", "n1", "optimal"], test_paths=20_000))
    tails = result.summary.expected_shortfall_95
    assert f"average {tails['optimal']:.2f} bps, against {tails['n1']:.2f}." in " ".join(result.verdict)
    assert result.summary.gap_closed["vwap"] < -1
    assert "gap closed" not in str(result)


def test_in_sample_figures_of_worked_slices_show_what_a_fit_makes_of_its_own_paths():
    problem = BASE.replace(slices="worked", impact_exponent=0.6)
    scenario = execsim.Scenario(problem=problem, strategies=["ns:16:debias=false"])
    rows = [execsim.run(scenario, fit_paths=200, test_paths=5_000, seed=seed).summary.iloc[0] for seed in range(3)]
    assert all(row.in_sample_vs_n1 < 0 < row.vs_n1_low for row in rows)


def test_a_trace_costs_what_its_limit_leaves():
    result = execsim.trace(desk("desk-limit", limit_price=100), "vwap")
    content, last = json.loads(result.to_json()), result.steps.iloc[-1]
    assert last.remaining == 80_000
    assert content["cost_timing"] == pytest.approx(last.cumulative_cost)
    assert "left 80,000 unfinished" in str(result)


def test_only_a_desk_battery_has_the_real_day_and_no_case_repeats_the_fitted_exponent():
    def cases(problem, **settings):
        scenario = execsim.Scenario(problem=problem, strategies=["n1"], simulation=QUICK)
        rows = execsim.validate(scenario, fit_seeds=0, **settings, **HERE).cases
        assert rows.objective.is_unique
        return set(rows.case)

    assert cases(BASE.replace(slices="worked")) - set(BATTERY) == {"real-day"}
    assert cases(BASE.replace(impact_exponent=0.5)) ^ set(BATTERY) == {
        "real-day",
        "linear-impact",
        "square-root-impact",
    }
    assert cases(BASE, cases=["real-day"], add={"real-day": {"volatility": 3}}) == {"as-fitted", "real-day"}


@pytest.mark.parametrize(
    ("scenario", "grid"),
    [
        (desk("sell-order"), {"model": ["classic", "desk"], "impact_exponent": [0.5, 1]}),
        (desk("base-case"), {"slices": ["instant", "worked"], "impact_exponent": [0.5, 1]}),
        (desk("desk-limit"), {"limit_price": [121, 123], "model": ["classic", "desk"]}),
    ],
)
def test_a_sweep_over_the_desks_keys_gives_what_run_does(scenario, grid):
    result = execsim.sweep(scenario, grid, strategies="n1", **HERE)
    assert result.summary.objective.is_unique
    for row in result.summary.to_dict("records"):
        ran = execsim.run(scenario.updated({key: row[key] for key in grid}), strategies="n1")
        assert row["model"] == json.loads(ran.to_json())["model"]
        for column in ("objective", "unfinished_probability", *PARTS):
            assert row[column] == pytest.approx(ran.summary.loc["n1", column])
    assert json.loads(result.to_json())["model"] == "mixed"
    assert "<img" in result._repr_html_()


@pytest.mark.parametrize(
    ("hours", "order", "ticks"),
    [
        ("09:30-16:00", {"start": "14:50", "end": "15:20"}, {0: "14:50", 2: "14:55", 12: "15:20"}),
        ("09:30-11:30,13:00-15:00", {}, {1.5: "10:00", 6: "13:00", 12: "15:00"}),
        ("18:00-17:00", {}, {72 / 23: "00:00", 216 / 23: "12:00"}),
    ],
)
def test_a_time_axis_shows_round_clock_times_where_they_fall(hours, order, ticks):
    axes = Figure().add_subplot()
    label_time(axes, units_with({"hours": hours}, intervals=12, **order))
    shown = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert [shown[label] for label in ticks.values()] == pytest.approx(list(ticks))
    assert np.diff(list(shown.values())).min() > 1
