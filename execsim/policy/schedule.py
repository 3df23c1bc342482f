"""Policies that ignore the price: a fixed schedule, and one that keeps step with the market's volume."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from execsim.errors import InputError
from execsim.model.arrays import Array, Values
from execsim.model.ledger import Interval
from execsim.model.problem import ROUNDING, Problem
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


class Participation(Policy):
    """Have traded `pace` times the market's volume by the end of each interval, as shares of order and forecast.

    The interval's own volume is not known when it starts, so it is taken to run as far over its forecast as the
    volume so far has.
    """

    _kind = "participation"

    def __init__(self, problem: Problem, pace: float) -> None:
        super().__init__(problem)
        if isinstance(pace, bool) or not isinstance(pace, int | float) or not 0 < pace < np.inf:
            raise InputError(f"pace should be a number above zero, but is {pace!r:.40}.")
        self.pace = float(pace)
        self._due = self.pace * np.cumsum(problem.volume_shares)

    def _propose(self, interval: Interval) -> Values:
        volume = np.ravel(interval.relative_volume)
        if volume.size not in (1, np.size(interval.remaining)) or not (np.isfinite(volume) & (volume >= 0)).all():
            raise InputError("Interval.relative_volume should be zero or more: one number, or one for each path.")
        wanted: Array = np.clip(1 - self._due[interval.index - 1] * volume, 0.0, interval.remaining)
        return wanted

    def _data(self) -> dict[str, Any]:
        return {"pace": self.pace}

    def on_forecast(self) -> Array:
        """Return x_1 ... x_K on a day whose volume is as forecast."""
        wanted = np.clip(1 - self._due, 0.0, self.problem.ceilings)
        allowed = np.cumsum(self.problem.caps)  # a shortfall is made up no faster than the caps allow
        left: Array = np.maximum.accumulate(np.maximum(wanted + allowed, 1.0)) - allowed
        return np.where(left - wanted > ROUNDING, left, wanted)

    def to_frame(self) -> "pd.DataFrame":
        """The schedule on a day whose volume is as forecast."""
        return Schedule(self.problem, self.on_forecast()).to_frame()
