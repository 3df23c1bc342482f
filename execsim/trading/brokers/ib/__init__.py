"""Interactive Brokers."""

from execsim.trading.brokers.ib.broker import IbBroker as IbBroker
