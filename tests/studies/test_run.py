import json
import re

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.model.schedules import exact_cost

QUICK = {"fit_paths": 2_000, "test_paths": 5_000}


def test_the_base_case_scores_as_expected_on_fresh_paths():
    summary = execsim.run("base-case").summary
    assert summary.loc["ps:6", "anchored_objective"] == pytest.approx(0.2777, abs=3e-4)
    assert summary.loc["ns:16", "anchored_objective"] == pytest.approx(0.2778, abs=3e-4)
    assert summary.loc["n1", "objective"] == pytest.approx(0.279988, abs=3 * summary.loc["n1", "objective_stderr"])
    assert summary.loc["ps:6", "vs_n1_verdict"] == "better"
    assert summary.loc["ps:6", "converged"]
    assert summary.loc[["uniform", "n1"], "anchored_objective"].tolist() == pytest.approx(
        [0.301310, 0.279988], abs=1e-6
    )


def test_real_units_agree_with_equation_9_and_the_baselines_need_not_be_listed():
    scenario = execsim.load_scenario("sell-order").updated({"strategies": ["uniform"], "test_paths": 200_000})
    result = execsim.run(scenario)
    (row,) = result.summary.to_dict("records")
    tau, held = 1 / 13, 1 - np.arange(1, 14) / 13
    mean = (2e-8 * 1e6 / 2 + (1e-7 - tau * 2e-8 / 2) * 1e6) / 50 * 1e4 + 1.2
    assert row["mean_cost"] == pytest.approx(mean, abs=3 * row["mean_cost_stderr"])
    assert row["std_cost"] == pytest.approx(200 * np.sqrt(tau * (held**2).sum()), rel=0.005)
    assert row["objective"] == pytest.approx(row["mean_cost"] + row["lpm"])
    assert row["mean_cost_cash"] == pytest.approx(row["mean_cost"] * 5_000)
    uniform, n1 = (exact_cost(scenario.units.problem, scenario.fit(name).remaining) for name in ("uniform", "n1"))
    assert row["vs_n1"] == pytest.approx(
        200 * (uniform.objective - n1.objective), abs=row["vs_n1_high"] - row["vs_n1_low"]
    )
    assert result.verdict[1].startswith("It trails n1")


def test_the_figures_do_not_depend_on_the_batch_size_or_on_the_other_strategies():
    scenario = execsim.load_scenario("sell-order").updated(QUICK)
    usual = execsim.run(scenario).summary.drop(columns="fit_seconds")
    other = execsim.run(scenario.updated({"batch_size": 777, "strategies": ["ps:6"]})).summary.drop(
        columns="fit_seconds"
    )
    pd.testing.assert_frame_equal(usual.loc[["ps:6"]], other, check_exact=True)


def test_a_tie_is_called_noise():
    result = execsim.run(execsim.load_scenario("base-case").updated(QUICK | {"strategies": ["n1"], "risk_aversion": 0}))
    assert "Its difference from uniform is within noise." in result.verdict
    assert "(within noise)" in str(result)


def test_the_command_writes_one_self_contained_page_and_keeps_names_as_text(cli, tmp_path):
    plugin = "=<b>[red]$x^$.py"
    (tmp_path / plugin).write_text("from execsim_strategies.uniform import Uniform\n")
    changes = QUICK | {"symbol": "<script>alert(1)</script>", "strategies": ["ps:4", f"{plugin}:Uniform"]}
    execsim.load_scenario("sell-order").updated(changes).save(tmp_path / "mine.toml")
    finished = cli("run", tmp_path / "mine.toml", "--out", tmp_path / "out")
    assert finished.status == 0
    assert plugin in finished.out
    assert max(map(len, finished.out.splitlines())) <= 80
    page = (tmp_path / "out/report.html").read_text()
    assert "<script" not in page
    assert "<b>" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    headings = ["lowest objective", "Left to trade", "Out of sample", "Inventory", "Butterfly tables", "In sample"]
    assert sorted(headings, key=page.index) == headings
    saved = pd.read_csv(tmp_path / "out/summary.csv")
    assert saved["name"].tolist() == ["ps:4", f"'{plugin}:Uniform"]
    rows = json.loads((tmp_path / "out/report.json").read_text())["strategies"]
    assert saved["objective"].tolist() == pytest.approx([row["objective"] for row in rows])


def test_a_bad_output_folder_is_refused_before_the_work(cli, tmp_path):
    (tmp_path / "taken").write_text("mine")
    finished = cli("run", "base-case", "--out", tmp_path / "taken")
    assert (finished.status, finished.err[:6], (tmp_path / "taken").read_text()) == (2, "Error:", "mine")


def test_a_trace_adds_up(cli):
    steps = pd.DataFrame(
        cli("trace", "buy-order", "--strategy", "ps:4", "--path", 3, "--fit-paths", 2000, "--json").json["steps"]
    )
    assert steps["time"].iloc[[0, -1]].tolist() == ["10:00", "13:45"]
    assert (300_000 - steps["quantity"].cumsum()).tolist() == steps["remaining"].tolist()
    paid = (steps["quantity"] * steps["price"]).sum() / (300_000 * 120) - 1
    assert steps["cumulative_cost"].iloc[-1] == pytest.approx(paid * 1e4)


def test_a_fit_beyond_its_limit_is_refused_before_any_simulation(cli):
    finished = cli("run", "twenty-intervals", "--fit-paths", 50_000_000)
    assert finished.status == 2
    assert "at most 25,000,000 fitting paths" in finished.err
    assert "Simulating" not in finished.err
