"""An order on a real day: what is known as it arrives, and the prices and volume that each bar then gives it."""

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
from execsim.model.costs import liquidity_factor
from execsim.model.order import MODELS, Market, Order, OrderSettings, impact_exponent
from execsim.model.timeline import Timeline, window
from execsim.model.units import Units
from execsim.planning.settings import count_intervals, forecast_days, market_for, order_for

_LIQUIDITY_SECONDS = 1800
_ROUND_LIMITS = np.array([0.05, 0.1, 0.2, 0.3])
_MOST_EMPTY = 0.5


@dataclass(frozen=True)
class Slots:
    """A slot for each bar from the order's arrival to its end, whether or not the bar is there."""

    edges: Array
    """In trading time; one more than there are slots."""
    marks: Array
    """The last price at each edge. The first is the arrival price."""
    prices: Array
    """The mean of each bar's open, high, low and close."""
    volumes: Array
    """The shares that traded: zero without a bar, and the forecast where the bars do not say."""
    locks: NDArray[np.int_]
    """1 while the price is limit-down, so that nobody can sell, and -1 while it is limit-up."""
    liquidity: Array
    """Temporary impact over its forecast, from the variance and volume of the half hour up to each slot's end."""

    @classmethod
    def of(cls, day: Day, forecast: Forecast, market: Market, start: float, end: float) -> Self:
        """Lay out the bars that start from `start`, itself a bar's start, to `end`."""
        size = day.bar_seconds
        slots = max(math.floor((end - start) / size + 0.5 + SLACK), 1)  # a stub of under half a bar seldom has one
        count = int(np.searchsorted(day.starts, min(end, start + slots * size) - SLACK))
        # Earlier bars count towards the liquidity of the first half hour.
        before = math.ceil((start - day.starts[0]) / size - SLACK)
        edges = (start + size * np.arange(-before, slots + 1)).clip(0, day.seconds)
        # By its end, so that a bar that is off the grid is never seen early.
        slot = (np.searchsorted(edges, day.ends[:count] - SLACK) - 1).clip(0, len(edges) - 2)

        def summed(values: Array) -> Array:
            return np.bincount(slot, values, len(edges) - 1).astype(np.float64)

        opens, highs, lows, closes = (values[:count] for values in (day.opens, day.highs, day.lows, day.closes))
        bars = summed(np.ones(count))
        marks = np.append(opens[0], closes)[np.append(0, bars.cumsum()).astype(int)]
        prices = np.where(bars > 0, summed((opens + highs + lows + closes) / 4) / np.maximum(bars, 1), marks[1:])
        shares, volume = IntervalShares.of(market, Timeline(day.hours, edges)), market.daily_volume
        expected, variances = shares.volumes * volume, shares.variances * market.daily_volatility**2
        traded = day.volumes[:count] * (volume / forecast.volume if forecast.volume else math.nan)
        traded[: day.unreported] = math.nan
        volumes = summed(traded)
        volumes = np.where(np.isnan(volumes), expected, volumes)
        recent = max(_LIQUIDITY_SECONDS // size, 1)
        ratios = _ratio(np.diff(marks) ** 2 / marks[0] ** 2, variances, recent), _ratio(volumes, expected, recent)
        locks = np.sign(summed(_locks(day, count, forecast))).astype(int)
        marks[before] = opens[np.searchsorted(day.starts, start - SLACK)]
        liquidity = liquidity_factor(*ratios, impact_exponent(market))
        return cls(*(values[before:] for values in (edges, marks, prices, volumes, locks, liquidity)))  # type: ignore[arg-type]

    def bounds(self, intervals: int) -> NDArray[np.int_]:
        """The first slot of each interval, and one past the last. An edge inside a bar moves to that bar's end."""
        return -(np.arange(intervals + 1) * -len(self.prices) // intervals)

    def offered(self, sign: float, participation: float | None, exponent: float) -> tuple[Array, Array]:
        """The most shares that each slot gives a seller (1) or a buyer (-1), and their liquidity.

        Shares that a price limit leaves for the close had no market at all, so they pay the highest impact.
        """
        locked = self.locks == sign
        capacities = np.where(locked, 0.0, self.volumes * (participation or 1.0))
        return capacities, np.where(locked, liquidity_factor(math.inf, 0.0, exponent), self.liquidity)


def _ratio(seen: Array, expected: Array, slots: int) -> Array:
    window = np.ones(slots)
    real, usual = (np.convolve(values, window)[: len(seen)] for values in (seen, expected))
    return np.divide(real, usual, out=np.ones(len(real)), where=usual > 0)


def _locks(day: Day, count: int, forecast: Forecast) -> Array:
    """Infer limit-up and limit-down, which bars do not state.

    Such a bar has a single price, the day's most extreme so far. That price is a round limit away from the last
    close, or was also the only price of the bar before.
    """
    highs, lows = day.highs[:count], day.lows[:count]
    flat = highs == lows
    if math.isnan(forecast.gap) or day.least_limit > 1 or not flat.any():
        return np.zeros(len(flat))
    close = day.opens[0] * math.exp(-forecast.gap * forecast.trailing_volatility)
    moves = lows / close - 1
    extreme = np.where(moves < 0, lows == np.minimum.accumulate(lows), highs == np.maximum.accumulate(highs))
    rounding = 0.001 + 0.005 / max(close, 1.0)
    at_round = (np.abs(np.abs(moves)[:, None] - _ROUND_LIMITS) <= rounding).any(axis=1)
    again = np.append(False, flat[:-1] & (lows[1:] == lows[:-1]))
    return np.where(flat & extreme & (at_round | again) & (np.abs(moves) >= day.least_limit), -np.sign(moves), 0.0)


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
            edges, marks = slots.edges[bounds], slots.marks[bounds]
            volumes = np.add.reduceat(slots.volumes, bounds[:-1])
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

    @property
    def scaled_volumes(self) -> Array:
        """Each interval's volume, scaled to any daily volume that the user gave. Slots are scaled already."""
        is_scaled = self.slots or not self.forecast.volume
        return self.volumes if is_scaled else self.volumes * (self.market.daily_volume / self.forecast.volume)

    @cached_property
    def relative_volumes(self) -> Array:
        """The market's volume before each interval, over its forecast."""
        real, expected = self.scaled_volumes[:-1].cumsum(), self.units.market_volumes[:-1].cumsum()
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
