"""What passes between an order and a venue. Quantities are exact decimals; prices are floats."""

import math
from dataclasses import dataclass
from datetime import datetime, timezone
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, InvalidOperation
from typing import Literal, SupportsFloat

import numpy as np

from execsim.errors import InputError
from execsim.model.order import exact
from execsim.report import formats

ZERO = Decimal(0)
Quantity = Decimal | int | float | str
ReportedState = Literal["open", "closed", "rejected", "replaced"]
ChildState = Literal["sent", "missing", "unknown", "unsent"] | ReportedState


@dataclass(frozen=True)
class Quote:
    """The best bid and ask, and when the market made them."""

    time: datetime
    bid: float
    ask: float
    halted: bool = False
    delayed: bool = False
    """Whether the feed runs minutes behind the market. `time` is then when the quote was received."""
    reason: str = ""
    """Why it counts as `halted`, where that is no declared halt."""

    @property
    def mid(self) -> float:
        return (self.bid + self.ask) / 2


@dataclass(frozen=True)
class Child:
    """An order for part of the parent, and what is known of it."""

    id: str
    symbol: str
    side: str
    quantity: Decimal
    interval: int
    time: datetime
    mid: float
    """The mid price when it was sent."""
    filled: Decimal = ZERO
    price: float | None = None
    """The average price of its fills."""
    state: ChildState = "sent"
    """As last reported. Before any report it is "sent", or "missing" if the broker was asked and did not have it.
    A missing child that was given up is "unknown", or "unsent" if the broker vouches that it cannot arrive."""
    attempts: int = 1
    limit: float | None = None
    """The worst price at which it may fill, on a tick. None for a market order."""
    revision: int = 0
    """That of the report which `filled` and `price` came from."""

    @property
    def is_open(self) -> bool:
        """Whether it might still trade."""
        return self.state in ("sent", "missing", "open")


@dataclass(frozen=True)
class ChildReport:
    """What a broker says of a child. `filled` and `price` cover all of its fills so far."""

    quantity: Decimal
    filled: Decimal
    price: float | None
    state: ReportedState
    """ "closed" is filled, cancelled or expired; "replaced" goes on as another order. When in doubt, say "open"."""
    reason: str = ""
    revision: int = 0
    """How many corrections its executions have had. Only a higher revision can lower `filled` or just reprice it."""


def plain(quantity: Decimal) -> Decimal:
    """Drop trailing zeros without turning 100 into 1E+2."""
    return Decimal(f"{quantity.normalize():f}")


def shares(quantity: Decimal) -> str:
    return formats.quantity(float(quantity))


def as_quantity(value: Quantity, lot: Decimal) -> Decimal:
    """Read a quantity, forgiving the error of floating point: 0.999999999999986 of a lot is one lot."""
    try:
        quantity = Decimal(str(value))
    except InvalidOperation:
        quantity = Decimal("NaN")
    if not quantity.is_finite() or quantity < 0:
        raise InputError(f"A quantity should be a number from 0 up, but is {value!r}.")
    nearest = (quantity / lot).to_integral_value() * lot
    return plain(nearest if abs(quantity - nearest) < lot.scaleb(-10) else quantity)


def as_price(value: SupportsFloat | None) -> float:
    """Read the price of a fill."""
    if not 0 < (price := number_or_nan(value)) < math.inf:
        raise InputError(f"A fill needs a price above 0, but has {value!r}.")
    return price


def number_or_nan(value: SupportsFloat | None) -> float:
    """Read a number that a feed may have left out."""
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        return math.nan


def as_time(value: object, like: datetime | None = None) -> datetime:
    """Read a time that can be compared with `like`. Its offset is fixed, so a change of the clocks adds no hour."""
    time = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    if not isinstance(time, datetime) or time != time:  # pandas's NaT is a datetime
        raise InputError(f"A time should be a datetime, a pandas Timestamp or a numpy datetime64, not {value!r}.")
    offset = time.utcoffset()
    if like is not None and (offset is None) != (like.utcoffset() is None):
        raise InputError(
            f"The times {like} and {time} cannot be compared, as only one has a time zone. Give all of an order's "
            "times with a zone, or all without."
        )
    return datetime.combine(time.date(), time.time(), None if offset is None else timezone(offset))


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
