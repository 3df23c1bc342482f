"""The event that a policy answers."""

from dataclasses import dataclass

from execsim.model.arrays import Values


@dataclass(frozen=True, slots=True)
class Interval:
    """What is known as interval `index` (1 to K) starts, for one order or as read-only arrays for a batch."""

    index: int
    remaining: Values
    """x_{k-1}: the share of the order that is left."""
    cost: Values
    """C_{k-1}: the standardised cost so far, with what is left marked to the market."""
    relative_volume: Values = 1.0
    """The market's volume so far over its forecast. It is one wherever volume is not observed."""
