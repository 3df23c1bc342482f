import numpy as np
import pytest

import execsim
from execsim.market.prices import Stream
from execsim.market.simulator import simulate
from tests.orders import BASE


def test_the_steps_share_the_fitting_paths_equally():
    table = execsim.fit("ns", BASE, paths=16_000)
    costs = simulate(table, table.units, paths=16_000, seed=1, stream=Stream.FIT, traced=16_000).trace.cost
    assert table.steps
    assert [len(row) for row in table.values] == [1, 16, 16, 16, 16, 1]
    for k in range(2, 6):
        assert np.bincount(np.searchsorted(table.costs[k - 1], costs[k - 2])) == pytest.approx([1_000] * 16, rel=0.08)


def test_one_step_is_n1_fitted_on_a_sample():
    table = execsim.fit("ns:1", BASE)
    assert np.concatenate(table.values) == pytest.approx(execsim.fit("n1", BASE).remaining, abs=3e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [("ns:0", "greater than or equal to 1"), ("ns:101", "100"), ("ns:2.5", "whole number"), ("ns:4:alpha=1", "alpha")],
)
def test_bad_settings_are_refused(name, message):
    with pytest.raises(execsim.InputError, match=message):
        execsim.fit(name, BASE)
