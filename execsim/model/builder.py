"""From an order, its market and its timeline to the standardised problem. This is the only code that does so."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from execsim.model.arrays import Array
from execsim.model.costs import BPS, CostModel, impact_curve, net_impact
from execsim.model.hours import Hours
from execsim.model.order import MODELS, Market, Order, day_length, impact_exponent, risk_aversion
from execsim.model.problem import MAX_MARKET_POWER, Problem, with_target
from execsim.model.schedules import exact_cost, proportional_schedule
from execsim.model.settings import SettingsError
from execsim.model.timeline import Timeline, checked_window, profile_between
from execsim.model.units import Units, whole_lots


class IntervalShares(NamedTuple):
    """A forecast on a timeline: each interval's share of a full day's volume and variance."""

    volumes: Array
    variances: Array

    @classmethod
    def of(cls, market: Market, timeline: Timeline) -> Self:
        """A half day has its own open and close, so it keeps the whole shape, and a total in step with its length."""
        edges, length = timeline.edges / timeline.hours.seconds, day_length(market)
        even = np.full(len(edges) - 1, (edges[-1] - edges[0]) / (len(edges) - 1))
        shares = (
            profile_between(profile, edges[:-1], edges[1:]) if profile or not timeline.is_even else even
            for profile in (market.volume_profile, market.variance_profile)
        )
        return cls(*(each * length for each in shares))


def build(order: Order, market: Market, timeline: Timeline | None = None, *, window_curve: bool = False) -> Units:
    """Standardise a real order, or refuse it if it cannot be worked. The default timeline cuts its window evenly.

    The cost of a slice is worked out for the whole day, and only then is the window cut out, so the same slices cost
    the same in any window. Files of versions 1 and 2 need `window_curve`, which takes the window for the day.
    """
    hours, model, exponent = Hours.parse(market.hours), MODELS[market.model], impact_exponent(market)
    timeline = timeline or Timeline.even(hours, *checked_window(order, hours), order.intervals)
    day, inside = timeline.whole_day() if model.has_impact_curve and not window_curve else (timeline, slice(None))
    shares = IntervalShares.of(market, day)
    volumes, variances = shares.volumes[inside], shares.variances[inside]
    for name, values in (("volume_profile", volumes), ("variance_profile", variances)):
        if not values.any():
            raise SettingsError([(f"market.{name}", "is zero for the whole time of the order. Move the order.")])
    days, all_days = float(volumes.sum()), float(shares.volumes.sum())  # impact runs on volume time
    risk = market.price * market.daily_volatility * math.sqrt(variances.sum())
    power = net_impact(market, order.quantity, all_days, order.intervals) * order.quantity / (all_days * risk)
    power *= (all_days / days) ** exponent
    profiles: dict[str, Any] = {
        "volume_profile": volumes if market.volume_profile or not timeline.is_even else None,
        "variance_profile": variances if market.variance_profile or not timeline.is_even else None,
    }
    if model.has_impact_curve and market.variance_profile:
        curve = impact_curve(
            np.ones(len(day.lengths)) if window_curve or day.is_even else day.lengths, shares.variances
        )
        power *= (curve[inside] @ volumes / days) / (curve @ shares.volumes / all_days)
        profiles["impact_profile"] = curve[inside]
    if market.temporary_impact and power > MAX_MARKET_POWER:
        message = "is far too high. It is not in bps; for a multiple of the default impact, give --impact-scale."
        raise SettingsError([("market.temporary_impact", message)])
    problem = Problem(
        intervals=order.intervals,
        market_power=power,
        risk_aversion=risk_aversion(order),
        target_cost=0.0,
        max_slice=_caps(order, market.daily_volume * volumes),
        participation=order.quantity / (market.daily_volume * days),
        slices=model.slices,
        impact_exponent=exponent,
        **profiles,
    )
    costs = CostModel.of(market)
    if order.target_bps is None:
        target = exact_cost(problem, proportional_schedule(problem)).mean
    else:
        target = (order.target_bps * BPS * market.price - costs.unavoidable(order.quantity)) / risk
    return Units(
        with_target(problem, target),
        order,
        market,
        timeline,
        costs,
        sign=1.0 if order.side == "sell" else -1.0,
        lots=float(order.lots),
        lot_size=order.lot_size,
        price=market.price,
        risk=risk,
        multiplier=market.multiplier,
    )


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
