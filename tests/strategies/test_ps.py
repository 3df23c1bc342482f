import numpy as np
import pytest

import execsim
from execsim.market.prices import Stream
from execsim.market.simulator import simulate
from execsim_strategies.solvers.fixed_schedule import centre_score
from tests.orders import BASE


def fitting_costs(table):
    return simulate(table, table.units, paths=20_000, seed=1, stream=Stream.FIT, traced=20_000).trace


def test_the_table_is_a_butterfly():
    table = execsim.fit("ps", BASE)
    assert [len(row) for row in table.values] == [1, 5, 5, 5, 5, 1]
    for row in table.values[1:5]:
        assert np.sign(np.diff(row)).tolist() == [-1, -1, 1, 1]


@pytest.mark.parametrize(("risk_aversion", "score"), [(0, 0), (1, 0.276030), (5, 0.706530)])
def test_equation_25(risk_aversion, score):
    assert centre_score(risk_aversion) == pytest.approx(score, abs=1e-6)


def test_breakpoints_follow_alpha_and_the_centre_formula():
    table = execsim.fit("ps:6:alpha=0.1", BASE, paths=20_000)
    ledger, middles = fitting_costs(table), np.array([row[len(row) // 2] for row in table.values])
    impact = 0.6 * np.square(np.diff(ledger.remaining, axis=0, prepend=1.0)).mean(axis=1)
    for k in range(2, 6):
        centre = 0.1 - impact[k - 1 :].sum() - 0.276030 * np.sqrt(np.square(middles[k - 1 :]).sum() / 6)
        assert table.costs[k - 1][2] == pytest.approx(centre, abs=1e-3)
        shares = np.bincount(np.searchsorted(table.costs[k - 1], ledger.cost[k - 2])) / 20_000
        assert shares[[0, 5]] == pytest.approx(0.1, abs=0.005)
        assert shares[[1, 3]] == pytest.approx(shares[[2, 4]], abs=0.01)


def test_two_regions_make_a_v_with_no_flat_ends():
    table = execsim.fit("ps:2", BASE, paths=20_000)
    costs = fitting_costs(table).cost
    for k in range(2, 6):
        assert np.sign(np.diff(table.values[k - 1])).tolist() == [-1, 1]
        assert table.costs[k - 1][[0, 2]] == pytest.approx([costs[k - 2].min(), costs[k - 2].max()], abs=0.03)


@pytest.mark.parametrize("target", [-0.7, 0.8])
def test_a_centre_beyond_the_flat_ends_keeps_all_its_breakpoints(target):
    table = execsim.fit("ps:8", BASE.replace(target_cost=target), paths=10_000)
    assert [len(row) for row in table.costs[1:5]] == [7] * 4


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ps:5", "even.*ps:4 or ps:6"),
        ("ps:1", "even.*Use ps:2"),
        ("ps:0", "greater than or equal to 2"),
        ("ps:1000000", "less than or equal to 100"),
        ("ps:6:alpha=0.5", "alpha"),
        ("ps:6:alpha=nan", "alpha"),
        ("ps:6:solver=clarabell", "not an installed solver.*'clarabel'"),
        ("ps:6:solver=osqp", "second-order cones"),
    ],
)
def test_bad_settings_are_refused(name, message):
    with pytest.raises(execsim.InputError, match=message):
        execsim.fit(name, BASE, paths=100)
