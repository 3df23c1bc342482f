"""What holds a child back: an unusable quote, the limit price, and the participation cap."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from execsim.model.costs import BPS
from execsim.model.hours import format_duration
from execsim.model.order import exact
from execsim.model.settings import Positive, Settings
from execsim.model.units import Units
from execsim.policy.base import Policy, Rule
from execsim.policy.schedule import Participation
from execsim.trading.order.messages import Instrument, Quote
from execsim.trading.order.state import OrderState

MAX_QUOTE_AGE = 30.0
HALTED = "trading is halted"
CUSHION_BPS = 10.0
"""How far through the touch a marketable child's limit may lie, so that a small move on its way does not strand it."""
_NARROWEST_COLLAR_BPS = 500.0
_COLLAR_DEVIATIONS = 5
# A wide spread is accepted once it has lasted, and an absurd one never. Neither applies near the scenario's spread.
_WIDE_BPS, _ABSURD_BPS, _USUAL_SPREADS, _BELIEVED_AFTER = 60.0, 300.0, 5, 10.0
_TOO_OLD = timedelta(minutes=3)
_MEMORY = timedelta(seconds=60)  # some feeds count only once a minute


class RiskLimits(Settings):
    """When to pause, and the smallest child that the venue takes."""

    collar_bps: Positive | None = None
    max_quote_age: Positive = MAX_QUOTE_AGE
    min_quantity: Positive | None = None


@dataclass(frozen=True)
class Route:
    """What the broker and the venue allow."""

    instrument: Instrument = field(default_factory=Instrument)
    limit_orders: bool = True
    delayed_quotes: bool = False
    least_gap: float = 0.0
    """The seconds between children that keep within the broker's request limit."""


class PriceProtection:
    """Judges the quotes of one order, and prices its children."""

    def __init__(self, limits: RiskLimits, units: Units) -> None:
        self._limits, self._units, self._limit_price = limits, units, units.limit_price
        self._sells = units.sign > 0
        self._wide_since: datetime | None = None
        self.route = Route()

    def read(self, quote: Quote | None, now: datetime, state: OrderState) -> str | None:
        """Take the quote's mid if it is a measure of the price, and say why trading must pause, if it must."""
        if quote is None:
            return "there is no quote"
        if fault := self._unusable(quote, now) or self._too_wide(quote, now, state.spread):
            return fault
        state.mid, state.spread = quote.mid, quote.ask - quote.bid
        state.delayed |= quote.delayed
        arrival = state.arrival or quote.mid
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


class ParticipationLimit:
    """Holds an order to its share of the market's volume, or of the forecast when there is no recent reading."""

    def __init__(self, policy: Policy, state: OrderState) -> None:
        problem, (order, _) = policy.units.problem, policy.units.real_order()
        self._state, self._cap, self._is_paced = state, order.max_participation, problem.slices == "worked"
        self._is_pov = isinstance(policy, Participation)
        self.needs_volume = bool(self._cap) or isinstance(policy, Participation | Rule)
        self._forecast = np.cumsum([0.0, *policy.units.market_volumes])
        """The market's volume by the end of each interval."""
        self.is_left_to_venue = False
        """Whether the venue holds the order to its cap, as replayed bars do."""

    def read(self, time: datetime, total: float, position: float) -> None:
        """Take the day's running total. `position` is how many intervals have passed."""
        seen, forecast = self._state.volume, float(np.interp(position, np.arange(len(self._forecast)), self._forecast))
        if seen.time is None or not (position or self._state.interval):  # earlier volume is not the order's
            seen.total, seen.first_forecast = total, forecast
        elif total < seen.total / 2:  # the feed has begun to count afresh
            seen.total = total
        seen.so_far = seen.so_far[0] + max(total - seen.total, 0.0), forecast - seen.first_forecast
        seen.time, seen.total = time, max(total, seen.total)

    def open_interval(self, now: datetime) -> tuple[float, float]:
        """Return the volume so far over its forecast, and the factor on the cap that the policy was fitted under."""
        if not self._is_current(now):
            return 1.0, 1.0
        seen = self._state.volume
        (real, forecast), (real_before, forecast_before) = seen.so_far, seen.at_decision
        seen.at_decision = seen.so_far
        # An instant slice can only go by the last interval. A paced one is held to the volume as it comes.
        lately = _ratio(real - real_before, forecast - forecast_before)
        if self._is_paced:
            lately = max(lately, 1.0) if self._is_pov else 1.0
        return _ratio(real, forecast), 1.0 if self.is_left_to_venue else lately

    def allow(self, now: datetime, filled: Decimal, interval: timedelta, smallest: Decimal) -> Decimal:
        """Return the shares that the cap allows a paced order now.

        Unused allowance decays to two children's worth, so that a busy open cannot be spent in a quiet hour.
        """
        if self.is_left_to_venue or not (self._cap and self._is_paced and self._is_current(now)):
            return Decimal("Infinity")
        seen = self._state.volume
        then, volume_then, filled_then = seen.credited or (now, 0.0, float(filled))
        age = (now - then) / max(min(interval, _MEMORY), timedelta(seconds=1))
        unused, earned = seen.credit - (float(filled) - filled_then), self._cap * (seen.so_far[0] - volume_then)
        faded = min(unused, unused * math.exp(-max(age, 0.0))) + earned / max(age, 1.0)
        seen.credit = max(faded, min(unused + earned, 2 * float(smallest)))
        seen.credited = now, seen.so_far[0], float(filled)
        return exact(seen.credit)

    def _is_current(self, now: datetime) -> bool:
        seen = self._state.volume
        if seen.time is None:
            return False
        seen.lapsed |= now - seen.time > _TOO_OLD
        return now - seen.time <= _TOO_OLD


def _ratio(real: float, forecast: float) -> float:
    return real / forecast if forecast > 0 else 1.0
