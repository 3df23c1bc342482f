"""When a working order may act, and how long it waits."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Self

from execsim.errors import InputError
from execsim.trading.child import as_time

GRACE = timedelta(seconds=60)
"""How long after its end an order may still finish its last slice, so that a slow reply or a restart loses nothing."""


class Timetable:
    """The start of each interval, and then the end of the last."""

    def __init__(self, times: Sequence[datetime], intervals: int) -> None:
        given = [as_time(time) for time in times]
        times = [as_time(time, like=given[0]) for time in given]
        if len(times) != intervals + 1 or any(later < earlier for earlier, later in pairwise(times)):
            raise InputError(f"times should be {intervals + 1} rising times: each interval's start, then the end.")
        self.times = times
        self.start, self.end = times[0], times[-1]
        self.deadline = self.end + GRACE
        self._length = min(later - earlier for earlier, later in pairwise(times)).total_seconds()

    @classmethod
    def even(cls, start: datetime, seconds: float, intervals: int) -> Self:
        return cls([start + timedelta(seconds=seconds * k / intervals) for k in range(intervals + 1)], intervals)

    def index(self, now: datetime) -> int:
        """The interval that a time falls in: 0 before the start, and the last one after the end."""
        return min(bisect_right(self.times, now), len(self.times) - 1)

    def patience(self, fruitless: int) -> timedelta:
        """How long a child may stay open. It grows after children that filled nothing, in case the venue is slow."""
        return timedelta(seconds=min(max(self._length / 2, 2.0) * 2 ** min(fruitless, 5), 60.0))

    def retry_delay(self, fruitless: int) -> timedelta:
        """How long after one child its remainder may be sent in the same interval."""
        return timedelta(seconds=min(max(self._length / 20, 0.1), 5.0) * 2 ** min(fruitless, 8))
