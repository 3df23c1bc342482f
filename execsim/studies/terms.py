"""What the user says of an order and its market, where bars supply the rest."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypedDict, TypeVar, cast

from pydantic import BeforeValidator, Field, model_validator

from execsim.errors import InputError
from execsim.forecasting.days import SLACK, Day, hours_text
from execsim.forecasting.forecast import CLASSIC, DESK, Forecast, Method
from execsim.forecasting.history import History, data_warnings, histories
from execsim.forecasting.measured import stretch_seconds
from execsim.forecasting.splits import Splits
from execsim.model.hours import DAY
from execsim.model.order import Costs, Instructions, Market, Model, Order, exact
from execsim.model.problem import MAX_INTERVALS, Intervals
from execsim.model.settings import Integer, Positive, SettingsError, any_case
from execsim.readers.bars import Bars
from execsim.scenario.schema import Scenario, distinct_strategies

Function = TypeVar("Function", bound=Callable[..., Any])

PCT_ADV = 5.0
STRATEGIES = ("uniform", "vwap", "n1", "ps:6", "optimal")
YOURS = "the figure that you gave"
_CLASSIC_INTERVALS = 13
_ROUND_THE_CLOCK_STEP = 900
_RIVALS = {"quantity": "pct_adv", "pct_adv": "quantity", "urgency": "risk_aversion", "risk_aversion": "urgency"}
_ONE_SYMBOLS = ("temporary_impact", "permanent_impact", "daily_volume", "shares_outstanding", "limit_price")
_FINEST_LOTS_A_DAY = 1e6
_LARGE_ORDER = 0.5


class Keywords(TypedDict, total=False):
    """The keywords that `calibrate`, `backtest` and `plan` share. None leaves one at its default."""

    side: str | None
    quantity: float | None
    pct_adv: float | None
    intervals: int | None
    start: str | None
    end: str | None
    duration: str | None
    risk_aversion: float | None
    urgency: str | None
    target_bps: float | None
    lot_size: float | None
    max_participation: float | None
    model: str | None
    temporary_impact: float | None
    permanent_impact: float | None
    impact_exponent: float | None
    shares_outstanding: float | None
    half_spread_bps: float | None
    fee_bps: float | None
    multiplier: float | None
    daily_volume: float | None
    volume_unit: float | None
    lookback: int | None
    splits: str | None


def lists_keywords(function: Function) -> Function:
    """Spell the shared keywords out in a function's signature, for help() and editors, and take no others."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in Keywords.__annotations__.items()
    ]
    signature = signature.replace(parameters=[*own, *shared])

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        signature.bind(*arguments, **keywords)
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Function, checked)


def strategy_names(strategies: Sequence[str] | str | None) -> tuple[str, ...]:
    """Take a list of names, or the text of the flag."""
    names = strategies.split(",") if isinstance(strategies, str) else strategies
    try:
        return distinct_strategies(STRATEGIES if names is None else names)
    except InputError as error:
        raise InputError(f"strategies: {error}") from None


class Terms(Instructions, Costs):
    """An order for any day and symbol. The keys that a scenario has mean what they mean there."""

    side: Annotated[Literal["sell", "buy", "both"], BeforeValidator(any_case)] = "sell"
    quantity: Positive | None = None
    pct_adv: Annotated[Positive, Field(le=10_000)] | None = None
    intervals: Intervals | None = None
    model: Model = "desk"
    daily_volume: Positive | None = None
    volume_unit: Positive | None = None
    lookback: Annotated[Integer, Field(ge=1)] = 20
    splits: str = "auto"
    reference: Market | None = None
    """A scenario's market. Impact that is not given follows it, in step with price, volatility and volume."""

    @classmethod
    def of(cls, keywords: Mapping[str, Any], scenario: Scenario | None = None) -> Self:
        """Take the keywords that are not None. A scenario's order and market fill in the others."""
        given = {key: value for key, value in keywords.items() if value is not None}
        if scenario is None:
            return cls.from_dict(given)
        order, market = scenario.order, scenario.market
        if order is None or market is None:
            raise InputError(f"This needs a scenario in real units, but {scenario.name} has no [order] and [market].")
        values = {key: getattr(order, key) for key in (*Instructions.model_fields, "side", "intervals")}
        values |= {key: getattr(market, key) for key in ("model", "fee_bps", "impact_exponent", "multiplier")}
        values |= {"pct_adv": 100 * order.quantity / market.daily_volume, "reference": market, "limit_price": None}
        if "half_spread_bps" in market.model_fields_set:
            values["half_spread_bps"] = market.half_spread_bps
        return cls.from_dict(values | {rival: None for key, rival in _RIVALS.items() if key in given} | given)

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.quantity and self.pct_adv:
            raise SettingsError([("quantity", "and pct_adv both size the order. Give one of the two.")])
        Splits.parse(self.splits)
        return self

    def _values(self) -> tuple[Any, ...]:
        return (*super()._values(), *sorted(self.model_fields_set))

    @property
    def desk(self) -> bool:
        return self.model == "desk"

    @property
    def sides(self) -> tuple[str, ...]:
        return ("sell", "buy") if self.side == "both" else (self.side,)

    def gives(self, key: str) -> bool:
        """Whether the user gave this key, if only its default value."""
        return key in self.model_fields_set and getattr(self, key) is not None

    def read(self, bars: Bars) -> tuple[list[History], list[str]]:
        """Return each symbol's history, and what a report on them must own up to."""
        for key in _ONE_SYMBOLS:
            if getattr(self, key) and len(bars.symbols) > 1:
                mend = ", or put it in a --scenario, whose impact is scaled to each market" if "impact" in key else ""
                raise InputError(
                    f"{key} is a figure of one symbol, but there are {len(bars.symbols):,}. Give --symbol{mend}."
                )
        symbols = histories(bars, self.splits, self.volume_unit)
        return symbols, data_warnings(bars, symbols, volume_is_settled=bool(self.volume_unit or self.daily_volume))

    def forecast(self, history: History, day: Day, method: Method | None = None) -> Forecast:
        """What is expected of a day as it opens, under the model's method."""
        spread = self.desk and not self.gives("half_spread_bps")
        return history.forecast(day.date, self.lookback, method or (DESK if self.desk else CLASSIC), day.hours, spread)

    def intervals_in(self, seconds: float, day_seconds: int, bar_seconds: int) -> int:
        """How many decisions an order of so many seconds has."""
        if self.intervals or not self.desk:
            return self.intervals or _CLASSIC_INTERVALS
        step = stretch_seconds(bar_seconds)
        if day_seconds > DAY / 2:
            step *= math.ceil(_ROUND_THE_CLOCK_STEP / step)
        return min(max(math.floor(seconds / step + SLACK), 1), MAX_INTERVALS)

    def order(self, symbol: str, forecast: Forecast, intervals: int, split_factor: float = 1.0) -> Order:
        """The order, on the first of its sides. `split_factor` turns the user's shares into today's."""
        volume = self._volume(forecast.usual_volume, split_factor)
        finest = 10.0 ** math.floor(math.log10(volume / _FINEST_LOTS_A_DAY))
        lot = self.lot_size if self.gives("lot_size") or not forecast.fractional else min(finest, 1.0)
        quantity = self.quantity
        if not quantity or split_factor != 1:
            wanted = quantity * split_factor if quantity else volume * (self.pct_adv or PCT_ADV) / 100
            if round(wanted / lot) == 0:
                raise InputError(f"The order is {wanted:.3g} shares, under one lot of {lot:g}. Lower --lot-size.")
            quantity = float(round(wanted / lot) * exact(lot))
        block = {"symbol": symbol, "side": self.sides[0], "quantity": quantity, "intervals": intervals}
        return Order.from_dict(self._stated(Instructions) | block | {"lot_size": lot})

    def market(self, price: float, forecast: Forecast, split_factor: float = 1.0) -> Market:
        """The market at `price`, without its profiles."""
        if not 0 < forecast.volatility <= 1:
            moved = "do not move" if forecast.volatility == 0 else f"move by {forecast.volatility:.0%} a day"
            raise InputError(f"The prices that volatility is estimated from {moved}. Check the bars.")
        volume = self._volume(forecast.volume, split_factor)
        costs: dict[str, Any] = {"model": self.model, "half_spread_bps": self.half_spread(price, forecast)[0]}
        if known := self.reference:
            scale = price * forecast.volatility / volume / (known.price * known.daily_volatility / known.daily_volume)
            if "permanent_impact" in known.model_fields_set:
                costs["permanent_impact"] = known.permanent_impact * scale
            if known.shares_outstanding:
                costs["shares_outstanding"] = known.shares_outstanding * volume / known.daily_volume
            if known.temporary_impact and not self.temporary_impact:
                costs |= {"temporary_impact": known.temporary_impact * scale, "impact_source": known.impact_source}
        # A split divides the price and multiplies the shares, and impact is price per share.
        powers = {"temporary_impact": -2, "permanent_impact": -2, "shares_outstanding": 1}
        for key, value in self._stated(Costs).items():
            costs[key] = value * split_factor ** powers[key] if key in powers else value
        stock = {"price": price, "daily_volatility": forecast.volatility, "daily_volume": volume}
        return Market.from_dict(stock | costs | {"hours": hours_text(forecast.hours)})

    def half_spread(self, price: float, forecast: Forecast) -> tuple[float, str]:
        """The half-spread in bps, and where it is from."""
        if self.gives("half_spread_bps") or not self.desk:
            return self.half_spread_bps, YOURS
        return forecast.spread.half_bps(price)

    def cautions(self, share_of_volume: float, half_spread_bps: float) -> list[str]:
        """What a user should check about an order of this share of daily volume."""
        cautions = [] if half_spread_bps else ["No spread is charged. Give one with --half-spread-bps."]
        if share_of_volume > _LARGE_ORDER:
            cautions.append(
                f"The order is {share_of_volume:.0%} of daily volume. "
                "If the bars count volume in lots or cover one venue, give --volume-unit or --daily-volume."
            )
        return cautions

    def _volume(self, in_bars: float, split_factor: float) -> float:
        if not (self.daily_volume or in_bars):
            raise InputError("The bars give no volume. Say how many shares trade in a day with --daily-volume.")
        return self.daily_volume * split_factor if self.daily_volume else in_bars
