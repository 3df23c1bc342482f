"""What a strategy may need beyond `execsim` itself. The built-in strategies use nothing else."""

import importlib
from typing import TYPE_CHECKING

from execsim.kernels import in_parallel, kernel
from execsim.model.arrays import Array, sums_after
from execsim.model.order import Fraction
from execsim.model.problem import ROUNDING
from execsim.model.schedules import exact_cost, proportional_schedule, squared_exposure
from execsim.model.settings import Integer, Number, Settings
from execsim.policy.schedule import Participation
from execsim.progress import progress

if TYPE_CHECKING:
    from execsim.policy.grid import Grid, Sheet

__all__ = [
    "ROUNDING",
    "Array",
    "Fraction",
    "Grid",
    "Integer",
    "Number",
    "Participation",
    "Settings",
    "Sheet",
    "exact_cost",
    "in_parallel",
    "kernel",
    "progress",
    "proportional_schedule",
    "squared_exposure",
    "sums_after",
]


def __getattr__(name: str) -> object:
    """The grid loads Numba, which a strategy without one should not wait for."""
    if name in ("Grid", "Sheet"):
        return getattr(importlib.import_module("execsim.policy.grid"), name)
    raise AttributeError(f"module 'execsim.kit' has no attribute '{name}'")
