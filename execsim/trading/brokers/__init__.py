"""The broker interface. What `__all__` lists is public, for the authors of adapters."""

from execsim.trading.brokers.base import (
    Abilities,
    Broker,
    BrokerSettings,
    BrokerUnavailable,
    ChildRejected,
    Clock,
    FateUnknown,
)
from execsim.trading.brokers.conformance import check_broker
from execsim.trading.order.messages import Child, ChildReport, Instrument, Quote, Volume

__all__ = [
    "Abilities",
    "Broker",
    "BrokerSettings",
    "BrokerUnavailable",
    "Child",
    "ChildRejected",
    "ChildReport",
    "Clock",
    "FateUnknown",
    "Instrument",
    "Quote",
    "Volume",
    "check_broker",
]
