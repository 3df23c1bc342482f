"""Alpaca."""

from execsim.trading.brokers.alpaca.broker import AlpacaBroker as AlpacaBroker
