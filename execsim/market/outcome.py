"""What a simulation leaves behind."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from execsim.model.arrays import Array


@dataclass(frozen=True)
class Ledger:
    """Every step of the traced paths, as (intervals, paths) arrays."""

    mid: Array
    """The price as the interval starts, the order's earlier impact included."""
    wanted: Array
    """The share of the order that the policy asked to keep, before the guard."""
    shares: Array
    fill_price: Array
    remaining: Array
    """The share of the order left after the fill."""
    cost: Array
    """C_k, as the interval ends."""
    shortfall: Array
    """The marked-to-market shortfall in cash, as the interval ends."""

    @classmethod
    def empty(cls, intervals: int, paths: int) -> Self:
        return cls(*(np.zeros((intervals, paths)) for _ in fields(cls)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.hstack([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class Outcome:
    """The result of one policy on a set of paths."""

    costs: Array
    """The final standardised cost of each path, from its fills. `Units.reported_cost` converts it."""
    clamped_paths: int
    """Paths on which the policy asked at least once to trade backwards."""
    unfilled: float
    """The mean share of the order that was left for the closing trade."""
    ledger: Ledger
    impact: float
    """The mean standardised temporary impact that was paid."""
    unfinished: float
    """The share of paths on which something was left for the closing trade."""
