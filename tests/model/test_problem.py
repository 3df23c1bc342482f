import pickle

import numpy as np
import pytest

import execsim
from tests.orders import BASE


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"intervals": 0}, "intervals: should be greater than or equal to 1"),
        ({"intervals": 5001}, "intervals: should be less than or equal to 5000"),
        ({"intervals": 2.5}, "intervals: should be a whole number"),
        ({"intervals": True}, "intervals: should be a number"),
        ({"intervals": "6"}, "intervals: should be a number, without quotes"),
        ({"market_power": 0}, "market_power: should be greater than 0"),
        ({"risk_aversion": -1}, "risk_aversion"),
        ({"target_cost": float("nan")}, "target_cost: should be a finite number"),
        ({"gamma": 1}, "gamma: unknown key. Did you mean 'risk_aversion'"),
        ({"max_slice": float("nan")}, "max_slice: should be a share"),
        ({"max_slice": "0.3"}, "max_slice: should be a share"),
        ({"max_slice": 0.15}, r"at most 0\.9 of it"),
        ({"max_slice": 0.18, "volume_profile": [1, 1, 0, 1, 1, 1]}, r"at most 0\.9 of it"),
        ({"volume_profile": [1, 2]}, "volume_profile: has 2 entries"),
        ({"volume_profile": [1, 1, -1, 1, 1, 1]}, r"volume_profile\[3\]"),
        ({"variance_profile": [0] * 6}, "variance_profile: needs at least one entry above zero"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(execsim.InputError, match=message):
        BASE.replace(**changes)


def test_numpy_values_are_welcome_and_problems_compare_by_value():
    first = BASE.replace(intervals=np.int64(3), volume_profile=np.array([1, 2, 1]), max_slice=np.full(3, 0.5))
    second = BASE.replace(intervals=3, volume_profile=[1, 2, 1], max_slice=[0.5] * 3)
    assert first.volume_shares.tolist() == second.volume_shares.tolist() == [0.25, 0.5, 0.25]
    assert first == second == pickle.loads(pickle.dumps(first))
    assert len({first, second, BASE}) == 2


def test_a_cap_that_just_lets_the_order_finish_is_accepted():
    assert BASE.replace(intervals=49, max_slice=1 / 49).ceilings[0] == pytest.approx(48 / 49)
