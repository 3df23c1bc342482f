"""A policy that ignores the market."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from execsim.errors import InputError
from execsim.model.arrays import Values
from execsim.model.ledger import Interval
from execsim.model.problem import Problem
from execsim.policy.base import Policy, finite_numbers

if TYPE_CHECKING:
    import pandas as pd


class Schedule(Policy):
    """A fixed share of the order to hold after each interval: x_1 ... x_K."""

    _kind = "schedule"

    def __init__(self, problem: Problem, remaining: ArrayLike) -> None:
        super().__init__(problem)
        self.remaining = finite_numbers(remaining, "remaining")
        if len(self.remaining) != problem.intervals:
            raise InputError(
                f"remaining has {len(self.remaining)} entries. Give the share of the order left after each of "
                f"the {problem.intervals} intervals; the last is 0."
            )

    def _propose(self, interval: Interval) -> Values:
        return float(self.remaining[interval.index - 1])

    def _data(self) -> dict[str, Any]:
        return {"remaining": self.remaining.tolist()}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"interval": np.arange(1, self.problem.intervals + 1), "remaining": self.remaining})
