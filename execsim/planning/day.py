"""An order on a real day: what is known as it arrives, and the prices and volume that the day then gives it."""

import dataclasses
import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.forecasting.days import NOT_POSITIVE, SLACK, Day
from execsim.forecasting.forecast import Forecast
from execsim.forecasting.history import History
from execsim.market.venue import BarTape
from execsim.model.arrays import Array
from execsim.model.builder import IntervalShares, build
from execsim.model.order import MODELS, Market, Order, OrderSettings
from execsim.model.timeline import Timeline, window
from execsim.model.units import Units
from execsim.planning.settings import count_intervals, forecast_days, market_for, order_for
from execsim.planning.slots import Slots

_MOST_EMPTY = 0.5


@dataclass(frozen=True)
class DayOrder:
    """Worked slices go through the `slots` of their interval. Instant ones have none, and fill at their mark."""

    day: Day
    forecast: Forecast
    units: Units
    """On the first of the order's sides. The two share their standardised problem, and so their policies."""
    order: Order
    market: Market
    moments: Array
    """When each decision is taken, in trading time."""
    marks: Array
    """The price that each decision sees, and then the one at which anything left is marked."""
    volumes: Array
    empty: NDArray[np.bool_]
    slots: Slots | None
    span: tuple[float, float]
    """The trading time from the order's arrival to its end."""

    @classmethod
    def of(
        cls,
        symbol: str,
        day: Day,
        forecast: Forecast,
        settings: OrderSettings,
        split_factor: float = 1.0,
        span: tuple[float, float] | None = None,
    ) -> Self:
        """Set the order up in its window or in `span`, or raise the reason why it never started."""
        start, end = span or window(settings, day.hours)
        if end - start < day.bar_seconds - SLACK:
            raise InputError("the market was shut at the order's time")
        if MODELS[settings.model].slices == "worked":
            start, price = _arrival(day, start, end)
            market = market_for(settings, price, forecast, day.hours, split_factor)
            slots = Slots.of(day, forecast, market, start, end)
            intervals = count_intervals(settings, end - start, day.seconds, day.bar_seconds)
            bounds = slots.bounds(min(intervals, len(slots.prices)))
            edges, marks, volumes = (
                slots.edges[bounds],
                slots.marks[bounds],
                np.add.reduceat(slots.volumes, bounds[:-1]),
            )
            moments, empty = edges[:-1], volumes == 0
        else:
            intervals = count_intervals(settings, end - start, day.seconds, day.bar_seconds)
            cut = day.cut(min(intervals, math.floor((end - start) / day.bar_seconds + 1e-9)), start, end)
            if cut.empty[0]:
                raise InputError("no bar in the first interval, so no arrival price")
            if cut.empty.mean() > _MOST_EMPTY:
                raise InputError("most intervals have no bar (use fewer --intervals)")
            edges, marks, volumes = cut.edges, np.append(cut.opens, cut.opens[-1]), cut.volumes
            moments, empty, slots = cut.moments, cut.empty, None
            market = market_for(settings, float(marks[0]), forecast, day.hours, split_factor)
        timeline, order = Timeline(day.hours, edges), order_for(settings, symbol, forecast, len(moments), split_factor)
        planned = _able_to_finish(order, market, timeline, forecast) if slots else order
        units = build(planned, market, timeline, window_curve=settings.window_curve)
        units = units if planned is order else dataclasses.replace(units, order=order)
        return cls(day, forecast, units, order, market, moments, marks, volumes, empty, slots, (start, end))

    def on(self, side: str) -> Units:
        """The units of the order on one side."""
        return self.units if side == self.order.side else dataclasses.replace(self.units, sign=-self.units.sign)

    @cached_property
    def relative_volumes(self) -> Array:
        """The market's volume before each interval, over its forecast."""
        scale = 1.0 if self.slots else self.forecast.volume / self.market.daily_volume  # only slots are rescaled
        real, expected = self.volumes[:-1].cumsum(), self.units.market_volumes[:-1].cumsum() * scale
        is_known = (expected > 0) & np.isfinite(real) & (self.forecast.volume > 0)
        return np.concatenate([[1.0], np.divide(real, expected, out=np.ones(len(real)), where=is_known)])


def order_on(
    history: History, date: dt.date, settings: OrderSettings, span: tuple[float, float] | None = None
) -> DayOrder:
    """The order that a backtest would place on one date, in that day's shares. Any earlier day serves to forecast."""
    day = next((day for day in history.days if day.date == date and len(day.starts)), None)
    if day is None:
        raise InputError(f"There are no bars of {history.symbol} on {date}.")
    if not history.usable_before(date):
        raise InputError(f"There is no whole day of {history.symbol} before {date} to forecast it from.")
    return DayOrder.of(history.symbol, day, forecast_days(settings, history, [day])[0], settings, span=span)


def bar_tape(orders: Sequence[DayOrder], signs: Sequence[float], paths: Any) -> BarTape:
    """Fold each order's slots into its intervals, padding the shorter ones with bars of no length."""
    intervals = len(orders[0].moments)
    widest = max(-(-len(order.slots.prices) // intervals) for order in orders if order.slots)
    folded = []
    for order, sign in zip(orders, signs, strict=True):
        slots = order.slots
        assert slots
        bounds = slots.bounds(intervals)
        wanted = bounds[:-1, None] + np.arange(widest)
        there, slot = wanted < bounds[1:, None], np.minimum(wanted, bounds[1:, None] - 1)
        capacities, liquidity = slots.offered(sign, order.order.max_participation, order.units.problem.impact_exponent)
        prices, lengths = slots.prices[slot] - slots.marks[bounds[:-1], None], there / there.sum(axis=1)[:, None]
        folded.append([prices, lengths, capacities[slot] * there, liquidity[slot]])
    return BarTape(*np.moveaxis(np.array(folded), 0, -1).take(paths, -1))


def _arrival(day: Day, start: float, end: float) -> tuple[float, float]:
    """A worked order arrives with the first trade of its time, and counts whatever happens afterwards."""
    first = max(int(day.starts.searchsorted(start - SLACK)), int(day.closes_only))
    if first >= len(day.starts) or day.starts[first] > (start + end) / 2:
        raise InputError("no bar in the first half of the order's time, so no arrival price")
    if min(day.opens[0], day.opens[first]) <= 0:
        raise InputError(NOT_POSITIVE)
    return float(day.starts[first]), float(day.opens[first])


def _able_to_finish(order: Order, market: Market, timeline: Timeline, forecast: Forecast) -> Order:
    """If only today's low forecast puts the order beyond its cap, plan under the least cap that would do.

    The bars still enforce the true one, so the day counts, with what is left.
    """
    if not ((cap := order.max_participation) and forecast.volume):
        return order
    total = market.daily_volume * float(IntervalShares.of(market, timeline).volumes.sum())
    needed = (order.quantity + order.lot_size * order.intervals) / total  # each interval's cap is rounded down
    if cap < needed and cap * total * forecast.trailing_volume / forecast.volume >= order.quantity:
        return order.replace(max_participation=needed if needed < 1 else None)
    return order
