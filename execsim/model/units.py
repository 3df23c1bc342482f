"""Every conversion between a real order and the standardised problem."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from execsim.model.arrays import Array, read_only
from execsim.model.hours import Hours, format_clock, format_duration, parse_clock, parse_duration
from execsim.model.order import Instructions, Market, Order, exact
from execsim.model.problem import Problem
from execsim.model.schedules import exact_cost, proportional_schedule
from execsim.model.settings import SettingsError

BPS = 1e-4
RULE_OF_THUMB = "the rule of thumb of Almgren, Thum, Hauptmann and Li (2005)"
_USUAL_TURNOVER_DAYS = 200
_LEAST_LOCAL_VOLATILITY = 0.1
"""As a share of the mean, so that a stretch with no variance is not free to trade in."""

Amount = TypeVar("Amount", float, Array)


@dataclass(frozen=True)
class Units:
    """A problem, and what its units are worth. The defaults are those of the standardised problem itself."""

    problem: Problem
    order: Order | None = None
    market: Market | None = None
    sign: float = 1.0
    """1 for a sell and -1 for a buy, so that sign * (arrival price - price) is what hurts."""
    lots: float = 1.0
    lot_size: float = 1.0
    price: float = 0.0
    risk: float = 1.0
    """Standard deviation of the price over the time that the order is worked."""
    permanent_impact: float = 0.0
    half_spread: float = 0.0
    fee: float = 0.0
    start_seconds: float = 0.0
    """Trading time from the open to the first interval."""
    seconds: float = 1.0
    """Trading time in which the order is worked."""
    multiplier: float = 1.0
    """The cash that one unit gains when its price rises by one."""

    @classmethod
    def of(cls, order: Order, market: Market) -> Self:
        """Standardise a real order, or refuse it if it cannot be worked."""
        start, seconds = window(order, market.hours)
        edges = np.linspace(start, start + seconds, order.intervals + 1) / Hours.parse(market.hours).seconds
        volumes = _shares_between(edges, market.volume_profile, "volume_profile")
        variances = _shares_between(edges, market.variance_profile, "variance_profile")
        return cls.over(
            order,
            market,
            volumes,
            variances,
            start,
            seconds,
            even=(not market.volume_profile, not market.variance_profile),
        )

    @classmethod
    def over(
        cls,
        order: Order,
        market: Market,
        volumes: Array,
        variances: Array,
        start: float,
        seconds: float,
        even: tuple[bool, bool] = (False, False),
    ) -> Self:
        """Standardise an order whose intervals hold these shares of a full day's volume and variance.

        `even` says of each whether it is the same in every interval, so that the problem needs no profile of it.
        """
        days = float(volumes.sum())  # impact runs on volume time
        risk = market.price * market.daily_volatility * math.sqrt(variances.sum())
        desk, permanent = market.model == "desk", permanent_impact(market)
        local = np.sqrt(variances / variances.mean()).clip(_LEAST_LOCAL_VOLATILITY)
        profiles: dict[str, Any] = {
            "volume_profile": None if even[0] else volumes,
            "variance_profile": None if even[1] else variances,
            "impact_profile": local if desk and not even[1] else None,
        }
        problem = Problem(
            intervals=order.intervals,
            market_power=_net_impact(order, market, days) * order.quantity / (days * risk),
            risk_aversion=order._risk_aversion,
            target_cost=0.0,
            max_slice=_caps(order, market.daily_volume * volumes),
            participation=order.quantity / (market.daily_volume * days),
            slices="worked" if desk else "instant",
            impact_exponent=market._impact_exponent,
            **profiles,
        )
        half_spread, fee = market.half_spread_bps * BPS * market.price, market.fee_bps * BPS * market.price
        if order.target_bps is None:
            target = exact_cost(problem, proportional_schedule(problem)).mean
        else:
            unavoidable = permanent * order.quantity / 2 + half_spread + fee
            target = (order.target_bps * BPS * market.price - unavoidable) / risk
        return cls(
            problem._with_target(target),
            order,
            market,
            sign=1.0 if order.side == "sell" else -1.0,
            lots=float(order.lots),
            lot_size=order.lot_size,
            price=market.price,
            risk=risk,
            permanent_impact=permanent,
            half_spread=half_spread,
            fee=fee,
            start_seconds=start,
            seconds=seconds,
            multiplier=market.multiplier,
        )

    @property
    def real(self) -> bool:
        """Whether there are shares and prices behind the problem."""
        return self.order is not None

    @property
    def quantity(self) -> float:
        """The size of the order in shares."""
        return self.order.quantity if self.order else 1.0

    @property
    def cost_unit(self) -> str:
        """The name of the unit in which costs are reported."""
        return "bps" if self.real else "standardised"

    @property
    def cost_scale(self) -> float:
        """One standardised unit of cost in the reported unit. It converts spreads, differences and LPM."""
        return self.risk / (self.price * BPS) if self.real else 1.0

    @property
    def impact_source(self) -> str | None:
        """Where the impact figure came from."""
        if self.market is None:
            return None
        if self.market.temporary_impact is None:
            return RULE_OF_THUMB
        stated = self.market.impact_source  # a calibrated file still names the rule after a user adds a figure
        return "the figures that you gave" if stated in (None, "", RULE_OF_THUMB) else stated

    def temporary_impact(self, index: int) -> float:
        """The price given up per share for each share in slice `index`, net of permanent impact.

        Under concave impact it multiplies the slice's shares to the power of the problem's `impact_exponent`.
        """
        problem = self.problem
        return float(problem.impact_weights[index - 1] * self.risk / self.quantity**problem.impact_exponent)

    def unavoidable_cost(self, remaining: Amount) -> Amount | float:
        """The cash that any strategy has paid once `remaining` shares are left: permanent impact and charges."""
        charges = self.half_spread + self.fee
        if not self._is_charged:
            return 0.0
        each = self.permanent_impact / 2 * (self.quantity + remaining) + charges
        return (self.quantity - remaining) * each * self.multiplier

    @cached_property
    def _is_charged(self) -> bool:
        return bool(np.any(self.permanent_impact) or np.any(self.half_spread + self.fee))

    @property
    def caps(self) -> Array:
        """The most lots that each interval may trade."""
        return whole_lots(self.problem.caps * self.lots) if self.real else self.problem.caps

    def cost_parts(self, temporary: float) -> dict[str, float]:
        """Split an expected cost in the reported unit, given its standardised temporary impact."""
        each = self.cost_scale / self.risk
        return {
            "spread": self.half_spread * each,
            "fees": self.fee * each,
            "temporary": temporary * self.cost_scale,
            "permanent": self.permanent_impact * self.quantity / 2 * each,
        }

    def standardise(self, shortfall: Amount, remaining: Amount) -> Amount:
        """Turn a marked-to-market shortfall in cash into the cost C_k that policies see."""
        return (shortfall - self.unavoidable_cost(remaining)) * (1 / (self.risk * self.quantity * self.multiplier))

    def reported_cost(self, cost: Amount) -> Amount:
        """Turn a final cost C_K into the reported unit: for a real order, the whole shortfall in bps."""
        return (cost + self.unavoidable_cost(0.0) / (self.risk * self.quantity * self.multiplier)) * self.cost_scale

    def in_shares(self, lots: Array) -> Array:
        """Turn lots into shares for display, without the dust that a decimal lot size leaves."""
        return np.round(lots * self.lot_size, self.places) if self.real else lots

    @property
    def places(self) -> int:
        """The decimals of a lot."""
        return -int(exact(self.lot_size).as_tuple().exponent)

    def cash(self, bps: Amount) -> Amount:
        """Turn basis points of the order's value into cash."""
        return bps * (BPS * self.price * self.quantity * self.multiplier)

    def clock(self, index: int) -> str | None:
        """The time of day at which interval `index` starts."""
        if self.market is None:
            return None
        elapsed = self.start_seconds + self.seconds * (index - 1) / self.problem.intervals
        return format_clock(Hours.parse(self.market.hours).clock(elapsed))


def window(order: Instructions, hours_text: str) -> tuple[float, float]:
    """Return the trading time before the order starts, and the trading time that it has."""
    hours = Hours.parse(hours_text)
    bounds = {"start": 0.0, "end": float(hours.seconds)}
    for name, text in (("start", order.start), ("end", order.end)):
        if text is not None:
            elapsed = hours.elapsed(parse_clock(text), closing=name == "end")
            if elapsed is None:
                raise SettingsError([(f"order.{name}", f"{text} is outside market.hours ({hours_text}).")])
            bounds[name] = elapsed
    available = bounds["end"] - bounds["start"]
    if available <= 0:
        raise SettingsError([("order.end", "leaves no trading time after the start. Make it later.")])
    seconds = parse_duration(order.duration) if order.duration else available
    if seconds > available:
        message = (
            f"{order.duration} is longer than the {format_duration(available)} that market.hours "
            f"({hours_text}) leave. Shorten it, or set market.hours."
        )
        raise SettingsError([("order.duration", message)])
    return (bounds["end"] - seconds if order.end else bounds["start"]), seconds


def _shares_between(edges: Array, profile: tuple[float, ...] | None, name: str) -> Array:
    """Return the share of a day's profile that falls between neighbouring edges, given as shares of the day."""
    if profile is None:
        return np.full(len(edges) - 1, (edges[-1] - edges[0]) / (len(edges) - 1))
    cumulative = np.cumsum((0.0, *profile)) / sum(profile)
    shares = np.diff(np.interp(edges, np.linspace(0, 1, len(cumulative)), cumulative))
    shares[shares < 1e-12] = 0.0  # an empty stretch stays empty despite rounding at its edges
    if not shares.any():
        raise SettingsError([(f"market.{name}", "is zero for the whole time of the order. Move the order.")])
    return read_only(shares)


def rule_of_thumb(market: Market, rate: float) -> float:
    """Temporary impact for so many shares a day. The rule is concave, so the line is drawn through that rate."""
    return 0.142 * market.daily_volatility * market.price * math.pow(rate / market.daily_volume, 0.6) / rate


def permanent_impact(market: Market) -> float:
    """How far one share moves the price for good: the user's figure or, under the desk model, the formula's."""
    if not market._default_permanent:
        return market.permanent_impact
    turnover = market.shares_outstanding / market.daily_volume if market.shares_outstanding else _USUAL_TURNOVER_DAYS
    return 0.314 * market.daily_volatility * market.price * math.pow(turnover, 0.25) / market.daily_volume


def _net_impact(order: Order, market: Market, days: float) -> float:
    """Return eta: temporary impact less, for instant slices, half an interval's permanent impact."""
    temporary = market.temporary_impact or rule_of_thumb(market, order.quantity / days)
    least = 0.0 if market.model == "desk" else days / order.intervals * market.permanent_impact / 2
    if temporary <= least:
        message = (
            f"{temporary:.4g} must be above {least:.4g}, which is half an interval's permanent impact; otherwise "
            "eta <= 0 and trading faster would cost nothing. Raise temporary_impact or lower permanent_impact."
        )
        raise SettingsError([("market.temporary_impact", message)])
    return temporary - least


def whole_lots(lots: Array) -> Array:
    """Round down, forgiving the error of floating point."""
    return np.floor(lots * (1 + 1e-15) + 1e-6)


def _caps(order: Order, volumes: Array) -> float | tuple[float, ...] | None:
    if order.max_participation is None:
        return None
    lots = whole_lots(order.max_participation * volumes / order.lot_size)
    if lots.sum() < order.lots:
        message = (
            f"the order cannot finish at {order.max_participation:.4g} of the volume: the largest quantity that "
            f"could is {lots.sum() * order.lot_size:,.15g}. Lower the quantity, raise the cap or allow more time."
        )
        raise SettingsError([("order.max_participation", message)])
    caps: list[float] = (lots / order.lots).tolist()
    return caps[0] if len(set(caps)) == 1 else tuple(caps)
