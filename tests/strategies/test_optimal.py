import json

import numpy as np
import pytest
from scipy.special import ndtr

import execsim
from execsim import Interval, kernels
from execsim.market.simulator import simulate
from execsim.model.schedules import exact_cost
from execsim.model.units import Units
from execsim.policy.grid import rescaled
from execsim.studies.statistics import Estimate, losses
from execsim_strategies.solvers.induction.meshes import diffuse
from tests.orders import BASE
from tests.strategies.yardstick import paired_losses, plain_optimum, random_problem, with_desk_parts

DESK = BASE.replace(market_power=0.025, target_cost=0.025, slices="worked", impact_exponent=0.6)
CORNERS = [
    BASE.replace(market_power=0.005, risk_aversion=50, target_cost=0.5),
    BASE.replace(market_power=0.005, risk_aversion=50, target_cost=-0.1, intervals=9),
    BASE.replace(market_power=2, risk_aversion=50, target_cost=2.5),
    BASE.replace(market_power=0.02, risk_aversion=20, target_cost=0.4, max_slice=0.2),
    BASE.replace(risk_aversion=5, volume_profile=[9, 0, 1, 3, 1, 0], variance_profile=[1, 4, 0, 9, 1, 1]),
]


def flat_market_path(policy):
    held, cost, path = 1.0, 0.0, []
    for index, impact in enumerate(policy.problem.impact_weights, 1):
        path.append(policy.decide(Interval(index, held, cost)))
        held, cost = path[-1], cost + impact * (held - path[-1]) ** (1 + policy.problem.impact_exponent)
    return np.array(path)


@pytest.mark.parametrize("problem", CORNERS + [random_problem(seed, (3, 4, 6)) for seed in range(8)])
def test_it_closes_the_gap_to_a_plain_solver(problem):
    plain = paired_losses(plain_optimum(problem, rows=60, columns=400)[0], 20_000)
    n1, ours = (paired_losses(execsim.fit(name, problem), 20_000) for name in ("n1", "optimal"))
    assert (ours - plain).mean() < max(0.02 * (n1 - plain).mean(), 5e-5)


@pytest.mark.parametrize("seed", [0, 10, 20, 21])
def test_it_closes_the_gap_to_a_plain_solver_of_the_desk_model(seed):
    problem = with_desk_parts(random_problem(seed, (2, 3, 4, 6)), seed)
    plain = paired_losses(plain_optimum(problem, rows=24, columns=100)[0], 20_000)
    n1, ours = (paired_losses(execsim.fit(name, problem), 20_000) for name in ("n1", "optimal"))
    assert (n1 - plain).mean() > 5e-4
    assert (ours - plain).mean() < 0.005 * (n1 - plain).mean()


@pytest.mark.parametrize(("factor", "target"), [(0.5, 0.01), (0.8, 0.3), (2, 0.06)])
@pytest.mark.parametrize("exponent", [0.3, 0.6, 1])
def test_one_table_serves_other_orders_as_well_as_a_fresh_fit(factor, target, exponent):
    fitted = DESK.replace(intervals=48, impact_exponent=exponent)
    problem = fitted.replace(market_power=factor * fitted.market_power, target_cost=target)
    n1, fresh = (paired_losses(execsim.fit(name, problem), 3_000).mean() for name in ("n1", "optimal"))
    served = paired_losses(rescaled(execsim.fit("optimal", fitted), problem), 3_000).mean()
    assert abs(served - fresh) < 0.01 * (n1 - fresh)


def test_a_table_declines_orders_that_it_does_not_reach():
    capped, table = DESK.replace(max_slice=0.5), execsim.fit("optimal", DESK)
    assert rescaled(table, capped) is None
    assert rescaled(table, DESK.replace(market_power=2.01 * DESK.market_power)) is None
    assert rescaled(execsim.fit("optimal", capped), DESK) is None
    assert rescaled(execsim.fit("optimal", BASE), BASE.replace(market_power=0.11)) is None


@pytest.mark.parametrize("file", ["reference-values.json", "reference-values-desk.json"])
def test_it_reaches_the_reference_values(shared, file):
    for case in json.loads((shared / file).read_text()):
        problem = execsim.Problem(**case["problem"])
        pairs = max(2_000_000 // problem.intervals, 40_000)
        n1, ours = (paired_losses(execsim.fit(name, problem), pairs) for name in ("n1", "optimal"))
        closed = Estimate.of((n1 - ours) / (case["n1"] - case["optimal"]))
        assert closed.high > 0.98
        assert closed.half_width < 0.06


def test_the_plain_solver_finds_the_reference_value(shared):
    case = json.loads((shared / "reference-values.json").read_text())[1]
    _, objective = plain_optimum(execsim.Problem(**case["problem"]), rows=60, columns=400)
    assert objective == pytest.approx(case["optimal"], abs=2e-4)


def test_a_day_of_minutes_beats_n1_in_the_simulator_and_makes_a_small_exact_file(tmp_path):
    problem = BASE.replace(intervals=390, risk_aversion=5)
    policy = execsim.fit("optimal", problem)
    ours, n1 = (
        losses(simulate(one, Units(problem), paths=8_000, seed=3).costs, 0.1, 5)
        for one in (policy, execsim.fit("n1", problem))
    )
    assert Estimate.of(ours - n1).high < 0
    policy.save(tmp_path / "policy.json")
    assert (tmp_path / "policy.json").stat().st_size < 5e6
    assert np.array_equal(paired_losses(execsim.load_policy(tmp_path / "policy.json"), 50), paired_losses(policy, 50))


@pytest.mark.parametrize("seed", range(12))
def test_with_two_intervals_there_is_nothing_to_adapt_to(seed):
    problem = random_problem(seed, (2,))
    ours, best = (exact_cost(problem, flat_market_path(execsim.fit(name, problem))) for name in ("optimal", "n1"))
    assert ours.objective == pytest.approx(best.objective, abs=1e-5)


@pytest.mark.parametrize("changes", [{"risk_aversion": 0}, {"target_cost": 1e9}, {"target_cost": -1e3}], ids=str)
@pytest.mark.parametrize("cap", [None, 0.22])
def test_where_risk_cannot_matter_it_is_vwap(changes, cap):
    problem = BASE.replace(volume_profile=[5, 2, 0, 1, 2, 6], max_slice=cap, **changes)
    expected = execsim.fit("vwap", problem).remaining
    assert flat_market_path(execsim.fit("optimal", problem)) == pytest.approx(expected, abs=1e-3 if cap else 1e-5)


@pytest.mark.parametrize("trickle", [1e-30, 1e-12, 1e-6])
@pytest.mark.parametrize("parts", [{}, {"slices": "worked", "impact_exponent": 2}], ids=["classic", "desk"])
def test_a_trickle_of_volume_is_as_good_as_none(trickle, parts):
    problem = BASE.replace(risk_aversion=50, volume_profile=[3, 1, 1, 0, 1, 1], variance_profile=[0, 0, 1, 1, 3, 1])
    problem = problem.replace(**parts)
    nearly = problem.replace(volume_profile=[3, 1, 1, trickle, 1, 1])
    without, trickling = (paired_losses(execsim.fit("optimal", one), 2_000).mean() for one in (problem, nearly))
    assert trickling == pytest.approx(without, abs=5e-5)


@pytest.mark.parametrize("name", ["n1", "optimal"])
def test_without_risk_aversion_it_trades_where_impact_is_cheapest(name):
    volumes, dearness = np.array([5, 2, 0, 1, 2, 6]), np.array([3, 2, 1, 1, 1, 2])
    problem = DESK.replace(risk_aversion=0, volume_profile=volumes.tolist(), impact_profile=dearness.tolist())
    slices = volumes * dearness ** (-1 / 0.6)  # equal marginal costs
    expected = 1 - np.cumsum(slices) / slices.sum()
    assert flat_market_path(execsim.fit(name, problem)) == pytest.approx(expected, abs=1e-4)


def test_far_from_the_target_it_spreads_whatever_is_left_evenly():
    policy = execsim.fit("optimal", BASE.replace(intervals=20, risk_aversion=5))
    held = np.array([0, 1e-9, 0.01, 0.25, 0.6, 1])  # the last two are behind any plan, as after a halt
    for cost in (-1e300, -50, 50, 1e300):
        assert policy.decide(Interval(16, held, cost)) == pytest.approx(0.8 * held, abs=1e-4)


def test_an_order_far_behind_decides_as_a_new_order_for_the_rest_would():
    late = execsim.fit("optimal", BASE.replace(intervals=16, risk_aversion=5))
    # The last quarter of the day has half the deviation and four times the impact.
    fresh = execsim.fit("optimal", BASE.replace(intervals=4, risk_aversion=5, market_power=0.8, target_cost=1.0))
    assert late.decide(Interval(13, 1.0, -0.4)) == pytest.approx(fresh.decide(Interval(1, 1.0, 0.0)), abs=1e-3)


def test_an_order_too_far_behind_to_finish_trades_at_its_cap():
    policy = execsim.fit("optimal", BASE.replace(max_slice=0.2))
    assert policy.decide(Interval(4, 0.9, np.array([-9, 0, 9]))) == pytest.approx(0.7)


@pytest.mark.parametrize("name", ["optimal", "ratio"])
def test_one_core_gives_the_same_bits(name, monkeypatch):
    problem = BASE.replace(max_slice=0.3)
    together = execsim.fit(name, problem)._data()
    monkeypatch.setattr(kernels, "_one_core", True)
    assert execsim.fit(name, problem)._data() == together


def test_diffusing_a_step_gives_the_normal_distribution():
    offsets = np.sinh(np.linspace(-5, 5, 257)) / 12
    values = np.heaviside(offsets, 0.5)[:, None].copy()
    diffuse(values, offsets, 0.49, 8)
    assert values[:, 0] == pytest.approx(ndtr(offsets / 0.7), abs=3e-4)
