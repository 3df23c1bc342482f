"""What a working order remembers apart from its children, which the journal keeps, and a snapshot of it."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from execsim.model.units import Units
from execsim.trading.order.messages import ZERO, Child

Ending = Literal["cancelled", "expired", "failed"]


@dataclass(frozen=True)
class Decision:
    """What is to be traded in one interval."""

    size: Decimal = ZERO
    own: Decimal = ZERO
    """What the policy would trade had the order never fallen behind."""
    on_plan: Decimal | None = None
    """The shares that would then remain."""


@dataclass
class ObservedVolume:
    """The market's volume, counted from the first reading. A pair is that volume and what was forecast by then."""

    source: str = ""
    lapsed: bool = False
    """Whether the forecast has had to stand in for readings that stopped."""
    time: datetime | None = None
    total: float = 0.0
    """The feed's own running total at that time."""
    first_forecast: float = 0.0
    so_far: tuple[float, float] = (0.0, 0.0)
    at_decision: tuple[float, float] = (0.0, 0.0)
    credit: float = 0.0
    """The shares that the participation cap allows and that have not been traded."""
    credited: tuple[datetime, float, float] | None = None
    """The time, volume and fills up to which that has been worked out."""

    @property
    def followed(self) -> bool:
        return self.time is not None


@dataclass
class OrderState:
    start: datetime | None = None
    arrival: float | None = None
    mid: float | None = None
    spread: float = 0.0
    """The spread of the last usable quote."""
    interval: int = 0
    """The last interval that was decided."""
    keep: Decimal = ZERO
    """The shares that are to remain when that interval ends."""
    decision: Decision = field(default_factory=Decision)
    volume: ObservedVolume = field(default_factory=ObservedVolume)
    rejections: int = 0
    halts: int = 0
    """Children in a row that were refused because trading was halted."""
    unfilled_streak: Annotated[int, Field(alias="fruitless")] = 0
    """Children in a row that ended with nothing filled. The alias is its key in journals."""
    delayed: bool = False
    """Whether a delayed quote was acted on."""
    ending: Ending | None = None
    reason: str = ""

    def stop(self, ending: Ending, reason: str) -> None:
        """End the order. The first cause stands."""
        if self.ending is None:
            self.ending, self.reason = ending, reason


@dataclass(frozen=True)
class OrderSnapshot:
    """A working order at one moment. It holds no list of all the children, so it is as quick to take late as early."""

    status: str
    paused: str | None
    filled: Decimal
    unsent: Decimal
    """What is still to be sent of the current interval's slice."""
    cash: float
    """The sum of quantity times price over all fills."""
    open_children: tuple[Child, ...]
    units: Units
    """At the arrival price, once there is one."""
    follows_volume: bool
    state: OrderState
    """A copy: changing it does not change the order."""
