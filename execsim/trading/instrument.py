"""What a venue says of the thing that is traded."""

from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from execsim.model.order import exact


@dataclass(frozen=True)
class Instrument:
    """The facts that an order is checked against before it starts. Leave out any that the broker does not give."""

    lot: Decimal | None = None
    """Every quantity is a multiple of this."""
    ticks: tuple[tuple[float, float], ...] = ()
    """Rising pairs of a price and the tick from that price up, such as ((0, 0.0001), (1, 0.01))."""
    multiplier: float | None = None
    currency: str | None = None
    shortable: bool = True
    short_lot: Decimal | None = None
    """Every short sale is a multiple of this, where that is coarser than `lot`."""

    def tick(self, price: float) -> float | None:
        """The tick at a price, if it is known."""
        return next((tick for least, tick in reversed(self.ticks) if price >= least), None)

    def on_tick(self, price: float, *, up: bool) -> float:
        """Round a price up or down to one that the venue takes."""
        if not (tick := exact(self.tick(price) or 0)):
            return price
        count = round(exact(price) / tick, 6)  # 50.010000000000005 is on the tick
        return float(count.to_integral_value(ROUND_CEILING if up else ROUND_FLOOR) * tick)


@dataclass(frozen=True)
class Volume:
    """The market's running volume for the day, in the order's units, as of `time`."""

    time: datetime
    total: float
    consolidated: bool
    """Whether it covers the whole market. One venue's volume is named in the report, but never followed."""
    source: str = "the broker"
