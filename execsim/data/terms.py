"""What the user says of an order and its market, where bars supply the rest."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from execsim.data.days import hours_text
from execsim.data.forecast import Forecast
from execsim.data.splits import Splits
from execsim.errors import InputError
from execsim.model.order import Market, Order, exact
from execsim.model.problem import Intervals
from execsim.model.settings import Integer, NonNegative, Number, Positive, Settings, SettingsError
from execsim.scenario.schema import Scenario

PCT_ADV = 5.0
_ORDER_KEYS = ("intervals", "start", "end", "duration", "risk_aversion", "urgency", "target_bps", "max_participation")
_RIVALS = {"quantity": "pct_adv", "urgency": "risk_aversion", "risk_aversion": "urgency"}
_FINEST_LOTS_A_DAY = 1e6
_LARGE_ORDER = 0.5


class Terms(Settings):
    """The keywords that `calibrate` and `backtest` share. Those that a scenario has mean what they mean there."""

    side: Annotated[Literal["sell", "buy", "both"], BeforeValidator(lambda side: str(side).strip().lower())] = "sell"
    quantity: Positive | None = None
    pct_adv: Annotated[Positive, Field(le=10_000)] | None = None
    intervals: Intervals = 13
    start: Any = None
    end: Any = None
    duration: Any = None
    risk_aversion: Any = None
    urgency: Any = None
    target_bps: Any = None
    max_participation: Any = None
    lot_size: Positive | None = None
    temporary_impact: Positive | None = None
    permanent_impact: NonNegative | None = None
    half_spread_bps: NonNegative | None = None
    fee_bps: Number = 0.0
    daily_volume: Positive | None = None
    volume_unit: Positive | None = None
    lookback: Annotated[Integer, Field(ge=1)] = 20
    splits: str = "auto"
    reference: Market | None = None
    """A scenario's market. Impact that is not given follows it, in step with price, volatility and volume."""

    @classmethod
    def among(cls, keywords: Mapping[str, Any], scenario: Scenario | None = None) -> Self:
        """Pick the terms out of a function's keywords. A scenario's order and market fill those left at None."""
        given = {key: value for key, value in keywords.items() if key in cls.model_fields and value is not None}
        if scenario is None:
            return cls.from_dict(given)
        order, market = scenario.order, scenario.market
        if order is None or market is None:
            raise InputError(f"This needs a scenario in real units, but {scenario.name} has no [order] and [market].")
        values = {key: getattr(order, key) for key in (*_ORDER_KEYS, "side", "lot_size")}
        values |= {"pct_adv": 100 * order.quantity / market.daily_volume, "reference": market}
        values |= {"half_spread_bps": market.half_spread_bps, "fee_bps": market.fee_bps}
        return cls.from_dict(values | {rival: None for key, rival in _RIVALS.items() if key in given} | given)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.quantity and self.pct_adv:
            raise SettingsError([("quantity", "and pct_adv both size the order. Give one of the two.")])
        Splits.parse(self.splits)
        self._order("any", "sell", 1.0, 1.0)  # Order checks the keys that are only passed on
        return self

    @property
    def sides(self) -> tuple[str, ...]:
        return ("sell", "buy") if self.side == "both" else (self.side,)

    def order(self, symbol: str, forecast: Forecast, split_factor: float = 1.0) -> Order:
        """The order, on the first of its sides. `split_factor` turns the user's shares into today's."""
        volume = self._volume(forecast, split_factor)
        finest = 10.0 ** math.floor(math.log10(volume / _FINEST_LOTS_A_DAY))
        lot = self.lot_size or (min(finest, 1.0) if forecast.fractional else 1.0)
        if self.quantity and split_factor == 1:
            return self._order(symbol, self.sides[0], self.quantity, lot)
        wanted = self.quantity * split_factor if self.quantity else volume * (self.pct_adv or PCT_ADV) / 100
        if round(wanted / lot) == 0:
            raise InputError(f"The order is {wanted:.3g} shares, under one lot of {lot:g}. Lower --lot-size.")
        return self._order(symbol, self.sides[0], float(round(wanted / lot) * exact(lot)), lot)

    def market(self, price: float, forecast: Forecast, split_factor: float = 1.0) -> Market:
        """The market at `price`, without its profiles."""
        if not 0 < forecast.volatility <= 1:
            moved = "do not move" if forecast.volatility == 0 else f"move by {forecast.volatility:.0%} a day"
            raise InputError(f"The prices that volatility is estimated from {moved}. Check the bars.")
        volume = self._volume(forecast, split_factor)
        impact: dict[str, Any] = {}
        if known := self.reference:
            scale = price * forecast.volatility / volume / (known.price * known.daily_volatility / known.daily_volume)
            impact["permanent_impact"] = known.permanent_impact * scale
            if known.temporary_impact and not self.temporary_impact:
                impact |= {"temporary_impact": known.temporary_impact * scale, "impact_source": known.impact_source}
        # A split divides the price and multiplies the shares, and impact is price per share.
        for key in ("temporary_impact", "permanent_impact"):
            if getattr(self, key) is not None:
                impact[key] = getattr(self, key) / split_factor**2
        return Market(
            price=price,
            daily_volatility=forecast.volatility,
            daily_volume=volume,
            half_spread_bps=self.half_spread_bps or 0.0,
            fee_bps=self.fee_bps,
            hours=hours_text(forecast.hours),
            **impact,
        )

    def cautions(self, share_of_volume: float, half_spread_bps: float) -> list[str]:
        """What a user should check about an order of this share of daily volume."""
        cautions = [] if half_spread_bps else ["Bars do not show the spread, so none is charged (--half-spread-bps)."]
        if share_of_volume > _LARGE_ORDER:
            cautions.append(
                f"The order is {share_of_volume:.0%} of daily volume, beyond where the impact model can be trusted. "
                "If the bars count volume in lots or cover one venue, give --volume-unit or --daily-volume."
            )
        return cautions

    def _volume(self, forecast: Forecast, split_factor: float) -> float:
        if not (self.daily_volume or forecast.volume):
            raise InputError("The bars give no volume. Say how many shares trade in a day with --daily-volume.")
        return self.daily_volume * split_factor if self.daily_volume else forecast.volume

    def _order(self, symbol: str, side: Any, quantity: float, lot: float) -> Order:
        passed = {key: getattr(self, key) for key in _ORDER_KEYS}
        return Order(symbol=symbol, side=side, quantity=quantity, lot_size=lot, **passed)
