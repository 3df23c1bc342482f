"""An order and its market in real units. Each setting is declared here once.

Flags, Python keywords, scenario keys and the columns of an order list all come from these declarations.
"""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, model_serializer, model_validator

from execsim.model.hours import Hours, parse_clock, parse_duration
from execsim.model.problem import ImpactExponent, Intervals, Profile, RiskAversion
from execsim.model.settings import (
    Flag,
    Integer,
    NonNegative,
    Number,
    Positive,
    Settings,
    SettingsError,
    Since,
    any_case,
    declared,
    flag_type,
)

URGENCY = {"low": 0.25, "medium": 1.0, "high": 5.0}
"""The risk aversion that each urgency stands for."""
REPLACES = {
    "quantity": "pct_adv",
    "pct_adv": "quantity",
    "urgency": "risk_aversion",
    "risk_aversion": "urgency",
    "temporary_impact": "impact_scale",
}
"""Overriding the first setting drops the second."""
_MOST_LOTS = 10**15  # whole numbers stay exact in floating point up to here
_TYPICAL_TURNOVER_DAYS = 200
_ORDER, _LIMITS, _COSTS, _FORECASTS = "The order", "Limits", "Costs", "Forecasts"


class Model(NamedTuple):
    """The settings that the name of a model stands for."""

    slices: Literal["instant", "worked"]
    impact_exponent: float
    has_impact_curve: bool
    """Whether temporary impact follows local volatility, along one curve for the whole day."""
    permanent_coefficient: float
    """That of Almgren, Thum, Hauptmann and Li (2005), for a market that states no permanent impact."""
    estimates_spread: bool
    pre_open_forecast: bool
    """Whether the forecast adjusts the trailing means, and allows for half days and for a day that has begun."""
    intervals: int | None
    """The default number of decisions. None is one every five minutes."""
    refit_days: int


MODELS = {
    "classic": Model("instant", 1.0, False, 0.0, False, False, 13, 20),
    "desk": Model("worked", 0.6, True, 0.314, True, True, None, 60),
}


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
Duration = Annotated[str, _readable_by(parse_duration)]
Urgency = Annotated[Literal["low", "medium", "high"], BeforeValidator(any_case)]
ModelName = Annotated[Literal["classic", "desk"], BeforeValidator(any_case), Since(2)]


def exact(number: float) -> Decimal:
    """Return the decimal that was typed, not the binary fraction nearest to it."""
    return Decimal(repr(float(number)))


class Instructions(Settings):
    """When an order may trade, within what limits, and how much missing the target hurts."""

    duration: Annotated[Duration | None, Flag(_ORDER, "LENGTH", "How long the order has: 2h, 45m.")] = None
    start: Annotated[Clock | None, Flag(_ORDER, "HH:MM", "When it starts (the open).")] = None
    end: Annotated[Clock | None, Flag(_ORDER, "HH:MM", "When it must be done (the close).")] = None
    risk_aversion: Annotated[RiskAversion | None, Flag(_ORDER, "X", "The weight on missing the target (1).")] = None
    urgency: Annotated[Urgency | None, Flag(_ORDER, "LEVEL", "Or low, medium or high.")] = None
    target_bps: Annotated[Number | None, Flag(_ORDER, "BPS", "The target cost (the expected cost of TWAP).")] = None
    lot_size: Annotated[Positive, Flag(_LIMITS, "SHARES", "Slices are multiples of this.")] = 1.0
    max_participation: Annotated[
        Fraction | None, Flag(_LIMITS, "SHARE", "Cap trading at this share of volume: 0.1.")
    ] = None
    limit_price: Annotated[
        Positive | None,
        Flag(_LIMITS, "PRICE", "Never sell below, or buy above, this price.", split_power=-1, plan_only=True),
        Since(2),
    ] = None
    max_child: Annotated[
        Positive | None,
        Flag(_LIMITS, "SHARES", "The largest child order that `trade` may send.", plan_only=True),
        Since(2),
    ] = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.risk_aversion is not None and self.urgency is not None:
            raise SettingsError([("urgency", "stands for a risk_aversion. Give one of the two.")])
        if self.duration and self.start and self.end:
            raise SettingsError([("duration", "follows from start and end. Give at most two of the three.")])
        return self


class Costs(Settings):
    """What trading costs in a market, and under which model."""

    temporary_impact: Annotated[
        Positive | None, Flag(_COSTS, "X", "Price move per share a day (Almgren 2005).", split_power=-2)
    ] = None
    permanent_impact: Annotated[
        NonNegative, Flag(_COSTS, "X", "Lasting price move per share (Almgren 2005).", split_power=-2)
    ] = 0.0
    impact_scale: Annotated[Positive, Flag(_COSTS, "X", "Or a multiple of that default impact (1)."), Since(3)] = 1.0
    impact_source: str | None = None
    half_spread_bps: Annotated[NonNegative, Flag(_COSTS, "BPS", "Half the bid-ask spread (estimated).")] = 0.0
    fee_bps: Annotated[Number, Flag(_COSTS, "BPS", "Fees (0).")] = 0.0
    model: ModelName = "classic"
    impact_exponent: Annotated[
        ImpactExponent | None, Flag(_COSTS, "X", "Impact grows as the rate to this power (0.6)."), Since(2)
    ] = None
    shares_outstanding: Annotated[
        Positive | None, Flag(_COSTS, "SHARES", "For the default permanent impact.", split_power=1), Since(2)
    ] = None
    multiplier: Annotated[Positive, Flag(_COSTS, "X", "The cash value of one point of a contract (1)."), Since(2)] = 1.0

    @model_validator(mode="after")
    def _has_one_impact(self) -> Self:
        if self.temporary_impact and self.impact_scale != 1:
            message = "is a multiple of the default impact, which temporary_impact replaces. Give one of the two."
            raise SettingsError([("impact_scale", message)])
        return self


class ForecastSettings(Settings):
    """How a market is forecast from bars."""

    lookback: Annotated[Integer, Field(ge=1), Flag(_FORECASTS, "DAYS", "The days that estimates rest on (20).")] = 20
    volume_unit: Annotated[
        Positive | None, Flag(_FORECASTS, "SHARES", "Shares in one unit of the bars' volume (1).")
    ] = None
    splits: Annotated[str, Flag(_FORECASTS, "LIST", "auto (default), none, or entries like 2024-06-10=10.")] = "auto"


class _Block(Settings):
    symbol: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
    side: Annotated[Literal["sell", "buy"], BeforeValidator(any_case)]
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


class _Stock(Settings):
    price: Positive
    daily_volatility: Fraction
    daily_volume: Positive


class Market(Costs, _Stock):
    """The stock's price, risk, liquidity and fees.

    Trading at a rate of one share a day moves the fill price by `temporary_impact`, and each share traded moves
    the price for good by `permanent_impact`; both are in price units. The profiles are weights of equal
    stretches of the trading day, as many as you have. On a half day, `full_day` is the length of the day that the
    daily figures describe.

    The "desk" `model` works each slice through its interval, under concave impact that follows volatility. Impact
    that is left out is `impact_scale` times that of Almgren, Thum, Hauptmann and Li (2005).
    """

    hours: Annotated[str, _readable_by(Hours.parse)] = "09:30-16:00"
    full_day: Annotated[Duration | None, Since(3)] = None
    volume_profile: Profile | None = None
    variance_profile: Profile | None = None

    @model_validator(mode="after")
    def _reads_the_impact_that_is_charged(self) -> Self:
        """The default stays unstated, even if it is written back, so that it follows the other figures."""
        turnover = self.shares_outstanding / self.daily_volume if self.shares_outstanding else _TYPICAL_TURNOVER_DAYS
        coefficient = MODELS[self.model].permanent_coefficient * self.impact_scale
        default = coefficient * self.daily_volatility * self.price * turnover**0.25 / self.daily_volume
        if default and ("permanent_impact" not in self.model_fields_set or self.permanent_impact == default):
            vars(self)["permanent_impact"] = default
            self.model_fields_set.discard("permanent_impact")
        return self

    @model_serializer(mode="wrap")
    def _keeps_a_stated_zero(self, serialize: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        values = serialize(self)
        if MODELS[self.model].permanent_coefficient:
            values["permanent_impact"] = self.permanent_impact
            if "permanent_impact" not in self.model_fields_set:
                del values["permanent_impact"]
        return values


class _Size(Settings):
    side: Annotated[
        Literal["sell", "buy", "both"],
        BeforeValidator(any_case),
        Flag(_ORDER, "SIDE", "sell (default) or buy; a backtest also takes both."),
    ] = "sell"
    quantity: Annotated[Positive | None, Flag(_ORDER, "SHARES", "The order's size.")] = None
    pct_adv: Annotated[
        Annotated[Positive, Field(le=10_000)] | None,
        Flag(_ORDER, "PERCENT", "Or its size in percent of average daily volume (5)."),
    ] = None
    intervals: Annotated[Intervals | None, Flag(_ORDER, "N", "The number of decisions (one every 5 minutes).")] = None


class OrderSettings(ForecastSettings, Costs, Instructions, _Size):
    """What a user says of an order and its market, for any day and symbol. Bars supply the rest."""

    model: Annotated[ModelName, Flag(_COSTS, "MODEL", "desk (default), or the paper's classic.")] = "desk"
    daily_volume: Annotated[
        Positive | None, Flag(_FORECASTS, "SHARES", "Daily volume, in place of the bars' own.", split_power=1)
    ] = None
    reference: Market | None = None
    """A scenario's market. Impact that is not given follows it, in step with price, volatility and volume."""
    window_curve: bool = False
    """Whether that scenario is of version 2. See `build`."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.quantity and self.pct_adv:
            raise SettingsError([("quantity", "and pct_adv both size the order. Give one of the two.")])
        return self

    def gives(self, key: str) -> bool:
        """Whether the user gave this setting, if only its default value."""
        return key in self.model_fields_set and getattr(self, key) is not None


def order_keywords(command: str) -> dict[str, tuple[Any, Flag]]:
    """The settings that a command takes, each with the type that a user gives it."""
    flags = {
        name: flag for name, flag in declared(OrderSettings, Flag).items() if command == "plan" or not flag.plan_only
    }
    return {name: (flag_type(OrderSettings, name), flag) for name, flag in flags.items()}


def risk_aversion(order: Instructions) -> float:
    """The stated risk aversion, or that of the urgency."""
    return URGENCY[order.urgency or "medium"] if order.risk_aversion is None else order.risk_aversion


def impact_exponent(costs: Costs) -> float:
    """The stated exponent, or the model's."""
    return costs.impact_exponent or MODELS[costs.model].impact_exponent


def day_length(market: Market) -> float:
    """The market's hours as a share of a full day."""
    return min(Hours.parse(market.hours).seconds / parse_duration(market.full_day), 1.0) if market.full_day else 1.0


def round_to_lots(quantity: float, lot: float) -> float:
    """The nearest whole number of lots, in shares."""
    return float(round(quantity / lot) * exact(lot))
