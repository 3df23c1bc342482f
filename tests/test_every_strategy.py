"""What must hold for every built-in strategy, on seeded random orders."""

import json

import numpy as np
import pytest

import execsim
from execsim.market.simulator import replay, simulate
from execsim.model.schedules import exact_cost
from tests.orders import BASE, BUILT_IN, random_scenario

every_strategy = pytest.mark.parametrize("name", BUILT_IN)


@every_strategy
def test_orders_are_worked_whole_forwards_in_lots_and_buys_mirror_sells(name):
    for seed in range(12):
        sell = random_scenario(seed)
        order, units, policy = sell.order, sell.units, sell.fit(name)
        sold = simulate(policy, units, paths=300, seed=seed, traced=300)
        lots = sold.trace.shares / order.lot_size
        assert lots == pytest.approx(lots.round(), abs=1e-6)
        assert (lots.round().sum(axis=0) == order.lots).all()
        assert sold.unfilled == 0
        assert lots.min() >= 0
        volumes = units.problem.volume_shares[:, None] * sell.market.daily_volume
        assert (sold.trace.shares <= (order.max_participation or 1e6) * volumes * (1 + 1e-9)).all()

        buy = sell.updated({"side": "buy"})
        assert buy.units.problem == units.problem
        bought = simulate(policy, buy.units, paths=300, seed=seed, traced=300)
        assert bought.costs == pytest.approx(sold.costs, abs=1e-9)
        assert bought.trace.fill_price - 50 == pytest.approx(50 - sold.trace.fill_price, abs=1e-9)


@every_strategy
def test_no_decision_depends_on_a_later_price(name):
    scenario = execsim.load_scenario("sell-order").updated({"intervals": 7, "fit_paths": 2_000})
    policy, rng = scenario.fit(name), np.random.default_rng(5)
    prices = 50 + np.vstack([np.zeros(40), rng.normal(0, 0.4, (6, 40)).cumsum(axis=0)])
    before = replay(policy, scenario.units, prices)
    for seen in range(1, 7):
        changed = prices.copy()
        changed[seen:] += rng.normal(0, 1, changed[seen:].shape)
        after = replay(policy, scenario.units, changed)
        assert np.array_equal(after.trace.wanted[:seen], before.trace.wanted[:seen])
        assert not np.array_equal(after.costs, before.costs)


@every_strategy
def test_a_loaded_policy_decides_exactly_as_the_saved_one(name, tmp_path):
    scenario = execsim.load_scenario("buy-order").updated({"intervals": 5, "fit_paths": 2_000})
    saved, rng = scenario.fit(name), np.random.default_rng(1)
    saved.save(tmp_path / "policy.json")
    loaded = execsim.load_policy(tmp_path / "policy.json")
    assert (loaded.name, loaded.units, loaded.rounds) == (name, saved.units, saved.rounds)
    for index in range(1, 6):
        interval = execsim.Interval(index, rng.random(200), rng.normal(0, 1, 200))
        kept = loaded.decide(interval)
        assert np.array_equal(kept, saved.decide(interval))
        assert loaded.decide(execsim.Interval(index, interval.remaining[7], interval.cost[7])) == kept[7]


@pytest.mark.parametrize(
    "changes",
    [{"intervals": 1}, {"intervals": 2}, {"risk_aversion": 0}, {"target_cost": 1e9}, {"target_cost": -1e3}],
    ids=str,
)
def test_corner_problems_give_finite_figures_and_no_strategy_beats_the_optimum(changes):
    simulation = {"fit_paths": 4_000, "test_paths": 20_000}
    result = execsim.run(execsim.Scenario(problem=BASE.replace(**changes), strategies=BUILT_IN, simulation=simulation))
    summary = result.summary
    assert np.isfinite(summary[["mean_cost", "lpm", "objective", "objective_stderr", "vs_n1"]]).all(axis=None)
    # Nothing can be gained by adapting here, so N1 is the optimum.
    assert (summary["vs_n1"] + 2 * (summary["vs_n1_high"] - summary["vs_n1"]) > -1e-9).all()
    assert summary.loc["optimal", "vs_n1_low"] < 5e-5
    assert "nan" not in str(result).lower()


def test_uniform_and_n1_match_the_reference_values(shared):
    for case in json.loads((shared / "reference-values.json").read_text()):
        problem = execsim.Problem(**case["problem"])
        for name in ("uniform", "n1"):
            assert exact_cost(problem, execsim.fit(name, problem).remaining).objective == pytest.approx(
                case[name], abs=1e-6
            )
