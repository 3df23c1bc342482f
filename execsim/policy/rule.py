"""A policy that is a user's own function."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from execsim.errors import InputError
from execsim.model.arrays import Values, checked_answer
from execsim.model.ledger import Interval
from execsim.model.problem import Problem
from execsim.plugins import blaming
from execsim.policy.base import Policy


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
