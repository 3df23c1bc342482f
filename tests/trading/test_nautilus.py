"""The execution algorithm, in NautilusTrader's own backtest engine."""

from datetime import UTC, datetime

import numpy as np
import pytest

pytest.importorskip("nautilus_trader", reason="needs the 'nautilus' extra, which has an environment of its own")

from nautilus_trader.backtest.engine import BacktestEngine, BacktestEngineConfig
from nautilus_trader.backtest.models import LatencyModel
from nautilus_trader.config import LoggingConfig, RiskEngineConfig
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.data import Bar, BarType, QuoteTick
from nautilus_trader.model.enums import AccountType, OmsType, OrderSide
from nautilus_trader.model.objects import Money
from nautilus_trader.test_kit.providers import TestInstrumentProvider as Instruments
from nautilus_trader.trading.strategy import Strategy

import execsim
from execsim.market.simulator import replay
from execsim.trading.nautilus import PolicyAlgorithm
from tests.trading.venue import scenario

STOCK = Instruments.equity()
BAR_TYPE = BarType.from_str(f"{STOCK.id}-1-MINUTE-LAST-EXTERNAL")
OPEN = int(datetime(2025, 3, 3, 14, 30, tzinfo=UTC).timestamp()) * 10**9
MINUTE = 60 * 10**9
MADE = scenario({"temporary_impact": 2e-7}, quantity=60_000, duration="1h", risk_aversion=5)
FLAT = np.full(65, 50.0)


@pytest.fixture(scope="module")
def policy():
    return MADE.fit("ps:6")


def walk(seed):
    return np.round(50 + np.cumsum([0, *np.random.default_rng(seed).normal(0, 0.05, 64)]), 2)


def quotes(mids, size=10**6):
    sizes = [STOCK.make_qty(size)] * 2
    return [
        QuoteTick(STOCK.id, STOCK.make_price(mid), STOCK.make_price(mid), *sizes, *[OPEN + k * MINUTE] * 2)
        for k, mid in enumerate(mids)
    ]


class OneOrder(Strategy):
    def __init__(self, algorithm, side, quantity, on_minute):
        super().__init__()
        self.wanted, self.on_minute = (side, STOCK.make_qty(quantity), algorithm.id), on_minute
        self.parent, self.minute = None, 0

    def on_start(self):
        self.subscribe_quote_ticks(STOCK.id)
        self.subscribe_bars(BAR_TYPE)

    def on_quote_tick(self, _):
        if self.parent is None:
            side, quantity, algorithm = self.wanted
            self.parent = self.order_factory.market(STOCK.id, side, quantity, exec_algorithm_id=algorithm)
            self.submit_order(self.parent)
        self.on_minute(self, self.minute)
        self.minute += 1

    def on_bar(self, bar):
        self.on_quote_tick(bar)


class Backtest:
    def __init__(self, policy, data, side=OrderSide.SELL, quantity=60_000, on_minute=None, latency=None, most=None):
        risk = RiskEngineConfig(max_notional_per_order={str(STOCK.id): most} if most else {})
        engine = BacktestEngine(BacktestEngineConfig(logging=LoggingConfig(bypass_logging=True), risk_engine=risk))
        account = AccountType.CASH if most else AccountType.MARGIN
        engine.add_venue(STOCK.id.venue, OmsType.NETTING, account, [Money(10**8, USD)], USD, latency_model=latency)
        engine.add_instrument(STOCK)
        engine.add_data(data)
        algorithm = PolicyAlgorithm(policy)
        strategy = OneOrder(algorithm, side, quantity, on_minute or (lambda strategy, minute: None))
        engine.add_exec_algorithm(algorithm)
        engine.add_strategy(strategy)
        try:
            engine.run()
            self.parent, self.working = strategy.parent, algorithm.orders[strategy.parent.client_order_id]
            self.orders = sorted(engine.cache.orders(), key=lambda order: order.ts_last)
            self.slices = [int(order.filled_qty) for order in self.orders if order.filled_qty > 0]
            self.position = engine.portfolio.net_position(STOCK.id)
        finally:
            engine.dispose()


@pytest.mark.parametrize("side", [OrderSide.SELL, OrderSide.BUY])
def test_ps6_completes_and_its_slices_follow_the_price_path_as_in_the_simulator(policy, side):
    units, seen = MADE.updated({"side": "buy" if side == OrderSide.BUY else "sell"}).units, set()
    for mids in (FLAT, walk(1), walk(2)):
        run, simulated = Backtest(policy, quotes(mids), side), replay(policy, units, mids[:60:10, None])
        assert (run.position, run.parent.status_string(), run.working.status) == (
            -units.sign * 60_000,
            "FILLED",
            "filled",
        )
        assert run.slices == simulated.trace.shares[:, 0].tolist()
        assert run.working.cost.cost_bps == pytest.approx(units.reported_cost(simulated.costs)[0], abs=1e-6)
        seen.add(tuple(run.slices))
    assert len(seen) == 3


def test_a_policy_file_thin_quotes_and_latency(policy, tmp_path):
    policy.save(tmp_path / "ps.json")
    run = Backtest(tmp_path / "ps.json", quotes(walk(3), size=100), latency=LatencyModel(base_latency_nanos=10**8))
    assert (run.position, run.working.status) == (-60_000, "filled")


def test_bars_serve_where_there_are_no_quotes(policy):
    mids = walk(1)
    bars = [
        Bar(BAR_TYPE, *[STOCK.make_price(mid)] * 4, STOCK.make_qty(10**7), *[OPEN + k * MINUTE] * 2)
        for k, mid in enumerate(mids)
    ]
    assert Backtest(policy, bars).slices == Backtest(policy, quotes(mids)).slices


def test_cancelling_the_parent_stops_the_slices(policy):
    run = Backtest(policy, quotes(FLAT), on_minute=lambda own, minute: minute == 15 and own.cancel_order(own.parent))
    assert (len(run.slices), run.working.status, run.parent.status_string()) == (2, "cancelled", "CANCELED")


def test_denied_children_end_the_order_and_their_quantity_goes_back_to_the_parent(policy):
    run = Backtest(policy, quotes(FLAT), OrderSide.BUY, most=1000)
    assert (run.working.status, run.position, len(run.orders)) == ("failed", 0, 4)
    assert (run.parent.status_string(), int(run.parent.quantity)) == ("CANCELED", 60_000)


def test_a_price_outside_the_collar_leaves_the_rest_with_the_parent(policy):
    run = Backtest(policy, quotes(np.where(np.arange(65) < 15, 50.0, 40.0)))
    assert (run.working.status, run.parent.status_string()) == ("expired", "CANCELED")
    assert int(run.parent.quantity) == run.working.remaining == 60_000 + run.position


def test_a_desk_order_is_paced_in_limit_orders_that_keep_to_its_limit():
    desk = scenario({"model": "desk"}, quantity=60_000, duration="1h", limit_price=49.9).fit("uniform")
    mids = np.where((np.arange(65) > 10) & (np.arange(65) < 25), 49.8, 50.0)
    ticks = [
        QuoteTick(tick.instrument_id, tick.bid_price, tick.ask_price, tick.bid_size, tick.ask_size, *[time] * 2)
        for tick in quotes(mids)
        for time in range(tick.ts_event, tick.ts_event + MINUTE, MINUTE // 6)
    ]
    run = Backtest(desk, ticks)
    assert (run.position, run.working.status, max(run.slices) < 1400) == (-60_000, "filled", True)
    assert {(order.type_string(), order.status_string(), order.avg_px) for order in run.orders} == {
        ("LIMIT", "FILLED", 50)
    }


@pytest.mark.parametrize("stop", [lambda own: own.cancel_all_orders(STOCK.id), lambda own: own.stop()])
def test_cancelling_all_orders_or_stopping_the_strategy_stops_the_slices(policy, stop):
    run = Backtest(policy, quotes(FLAT), on_minute=lambda own, minute: minute == 15 and stop(own))
    assert (len(run.slices), run.working.status, run.parent.status_string()) == (2, "cancelled", "CANCELED")


def test_a_parent_of_another_quantity_is_refused(policy):
    with pytest.raises(execsim.InputError, match="fitted for a quantity of 60,000"):
        Backtest(policy, quotes(FLAT), quantity=500)
