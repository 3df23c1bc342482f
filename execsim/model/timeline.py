"""An order's intervals. This is the only code that turns a start, an end or a duration into them."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np

from execsim.model.arrays import Array
from execsim.model.hours import Hours, format_clock, format_duration, parse_clock, parse_duration
from execsim.model.order import Instructions
from execsim.model.problem import MAX_INTERVALS
from execsim.model.settings import SettingsError

IntervalKind = Literal["continuous", "auction", "closed"]
_INSTANT = 1e-3  # seconds; an interval that ends as a break begins ends before the break


@dataclass(frozen=True, eq=False)
class Timeline:
    """Intervals of any lengths in the trading time of `hours`, whose periods may run over several days."""

    hours: Hours
    edges: Array
    """Trading seconds since the first open; one more than there are intervals."""
    kinds: tuple[IntervalKind, ...] = ()
    """One for each interval, or none if all are continuous. An auction or a night takes no trading time."""

    @classmethod
    def even(cls, hours: Hours, start: float, end: float, intervals: int) -> Self:
        return cls(hours, np.linspace(start, end, intervals + 1))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timeline) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def seconds(self) -> float:
        return round(float(self.edges[-1] - self.edges[0]), 6)

    @property
    def lengths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def is_even(self) -> bool:
        return bool(np.ptp(self.lengths) < 1e-6)

    @property
    def starts(self) -> list[float]:
        """When each interval starts, in seconds after the midnight before the first open."""
        return self._clocks(self.edges[:-1], {"auction", "closed"})

    @property
    def ends(self) -> list[float]:
        return self._clocks(self.edges[1:], {"continuous", "auction"})

    def times(self, midnight: datetime) -> tuple[datetime, ...]:
        """The start of each interval and then the end of the last, in the time zone of that midnight."""
        return tuple(midnight + timedelta(seconds=clock) for clock in (*self.starts, self.ends[-1]))

    def labels(self) -> tuple[list[str], list[str]]:
        """The starts and the ends as times of day."""
        return list(map(format_clock, self.starts)), list(map(format_clock, self.ends))

    def first(self, intervals: int) -> Self:
        """The same timeline, ending sooner."""
        return replace(self, edges=self.edges[: intervals + 1], kinds=self.kinds[:intervals])

    def whole_day(self) -> tuple[Self, slice]:
        """Continue the intervals to the open and the close. Also return where the order's own lie among them."""
        count, day, end = len(self.edges) - 1, self.hours.seconds, float(self.edges[-1])
        step = max(self.seconds / (np.count_nonzero(self.lengths) or 1), day / MAX_INTERVALS)
        before, after = (max(math.ceil(seconds / step - 1e-6), 0) for seconds in (self.start, day - end))
        if not (before or after):
            return self, slice(0, count)
        edges = [self.start - step * np.arange(before, 0, -1), self.edges, end + step * np.arange(1, after + 1)]
        added: tuple[IntervalKind, ...] = ("continuous",) if self.kinds else ()
        whole = replace(
            self, edges=np.concatenate(edges).clip(0, day), kinds=added * before + self.kinds + added * after
        )
        return whole, slice(before, before + count)

    def _values(self) -> tuple[object, ...]:
        return self.hours, self.edges.tobytes(), self.kinds

    def _clocks(self, edges: Array, before_a_break: set[IntervalKind]) -> list[float]:
        kinds = self.kinds or ("continuous",) * len(edges)
        shifts = (-_INSTANT if kind in before_a_break else _INSTANT for kind in kinds)
        return [
            round(self.hours.clock(edge + shift) - shift, 6) for edge, shift in zip(edges.tolist(), shifts, strict=True)
        ]


def window(
    order: Instructions, hours: Hours, earliest: float = 0.0, latest: float | None = None
) -> tuple[float, float]:
    """The order's start and end in trading time, cut to what a short day or a late start leaves."""
    start = None if order.start is None else hours.elapsed(parse_clock(order.start))
    end = None if order.end is None else hours.elapsed(parse_clock(order.end), closing=True)
    if order.duration and end is not None:
        start = end - parse_duration(order.duration)
    elif order.duration:
        end = (earliest if start is None else start) + parse_duration(order.duration)
    latest = float(hours.seconds) if latest is None else latest
    return (earliest if start is None else max(start, earliest)), (latest if end is None else min(end, latest))


def checked_window(order: Instructions, hours: Hours) -> tuple[float, float]:
    """The same, but refuse an order that does not fit the hours."""
    for name, text in (("start", order.start), ("end", order.end)):
        if text is not None and not hours.covers(parse_clock(text), closing=name == "end"):
            raise SettingsError([(f"order.{name}", f"{text} is outside market.hours ({hours}).")])
    start, end = window(order, hours)
    if end <= start:
        raise SettingsError([("order.end", "leaves no trading time after the start. Make it later.")])
    if order.duration and parse_duration(order.duration) > end - start + 1e-9:
        message = (
            f"{order.duration} is longer than the {format_duration(end - start)} that market.hours "
            f"({hours}) leave. Shorten it, or set market.hours."
        )
        raise SettingsError([("order.duration", message)])
    return start, end


def profile_between(profile: tuple[float, ...] | None, starts: Array, ends: Array) -> Array:
    """The share of a day's profile between times that are given as shares of the day."""
    if profile is None:
        return ends - starts
    knots, cumulative = _cumulative(profile)
    shares: Array = np.interp(ends, knots, cumulative) - np.interp(starts, knots, cumulative)
    shares[np.abs(shares) < 1e-12] = 0.0  # an empty stretch stays empty despite rounding at its edges
    return shares


@lru_cache(maxsize=4)
def _cumulative(profile: tuple[float, ...]) -> tuple[Array, Array]:
    return _knots(len(profile)), np.cumsum((0.0, *profile)) / sum(profile)


@lru_cache(maxsize=4)
def _knots(stretches: int) -> Array:
    return np.linspace(0, 1, stretches + 1)
