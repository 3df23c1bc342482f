"""The specialised solver of a round, held to the CVXPY reference."""

import numpy as np
import pytest

from execsim.fitting import find_strategy
from execsim_strategies.solvers.fixed_schedule import best_schedule
from execsim_strategies.solvers.tables import newton
from execsim_strategies.solvers.tables.expansion import solve_round
from execsim_strategies.solvers.tables.iteration import Iteration
from execsim_strategies.solvers.tables.reference import solve_with_cvxpy
from tests.orders import BASE
from tests.strategies.yardstick import holdings, objective, with_desk_parts

URGENT = BASE.replace(market_power=0.02, risk_aversion=10)
both_models = pytest.mark.parametrize("name", ["ps:6", "ns:8"])


def first_round(name, problem, paths=300, seed=1):
    return Iteration(find_strategy(name), problem, best_schedule(problem), paths, seed, steps="ns" in name).freeze()


def agreed_slices(frozen, solver="CLARABEL"):
    """Check that the solvers agree, and return our slices on every path."""
    ours, solved = solve_round(frozen)
    theirs, solved_too = solve_with_cvxpy(frozen, solver)
    assert solved
    assert solved_too
    assert objective(frozen, ours) == pytest.approx(objective(frozen, theirs), abs=1e-6 * max(frozen.scale, 1))
    assert holdings(frozen, ours) == pytest.approx(holdings(frozen, theirs), abs=2e-3)
    slices = -np.diff(holdings(frozen, ours), axis=0)
    assert slices.min() >= -1e-9
    assert (slices <= frozen.problem.caps[:, None] + 1e-9).all()
    return slices


@both_models
def test_agrees_with_scs(name):
    frozen = first_round(name, BASE.replace(intervals=4), 200)
    assert agreed_slices(frozen, "SCS").min() > 0.01
    assert objective(frozen, newton.solve_with_newton(frozen)[0]) < objective(frozen, frozen.start) - 1e-3


@both_models
def test_agrees_where_the_ordering_limits_bind(name, monkeypatch):
    frozen = first_round(name, URGENT)
    assert agreed_slices(frozen)[1:-1].min() < 1e-8
    monkeypatch.setattr(newton.Limits, "add_broken", lambda *_: 0)
    assert np.diff(holdings(frozen, newton.solve_with_newton(frozen)[0]), axis=0)[1:-1].max() > 1e-3


@both_models
def test_agrees_where_caps_bind_on_some_paths(name):
    slices = agreed_slices(first_round(name, BASE.replace(risk_aversion=5, max_slice=0.25)))
    assert slices[2].max() > 0.25 - 1e-8
    assert slices[2].min() < 0.2


@pytest.mark.parametrize("seed", range(24))
def test_agrees_on_random_uneven_days(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(4, 8))
    volumes, variances = rng.uniform(0.3, 2, (2, count))
    volumes[rng.integers(count)] *= seed % 2
    variances[rng.integers(count)] *= seed % 3
    problem = BASE.replace(
        intervals=count,
        market_power=10 ** rng.uniform(-2, 0),
        risk_aversion=10 ** rng.uniform(-0.5, 1.5),
        target_cost=rng.uniform(-0.2, 0.5),
        volume_profile=volumes.tolist(),
        variance_profile=variances.tolist(),
        max_slice=rng.uniform(1.1, 3) / (count - 1),
    )
    problem = with_desk_parts(problem, seed // 2) if seed >= 12 else problem
    agreed_slices(first_round(["ps:2", "ps:6:debias=false", "ns:5:debias=false", "ns:8"][seed % 4], problem, 200, seed))


@both_models
@pytest.mark.parametrize("exponent", [0.6, 1])
def test_a_rough_search_is_within_its_own_tolerance(name, exponent):
    frozen = first_round(name, URGENT.replace(slices="worked", impact_exponent=exponent, max_slice=0.5), 3_000)
    (rough, solved), (exact, _) = solve_round(frozen, newton.ROUGH), solve_round(frozen)
    assert solved
    assert objective(frozen, rough) == pytest.approx(objective(frozen, exact), abs=newton.ROUGH * frozen.scale)
    assert np.diff(holdings(frozen, rough), axis=0).max() < newton.ROUGH


def test_stepping_with_the_near_paths_alone_loses_nothing(monkeypatch):
    frozen = first_round("ps:6", URGENT, 30_000)
    near = newton.solve_with_newton(frozen)[0]
    monkeypatch.setattr(newton._Search, "_reach", property(lambda _: np.inf, lambda *_: None), raising=False)
    assert objective(frozen, near) == pytest.approx(objective(frozen, newton.solve_with_newton(frozen)[0]), abs=1e-6)


def test_solves_an_urgent_day_whose_long_empty_tail_makes_the_limits_degenerate():
    problem = BASE.replace(intervals=200, market_power=0.005, risk_aversion=50, target_cost=0.005)
    frozen = first_round("ps:6", problem, 3_000)
    levels, solved = newton.solve_with_newton(frozen)
    assert solved
    assert np.diff(holdings(frozen, levels), axis=0).max() <= 1e-9


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STAGES", 1)
    assert not newton.solve_with_newton(first_round("ps:6", URGENT))[1]
