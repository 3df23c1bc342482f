"""From a user's fills to the impact that they show, in a scenario's terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from execsim.forecasting.children import SplitScale, find_children
from execsim.forecasting.days import Day
from execsim.forecasting.regression import ImpactFit, Law, fit_impact
from execsim.model.builder import IntervalShares, build
from execsim.model.costs import impact_curve
from execsim.model.order import MODELS, Market, Order, impact_exponent
from execsim.readers.calendars import TradingCalendar
from execsim.readers.fills.reader import Fills, FillSource, read_fills


def impact_from_fills(
    fills: FillSource | Fills,
    days: Sequence[Day],
    calendar: TradingCalendar,
    order: Order,
    market: Market,
    *,
    tz: str | None = None,
    columns: str | None = None,
    half_spread_bps: float | None = None,
    split_scale: SplitScale = lambda _: 1.0,
) -> ImpactFit:
    """Estimate keys of `market` from the fills of the order's symbol, whose bars are in `days`.

    Temporary impact is stated as the cost of following the volume: through the whole day if the model has an impact
    curve, and else through the order's window. Such a model's exponent gives way if the fills clearly reject it.
    """
    if not isinstance(fills, Fills):
        fills = read_fills(fills, calendar.zone, tz=tz, columns=columns)
    warnings = list(fills.warnings)
    children = find_children(fills, order.symbol, days, calendar, market, split_scale, warnings)
    units = build(order, market)
    law = Law(impact_exponent(market), rate=units.problem.participation or 1.0)
    if units.timeline and MODELS[market.model].has_impact_curve:
        day = units.timeline.whole_day()[0]
        volumes, variances = IntervalShares.of(market, day)
        volatility = float(np.average(impact_curve(day.lengths, variances), weights=volumes))
        rate = order.quantity / (market.daily_volume * float(volumes.sum()))
        law = Law(law.exponent, market.impact_exponent is not None, rate, volatility, worked=True)
    fit = fit_impact(children, market, half_spread_bps, law)
    return replace(fit, warnings=(*warnings, *fit.warnings))
