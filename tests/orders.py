"""Problems and orders that several tests use."""

import numpy as np

import execsim
from execsim.model.builder import build

BUILT_IN = ["uniform", "vwap", "pov", "almgren-chriss", "n1", "ns:4", "ps:2", "ps:6", "ratio", "optimal"]
BASE = execsim.Problem(intervals=6, market_power=0.1, risk_aversion=1, target_cost=0.1)
ORDER = execsim.Order(symbol="XYZ", side="sell", quantity=1_000_000, intervals=13, target_bps=25)
MARKET = execsim.Market(
    price=50,
    daily_volatility=0.02,
    daily_volume=20_000_000,
    temporary_impact=1e-7,
    permanent_impact=2e-8,
    half_spread_bps=1,
    fee_bps=0.2,
)


def units_with(market=None, **order):
    return build(ORDER.replace(**order), MARKET.replace(**market or {}))


def random_scenario(seed):
    """A real order with lots, and by chance a cap, an uneven day and an interval without volume."""
    rng = np.random.default_rng(seed)
    intervals, lot = int(rng.integers(1, 9)), float(rng.choice([0.001, 1, 100]))
    lots = int(rng.choice([2, 10, 997, 123_457]))
    order = {"intervals": intervals, "lot_size": lot, "quantity": round(lots * lot, 3)}
    order |= {"risk_aversion": rng.choice([0, 1, 10]), "target_bps": rng.uniform(-20, 80)}
    market = {"daily_volume": 20 * order["quantity"], "temporary_impact": 0.1 / order["quantity"]}
    market["permanent_impact"] = 0.02 / order["quantity"]
    if rng.random() < 0.6:
        volumes = rng.uniform(1, 3, intervals)
        volumes[rng.integers(intervals)] *= intervals == 1
        market |= {"volume_profile": volumes, "variance_profile": rng.uniform(1, 3, intervals)}
    if lots > 100 and rng.random() < 0.6:
        order["max_participation"] = rng.uniform(0.055, 0.09)
    simulation = {"fit_paths": 2_000, "test_paths": 500, "seed": seed}
    return execsim.Scenario(order=ORDER.replace(**order), market=MARKET.replace(**market), simulation=simulation)


def adaptive_table(problem):
    """A butterfly that needs no fitting."""
    levels = 1 - np.arange(1, problem.intervals + 1) / problem.intervals
    return execsim.Table(problem, [[-0.4, 0.0, 0.5]] * problem.intervals, np.outer(levels, [1, 0.6, 1.05]))
