"""The execution algorithm in a live node, against NautilusTrader's sandbox execution client."""

import asyncio
import random
import threading

import pytest

pytest.importorskip("nautilus_trader", reason="needs the 'nautilus' extra, which has an environment of its own")

from nautilus_trader.adapters.sandbox.config import SandboxExecutionClientConfig
from nautilus_trader.adapters.sandbox.factory import SandboxLiveExecClientFactory
from nautilus_trader.config import (
    ExecAlgorithmConfig,
    LiveExecEngineConfig,
    LiveRiskEngineConfig,
    LoggingConfig,
    StrategyConfig,
    TradingNodeConfig,
)
from nautilus_trader.live.node import TradingNode
from nautilus_trader.model.data import QuoteTick
from nautilus_trader.model.enums import OrderSide
from nautilus_trader.model.identifiers import ExecAlgorithmId
from nautilus_trader.test_kit.providers import TestInstrumentProvider as Instruments
from nautilus_trader.trading.strategy import Strategy

from execsim.trading.nautilus import PolicyAlgorithm
from tests.trading.venue import scenario

STOCK = Instruments.equity()
VENUE = STOCK.id.venue.value


class Own(Strategy):
    """A user's strategy."""


class Watched(PolicyAlgorithm):
    def __init__(self, policy, name):
        super().__init__(policy, ExecAlgorithmConfig(exec_algorithm_id=ExecAlgorithmId(name)))
        self.threads = set()

    def _act(self, parent):
        self.threads.add(threading.get_ident())
        super()._act(parent)


class Node:
    """Quotes come every 10 ms and wander. Each algorithm works a sell of 6,000, in 12 intervals."""

    def __init__(self, strategies, duration):
        self.loop = asyncio.new_event_loop()
        asyncio.set_event_loop(self.loop)
        sandbox = SandboxExecutionClientConfig(venue=VENUE, starting_balances=["1000000000 USD"], base_currency="USD")
        config = TradingNodeConfig(
            logging=LoggingConfig(log_level="OFF"),
            exec_engine=LiveExecEngineConfig(reconciliation=False),
            risk_engine=LiveRiskEngineConfig(max_order_submit_rate="100000/00:00:01"),
            exec_clients={VENUE: sandbox},
            timeout_post_stop=0.3,
        )
        self.node = TradingNode(config, self.loop)
        self.cache = self.node.cache
        self.node.kernel.cache.add_instrument(STOCK)
        self.node.add_exec_client_factory(VENUE, SandboxLiveExecClientFactory)
        self.algorithms = [
            Watched(scenario({"model": model}, intervals=12, duration=duration).fit("uniform"), model)
            for model in ("classic", "desk")
        ]
        self.strategies = [Own(StrategyConfig(order_id_tag=f"{number:03}")) for number in range(strategies)]
        self.node.trader.add_exec_algorithms(self.algorithms)
        self.node.trader.add_strategies(self.strategies)
        self.node.build()

    def submit(self, strategy, algorithm):
        parent = strategy.order_factory.market(
            STOCK.id, OrderSide.SELL, STOCK.make_qty(6000), exec_algorithm_id=algorithm.id
        )
        strategy.submit_order(parent)
        return parent.client_order_id, algorithm.orders[parent.client_order_id]

    def traded(self, parent_id):
        return sum(int(order.filled_qty) for order in self.cache.orders_for_exec_spawn(parent_id))

    async def until(self, is_so):
        async with asyncio.timeout(60):
            while not is_so():
                await asyncio.sleep(0.01)

    def run(self, script):
        async def quotes():
            chance, mid = random.Random(1), 50.0
            while True:
                mid, now = mid + chance.choice([-0.01, 0, 0, 0.01]), self.node.kernel.clock.timestamp_ns()
                prices, sizes = map(STOCK.make_price, (mid - 0.01, mid + 0.01)), [STOCK.make_qty(10**6)] * 2
                self.node.kernel.data_engine.process(QuoteTick(STOCK.id, *prices, *sizes, now, now))
                await asyncio.sleep(0.01)

        async def main():
            running = asyncio.create_task(self.node.run_async())
            await self.until(lambda: self.node.trader.is_running)
            quoting = asyncio.create_task(quotes())
            await self.until(lambda: self.cache.quote_tick(STOCK.id))
            try:
                await script()
            finally:
                await self.node.stop_async()
                quoting.cancel()
                await asyncio.gather(running, quoting, return_exceptions=True)

        try:
            self.loop.run_until_complete(main())
        finally:
            self.node.dispose()
            asyncio.set_event_loop(None)


def test_sixty_orders_each_trade_their_quantity_exactly():
    node = Node(strategies=2, duration="3s")

    async def script():
        parents = []
        for number in range(60):
            arguments = node.strategies[number % 2], node.algorithms[number // 2 % 2]
            # A strategy's own timer would submit from another thread.
            parents.append(await asyncio.to_thread(node.submit, *arguments) if number % 3 else node.submit(*arguments))
            await asyncio.sleep(0.07)
        await node.until(lambda: all(working.finished for _, working in parents))
        await asyncio.sleep(0.3)
        assert [(node.traded(key), working.filled) for key, working in parents] == [(6000, 6000)] * 60
        assert node.node.portfolio.net_position(STOCK.id) == -60 * 6000
        assert not node.cache.orders_open()
        assert all(node.cache.order(key).is_closed for key, _ in parents)
        kinds = {(order.exec_algorithm_id.value, order.type_string()) for order in node.cache.orders()}
        assert kinds == {("classic", "MARKET"), ("desk", "LIMIT")}

    node.run(script)
    assert [algorithm.threads for algorithm in node.algorithms] == [{threading.get_ident()}] * 2


def test_cancelling_or_stopping_ends_the_orders_that_are_meant_and_no_others():
    other = Instruments.equity("MSFT").id
    ways = {
        "cancel all": lambda strategy, key: strategy.cancel_all_orders(STOCK.id),
        "cancel the parent": lambda strategy, key: strategy.cancel_order(node.cache.order(key)),
        "stop": lambda strategy, key: strategy.stop(),
        "other side": lambda strategy, key: strategy.cancel_all_orders(STOCK.id, order_side=OrderSide.BUY),
        "other stock": lambda strategy, key: strategy.cancel_all_orders(other),
    }
    node = Node(strategies=2 * len(ways), duration="6s")

    async def one(strategy, algorithm, way):
        key, working = node.submit(strategy, algorithm)
        await node.until(lambda: working.filled and not working.open_child)
        before = working.filled
        ways[way](strategy, key)
        await node.until(lambda: working.finished)
        return way, key, working, before

    async def script():
        cases = [(algorithm, way) for way in ways for algorithm in node.algorithms]
        results = await asyncio.gather(*(one(own, *case) for own, case in zip(node.strategies, cases, strict=True)))
        for way, key, working, before in results:
            expected = ("filled", 6000, "FILLED") if "other" in way else ("cancelled", before, "CANCELED")
            assert (working.status, node.traded(key), node.cache.order(key).status_string()) == expected, way

    node.run(script)
