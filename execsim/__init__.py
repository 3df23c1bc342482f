"""Decide how to work a large order.

What `__all__` lists is public: here, in `execsim.kit`, `execsim.trading.brokers` and `execsim.trading.nautilus`.
All else is private. The names stand in `__init__.pyi`, and each is imported on first use to keep start-up quick.
"""

import importlib

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return importlib.import_module("importlib.metadata").version("execsim") if name == "__version__" else _load(name)
