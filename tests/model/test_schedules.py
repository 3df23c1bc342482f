import numpy as np
import pytest
from scipy import integrate, stats

from execsim.model.schedules import exact_cost, normal_lpm, proportional_schedule
from tests.orders import BASE


@pytest.mark.parametrize(
    ("changes", "schedule", "printed"),
    [
        ({}, [0.7226, 0.5116, 0.3475, 0.2154, 0.1030], (0.1135, 0.1665, 0.2800)),
        ({"risk_aversion": 5}, [0.6113, 0.3707, 0.2199, 0.1224, 0.0546], (0.1493, 0.1500, 0.8991)),
        ({"market_power": 0.2}, [0.7796, 0.5898, 0.4232, 0.2732, 0.1340], (0.2066, 0.2387, 0.4454)),
        ({"target_cost": 0.2}, [0.7187, 0.5064, 0.3426, 0.2116, 0.1010], (0.1144, 0.1192, 0.2336)),
    ],
)
def test_equation_9_reproduces_table_2_at_the_printed_schedules(changes, schedule, printed):
    cost = exact_cost(BASE.replace(**changes), [*schedule, 0])
    assert (cost.mean, cost.lpm, cost.objective) == pytest.approx(printed, abs=1e-4)


@pytest.mark.parametrize("target", [-3, -0.2, 0.1, 0.9, 2.5])
def test_lpm_equals_its_integral(target):
    integral = integrate.quad(lambda cost: (cost - target) * stats.norm.pdf(cost, 0.1, 0.5), target, 8)[0]
    assert normal_lpm(0.1, 0.5, target) == pytest.approx(integral, rel=1e-8)


def test_lpm_of_a_certain_cost_or_a_far_target():
    assert [normal_lpm(0.25, 0, target) for target in (0, 0.25, 1)] == [0.25, 0, 0]
    assert [normal_lpm(0, 1, target) for target in (-1e12, 1e12)] == [1e12, 0]


def test_what_a_cap_holds_back_is_shared_among_the_other_intervals():
    problem = BASE.replace(intervals=4, max_slice=[0.1, 1, 1, 1], volume_profile=[1, 1, 0, 1])
    assert -np.diff(proportional_schedule(problem), prepend=1) == pytest.approx([0.1, 0.45, 0, 0.45])
