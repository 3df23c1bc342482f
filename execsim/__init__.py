"""Decide how to work a large order.

What `__all__` lists is public: here, in `execsim.trading.brokers` and in `execsim.trading.nautilus`.
All else is private.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from execsim.data.bars import Bars, read_bars
    from execsim.data.sample import sample_bars
    from execsim.errors import ExecsimError, InputError
    from execsim.fitting import fit
    from execsim.market.prices import PriceProcess, fitting_shocks
    from execsim.model.impact import ImpactModel
    from execsim.model.interval import Interval
    from execsim.model.order import Market, Order
    from execsim.model.problem import Problem
    from execsim.policy.base import Policy
    from execsim.policy.file import load_policy
    from execsim.policy.rule import Rule
    from execsim.policy.schedule import Schedule
    from execsim.policy.strategy import Strategy
    from execsim.policy.table import Table
    from execsim.scenario.file import load_scenario
    from execsim.scenario.schema import Scenario
    from execsim.studies.backtest.study import backtest
    from execsim.studies.calibrate.study import calibrate
    from execsim.studies.paper.study import paper
    from execsim.studies.run.study import run
    from execsim.studies.sweep.study import sweep
    from execsim.studies.trace import trace
    from execsim.studies.validate.study import validate
    from execsim.trading.trade import trade
    from execsim.trading.working_order import WorkingOrder

__all__ = [
    "Bars",
    "ExecsimError",
    "ImpactModel",
    "InputError",
    "Interval",
    "Market",
    "Order",
    "Policy",
    "PriceProcess",
    "Problem",
    "Rule",
    "Scenario",
    "Schedule",
    "Strategy",
    "Table",
    "WorkingOrder",
    "backtest",
    "calibrate",
    "fit",
    "fitting_shocks",
    "load_policy",
    "load_scenario",
    "paper",
    "read_bars",
    "run",
    "sample_bars",
    "sweep",
    "trace",
    "trade",
    "validate",
]

# Each name is imported on first use, which keeps `import execsim` and `execsim --help` quick.
_HOMES = {
    "data.bars": ("Bars", "read_bars"),
    "studies.calibrate.study": ("calibrate",),
    "data.sample": ("sample_bars",),
    "errors": ("ExecsimError", "InputError"),
    "fitting": ("fit",),
    "market.prices": ("PriceProcess", "fitting_shocks"),
    "model.impact": ("ImpactModel",),
    "model.interval": ("Interval",),
    "model.order": ("Market", "Order"),
    "model.problem": ("Problem",),
    "policy.base": ("Policy",),
    "policy.file": ("load_policy",),
    "policy.rule": ("Rule",),
    "policy.schedule": ("Schedule",),
    "policy.strategy": ("Strategy",),
    "policy.table": ("Table",),
    "scenario.file": ("load_scenario",),
    "scenario.schema": ("Scenario",),
    "studies.backtest.study": ("backtest",),
    "studies.paper.study": ("paper",),
    "studies.run.study": ("run",),
    "studies.sweep.study": ("sweep",),
    "studies.trace": ("trace",),
    "studies.validate.study": ("validate",),
    "trading.trade": ("trade",),
    "trading.working_order": ("WorkingOrder",),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"execsim.{home}"), name)
                return globals()[name]
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("execsim")
        raise AttributeError(f"module 'execsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
