"""When a working order may act, and how long it waits."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Self

from execsim.errors import InputError
from execsim.model.hours import DAY, Hours
from execsim.model.units import Units
from execsim.trading.order.messages import as_time

GRACE = timedelta(seconds=60)
"""How long after its end an order may still finish its last slice, so that a slow reply or a restart loses nothing."""
_ALWAYS_OPEN = Hours(((0, DAY),))


class TradingClock:
    """Trading time from the scenario's open, running on before it and after its close, as the broker's day may."""

    def __init__(self, hours: Hours, moment: datetime) -> None:
        self.hours, self._opens, self._closes = hours, hours.periods[0][0], hours.periods[-1][1]
        self.midnight = as_time(moment).replace(hour=0, minute=0, second=0, microsecond=0)
        if (moment - self.midnight).total_seconds() + DAY < self._closes:  # a day that began last evening
            self.midnight -= timedelta(days=1)

    def elapsed(self, moment: datetime) -> float:
        clock = (moment - self.midnight).total_seconds()
        inside = min(max(clock, self._opens), self._closes)
        return self.hours.traded_by(inside) + clock - inside

    def moment(self, elapsed: float) -> datetime:
        return self.midnight + timedelta(seconds=self.hours.clock(elapsed))


class Timetable:
    """The start of each interval, and then the end of the last."""

    def __init__(self, times: Sequence[datetime], units: Units) -> None:
        intervals, given = units.problem.intervals, [as_time(time) for time in times]
        times = [as_time(time, like=given[0]) for time in given]
        if len(times) != intervals + 1 or any(later < earlier for earlier, later in pairwise(times)):
            raise InputError(f"times should be {intervals + 1} rising times: each interval's start, then the end.")
        self.times = times
        self.start, self.end = times[0], times[-1]
        self.deadline = self.end + GRACE
        self._length = min(later - earlier for earlier, later in pairwise(times)).total_seconds()
        # The market's breaks count only if the times were laid out around them, on the exchange's clock.
        day = TradingClock(Hours.parse(units.real_order()[1].hours), self.start)
        skips_breaks = abs(day.elapsed(self.end) - day.elapsed(self.start) - units.seconds) < 1
        self._day = day if skips_breaks else TradingClock(_ALWAYS_OPEN, self.start)
        self._edges = [self._day.elapsed(time) for time in times]

    @classmethod
    def even(cls, start: datetime, units: Units) -> Self:
        count = units.problem.intervals
        return cls([start + timedelta(seconds=units.seconds * k / count) for k in range(count + 1)], units)

    def index(self, now: datetime) -> int:
        """The interval that a time falls in: 0 before the start, and the last one after the end."""
        return min(bisect_right(self.times, now), len(self.times) - 1)

    def length(self, index: int) -> timedelta:
        """An interval's trading time."""
        return timedelta(seconds=self._edges[index] - self._edges[index - 1])

    def moment(self, index: int, share: float) -> datetime:
        """The time at which this share of an interval's trading time has passed."""
        return self._day.moment(self._edges[index - 1] + (self.length(index) * share).total_seconds())

    def position(self, now: datetime) -> float:
        """The intervals that have passed, with their fraction."""
        index = max(self.index(now), 1)
        passed, length = timedelta(seconds=self._day.elapsed(now) - self._edges[index - 1]), self.length(index)
        return index - 1 + (min(max(passed / length, 0.0), 1.0) if length else 1.0)

    def child_timeout(self, unfilled_streak: int, longest: float = 60.0) -> timedelta:
        """How long a child may stay open. It grows after children that filled nothing, in case the venue is slow."""
        return timedelta(seconds=min(min(max(self._length / 2, 2.0), longest) * 2 ** min(unfilled_streak, 5), 60.0))

    def retry_delay(self, unfilled_streak: int) -> timedelta:
        """How long after one child its remainder may be sent in the same interval."""
        return timedelta(seconds=min(max(self._length / 20, 0.1), 5.0) * 2 ** min(unfilled_streak, 8))

    def halt_delay(self, halts: int) -> timedelta:
        """How long after a child that met a halt the next may try."""
        return timedelta(seconds=min(2 ** min(halts, 8) / 2, max(self._length / 4, 2.0), 30.0))
