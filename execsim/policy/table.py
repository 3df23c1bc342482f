"""A policy that looks the cost so far up in a table of breakpoints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from execsim.errors import InputError
from execsim.kernels import kernel
from execsim.model.arrays import Array, Values
from execsim.model.ledger import Interval
from execsim.model.problem import Problem
from execsim.policy.base import Policy, finite_numbers

if TYPE_CHECKING:
    import pandas as pd


class Table(Policy):
    """For each interval, rising breakpoints in cost and the share of the order to hold at each.

    The table is linear between breakpoints and flat outside them. With `steps` it is a step function instead:
    a row has one more value than breakpoints, and a cost on a breakpoint takes the step below. With `ratio` the
    values are the fraction to keep of what is left. A row with one value and no breakpoints is a constant.
    """

    _kind = "table"

    def __init__(
        self,
        problem: Problem,
        costs: Sequence[ArrayLike],
        values: Sequence[ArrayLike],
        *,
        steps: bool = False,
        ratio: bool = False,
    ) -> None:
        super().__init__(problem)
        if not (isinstance(steps, bool) and isinstance(ratio, bool)):
            raise InputError("steps and ratio should be true or false.")
        self.steps, self.ratio = steps, ratio
        if not len(costs) == len(values) == problem.intervals:
            raise InputError(f"costs and values need one row for each of the {problem.intervals} intervals.")
        self.costs = [finite_numbers(row, f"costs of interval {k}") for k, row in enumerate(costs, 1)]
        self.values = [finite_numbers(row, f"values of interval {k}") for k, row in enumerate(values, 1)]
        for index, (breakpoints, levels) in enumerate(zip(self.costs, self.values, strict=True), 1):
            needed = len(breakpoints) + 1 if steps else max(len(breakpoints), 1)
            if len(levels) != needed:
                raise InputError(f"values of interval {index}: its breakpoints need {needed}, not {len(levels)}.")
            if (np.diff(breakpoints) < 0 if steps else np.diff(breakpoints) <= 0).any():
                raise InputError(f"costs of interval {index} should rise from each breakpoint to the next.")

    def _propose(self, interval: Interval) -> Values:
        breakpoints, levels = self.costs[interval.index - 1], self.values[interval.index - 1]
        if len(levels) == 1:
            value: Values = float(levels[0])
        else:
            cost = np.ascontiguousarray(interval.cost).view()
            cost.flags.writeable = False  # one array type, so one compiled version
            value = (_look_up_steps if self.steps else _look_up_lines)(breakpoints, levels, cost)
        return value * interval.remaining if self.ratio else value

    def _data(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "ratio": self.ratio,
            "costs": [row.tolist() for row in self.costs],
            "values": [row.tolist() for row in self.values],
        }

    def to_frame(self) -> "pd.DataFrame":
        """For steps, `cost` is where the step ends. It is NaN in a row that holds for any cost."""
        import pandas as pd

        rows = []
        for index, (breakpoints, levels) in enumerate(zip(self.costs, self.values, strict=True), 1):
            costs = [np.nan] if len(levels) == 1 else [*breakpoints, np.inf][: len(levels)]
            rows += [(index, cost, level) for cost, level in zip(costs, levels, strict=True)]
        return pd.DataFrame(rows, columns=["interval", "cost", "keep" if self.ratio else "remaining"])


# Both look-ups sweep the whole batch once a segment. That vectorises, where a search would mispredict.


@kernel
def _look_up_lines(breakpoints: Array, levels: Array, cost: Array) -> Array:
    result = np.full(len(cost), levels[0])
    for segment in range(len(breakpoints) - 1):
        left, width, level = (breakpoints[segment], breakpoints[segment + 1] - breakpoints[segment], levels[segment])
        slope = (levels[segment + 1] - level) / width
        for path in range(len(cost)):
            beyond = cost[path] - left
            result[path] = level + slope * min(beyond, width) if beyond > 0 else result[path]
    return result


@kernel
def _look_up_steps(breakpoints: Array, levels: Array, cost: Array) -> Array:
    result = np.full(len(cost), levels[0])
    for step in range(len(breakpoints)):
        edge, level = breakpoints[step], levels[step + 1]
        for path in range(len(cost)):
            result[path] = level if cost[path] > edge else result[path]
    return result
