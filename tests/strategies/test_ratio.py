import json

import numpy as np
import pytest

import execsim
from execsim_strategies.solvers.ratio.fit import Sampler
from execsim_strategies.solvers.ratio.gradient import BY_COST, BY_KEEP
from tests.orders import BASE
from tests.strategies.yardstick import paired_losses, random_problem, with_desk_parts


def shortfall_and_gap(problem):
    n1, ratio, best = (paired_losses(execsim.fit(name, problem), 20_000).mean() for name in ("n1", "ratio", "optimal"))
    return ratio - best, n1 - best


def test_it_closes_most_of_the_gap_on_the_reference_cases(shared):
    for case in json.loads((shared / "reference-values.json").read_text()):
        shortfall, _ = shortfall_and_gap(execsim.Problem(**case["problem"]))
        assert shortfall < 0.07 * (case["n1"] - case["optimal"])


@pytest.mark.parametrize(
    "problem",
    [
        BASE.replace(market_power=0.005, risk_aversion=50, target_cost=0.05),
        BASE.replace(market_power=0.02, risk_aversion=10, max_slice=0.3),
        BASE.replace(risk_aversion=5, variance_profile=[0, 0, 1, 1, 1, 1]),
        *(random_problem(seed, (3, 6, 9)) for seed in range(6)),
    ],
)
def test_it_holds_up_on_other_problems(problem):
    shortfall, gap = shortfall_and_gap(problem)
    assert shortfall < max(0.1 * gap, 5e-5)


@pytest.mark.parametrize("seed", range(6))
def test_it_closes_most_of_the_gap_under_the_desk_model(seed):
    shortfall, gap = shortfall_and_gap(with_desk_parts(random_problem(seed, (3, 6, 9)), seed))
    assert shortfall < max(0.15 * gap, 5e-5)  # concave impact makes the holding, which it cannot see, matter more


@pytest.mark.parametrize(("name", "size"), [("ratio", 13), ("ratio:2", 2), ("ratio:breakpoints=7", 7)])
def test_rows_have_the_breakpoints_asked_for(name, size):
    table = execsim.fit(name, BASE)
    assert table.ratio
    assert [len(row) for row in table.values] == [1, size, size, size, size, 1]


def test_without_risk_aversion_each_row_is_one_number():
    table = execsim.fit("ratio", BASE.replace(risk_aversion=0))
    assert np.concatenate(table.values) == pytest.approx([5 / 6, 4 / 5, 3 / 4, 2 / 3, 1 / 2, 0], abs=1e-5)


@pytest.mark.parametrize("name", ["ratio:1", "ratio:51", "ratio:2.5", "ratio:many"])
def test_a_bad_number_of_breakpoints_is_refused(name):
    with pytest.raises(execsim.InputError, match="breakpoints"):
        execsim.fit(name, BASE)


@pytest.mark.parametrize("parts", [{}, {"slices": "worked", "impact_exponent": 0.6}], ids=["classic", "desk"])
@pytest.mark.parametrize("cap", [None, 0.27])
def test_the_gradient_agrees_with_finite_differences(cap, parts):
    sampler = Sampler(BASE.replace(intervals=4, risk_aversion=5, max_slice=cap, **parts), seed=1)
    table = np.array([[[-0.4, -0.05, 0.5]] * 3, [[0.8, 0.72, 0.9], [0.75, 0.55, 0.7], [0.6, 0.4, 0.55]]])
    hedges, starts, paths = np.zeros((3, 3)), sampler.starts(3), 2**12
    gradients = sampler.run(*table, hedges + 1, starts, paths)[1] / paths  # a hedge of one drops the mean's noise
    for place in np.ndindex(table.shape):
        nudge = np.zeros_like(table)
        nudge[place] = 1e-7
        up, down = (sampler.run(*moved, hedges, starts, paths)[0] for moved in (table + nudge, table - nudge))
        assert (up - down) / 2e-7 == pytest.approx(gradients[(*place[1:], (BY_COST, BY_KEEP)[place[0]])], abs=1e-4)
