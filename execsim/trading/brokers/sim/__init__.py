"""The simulated broker."""

from execsim.trading.brokers.sim.broker import SimBroker as SimBroker
