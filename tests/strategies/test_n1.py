import json
import math

import numpy as np
import pytest
from scipy.optimize import minimize

import execsim
from execsim.model.arrays import sums_after
from execsim.model.schedules import exact_cost, proportional_schedule
from tests.orders import BASE
from tests.strategies.yardstick import with_desk_parts


def slices_of(problem):
    return -np.diff(execsim.fit("n1", problem).remaining, prepend=1.0)


def objective(problem, slices):
    return exact_cost(problem, sums_after(slices)).objective


def test_matches_the_reference_values(shared):
    for case in json.loads((shared / "reference-values.json").read_text()):
        problem = execsim.Problem(**case["problem"])
        remaining = execsim.fit("n1", problem).remaining
        assert exact_cost(problem, remaining).objective == pytest.approx(case["n1"], abs=1e-6)
        assert remaining == pytest.approx([*case["n1_schedule"], 0], abs=2e-4)


def test_matches_the_reference_values_of_the_desk_model(shared):
    for case in json.loads((shared / "reference-values-desk.json").read_text()):
        problem = execsim.Problem(**case["problem"])
        remaining = execsim.fit("n1", problem).remaining
        assert exact_cost(problem, remaining).objective == pytest.approx(case["n1"], abs=1e-6)
        assert remaining == pytest.approx([*case["n1_remaining"], 0], abs=1e-4)
        uniform = execsim.fit("uniform", problem).remaining
        assert exact_cost(problem, uniform).objective == pytest.approx(case["uniform"], abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_a_general_optimiser_on_uneven_capped_days(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 10))
    volumes, variances, caps = rng.uniform(0.2, 2, (3, count))
    volumes[rng.integers(count)] = variances[rng.integers(count)] = 0
    problem = execsim.Problem(
        intervals=count,
        market_power=10 ** rng.uniform(-2, 0),
        risk_aversion=10 ** rng.uniform(-1, 1.5),
        target_cost=rng.uniform(-0.3, 0.6),
        volume_profile=volumes.tolist(),
        variance_profile=variances.tolist(),
        max_slice=(caps / caps[volumes > 0].sum() * rng.uniform(1.05, 3)).tolist(),
    )
    problem = with_desk_parts(problem, seed) if seed >= 15 else problem
    other = minimize(
        lambda slices: objective(problem, slices),
        -np.diff(proportional_schedule(problem), prepend=1.0),
        method="SLSQP",
        bounds=[(0, cap) for cap in problem.caps],
        constraints={"type": "eq", "fun": lambda slices: slices.sum() - 1},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    ours = slices_of(problem)
    assert (ours >= 0).all()
    assert (ours <= problem.caps + 1e-12).all()
    assert objective(problem, ours) == pytest.approx(other.fun, abs=1e-7)


@pytest.mark.parametrize(("slices", "exponent"), [("instant", 1), ("worked", 0.2), ("worked", 2)])
@pytest.mark.parametrize("intervals", [1, 2, 390, 5_000])
@pytest.mark.parametrize(
    ("market_power", "risk_aversion", "target_cost"),
    [(0.1, 1, 0.1), (1e-4, 1e6, 0.01), (1e-4, 1, 0.1), (1e-4, 1e6, 3), (100, 1e6, 100), (100, 1e-3, 100)],
)
def test_no_move_between_two_slices_helps_at_any_scale(
    intervals, market_power, risk_aversion, target_cost, slices, exponent
):
    problem = execsim.Problem(
        intervals=intervals, market_power=market_power, risk_aversion=risk_aversion, target_cost=target_cost
    ).replace(slices=slices, impact_exponent=exponent)
    slices, rng = slices_of(problem), np.random.default_rng(1)
    best = objective(problem, slices)
    assert slices.min() >= 0
    assert slices.sum() == pytest.approx(1)
    for _ in range(60):
        source, sink = rng.choice(intervals, p=slices / slices.sum()), rng.integers(intervals)
        moved, size = slices.copy(), slices[source] * 10 ** rng.uniform(-4, 0)
        moved[source] -= size
        moved[sink] += size
        assert objective(problem, moved) >= best * (1 - 1e-9)
    for power in (0.99, 1.01):  # a little more or less urgent throughout
        assert exact_cost(problem, np.minimum(sums_after(slices), 1) ** power).objective >= best * (1 - 1e-9)


def test_an_even_day_decays_as_a_hyperbolic_sine():
    remaining = execsim.fit("n1", BASE.replace(intervals=390)).remaining
    rate = math.acosh((1 + remaining[1]) / (2 * remaining[0]))
    assert remaining == pytest.approx(np.sinh(rate * np.arange(389, -1, -1)) / math.sinh(rate * 390), abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [{"risk_aversion": 0}, {"target_cost": 1e12}, {"target_cost": -1e12}, {"variance_profile": [0, 0, 0, 0, 0, 1]}],
    ids=str,
)
def test_follows_the_volume_when_risk_does_not_count(changes):
    problem = BASE.replace(volume_profile=[3, 2, 0, 1, 1, 3], **changes)
    assert slices_of(problem) == pytest.approx(problem.volume_shares, abs=1e-12)


@pytest.mark.parametrize("room", [-5e-10, 0, 1e-7])
def test_caps_that_barely_let_the_order_finish(room):
    problem = BASE.replace(intervals=49, risk_aversion=50, max_slice=(1 + room) / 49)
    assert slices_of(problem) == pytest.approx(np.full(49, 1 / 49), abs=2e-7)
