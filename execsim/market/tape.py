"""What will happen to a batch of paths. Only the market's processes read it, never a policy."""

from dataclasses import dataclass

from execsim.model.arrays import Array


@dataclass(frozen=True)
class BarTape:
    """The bars through which real slices are worked, as (intervals, bars of an interval, paths) arrays."""

    prices: Array
    """How far each bar's average price is from the price as its interval starts."""
    lengths: Array
    """Each bar's share of its interval. It is zero where an interval has fewer bars than the longest."""
    capacities: Array
    """The most shares that each bar can give."""
    liquidity: Array
    """Temporary impact over its forecast."""


@dataclass(frozen=True)
class Tape:
    """Prices, volume and luck as (intervals, paths) arrays."""

    moves: Array
    """The change of the unaffected mid price over each interval."""
    relative_volumes: Array | None = None
    """The market's volume before each interval, over its forecast."""
    offsets: Array | None = None
    """How far the price that a slice meets is from its interval's start, if it is worked or comes late."""
    fill_luck: Array | None = None
    """Uniform draws that decide partial fills."""
    liquidity: Array | None = None
    """Temporary impact over its forecast."""
    bars: BarTape | None = None
    staleness: Array | None = None
    """How far the price that each decision sees is from the true one."""
