"""VWAP, Almgren-Chriss and percent of volume."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

import execsim
from execsim.market.simulator import replay
from execsim.model.builder import build
from execsim.model.schedules import exact_cost
from execsim.model.units import Units
from tests.orders import BASE, units_with
from tests.strategies.yardstick import random_problem


def slices(remaining):
    return -np.diff(remaining, prepend=1.0)


def test_vwap_follows_the_volume_and_shares_out_what_a_cap_holds_back():
    problem = BASE.replace(volume_profile=[10, 2, 0, 1, 3, 4])
    assert slices(execsim.fit("vwap", problem).remaining) == pytest.approx([0.5, 0.1, 0, 0.05, 0.15, 0.2])
    capped = execsim.fit("vwap", problem.replace(max_slice=0.25))
    assert slices(capped.remaining) == pytest.approx([0.25, 1 / 6, 0, 1 / 12, 0.25, 0.25])


def test_almgren_chriss_gives_the_published_example():
    """Five days of a million shares at 50, restated with the five days as one trading day."""
    risk = 0.95 * math.sqrt(5)
    market = execsim.Market(
        price=50,
        daily_volatility=risk / 50,
        daily_volume=25e6,
        temporary_impact=2.5e-6 / 5,
        permanent_impact=2.5e-7,
        half_spread_bps=0.0625 / 50 * 1e4,
    )
    units = build(execsim.Order(symbol="XYZ", side="sell", quantity=1e6, intervals=5), market)
    left = execsim.fit(f"almgren-chriss:{1e-6 * risk * 1e6!r}", units.problem).remaining
    cost = exact_cost(units.problem, left)
    assert slices(left) * 1e6 == pytest.approx([458044.45, 252101.33, 141956.73, 85755.69, 62141.80], abs=0.005)
    assert units.cash(units.reported_cost(cost.mean)) == pytest.approx(911226.99, abs=0.005)
    assert units.cash(cost.std * units.cost_scale) == pytest.approx(603430.67, abs=0.005)


@pytest.mark.parametrize("intervals", [1, 2, 49, 5000])
@pytest.mark.parametrize("penalty", [0, 1e-300, 1e-9, 3, 1e7, 1e308])
def test_the_closed_form_agrees_with_the_recursion_at_any_scale(intervals, penalty):
    even = BASE.replace(intervals=intervals)
    uneven = even.replace(variance_profile=[1] * (intervals - 1) + [1 + 1e-13])
    closed, recursive = (execsim.fit(f"almgren-chriss:{penalty}", problem).remaining for problem in (even, uneven))
    assert closed == pytest.approx(recursive, abs=1e-9)
    assert closed[-1] == 0
    if penalty < 1e-100:
        assert slices(closed) == pytest.approx(1 / intervals)


@pytest.mark.parametrize("seed", range(10))
def test_almgren_chriss_is_the_constrained_mean_variance_optimum(seed):
    problem = random_problem(seed, (4, 6, 9))

    def utility(sizes):
        cost = exact_cost(problem, 1 - np.cumsum(sizes))
        return cost.mean + 2 * cost.std**2

    ours = slices(execsim.fit("almgren-chriss:variance_penalty=2", problem).remaining)
    bounds, whole = [(0, cap) for cap in problem.caps], {"type": "eq", "fun": lambda sizes: sizes.sum() - 1}
    best = minimize(utility, problem.caps / problem.caps.sum(), bounds=bounds, constraints=whole, tol=1e-12)
    assert (ours <= problem.caps + 1e-12).all()
    assert utility(ours) == pytest.approx(best.fun, abs=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_the_default_penalty_scores_as_well_as_n1_and_can_be_given_back(seed):
    problem = random_problem(seed)
    policy = execsim.fit("almgren-chriss", problem)
    best = exact_cost(problem, execsim.fit("n1", problem).remaining).objective
    assert exact_cost(problem, policy.remaining).objective == pytest.approx(best, abs=1e-9)
    again = execsim.fit(f"almgren-chriss:{policy.parameters['variance_penalty']!r}", problem)
    assert np.array_equal(again.remaining, policy.remaining)


def traded(name, units, relative_volume=1.0):
    shape = (units.problem.intervals, 1)
    policy = execsim.fit(name, units.problem)
    return replay(policy, units, np.full(shape, units.price), np.full(shape, relative_volume)).trace.shares[:, 0]


def test_pov_trades_its_share_of_the_volume_until_done():
    units = units_with(intervals=5, market={"volume_profile": [2, 1, 0, 3, 4]})
    assert traded("pov:0.1", units) == pytest.approx([400_000, 200_000, 0, 400_000, 0])
    assert traded("pov:0.1", units, 1.5) == pytest.approx([600_000, 300_000, 0, 100_000, 0])
    assert traded("pov:0.1", units, 0.5) == pytest.approx([200_000, 100_000, 0, 300_000, 400_000])
    assert traded("pov:0.01", units) == pytest.approx([40_000, 20_000, 0, 60_000, 880_000])
    assert traded("pov:pace=2", units) == pytest.approx(traded("pov:0.1", units))


@pytest.mark.parametrize("seed", range(15))
def test_no_pace_beats_the_default_and_the_table_shows_what_is_traded(seed):
    problem = random_problem(seed)
    scores = {}
    for name in ("pov", *(f"pov:pace={pace}" for pace in (0.5, 1, 1.1, 1.5, 2, 4, 20))):
        left = 1 - np.cumsum(traded(name, Units(problem)))
        assert execsim.fit(name, problem).to_frame()["remaining"].to_numpy() == pytest.approx(left, abs=1e-8)
        scores[name] = exact_cost(problem, left).objective
    assert scores["pov"] <= min(scores.values()) + 1e-6


def test_a_loaded_pov_policy_still_follows_the_volume(tmp_path):
    execsim.fit("pov:0.1", BASE.replace(participation=0.1)).save(tmp_path / "pov.json")
    policy = execsim.load_policy(tmp_path / "pov.json")
    assert policy.parameters == {"pace": 1, "rate": 0.1}
    kept = policy.decide(execsim.Interval(3, np.full(4, 0.7), 0.0, np.array([0, 1, 1.5, 9])))
    assert kept == pytest.approx([0.7, 0.5, 0.25, 0])
    with pytest.raises(execsim.InputError, match="relative_volume"):
        policy.decide(execsim.Interval(3, 0.7, 0.0, math.nan))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pov:0.1", "pov:pace=2"),
        ("pov:10", "write 0.1 for 10%"),
        ("pov:0", "greater than 0"),
        ("pov:0.1:pace=2", "one of the two"),
        ("almgren-chriss:-1", "variance_penalty"),
        ("almgren-chriss:nan", "variance_penalty"),
        ("almgren-chriss:lambda=1", "variance_penalty"),
    ],
)
def test_bad_settings_are_explained(name, message):
    with pytest.raises(execsim.InputError, match=message):
        execsim.fit(name, BASE)
