"""What every policy and strategy is, and the policy that is a user's own function."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.files.writing import POLICY, write_file
from execsim.model.arrays import Array, Values, checked_answer
from execsim.model.guard import Guard
from execsim.model.ledger import Interval
from execsim.model.problem import Problem
from execsim.model.settings import version_for
from execsim.model.units import Units
from execsim.plugins import blaming

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "execsim-policy"


class Policy(ABC):
    """Answers one question: given this interval event, what share of the order should remain?"""

    _kind: ClassVar[str]

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"A policy's first argument is its Problem, not a {type(problem).__name__}.")
        self.problem = problem
        self.name = type(self).__name__.lower()
        """The strategy that made this policy, as the user wrote it."""
        self.units = Units(problem)
        """The real order that it was fitted for, if there was one."""
        self.rounds: int | None = None
        self.converged: bool | None = None
        """For a fit by iteration: whether it settled within `rounds`."""
        self.paths: int | None = None
        self.seed: int | None = None
        self.parameters: dict[str, float] = {}
        """What the strategy chose for itself and a user may want to know."""

    @abstractmethod
    def _propose(self, interval: Interval) -> Values:
        """Return x_k as the policy would have it, before the guard."""

    @abstractmethod
    def _data(self) -> dict[str, Any]:
        """Return the constructor's arguments after the problem, as JSON can hold them."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """Return the policy as a table in standardised units.

        `interval` and, where they matter, `held` (x_{k-1}) and `cost` (C_{k-1}) say when a row applies.
        `remaining` (x_k) or `keep` (x_k / x_{k-1}) says what to do.
        """

    def propose(self, interval: Interval) -> Values:
        """Return x_k for a batch as the policy would have it, unchecked and before the guard."""
        return self._propose(interval)

    def decide(self, interval: Interval) -> Values:
        """Return x_k: a float for one order, an array for a batch. It is always feasible."""
        index, last = interval.index, self.problem.intervals
        if not isinstance(index, Integral) or not 1 <= index <= last:
            raise InputError(f"Interval.index should be a whole number from 1 to {last}, but is {index!r}.")
        remaining, cost = np.asarray(interval.remaining, np.float64), np.asarray(interval.cost, np.float64)
        if remaining.shape != cost.shape:
            try:
                remaining, cost = np.broadcast_arrays(remaining, cost)
            except ValueError:
                raise InputError(
                    f"Interval.remaining has shape {remaining.shape} and Interval.cost {cost.shape}. They must agree."
                ) from None
        if not ((abs(remaining - 0.5) <= 0.5 + 1e-6) & np.isfinite(cost)).all():
            raise InputError(
                "Interval.remaining should be a share of the order, from 0 to 1, and Interval.cost a finite number."
            )
        held = remaining.ravel()
        wanted = self._propose(Interval(index, held, cost.ravel(), interval.relative_volume))
        kept = np.asarray(self._guard.keep(index, held, wanted))
        return kept.reshape(cost.shape) if cost.ndim else float(kept[0])

    def save(self, path: PathLike) -> None:
        """Write the policy, with the problem that it was fitted for, as JSON."""
        write_file(path, policy_text(self), POLICY)

    def to_dict(self) -> dict[str, Any]:
        """Return what `save` writes."""
        data = self._data()
        order, market = self.units.order, self.units.market
        return {
            "format": FORMAT,
            "version": version_for(self.problem, order, market),
            "strategy": self.name,
            "problem": self.problem.to_dict(),
            "order": order and order.to_dict(),
            "market": market and market.to_dict(),
            "fit": {name: getattr(self, name) for name in ("rounds", "converged", "paths", "seed", "parameters")},
            "kind": self._kind,
            "data": data,
        }

    @cached_property
    def _guard(self) -> Guard:
        return Guard(Units(self.problem))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} for {self.problem.intervals} intervals>"


def policy_text(policy: Policy) -> str:
    return json.dumps(policy.to_dict(), allow_nan=False) + "\n"


def finite_numbers(values: Any, what: str, dimensions: int = 1) -> Array:
    """Return a policy's numbers as a read-only array, or say what is wrong with them."""
    try:
        array = np.array(values)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "fiu" or array.ndim != dimensions:
        raise InputError(f"{what} should be a list of {'lists of ' * (dimensions - 1)}numbers.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or an infinite value.")
    numbers = array.astype(np.float64)
    numbers.flags.writeable = False
    return numbers


class Strategy(ABC):
    """Turns a problem into a policy. What follows the name in "name:6:alpha=0.1" goes to the constructor."""

    @abstractmethod
    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        """Return the policy. A strategy that learns from samples draws `fitting_shocks(problem, paths, seed)`."""


class Rule(Policy):
    """Any function from an `Interval` of arrays to x_k: one number for each path, or one for all of them."""

    def __init__(self, problem: Problem, function: Callable[[Interval], ArrayLike]) -> None:
        super().__init__(problem)
        self.function = function

    def _propose(self, interval: Interval) -> Values:
        with blaming(f"The strategy '{self.name}' failed in interval {interval.index}"):
            shape = np.shape(interval.cost)
            return checked_answer(
                self.function(interval),
                [(), shape],
                if_not_numbers="the share of the order to keep",
                if_misshapen=f"one number, or shape {shape}",
            )

    def _data(self) -> dict[str, Any]:
        self._refuse("saved")

    def to_frame(self) -> NoReturn:
        self._refuse("shown as a table")

    def _refuse(self, action: str) -> NoReturn:
        raise InputError(
            f"The policy of '{self.name}' is code, so it cannot be {action}. Have the strategy return an "
            "execsim.Schedule or execsim.Table, or name the strategy itself wherever you would give a policy file."
        )
