"""When each child of a slice is due, and how large it is."""

import math
import random
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

from execsim.model.order import exact
from execsim.model.units import Units
from execsim.trading.child import ZERO, Child
from execsim.trading.limits import Route
from execsim.trading.progress import Progress
from execsim.trading.slicer import Slicer
from execsim.trading.timetable import Timetable

_USUAL_GAP, _FEWEST_CHILDREN, _SHORTEST_GAP = 30.0, 4, 0.25
_TIME_JITTER, _SIZE_JITTER = 0.3, 0.15  # of a slot, either way
_LARGEST = 1 + 2 * _SIZE_JITTER
_SLOW_CALLER = 1.4  # slots between calls; jitter alone cannot make two gaps in a row this long
# However little time a limit price has left, the rate stays under these or the hastened one.
_TIMES_EVEN_RATE, _SHARE_OF_VOLUME = 4, 0.25


@dataclass(frozen=True)
class _Slots:
    times: list[datetime]
    totals: list[Decimal]
    """How much of the slice is due by each of those times."""
    length: timedelta


class Pacer:
    """Sends a slice at its interval's start, as the classic model has it."""

    def __init__(self, units: Units, timetable: Timetable, slicer: Slicer, progress: Progress) -> None:
        self._units, self._timetable, self._slicer, self._progress = units, timetable, slicer, progress

    def next_time(self, unsent: Decimal, last: Child | None) -> datetime:
        """When the next child is due, given what is `unsent` of the slice and the slice's `last` child."""
        timetable, progress = self._timetable, self._progress
        if last is None:
            return timetable.start
        delay = timetable.retry_delay(progress.fruitless)
        if last.filled == self._slicer.most:  # there may be many more
            delay = min(delay, timetable.length(last.interval) / (2 * math.ceil(progress.decision.size / last.filled)))
        return last.time + delay

    def due(self, now: datetime, unsent: Decimal, between_calls: timedelta = timedelta()) -> Decimal:
        """How much of what is unsent may go now."""
        return unsent

    def look_ahead(self, between_calls: timedelta) -> timedelta:
        """A loop that calls less often than children fall due is given what falls due before its next call."""
        return timedelta()


class EvenPacer(Pacer):
    """Works a slice evenly through its interval: a child near the middle of each equal slot."""

    def __init__(
        self, units: Units, timetable: Timetable, slicer: Slicer, progress: Progress, seed: str, route: Route
    ) -> None:
        super().__init__(units, timetable, slicer, progress)
        self._seed, self._least_gap = seed, max(route.least_gap, _SHORTEST_GAP)
        self._laid_out: tuple[int, _Slots] | None = None

    def next_time(self, unsent: Decimal, last: Child | None) -> datetime:
        slots, progress, timetable = self._slots(), self._progress, self._timetable
        done = progress.decision.size - unsent
        place = bisect_left(slots.totals, done + min(self._slicer.smallest, unsent))
        place = max(place, bisect_right(slots.times, last.time)) if last else place
        coming = slots.times[place] if place < len(slots.times) else timetable.deadline
        if last is None:
            return coming
        retry = timetable.retry_delay(progress.fruitless)
        if last.filled < last.quantity and self.due(last.time + retry, unsent) >= self._slicer.smallest:
            return min(last.time + retry, coming)
        if place < len(slots.times) or not self._is_last:
            return coming
        is_behind = progress.decision.own < progress.decision.size
        return last.time + (slots.length if is_behind and self._has_limit else min(retry, slots.length))

    def due(self, now: datetime, unsent: Decimal, between_calls: timedelta = timedelta()) -> Decimal:
        slots, decision = self._slots(), self._progress.decision
        ahead = self.look_ahead(between_calls)
        count, passed = len(slots.times), bisect_right(slots.times, now + ahead)
        if not passed:
            return ZERO
        overdue = slots.totals[passed - 1] - (decision.size - unsent)
        missed = overdue - slots.totals[passed - 1] + (slots.totals[passed - 2] if passed > 1 else ZERO)
        # What earlier slots missed is shared among those that are left.
        size = float(overdue) - (0.0 if ahead else float(max(missed, ZERO)) * (1 - 1 / (count - passed + 1)))
        most = float(self._slicer.haste * decision.own)
        if not self._is_last:
            most = max(most, _LARGEST * float(decision.size))
        else:
            most = max(most, self._fastest()) if self._has_limit else math.inf
        size = min(size, most / count * (ahead / slots.length if ahead and slots.length else 1.0))
        return max(min(overdue, max(self._slicer.round_up(exact(size)), self._slicer.smallest)), ZERO)

    def look_ahead(self, between_calls: timedelta) -> timedelta:
        return between_calls if between_calls > _SLOW_CALLER * self._slots().length else timedelta()

    @property
    def _has_limit(self) -> bool:
        return bool(self._units.order and self._units.order.limit_price)

    @property
    def _is_last(self) -> bool:
        return self._progress.interval == self._units.problem.intervals

    def _fastest(self) -> float:
        problem = self._units.problem
        even = self._units.quantity * float(problem.volume_shares[self._progress.interval - 1])
        return even * max(_TIMES_EVEN_RATE, _SHARE_OF_VOLUME / (problem.participation or 1.0))

    def _slots(self) -> _Slots:
        index = self._progress.interval
        if self._laid_out is None or self._laid_out[0] != index:
            self._laid_out = index, self._lay_out(index, self._progress.decision.size)
        return self._laid_out[1]

    def _lay_out(self, index: int, size: Decimal) -> _Slots:
        """The same seed gives the same slots, so a resumed order goes on as it would have."""
        slicer, length = self._slicer, self._timetable.length(index)
        seconds = length.total_seconds()
        count = min(max(round(seconds / _USUAL_GAP), _FEWEST_CHILDREN), int(seconds / self._least_gap))
        if size > slicer.most:
            count = max(count, math.ceil(_LARGEST * float(size / slicer.most)))
        count = max(min(count, int(size / max(slicer.least, slicer.lot))), 1)
        chance = random.Random(f"{self._seed}/{index}")
        shifts = [chance.uniform(-_TIME_JITTER, _TIME_JITTER) for _ in range(count)]
        if self._is_last:  # leave time to send the last child again before the close
            shifts[-1] = -abs(shifts[-1])
        times = [self._timetable.moment(index, (slot + 0.5 + shift) / count) for slot, shift in enumerate(shifts)]
        lots = float(size / slicer.lot) / count
        shares = (slot + chance.uniform(-_SIZE_JITTER, _SIZE_JITTER) for slot in range(1, count))
        return _Slots(times, [*(round(share * lots) * slicer.lot for share in shares), size], length / count)
