"""A gateway whose clock is the only one, so that an order of minutes takes milliseconds."""

from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from execsim.trading.brokers import BrokerSettings, base
from execsim.trading.brokers.ib import bars as ib_bars
from execsim.trading.brokers.ib import broker as ib
from tests.trading.fake_ib import Gateway
from tests.trading.venue import scenario

ib_async = pytest.importorskip("ib_async")


@contextmanager
def gateway_with_the_clock(now=None):
    def wait(broker, seconds):
        """Move the clock on, and let the adapter hear what that brings."""
        gateway.advance(seconds)
        if connection := broker._connection:
            heard = []
            with connection.lock:
                connection._listeners = (
                    *connection._listeners[:2],
                    SimpleNamespace(userInfo=lambda *_: heard.append(1)),
                )
            gateway.send_marker()
            with connection.lock:
                assert connection.lock.wait_for(lambda: heard or connection.broken, 30)

    with closing(Gateway(now)) as gateway, pytest.MonkeyPatch.context() as patch:
        clock = SimpleNamespace(time=lambda: gateway.now.timestamp(), sleep=gateway.advance)
        clock.monotonic = clock.time
        for module in (ib, ib_bars, base):
            patch.setattr(module, "time", clock)
        patch.setattr(ib.IbBroker, "wait", wait)
        patch.setattr(ib_async.Client, "MaxRequests", 0)  # its throttle runs in real time
        yield gateway
        assert gateway.complaints == []


def connected(gateway, symbol="XYZ", order_id="es-test"):
    return closing(ib.IbBroker(BrokerSettings(scenario(symbol=symbol), order_id, url=gateway.url)))
