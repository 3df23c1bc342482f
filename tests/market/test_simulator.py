import math

import numpy as np
import pytest

import execsim
from execsim.market.prices import Stream
from execsim.market.simulator import replay, simulate
from execsim.market.venue import Conditions
from execsim.model.builder import build
from execsim.model.schedules import exact_cost
from execsim.model.units import Units
from tests.orders import BASE, adaptive_table, units_with


@pytest.mark.parametrize("side", ["sell", "buy"])
def test_cost_from_fills_equals_equation_3_on_every_path(side):
    units = units_with(side=side, lot_size=100)
    ledger = simulate(adaptive_table(units.problem), units, paths=300, seed=4, stream=Stream.FIT, traced=300).trace
    shocks = execsim.fitting_shocks(units.problem, 300, 4)
    quantity, tau, sigma, g0, h0, charges = 1e6, 1 / 13, 1.0, 2e-8, 1e-7, 50 * 1.2e-4
    slices = ledger.shares
    held = quantity - slices.cumsum(axis=0)
    equation_3 = g0 * quantity**2 / 2 + (h0 - tau * g0 / 2) / tau * (slices**2).sum(axis=0)
    equation_3 += charges * quantity - sigma * math.sqrt(tau) * (shocks * held).sum(axis=0)
    from_fills = units.sign * (quantity * 50 - (slices * ledger.fill_price).sum(axis=0)) + 50 * 0.2e-4 * quantity
    assert np.ptp(slices, axis=1).any()
    assert from_fills == pytest.approx(equation_3, abs=1e-4)
    assert ledger.shortfall[-1] == pytest.approx(equation_3, abs=1e-4)
    assert units.cash(units.reported_cost(ledger.cost[-1])) == pytest.approx(equation_3, abs=1e-4)


def test_the_cost_that_a_policy_sees_follows_the_standardised_recursion_on_an_uneven_day():
    units = units_with({"volume_profile": [3, 1, 0, 2], "variance_profile": [4, 1, 1, 2]}, intervals=8)
    problem = units.problem
    ledger = simulate(adaptive_table(problem), units, paths=50, seed=2, stream=Stream.FIT, traced=50).trace
    slices = -np.diff(ledger.remaining, axis=0, prepend=1)
    volumes, variances = np.repeat([3, 1, np.inf, 2], 2) / 12, np.repeat([4, 1, 1, 2], 2) / 16
    steps = problem.market_power / volumes[:, None] * slices**2
    steps -= execsim.fitting_shocks(problem, 50, 2) * ledger.remaining * np.sqrt(variances)[:, None]
    assert not slices[4:6].any()
    assert ledger.cost == pytest.approx(steps.cumsum(axis=0), abs=1e-11)


def test_monte_carlo_agrees_with_equation_9():
    problem = BASE.replace(volume_profile=[5, 3, 2, 2, 3, 5], variance_profile=[7, 4, 2, 2, 2, 3])
    schedule = [0.6, 0.45, 0.3, 0.2, 0.1, 0]
    costs = simulate(execsim.Schedule(problem, schedule), Units(problem), paths=400_000, seed=1).costs
    exact, root = exact_cost(problem, schedule), math.sqrt(len(costs))
    overshoot = np.maximum(costs - 0.1, 0)
    assert abs(costs.mean() - exact.mean) < 3 * exact.std / root
    assert abs(costs.std() - exact.std) < 3 * exact.std / root / math.sqrt(2)
    assert abs(overshoot.mean() - exact.lpm) < 3 * overshoot.std() / root


@pytest.mark.parametrize(("paths", "batch_size"), [(40, 1), (9_000, 333), (9_000, 4_097), (9_000, 10**6)])
def test_the_batch_size_changes_nothing(paths, batch_size):
    units = units_with()
    policy = adaptive_table(units.problem)
    usual, other = (
        simulate(policy, units, paths=paths, seed=3, traced=400, batch_size=size) for size in (None, batch_size)
    )
    assert np.array_equal(usual.costs, other.costs)
    assert np.array_equal(usual.trace.fill_price, other.trace.fill_price)
    assert usual.clamped_paths == other.clamped_paths > 0


def test_test_paths_are_independent_of_fitting_paths_and_of_other_seeds():
    policy = execsim.fit("uniform", BASE)
    runs = [(1, Stream.FIT), (1, Stream.TEST), (2, Stream.FIT), (2, Stream.TEST)]
    costs = [simulate(policy, Units(BASE), paths=40_000, seed=seed, stream=stream).costs for seed, stream in runs]
    assert np.abs(np.corrcoef(costs) - np.eye(4)).max() < 4 / math.sqrt(40_000)
    assert len(np.unique(costs)) == 160_000


def test_a_policy_cannot_write_to_the_books():
    def meddle(interval):
        interval.remaining[:] = 0

    with pytest.raises(execsim.InputError, match="read-only"):
        simulate(execsim.Rule(BASE, meddle), Units(BASE), paths=5, seed=1)


@pytest.mark.parametrize(("quantity", "intervals", "slices"), [(10, 3, [3, 4, 3]), (2, 5, [0, 1, 0, 1, 0])])
def test_small_orders_are_cut_into_whole_shares(quantity, intervals, slices):
    units = units_with(quantity=quantity, intervals=intervals)
    outcome = replay(execsim.fit("uniform", units.problem), units, np.full((intervals, 1), 50.0))
    assert outcome.trace.shares[:, 0].tolist() == slices


def test_a_last_slice_that_fills_in_part_earns_no_discount():
    units = units_with({"variance_profile": [1, 1, 0]}, intervals=3)
    policy = execsim.Schedule(units.problem, [1, 1, 0])
    whole, cut = (simulate(policy, units, paths=200, seed=1, conditions=Conditions(partial_fills=p)) for p in (0, 0.8))
    assert cut.unfilled > 0.3
    assert cut.costs == pytest.approx(whole.costs, abs=1e-12)


@pytest.mark.parametrize("latency", [0, 0.4])
def test_a_worked_slice_bears_the_risk_of_a_finely_stepped_walk(latency):
    problem = execsim.Problem(intervals=2, market_power=0.1, risk_aversion=1, target_cost=0.1, slices="worked")
    outcome = simulate(
        execsim.Schedule(problem, [0.3, 0]),
        Units(problem),
        paths=200_000,
        seed=1,
        conditions=Conditions(latency=latency),
    )
    time = (np.arange(10_000) + 0.5) / 10_000
    held = np.interp(time, [latency / 2, 0.5, 0.5 + latency / 2, 1], [1, 0.3, 0.3, 0])
    assert outcome.costs.std() == pytest.approx(np.sqrt(np.mean(held**2)), rel=0.005)
    assert outcome.impact == pytest.approx(0.2 * (0.7**2 + 0.3**2))


@pytest.mark.parametrize(("side", "limit"), [("sell", 49.8), ("buy", 50.2)])
@pytest.mark.parametrize("model", ["classic", "desk"])
def test_no_fill_is_beyond_the_limit_price(side, limit, model):
    order = execsim.Order(symbol="A", side=side, quantity=100_000, intervals=10, limit_price=limit)
    market = execsim.Market(price=50, daily_volatility=0.02, daily_volume=1e6, half_spread_bps=2, model=model)
    units = build(order, market)
    outcome = simulate(execsim.fit("uniform", units.problem), units, paths=2_000, seed=1, traced=2_000)
    ledger = outcome.trace
    room = (units.sign * (ledger.fill_price - limit))[ledger.shares > 0]
    assert 0 <= room.min() < 1e-4
    assert 0.3 < outcome.unfinished == np.mean(ledger.remaining[-1] > 0) < 0.7
