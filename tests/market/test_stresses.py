"""Each price process, impact model and fault of the venue against its moments or its closed form."""

import math

import numpy as np
import pytest
from scipy import stats

import execsim
from execsim.market.simulator import simulate
from execsim.market.stresses import (
    ERROR_CORRELATION,
    VOLATILITY_ERROR,
    VOLUME_ERROR,
    CheckedImpact,
    CheckedPrices,
    ReshapedImpact,
    ScaledImpact,
    StressedPrices,
)
from execsim.market.venue import Conditions
from execsim.model.schedules import exact_cost
from execsim.model.units import Units
from execsim.studies.statistics import Estimate
from tests.orders import BASE, adaptive_table, units_with

UNEVEN = BASE.replace(volume_profile=(3, 2, 1, 1, 2, 4), variance_profile=(5, 3, 1, 1, 2, 3))
DESK = UNEVEN.replace(slices="worked", impact_exponent=0.6, impact_profile=(5, 3, 1, 1, 2, 2))
REMAINING = np.array([0.6, 0.45, 0.3, 0.2, 0.12, 0.0])
HELD, SLICES = np.append(1.0, REMAINING[:-1]), -np.diff(REMAINING, prepend=1.0)
FLAT = StressedPrices(volatility=0)


def shocks(problem=UNEVEN, **stress):
    return StressedPrices(**stress).shocks(np.random.default_rng(5), problem, 200_000)


def outcome(remaining=REMAINING, paths=200_000, problem=UNEVEN, **conditions):
    policy = execsim.Schedule(problem, remaining)
    return simulate(policy, Units(problem), paths=paths, seed=3, conditions=Conditions(**conditions))


def certain_cost(remaining=REMAINING, **conditions):
    return outcome(remaining, 2, prices=FLAT, **conditions).costs[0]


def assert_mean(samples, expected):
    estimate = Estimate.of(samples)
    assert abs(estimate.value - expected) < 4 * estimate.stderr


@pytest.mark.parametrize(
    "stress", [{"tail_degrees": 7}, {"clustering": 0.5}, {"jumps": 0.5}, {"autocorrelation": -0.3}], ids=str
)
def test_a_change_of_shape_keeps_each_intervals_mean_and_variance(stress):
    for row in shocks(**stress):
        assert_mean(row, 0)
        assert_mean(row**2, 1)


def test_fat_tails_follow_students_t():
    assert stats.kstest(shocks(tail_degrees=4)[2], stats.t(4, scale=math.sqrt(2 / 4)).cdf).pvalue > 0.001


def test_clustering_links_the_sizes_of_moves_and_not_their_signs():
    moves, spread, persistence = shocks(clustering=0.3), 0.3, 0.5 ** (4 / 6)
    assert_mean(moves[0] ** 4, 3 * math.exp(4 * spread**2))
    for lag in (1, 3):
        assert_mean((moves[0] * moves[lag]) ** 2, math.exp(4 * spread**2 * persistence**lag))
        assert_mean(moves[0] * moves[lag], 0)


def test_jumps_are_compound_poisson_with_one_in_the_horizon():
    for row, mixed, rate in zip(shocks(jumps=1), shocks(jumps=0.5), UNEVEN.variance_shares, strict=True):
        assert_mean(1.0 * (row == 0), math.exp(-rate))
        assert_mean(mixed**4, 3 + 3 * 0.5**2 / rate)


def test_an_interval_without_variance_has_no_jump():
    assert np.isfinite(shocks(BASE.replace(variance_profile=(1, 0, 1, 1, 1, 1)), jumps=0.5)).all()


@pytest.mark.parametrize("correlation", [0.2, -0.2])
def test_a_schedules_variance_under_momentum_and_mean_reversion(correlation):
    exposure = REMAINING * np.sqrt(UNEVEN.variance_shares)
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    costs = outcome(prices=StressedPrices(autocorrelation=correlation)).costs
    assert_mean((costs - exact_cost(UNEVEN, REMAINING).mean) ** 2, exposure @ covariance @ exposure)


def test_volatility_and_drift_act_on_every_path_as_the_formula_says():
    mean, base = exact_cost(UNEVEN, REMAINING).mean, outcome(paths=50).costs
    stressed = outcome(paths=50, prices=StressedPrices(volatility=2, drift=0.25)).costs
    assert stressed == pytest.approx(mean + 2 * (base - mean) - 0.25 * UNEVEN.variance_shares @ REMAINING)


@pytest.mark.parametrize("side", ["sell", "buy"])
def test_favourable_drift_helps_and_more_impact_hurts_on_either_side(side):
    units = units_with(side=side, intervals=5)
    policy = execsim.Schedule(units.problem, [0.8, 0.6, 0.4, 0.2, 0])

    def bps(**conditions):
        costs = simulate(policy, units, paths=2, seed=1, conditions=Conditions(**conditions)).costs
        return units.reported_cost(costs[0])

    # 20 bps of temporary impact, 0.4 of each earlier share's 4 bps of permanent impact, and 1.2 of charges.
    impact = 20 + 0.4 * 4
    assert bps(prices=FLAT) == pytest.approx(impact + 1.2)
    assert bps(prices=FLAT, impact=ScaledImpact(execsim.ImpactModel(), 2)) == pytest.approx(2 * impact + 1.2)
    assert bps(prices=StressedPrices(volatility=0, drift=0.25)) == pytest.approx(impact + 1.2 - 0.25 * 200 * 0.4)


@pytest.mark.parametrize("exponent", [0.5, 1])
@pytest.mark.parametrize("problem", [UNEVEN, DESK], ids=["classic", "desk"])
def test_another_exponent_costs_what_a_problem_with_that_exponent_does(problem, exponent):
    expected = exact_cost(problem.replace(impact_exponent=exponent), REMAINING).mean
    assert certain_cost(impact=ReshapedImpact(exponent), problem=problem) == pytest.approx(expected)


def test_a_worked_slice_feels_a_change_of_volatility_within_its_interval_too():
    mean, base = exact_cost(DESK, REMAINING).mean, outcome(paths=50, problem=DESK).costs
    stressed = outcome(paths=50, problem=DESK, prices=StressedPrices(volatility=2, drift=0.25)).costs
    assert stressed == pytest.approx(mean + 2 * (base - mean) - 0.25 * DESK.variance_shares @ (HELD + REMAINING) / 2)


def test_a_real_day_scales_each_paths_risk_and_impact_by_the_rule_of_the_replay():
    day = StressedPrices(forecast_error=1).day(np.random.default_rng(5), DESK, 200_000)
    volatility, dearness = day.within, day.liquidity[0]
    assert np.allclose(day.shocks, shocks(DESK) * volatility)
    assert_mean(volatility**2, 1)
    volume = (dearness / np.clip(volatility**2, 0.2, 5) ** 0.5) ** (-1 / 0.6)
    assert_mean(volume, 1)
    assert np.std(np.log([volatility, volume]), axis=1) == pytest.approx([VOLATILITY_ERROR, VOLUME_ERROR], rel=0.01)
    assert np.corrcoef(np.log([volatility, volume]))[0, 1] == pytest.approx(ERROR_CORRELATION, abs=0.005)

    exact, real = exact_cost(DESK, REMAINING), outcome(problem=DESK, prices=StressedPrices(forecast_error=1))
    assert real.impact == pytest.approx(exact.mean * dearness.mean(), rel=0.003)
    assert_mean((real.costs - real.impact) ** 2, exact.std**2 + exact.mean**2 * dearness.var())


@pytest.mark.parametrize("factor", [1, 3])
def test_decaying_impact_is_the_propagator_model(factor):
    volumes = UNEVEN.volume_shares
    kernel = np.tril(0.5 ** (np.subtract.outer(np.arange(6), np.arange(6)) / (0.2 * 6))) / volumes
    expected = factor * 0.1 * (SLICES @ kernel @ SLICES) / (volumes @ kernel @ volumes)
    assert certain_cost(impact=ScaledImpact(ReshapedImpact(half_life=0.2), factor)) == pytest.approx(expected)


@pytest.mark.parametrize("impact", [ReshapedImpact(0.5), ReshapedImpact(None, 0.1), ReshapedImpact(0.5, 0.3)], ids=str)
@pytest.mark.parametrize("problem", [UNEVEN, DESK, BASE.replace(volume_profile=(2, 1, 0, 1, 3, 0))])
def test_vwap_costs_the_same_under_every_shape_of_impact(impact, problem):
    vwap = np.maximum(1 - np.cumsum(problem.volume_shares), 0)
    assert certain_cost(vwap, impact=impact, problem=problem) == pytest.approx(0.1)


def test_latency_holds_each_slice_at_risk_for_longer():
    surprises = outcome(latency=0.25).costs - exact_cost(UNEVEN, REMAINING).mean
    assert_mean(surprises, 0)
    assert_mean(surprises**2, UNEVEN.variance_shares @ (0.25 * HELD**2 + 0.75 * REMAINING**2))


def test_a_schedule_catches_up_after_a_halt():
    halted = outcome(paths=50, halted=frozenset({2, 3}))
    assert halted.costs == pytest.approx(outcome([0.6, 0.6, 0.6, 0.2, 0.12, 0], 50).costs)
    assert halted.unfilled == 0


def test_what_a_halt_leaves_bears_risk_to_the_close_and_trades_as_one_slice():
    left = np.array([0.6, 0.45, 0.3, 0.2, 0.2, 0.2])
    mean = UNEVEN.impact_weights @ (np.diff(left, prepend=1) ** 2 + [0, 0, 0, 0, 0, 0.2**2])
    halted = outcome(halted=frozenset({5, 6}))
    assert halted.unfilled == pytest.approx(0.2)
    assert certain_cost(halted=frozenset({5, 6})) == pytest.approx(mean)
    assert_mean((halted.costs - mean) ** 2, UNEVEN.variance_shares @ left**2)


def test_partial_fills_carry_half_of_a_cut_order_forward_on_average():
    behind = 0.0
    for planned in SLICES:
        behind = 0.3 / 2 * (planned + behind)
    assert outcome(partial_fills=0.3).unfilled == pytest.approx(behind, rel=0.02)


@pytest.mark.parametrize(
    "conditions",
    [
        {"prices": StressedPrices()},
        {"prices": CheckedPrices("plain", execsim.PriceProcess())},
        {"impact": ReshapedImpact()},
        {"impact": ScaledImpact(execsim.ImpactModel(), 1)},
        {"impact": CheckedImpact("plain", execsim.ImpactModel())},
        # Barely on, so that the stressed code itself runs.
        {"prices": StressedPrices(tail_degrees=1e18, clustering=1e-9, jumps=1e-18, autocorrelation=1e-9, drift=1e-9)},
        {"impact": ReshapedImpact(None, 1e-9)},
        {"prices": StressedPrices(forecast_error=1e-9)},
        {"latency": 1e-18},
        {"partial_fills": 1e-18},
    ],
)
@pytest.mark.parametrize(
    "units", [Units(UNEVEN), units_with(side="buy"), Units(DESK)], ids=["standardised", "real", "desk"]
)
def test_with_the_stress_off_the_base_result_comes_back(conditions, units):
    policy = adaptive_table(units.problem)
    base = simulate(policy, units, paths=100, seed=2).costs
    stressed = simulate(policy, units, paths=100, seed=2, conditions=Conditions(**conditions)).costs
    assert stressed == pytest.approx(base, abs=1e-7)


def test_a_policy_sees_the_true_fills_through_the_parameters_of_its_fit():
    units, seen = units_with(intervals=2), {}

    def halve(interval):
        seen[interval.index] = interval.cost[0]
        return 0.5

    conditions = Conditions(FLAT, ScaledImpact(execsim.ImpactModel(), 2))
    simulate(execsim.Rule(units.problem, halve), units, paths=2, seed=1, conditions=conditions)
    half = 500_000
    paid, marked = half * 2 * (1e-7 * half / 0.5), half * 2 * 2e-8 * half
    believed_permanent = 2e-8 * (1e12 - half**2) / 2
    assert seen[2] == pytest.approx((paid + marked - believed_permanent) / (50 * 0.02 * 1e6))
