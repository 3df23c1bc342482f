"""Whole fits of NS and PS."""

import subprocess
import sys

import numpy as np
import pytest

import execsim
from execsim import kernels
from execsim.market.simulator import simulate
from execsim.model.schedules import exact_cost
from execsim.studies.statistics import Estimate, losses
from execsim_strategies.solvers.tables import iteration
from tests.orders import BASE

both_models = pytest.mark.parametrize("name", ["ps:6", "ns:16"])


def against_n1(table, paths=40_000):
    problem = table.problem
    ours, n1 = (
        losses(simulate(policy, table.units, paths=paths, seed=7).costs, problem.target_cost, problem.risk_aversion)
        for policy in (table, execsim.fit("n1", problem))
    )
    return Estimate.of(ours - n1)


@pytest.mark.parametrize(("name", "expected"), [("ps:6", 0.2777), ("ns:16", 0.2778)])
def test_the_base_case_on_fresh_paths(name, expected):
    n1 = exact_cost(BASE, execsim.fit("n1", BASE).remaining).objective
    assert n1 + against_n1(execsim.fit(name, BASE), 1_000_000).value == pytest.approx(expected, abs=3e-4)


@both_models
@pytest.mark.parametrize(
    "changes",
    [
        {"intervals": 3},
        {"intervals": 78},
        {"intervals": 13, "market_power": 0.024, "risk_aversion": 5, "target_cost": 0.024},
        {"intervals": 13, "market_power": 0.005, "risk_aversion": 50, "target_cost": 0.005},
        {"market_power": 100, "target_cost": 100},
        {"risk_aversion": 5, "target_cost": -0.3},
        {"risk_aversion": 5, "max_slice": 0.25},
        {"risk_aversion": 5, "volume_profile": [0, 1, 1, 0, 1, 0]},
        {"risk_aversion": 5, "variance_profile": [0, 1, 0, 0, 1, 0]},
        {"intervals": 13, "market_power": 0.024, "target_cost": 0.024, "slices": "worked", "impact_exponent": 0.6},
        {"risk_aversion": 5, "max_slice": 0.3, "slices": "worked", "impact_profile": [3, 2, 1, 1, 1, 2]},
        {"risk_aversion": 5, "volume_profile": [2, 1, 1, 0, 1, 2], "slices": "worked", "impact_exponent": 0.2},
        {"risk_aversion": 5, "impact_exponent": 2},
    ],
    ids=str,
)
def test_converges_and_beats_n1_on_fresh_paths(name, changes):
    table = execsim.fit(name, BASE.replace(**changes), paths=10_000)
    assert table.converged
    assert against_n1(table).verdict == "better"


def test_beats_n1_over_a_day_of_minutes():
    assert against_n1(execsim.fit("ps:6", BASE.replace(intervals=390), paths=5_000), 30_000).verdict == "better"


@both_models
@pytest.mark.parametrize(
    "changes",
    [
        {"intervals": 1},
        {"intervals": 2},
        {"risk_aversion": 0},
        {"target_cost": 1e12},
        {"target_cost": -1e12, "market_power": 1e-4},
        {"max_slice": (1 + 1e-5) / 6},
        {"max_slice": (1 - 9e-10) / 6},
        {"variance_profile": [0, 0, 0, 0, 0, 1]},
        {"volume_profile": [0, 0, 1, 0, 0, 0]},
        {"risk_aversion": 1e6, "target_cost": 0.6},
    ],
    ids=str,
)
def test_is_n1_where_adapting_cannot_help(name, changes):
    problem = BASE.replace(**changes)
    table = execsim.fit(name, problem, paths=4_000)
    assert table.converged
    for row, fixed in zip(table.values, execsim.fit("n1", problem).remaining, strict=True):
        assert row == pytest.approx(fixed, abs=1e-3)


def test_a_sample_that_cannot_show_the_risk_gives_n1_and_does_not_claim_to_converge():
    table = execsim.fit("ps:6", BASE.replace(risk_aversion=1e6, target_cost=1))
    assert not table.converged
    assert np.concatenate(table.values).tolist() == execsim.fit("n1", table.problem).remaining.tolist()


def test_a_round_that_fails_gives_n1_and_does_not_claim_to_converge():
    trickle = BASE.replace(risk_aversion=20, impact_exponent=2, volume_profile=[1, 1, 1e-30, 1, 1e-12, 1])
    table = execsim.fit("ps:4", trickle, paths=2_000)
    assert not table.converged
    assert np.concatenate(table.values).tolist() == execsim.fit("n1", trickle).remaining.tolist()


def test_without_debiasing_a_table_bets_on_the_drift_of_its_sample():
    problem = BASE.replace(market_power=0.005, risk_aversion=0)
    assert against_n1(execsim.fit("ns:16:debias=false", problem, paths=4_000), 200_000).verdict == "worse"
    assert against_n1(execsim.fit("ns:16", problem, paths=4_000)).value == pytest.approx(0, abs=1e-8)


@both_models
def test_the_table_itself_keeps_the_cap(name):
    table = execsim.fit(name, BASE.replace(risk_aversion=5, max_slice=0.25), paths=10_000)
    ledger = simulate(table, table.units, paths=5_000, seed=3, traced=5_000).trace
    asked = -np.diff(ledger.wanted, axis=0, prepend=1.0)
    assert np.quantile(asked.max(axis=0), 0.99) == pytest.approx(0.25, abs=1e-3)


def test_the_reference_solver_gives_the_same_table():
    problem = BASE.replace(intervals=4)
    ours, theirs = (execsim.fit(f"ps:4:solver={name}", problem, paths=200) for name in ("newton", "cvxpy"))
    assert ours.rounds == theirs.rounds
    assert np.concatenate(ours.values) == pytest.approx(np.concatenate(theirs.values), abs=1e-3)


def test_a_fit_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ROUNDS", 2)
    table = execsim.fit("ps:6", BASE.replace(intervals=13, market_power=0.005), paths=20_000)
    assert (table.rounds, table.converged) == (2, False)


@both_models
def test_the_count_of_cores_changes_no_digit(name, monkeypatch):
    def fitted(cores):
        monkeypatch.setattr(kernels, "cores", lambda: cores)
        return execsim.fit(name, BASE.replace(intervals=20, risk_aversion=5), paths=25_000).to_frame()

    assert fitted(1).equals(fitted(3))


def test_sizes_beyond_the_limits_are_refused():
    with pytest.raises(execsim.InputError, match=r"159 fitting paths are too few for 16 regions\. Use at least 160"):
        execsim.fit("ns:16", BASE, paths=159)
    with pytest.raises(execsim.InputError, match="at most 20 regions"):
        execsim.fit("ps:22", BASE.replace(intervals=5_000))


def test_the_default_solver_does_not_import_cvxpy():
    script = "import sys, execsim; execsim.load_scenario('base-case').fit('ps:6'); assert 'cvxpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
