"""The checks that a quote must pass before a child is sent on it, and the worst price that the child may take."""

import math
from dataclasses import dataclass, field
from datetime import datetime

from execsim.model.hours import format_duration
from execsim.model.settings import Positive, Settings
from execsim.model.units import BPS, Units
from execsim.trading.child import Quote
from execsim.trading.instrument import Instrument
from execsim.trading.progress import Progress

MAX_QUOTE_AGE = 30.0
HALTED = "trading is halted"
CUSHION_BPS = 10.0
"""How far through the touch a marketable child's limit may lie, so that a small move on its way does not strand it."""
_NARROWEST_COLLAR_BPS = 500.0
_COLLAR_DEVIATIONS = 5
# A wide spread is believed once it has lasted. An absurd one never is. Both yield to the scenario's own spread.
_WIDE_BPS, _ABSURD_BPS, _USUAL_SPREADS, _BELIEVED_AFTER = 60.0, 300.0, 5, 10.0


class Limits(Settings):
    """When to pause, and the smallest child that the venue takes."""

    collar_bps: Positive | None = None
    max_quote_age: Positive = MAX_QUOTE_AGE
    min_quantity: Positive | None = None


@dataclass(frozen=True)
class Route:
    """What the way to the market allows."""

    instrument: Instrument = field(default_factory=Instrument)
    limit_orders: bool = True
    delayed_quotes: bool = False
    least_gap: float = 0.0
    """The seconds between children that keep within the broker's request limit."""


class Protection:
    """Judges the quotes of one order, and prices its children."""

    def __init__(self, limits: Limits, units: Units) -> None:
        assert units.order
        self._limits, self._units, self._limit_price = limits, units, units.order.limit_price
        self._sells = units.sign > 0
        self._wide_since: datetime | None = None
        self.route = Route()

    def read(self, quote: Quote | None, now: datetime, progress: Progress) -> str | None:
        """Take the quote's mid if it is a measure of the price, and say why trading must pause, if it must."""
        if quote is None:
            return "there is no quote"
        if fault := self._unusable(quote, now) or self._too_wide(quote, now, progress.spread):
            return fault
        progress.mid, progress.spread = quote.mid, quote.ask - quote.bid
        progress.delayed |= quote.delayed
        arrival = progress.arrival or quote.mid
        collar = self._limits.collar_bps or max(_NARROWEST_COLLAR_BPS, _COLLAR_DEVIATIONS * self._units.cost_scale)
        if max(quote.ask - arrival, arrival - quote.bid) > collar * BPS * arrival:
            return f"the quote is outside the collar of {collar:,.6g} bps around the arrival price"
        return None

    def beyond_limit(self, quote: Quote) -> str | None:
        """Say so if the order's limit price allows no trade at this quote."""
        worst = self._worst()
        if worst is None or not self._is_worse(quote.bid if self._sells else quote.ask, worst):
            return None
        return f"the {'bid is below' if self._sells else 'ask is above'} the limit price of {self._limit_price:,.10g}"

    def crosses_limit(self, price: float | None) -> bool:
        return bool(price and self._limit_price and self._is_worse(price, self._limit_price))

    def child_limit(self, quote: Quote) -> float | None:
        """Return a child's limit price, or None for a market order."""
        worst = self._worst()
        if not self.route.limit_orders or quote.delayed or self._units.problem.slices == "instant":
            return worst
        instrument, sells, sign = self.route.instrument, self._sells, self._units.sign
        touch, spread = quote.bid if sells else quote.ask, quote.ask - quote.bid
        cushion = touch * CUSHION_BPS * BPS
        if not instrument.ticks:  # whole spreads from the touch are on a tick, whatever it is
            cushion = cushion // spread * spread if spread else 0.0
        limit = instrument.on_tick(float(f"{touch - sign * cushion:.12g}"), up=sells)
        limit = (min if sells else max)(limit, instrument.on_tick(touch, up=not sells))
        return limit if worst is None else (max if sells else min)(limit, worst)

    def _worst(self) -> float | None:
        return self._limit_price and self.route.instrument.on_tick(self._limit_price, up=self._sells)

    def _is_worse(self, price: float, limit: float) -> bool:
        return self._units.sign * (limit - price) > 1e-9 * limit

    def _unusable(self, quote: Quote, now: datetime) -> str | None:
        if quote.halted:
            return quote.reason or HALTED
        if quote.delayed and not self.route.delayed_quotes:
            return "the quotes are delayed"
        if not (0 < quote.bid < math.inf and 0 < quote.ask < math.inf):
            return "the quote lacks a bid or an ask"
        if quote.bid > quote.ask:
            return "the quote is crossed"
        if (now - quote.time).total_seconds() > self._limits.max_quote_age:
            return f"the quote is stale (over {format_duration(self._limits.max_quote_age)} old)"
        return None

    def _too_wide(self, quote: Quote, now: datetime, last_spread: float) -> str | None:
        units, spread, point = self._units, quote.ask - quote.bid, quote.mid * BPS
        in_cents = all(round(side, 2) == round(side, 8) for side in (quote.bid, quote.ask))
        tick = self.route.instrument.tick(quote.ask) or 0.01 * in_cents
        usual = max(_USUAL_SPREADS * 2 * units.half_spread / units.price * quote.mid, 2.5 * tick)
        if spread > max(usual, _ABSURD_BPS * point):
            return "the spread is implausibly wide for market.half_spread_bps"
        if spread > max(usual, _WIDE_BPS * point, 2 * last_spread):
            self._wide_since = self._wide_since or now
            if (now - self._wide_since).total_seconds() < _BELIEVED_AFTER:
                return "the spread is unusually wide"
        self._wide_since = None
        return None
