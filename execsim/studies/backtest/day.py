"""One day's order: what is known as it arrives, and the tape that the day then gives it."""

import dataclasses
import datetime as dt
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.forecasting.days import NOT_POSITIVE, SLACK, Day
from execsim.forecasting.forecast import Forecast
from execsim.forecasting.history import History
from execsim.forecasting.slots import Slots
from execsim.model.arrays import Array
from execsim.model.hours import DAY, parse_clock, parse_duration
from execsim.model.order import Order
from execsim.model.units import Units
from execsim.studies.terms import Terms

_MOST_EMPTY = 0.5


class _Intervals(NamedTuple):
    edges: Array
    """In trading time; one more than there are intervals."""
    moments: Array
    """When each decision is taken."""
    marks: Array
    """The price that each decision sees, and then the one at which anything left is marked."""
    volumes: Array
    empty: NDArray[np.bool_]


@dataclass(frozen=True)
class DayOrder:
    """An order on a real day. Only the desk model has `slots`; the classic one fills each slice at its mark."""

    symbol: str
    day: Day
    forecast: Forecast
    units: Units
    """On the first of the order's sides. The two share their standardised problem, and so their policies."""
    intervals: _Intervals
    slots: Slots | None
    relative_volumes: Array
    vwap: float
    twap: float

    @classmethod
    def of(cls, symbol: str, day: Day, forecast: Forecast, terms: Terms) -> Self:
        """Set the order up, or raise the reason why it never started."""
        start, end = _window(day, terms)
        if end - start < day.bar_seconds - SLACK:
            raise InputError("the market was shut at the order's time")
        slots = None
        if terms.desk:
            start, price = _arrival(day, start, end)
            market = terms.market(price, forecast, forecast.split_factor)
            slots = Slots.of(day, forecast, start, end, market.daily_volume, market._impact_exponent)
            intervals = _worked(slots, terms.intervals_in(end - start, day.seconds, day.bar_seconds))
        else:
            intervals = _instant(day, start, end, terms.intervals_in(end - start, day.seconds, day.bar_seconds))
            market = terms.market(float(intervals.marks[0]), forecast, forecast.split_factor)
        volume = forecast.share_before(forecast.volume_profile, day, intervals.edges)
        variance = forecast.share_before(forecast.variance_profile, day, intervals.edges)
        order = terms.order(symbol, forecast, len(intervals.moments), forecast.split_factor)
        planned = _able_to_finish(order, market.daily_volume * np.diff(volume), forecast) if slots else order
        units = Units.over(planned, market, np.diff(volume), np.diff(variance), start, end - start)
        units = dataclasses.replace(units, order=order)
        expected = (volume[:-1] - volume[0]) * (market.daily_volume if slots else forecast.volume)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.append(0.0, np.cumsum(intervals.volumes[:-1])) / expected
        relative = np.where(np.isfinite(relative) & (forecast.volume > 0), relative, 1.0)
        return cls(symbol, day, forecast, units, intervals, slots, relative, *day.benchmarks(start, end))

    def on(self, side: str) -> Units:
        """The units of the order on one side."""
        return dataclasses.replace(self.units, sign=1.0 if side == "sell" else -1.0)


def order_on(history: History, date: dt.date, terms: Terms) -> DayOrder:
    """The order that a backtest would place on one date. A short history serves, where a backtest would wait."""
    day = next((day for day in history.days if day.date == date and len(day.starts)), None)
    if day is None:
        raise InputError(f"There are no bars of {history.symbol} on {date}.")
    if not history.usable_before(date):
        raise InputError(f"There is no whole day of {history.symbol} before {date} to forecast it from.")
    return DayOrder.of(history.symbol, day, terms.forecast(history, day), terms)


def _arrival(day: Day, start: float, end: float) -> tuple[float, float]:
    """A desk order arrives with the first trade of its time, and counts whatever happens afterwards."""
    first = max(int(np.searchsorted(day.starts, start - SLACK)), int(day.closes_only))
    if first >= len(day.starts) or day.starts[first] > (start + end) / 2:
        raise InputError("no bar in the first half of the order's time, so no arrival price")
    if day.opens[[0, first]].min() <= 0:
        raise InputError(NOT_POSITIVE)
    return float(day.starts[first]), float(day.opens[first])


def _able_to_finish(order: Order, volumes: Array, forecast: Forecast) -> Order:
    """If only this morning's thin forecast puts the order beyond its cap, plan under the least cap that would do.

    The bars still enforce the true one, so the day counts, with what is left.
    """
    cap, total = order.max_participation, float(volumes.sum())
    needed = (order.quantity + order.lot_size * len(volumes)) / total  # each interval's cap is rounded down
    if (
        cap
        and forecast.volume
        and cap < needed
        and cap * total * forecast.usual_volume / forecast.volume >= order.quantity
    ):
        return order.replace(max_participation=needed if needed < 1 else None)
    return order


def _worked(slots: Slots, intervals: int) -> _Intervals:
    bounds = slots.bounds(min(intervals, len(slots.prices)))
    volumes, edges = np.add.reduceat(slots.volumes, bounds[:-1]), slots.edges[bounds]
    return _Intervals(edges, edges[:-1], slots.marks[bounds], volumes, volumes == 0)


def _instant(day: Day, start: float, end: float, intervals: int) -> _Intervals:
    cut = day.cut(min(intervals, math.floor((end - start) / day.bar_seconds + 1e-9)), start, end)
    if cut.empty[0]:
        raise InputError("no bar in the first interval, so no arrival price")
    if cut.empty.mean() > _MOST_EMPTY:
        raise InputError("most intervals have no bar (use fewer --intervals)")
    return _Intervals(cut.edges, cut.moments, np.append(cut.opens, cut.opens[-1]), cut.volumes, cut.empty)


def _window(day: Day, terms: Terms) -> tuple[float, float]:
    """The order's start and end in the day's trading time. A short day cuts them short."""
    opens = day.hours.periods[0][0]

    def elapsed(text: str | None, otherwise: float, *, closing: bool) -> float:
        if text is None:
            return otherwise
        clock = parse_clock(text)
        if day.hours.periods[-1][1] >= DAY and (clock < opens or (closing and clock == opens)):
            clock += DAY
        return day.hours.traded_by(clock)

    start, end = elapsed(terms.start, 0, closing=False), elapsed(terms.end, day.seconds, closing=True)
    if terms.duration is None:
        return start, end
    length = parse_duration(terms.duration)
    return (max(end - length, 0), end) if terms.end else (start, min(start + length, end))
