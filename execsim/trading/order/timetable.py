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
_NONE = timedelta()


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
        self.breaks = _breaks(self.start, self.end, units)

    @classmethod
    def even(cls, start: datetime, units: Units) -> Self:
        count = units.problem.intervals
        return cls([start + timedelta(seconds=units.seconds * k / count) for k in range(count + 1)], units)

    def index(self, now: datetime) -> int:
        """The interval that a time falls in: 0 before the start, and the last one after the end."""
        return min(bisect_right(self.times, now), len(self.times) - 1)

    def length(self, index: int) -> timedelta:
        """An interval's trading time."""
        return self._open_between(self.times[index - 1], self.times[index])

    def moment(self, index: int, share: float) -> datetime:
        """The time at which this share of an interval's trading time has passed."""
        start = self.times[index - 1]
        moment = start + self.length(index) * share
        for closes, opens in self.breaks:
            if start < opens and closes <= moment:
                moment += opens - max(closes, start)
        return moment

    def position(self, now: datetime) -> float:
        """The intervals that have passed, with their fraction."""
        index = max(self.index(now), 1)
        passed, length = self._open_between(self.times[index - 1], now), self.length(index)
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

    def _open_between(self, start: datetime, end: datetime) -> timedelta:
        shut = (max(min(opens, end) - max(closes, start), _NONE) for closes, opens in self.breaks)
        return end - start - sum(shut, _NONE)


def _breaks(start: datetime, end: datetime, units: Units) -> list[tuple[datetime, datetime]]:
    """Return the market's breaks, if the times were laid out around them on the exchange's clock."""
    assert units.market
    midnight, periods = (
        start.replace(hour=0, minute=0, second=0, microsecond=0),
        Hours.parse(units.market.hours).periods,
    )
    breaks = [
        (midnight + timedelta(seconds=closes + shift), midnight + timedelta(seconds=opens + shift))
        for shift in (-DAY, 0)
        for (_, closes), (opens, _) in pairwise(periods)
    ]
    breaks = [(closes, opens) for closes, opens in breaks if start <= closes and opens <= end]
    trading = end - start - sum((opens - closes for closes, opens in breaks), _NONE)
    return breaks if abs(trading.total_seconds() - units.seconds) < 1 else []
