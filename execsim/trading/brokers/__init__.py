"""The broker interface. What `__all__` lists is public, for the authors of adapters."""

from execsim.trading.brokers.base import Broker, BrokerSettings, BrokerUnavailable, ChildRejected, Clock
from execsim.trading.brokers.conformance import check_broker
from execsim.trading.child import Child, ChildReport, Quote

__all__ = [
    "Broker",
    "BrokerSettings",
    "BrokerUnavailable",
    "Child",
    "ChildRejected",
    "ChildReport",
    "Clock",
    "Quote",
    "check_broker",
]
