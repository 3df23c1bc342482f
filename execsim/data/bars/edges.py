"""Whether stamps mark the start or the end of their bars."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from execsim.data.bars.spacing import DAY, Seconds
from execsim.data.calendars import TradingDay
from execsim.data.notes import Note
from execsim.data.numbers import Floats
from execsim.errors import InputError

_HALF_HOUR = 1800
_CLEAR_MAJORITY = 2


@dataclass(frozen=True)
class Series:
    """One symbol's stamps in order, as UTC seconds, with each bar's volume, whether it has a single price, and
    the bars' length."""

    stamps: Seconds
    volume: Floats
    flat: NDArray[np.bool_]
    size: int


def find_edge(
    series: Sequence[Series], days: Sequence[TradingDay], given: str | None, named: str | None, source: str
) -> tuple[str, list[Note]]:
    """Return "start" or "end": as given, else as the column is named, else as the days' edges show."""
    votes = sum((_session_votes(one, days) for one in series), collections.Counter[str]())
    evidence = "the bars at each open and close"
    if not votes:
        votes = sum(map(_roundness_votes, series), votes)
        evidence = "the first and last stamps of each day"
    seen = next((a for a, b in (("start", "end"), ("end", "start")) if votes[a] > _CLEAR_MAJORITY * votes[b]), None)
    if edge := given or named:
        notes = [Note("decided", "stamps", f"bar {edge}s, {'as given' if given else 'by the column name'}", "--stamps")]
        if seen and seen != edge:
            notes.append(Note("warning", "stamps", f"{evidence} suggest bar {seen}s, not {edge}s", "--stamps"))
        return edge, notes
    if seen:
        return seen, [Note("decided", "stamps", f"bar {seen}s, by {evidence}", "--stamps")]
    if min(votes["start"], votes["end"]) > 2:
        raise InputError(
            f"{source}: {evidence} do not agree on whether stamps mark the start or the end of a bar. "
            "Give --stamps start or --stamps end, or split the file if it joins two sources."
        )
    return "start", [Note("assumed", "stamps", "stamps mark bar starts; the bars do not show it", "--stamps")]


def starts(series: Series, edge: str) -> Seconds:
    """Return the bars' starts. A short last bar, such as 15:30 to 16:00, starts where the one before ended."""
    if edge == "start":
        return series.stamps
    return np.asarray(np.maximum(series.stamps - series.size, np.append(0, series.stamps[:-1])))


def _session_votes(series: Series, days: Sequence[TradingDay]) -> collections.Counter[str]:
    """A period's first bar is stamped at the open or one bar later, and its volume leaps above any before."""
    periods = np.array([(a.value, b.value) for day in days for a, b in day.periods], np.int64).reshape(-1, 2) // 10**9
    opens, closes = periods[periods[:, 1] - periods[:, 0] < DAY * 0.95].T
    size, total = series.size, np.append(0, np.cumsum(np.nan_to_num(series.volume)))

    def bar_up_to(time: Seconds) -> tuple[Seconds, Floats]:
        after, until = np.searchsorted(series.stamps, [time - size, time], side="right")
        return until - after, total[until] - total[after]

    (before, early), (at, first), (after, second) = (bar_up_to(opens + n * size) for n in (-1, 0, 1))
    at_close = bar_up_to(closes + size - 1)[0] > 0
    has_before, has_at, has_after = before > 0, at > 0, after > 0
    bare = has_at & ~has_before & ~at_close
    with np.errstate(all="ignore"):
        leap, next_leap = first / early, second / first
    # With extended hours or auction bars, stamps lie on both edges, and only the volume tells.
    crowded = has_at & has_after & ~bare
    wakes = second + bar_up_to(opens + 2 * size)[1] > 4 * (early + bar_up_to(opens - 2 * size)[1])
    auction = np.append(series.flat, False)[np.searchsorted(series.stamps, opens)]
    ends = crowded & (next_leap > 2) & np.where(has_before, wakes & (next_leap > 2 * leap), auction | (next_leap > 30))
    begins = crowded & np.where(has_before, wakes & (leap > 2 * next_leap), ~auction & (next_leap < 1))
    late = ~has_at & has_after
    dense = len(series.stamps) > 1 and np.median(np.diff(series.stamps)) == size
    return +collections.Counter(start=int((bare | begins).sum()), end=int((ends | (late & (at_close | dense))).sum()))


def _roundness_votes(series: Series) -> collections.Counter[str]:
    """Markets open and close on the half hour, so a run of bars begins or ends a bar's length off it."""
    if series.size >= _HALF_HOUR:
        return collections.Counter()
    breaks = np.flatnonzero(np.diff(series.stamps) >= 2 * _HALF_HOUR)
    first, last = series.stamps[np.append(0, breaks + 1)], series.stamps[np.append(breaks, -1)]
    size = series.size
    begins = (first % _HALF_HOUR == 0) & (last % _HALF_HOUR != 0)
    ends = ((first - size) % _HALF_HOUR == 0) & (last % (_HALF_HOUR if size >= 300 else 300) == 0)
    return +collections.Counter(start=int(begins.sum()), end=int(ends.sum()))
