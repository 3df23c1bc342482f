import json

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.model.schedules import exact_cost, normal_lpm
from execsim.scenario.file import shipped_scenarios
from execsim.scenario.grid import parse_grid
from execsim.studies.sweep.points import default_axes, points_of
from execsim.studies.sweep.study import _efficient
from tests.orders import BASE

SMALL = ("--fit-paths", 500, "--test-paths", 2_000, "--workers", 1)


def small(name="base-case", **values):
    return execsim.load_scenario(name).updated({"fit_paths": 500, "test_paths": 2_000} | values)


def test_each_row_is_what_run_gives_at_that_point():
    scenario, columns = small("sell-order", strategies=["ps:2"]), ["mean_cost", "lpm", "objective", "vs_n1"]
    table = execsim.sweep(scenario, {"order.quantity": np.array([2e5, 1e6]), "urgency": ["low", "high"]}).summary
    assert list(table.strategy) == ["n1", "ps:2"] * 4
    row = table.set_index(["quantity", "urgency", "strategy"]).loc[2e5, "high", "ps:2"]
    expected = execsim.run(scenario.updated({"quantity": 2e5, "urgency": "high"})).summary.loc["ps:2"]
    assert list(row[columns]) == pytest.approx(list(expected[columns]))


def test_the_frontier_of_n1_follows_equation_9_from_its_own_target_and_the_scenarios():
    grid = {"risk_aversion": [0, 1, 5], "target_cost": [-0.1, 0.3]}
    table = execsim.sweep(small(strategies=["n1"], test_paths=50_000), grid, workers=1).summary
    for row in table.itertuples():
        problem = BASE.replace(risk_aversion=row.risk_aversion, target_cost=row.target_cost)
        exact = exact_cost(problem, execsim.fit("n1", problem).remaining)
        assert abs(row.mean_cost - exact.mean) < 4 * row.mean_cost_stderr
        assert abs(row.lpm - exact.lpm) < 4 * row.lpm_stderr
        assert abs(row.reference_lpm - normal_lpm(exact.mean, exact.std, 0.1)) < 4 * row.reference_lpm_stderr
    assert table.efficient.all()


def test_a_point_is_inefficient_only_beside_the_same_strategy_and_target():
    table = pd.DataFrame(
        [(1, 0, "a", 1, 1), (2, 0, "a", 2, 2), (3, 0, "a", 3, 0), (1, 9, "a", 5, 5), (1, 0, "b", 5, 5)],
        columns=["risk_aversion", "target_cost", "strategy", "mean_cost", "lpm"],
    )
    assert list(_efficient(table, ["risk_aversion", "target_cost"])) == [True, False, True, True, True]


@pytest.mark.parametrize("name", shipped_scenarios())
def test_the_default_grid_surrounds_every_shipped_scenario(name):
    scenario = execsim.load_scenario(name)
    points, refused = points_of(scenario, default_axes(scenario))
    own, targets = scenario.units.problem, sorted({point.scenario.units.problem.target_cost for point in points})
    assert not refused
    assert targets == pytest.approx(own.target_cost + np.array([-0.2, 0, 0.2]), abs=0.011)
    assert targets[1] == pytest.approx(own.target_cost)
    assert own.risk_aversion in {point.values["risk_aversion"] for point in points}


def test_the_command_draws_a_panel_for_each_target_and_resumes(cli, tmp_path):
    flags = ("sweep", "base-case", "--strategies", "uniform", "--out", tmp_path, *SMALL)
    done = cli(*flags)
    assert done.status == 0
    assert max(map(len, done.out.splitlines())) <= 80
    assert (tmp_path / "report.html").read_text().count("<img") == 3 + 1
    wider = cli(*flags, "--grid", "risk_aversion=1,3", "--grid", "target_cost=0.1")
    assert "2 of 4 jobs were kept" in wider.err
    assert list(pd.read_csv(tmp_path / "summary.csv").risk_aversion) == [1, 1, 3, 3]


def test_a_scenario_holds_its_grid(cli, tmp_path):
    path = tmp_path / "desk.toml"
    small("sell-order", strategies=["uniform"]).save(path)
    path.write_text(
        f"{path.read_text()}\n[sweep]\norder.start = [10:00:00, '11:00']\nvolume_profile = [[1, 1], [2, 1]]"
    )
    assert cli("sweep", path, "--json").json["grid"] == {
        "start": ["10:00:00", "11:00"],
        "volume_profile": [[1, 1], [2, 1]],
    }
    assert "volume_profile=" not in cli("sweep", path, "--grid", "seed=1,2").out
    assert execsim.sweep(path)._repr_html_().count("<img") == 2
    execsim.load_scenario(path).save(tmp_path / "again.toml")
    assert execsim.load_scenario(tmp_path / "again.toml") == execsim.load_scenario(path)


def test_a_combination_that_cannot_be_worked_costs_no_other(cli):
    grid = ("--grid", "intervals=2,6", "--grid", "max_slice=0.3,0.6")
    done = cli("sweep", "base-case", "--strategies", "n1", "--json", *grid, *SMALL)
    assert done.status == 1
    assert "intervals=2, max_slice=0.3: " in done.err
    assert len(json.loads(done.out)["summary"]) == 3


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.5, 1,2e1", [0.5, 1, 20.0]),
        ("[1_000, 2]", [1000, 2]),
        (".5,1.", [0.5, 1.0]),
        ("low,high", ["low", "high"]),
        ("1h,090m", ["1h", "090m"]),
        ("[1,1],[2,1]", [[1, 1], [2, 1]]),
    ],
)
def test_values_are_read_as_typed(text, values):
    assert parse_grid([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["risk_aversion"], "give a key and its values"),
        (["risk_aversoin=1"], "Did you mean 'risk_aversion'?"),
        (["risk_aversion=1,-1"], "risk_aversion=-1"),
        (["risk_aversion=1;2"], "should be a number"),
        (["risk_aversion=nan"], "finite"),
        (["risk_aversion=1,1.0"], "twice"),
        (["risk_aversion=1", "problem.risk_aversion=2"], "twice"),
        (["market_power=1,000"], "1_000_000"),
        ([f"seed={list(range(10_001))}"], "lists 10,001 values"),
        (["strategies=n1"], "list them in strategies"),
        ([f"{key}={list(range(2, 200))}" for key in ("seed", "intervals")], "the limit is 10,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(cli, flags, message):
    done = cli("sweep", "base-case", *(part for flag in flags for part in ("--grid", flag)))
    assert (done.status, done.out) == (2, "")
    assert message in done.err
