"""What a working order remembers, apart from its children. The journal keeps it."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from execsim.trading.order.messages import ZERO

Ending = Literal["cancelled", "expired", "failed"]


@dataclass(frozen=True)
class Decision:
    """What is to be traded in one interval."""

    size: Decimal = ZERO
    own: Decimal = ZERO
    """What the policy would trade had the order never fallen behind."""
    on_plan: Decimal | None = None
    """What that would leave."""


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
    """That of the last usable quote."""
    interval: int = 0
    """The last interval that was decided."""
    keep: Decimal = ZERO
    """What that decision leaves."""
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
