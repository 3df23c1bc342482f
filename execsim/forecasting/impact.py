"""From a user's fills to the impact that they show, in a scenario's terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from execsim.forecasting.children import SplitScale, find_children, share_between
from execsim.forecasting.days import Day
from execsim.forecasting.regression import ImpactFit, Law, fit_impact
from execsim.model.hours import Hours
from execsim.model.order import Market, Order
from execsim.model.units import Units
from execsim.readers.calendars import TradingCalendar
from execsim.readers.fills.reader import Fills, FillSource, read_fills


def impact_from_fills(
    fills: FillSource | Fills,
    days: Sequence[Day],
    calendar: TradingCalendar,
    order: Order,
    market: Market,
    *,
    exponent: float,
    tz: str | None = None,
    columns: str | None = None,
    half_spread_bps: float | None = None,
    split_scale: SplitScale = lambda _: 1.0,
) -> ImpactFit:
    """Estimate keys of `market` from the fills of the order's symbol, whose bars are in `days`.

    Temporary impact is stated as the cost of following the volume at the order's own rate and time of day. Under the
    desk model, `exponent` gives way to the fills' own if they clearly reject it and the market states none.
    """
    if not isinstance(fills, Fills):
        fills = read_fills(fills, calendar.zone, tz=tz, columns=columns)
    warnings = list(fills.warnings)
    children = find_children(fills, order.symbol, days, calendar, market, split_scale, warnings)
    units = Units.of(order, market)
    law = Law(exponent, rate=units.problem.participation or 1.0)
    if market.model == "desk":
        is_fixed = market.impact_exponent is not None
        law = replace(law, is_fixed=is_fixed, volatility=_volatility_met(units, market), worked=True)
    fit = fit_impact(children, market, half_spread_bps, law)
    return replace(fit, warnings=(*warnings, *fit.warnings))


def _volatility_met(units: Units, market: Market) -> float:
    """The local volatility, against the day's, that the order's shares meet if it follows the volume."""
    seconds = np.linspace(0, units.seconds, units.problem.intervals + 1) + units.start_seconds
    edges = seconds / Hours.parse(market.hours).seconds
    volumes, variances = (
        share_between(profile, edges[:-1], edges[1:]) for profile in (market.volume_profile, market.variance_profile)
    )
    return float(np.average(np.sqrt(variances / np.diff(edges)), weights=volumes))
