"""An order and its market in real units, as a trader states them."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, StringConstraints, model_serializer, model_validator

from execsim.model.hours import Hours, parse_clock, parse_duration
from execsim.model.problem import ImpactExponent, Intervals, Profile, RiskAversion
from execsim.model.settings import NonNegative, Number, Positive, Settings, SettingsError, any_case

URGENCY = {"low": 0.25, "medium": 1.0, "high": 5.0}
"""The risk aversion that each urgency stands for."""
DESK_EXPONENT = 0.6
_MOST_LOTS = 10**15  # whole numbers stay exact in floating point up to here


def _readable_by(parse: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


def _share_of_one(value: float) -> float:
    if value > 1:
        raise ValueError(f"is a fraction, not a percentage: write {value / 100:g} for {value:g}%")
    return value


def _time_as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, datetime.time) else value


Fraction = Annotated[Positive, AfterValidator(_share_of_one)]
Clock = Annotated[str, BeforeValidator(_time_as_text), _readable_by(parse_clock)]
Side = Annotated[Literal["sell", "buy"], BeforeValidator(any_case)]
Model = Annotated[Literal["classic", "desk"], BeforeValidator(any_case)]


def exact(number: float) -> Decimal:
    """Return the decimal that was typed, not the binary fraction nearest to it."""
    return Decimal(repr(float(number)))


class Instructions(Settings):
    """When an order may trade, within what limits, and how much missing the target hurts."""

    duration: Annotated[str, _readable_by(parse_duration)] | None = None
    start: Clock | None = None
    end: Clock | None = None
    risk_aversion: RiskAversion | None = None
    urgency: Annotated[Literal["low", "medium", "high"], BeforeValidator(any_case)] | None = None
    target_bps: Number | None = None
    lot_size: Positive = 1.0
    max_participation: Fraction | None = None
    limit_price: Positive | None = None
    max_child: Positive | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.risk_aversion is not None and self.urgency is not None:
            raise SettingsError([("urgency", "stands for a risk_aversion. Give one of the two.")])
        if self.duration and self.start and self.end:
            raise SettingsError([("duration", "follows from start and end. Give at most two of the three.")])
        return self

    @property
    def _risk_aversion(self) -> float:
        return URGENCY[self.urgency or "medium"] if self.risk_aversion is None else self.risk_aversion


class _Block(Settings):
    symbol: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
    side: Side
    quantity: Positive
    intervals: Intervals


class Order(Instructions, _Block):
    """What is to be traded, over what time, and how much missing the target hurts."""

    @model_validator(mode="after")
    def _is_in_lots(self) -> Self:
        if self.quantity / self.lot_size > _MOST_LOTS:
            raise SettingsError([("quantity", f"is over {_MOST_LOTS:.0e} lots. Raise lot_size.")])
        if self.max_child is not None and self.max_child < self.lot_size:
            raise SettingsError([("max_child", f"is under one lot of {self.lot_size:g}. Raise it.")])
        odd = exact(self.quantity) % exact(self.lot_size)
        if odd:
            below = exact(self.quantity) - odd
            nearest = " or ".join(
                f"{size:,.15g}" for size in (float(below), float(below + exact(self.lot_size))) if size
            )
            message = f"is not a whole number of lots of {self.lot_size:g}. Use {nearest}, or change lot_size."
            raise SettingsError([("quantity", message)])
        return self

    @property
    def lots(self) -> int:
        """The quantity in lots."""
        return int(exact(self.quantity) / exact(self.lot_size))


class Costs(Settings):
    """What trading costs in a market, and under which model."""

    temporary_impact: Positive | None = None
    permanent_impact: NonNegative = 0.0
    impact_source: str | None = None
    half_spread_bps: NonNegative = 0.0
    fee_bps: Number = 0.0
    model: Model = "classic"
    impact_exponent: ImpactExponent | None = None
    shares_outstanding: Positive | None = None
    multiplier: Positive = 1.0

    @property
    def _default_permanent(self) -> bool:
        """Whether permanent impact comes from the formula. A stated zero is the user's own figure, and wins."""
        return self.model == "desk" and "permanent_impact" not in self.model_fields_set

    @property
    def _impact_exponent(self) -> float:
        return self.impact_exponent or (DESK_EXPONENT if self.model == "desk" else 1.0)

    @model_serializer(mode="wrap")
    def _keeps_a_stated_zero(self, serialize: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        values = serialize(self)
        if self._default_permanent:
            values.pop("permanent_impact", None)
        elif self.model == "desk":
            values["permanent_impact"] = self.permanent_impact
        return values

    def _values(self) -> tuple[Any, ...]:
        return (*super()._values(), self._default_permanent)


class _Stock(Settings):
    price: Positive
    daily_volatility: Fraction
    daily_volume: Positive


class Market(Costs, _Stock):
    """The stock's price, risk, liquidity and charges.

    Trading at a rate of one share a day moves the fill price by `temporary_impact`, and each share traded moves
    the price for good by `permanent_impact`; both are in price units. The profiles are weights of equal
    stretches of the trading day, as many as you have.

    The "desk" `model` works each slice through its interval, under concave impact that follows volatility, and
    takes any impact figure that is left out from the formula of Almgren, Thum, Hauptmann and Li (2005).
    """

    hours: Annotated[str, _readable_by(Hours.parse)] = "09:30-16:00"
    volume_profile: Profile | None = None
    variance_profile: Profile | None = None
