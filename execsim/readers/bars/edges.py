"""Whether stamps mark the start or the end of their bars."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.model.hours import DAY
from execsim.readers.bars.spacing import Seconds
from execsim.readers.calendars import TradingDay, period_edges
from execsim.readers.tables.notes import Note
from execsim.readers.tables.numbers import Floats

_HALF_HOUR = 1800
_CLEAR_MAJORITY = 2
_WHOLE_DAY = 2  # votes: one for its open, and one for its close


@dataclass(frozen=True)
class Series:
    """One symbol's stamps in order, as UTC seconds, with each bar's volume, whether it has a single price, and
    the bars' length."""

    stamps: Seconds
    volume: Floats
    flat: NDArray[np.bool_]
    size: int


def find_edge(
    series: Sequence[Series],
    days: Sequence[TradingDay],
    given: str | None,
    named: str | None,
    source: str,
    *,
    zoned: bool,
) -> tuple[str, list[Note]]:
    """Return "start" or "end": as given, else as the column is named, else as the days' edges show."""
    opens, closes, _ = period_edges(days)
    periods = np.stack([opens, closes])[:, closes - opens < DAY * 0.95]
    sessions = sum((_session_votes(one, *periods) for one in series), collections.Counter[str]())
    roundness = sum(map(_roundness_votes, series), collections.Counter[str]())
    evidence = "the bars at each open and close" if sessions else "the first and last stamps of each day"
    votes = sessions + roundness
    seen = next((a for a, b in (("start", "end"), ("end", "start")) if votes[a] > _CLEAR_MAJORITY * votes[b]), None)
    # Feeds that write epochs or offsets nearly all stamp starts, so there a late first bar is likelier a gap.
    if zoned and seen == "end" and max(sessions["end"], roundness["end"]) < _WHOLE_DAY:
        seen = None
    if edge := given or named:
        notes = [Note("decided", "stamps", f"bar {edge}s, {'as given' if given else 'by the column name'}", "--stamps")]
        if seen and seen != edge:
            notes.append(Note("warning", "stamps", f"{evidence} suggest bar {seen}s, not {edge}s", "--stamps"))
        return edge, notes
    if seen and votes[seen] >= _WHOLE_DAY:
        return seen, [Note("decided", "stamps", f"bar {seen}s, by {evidence}", "--stamps")]
    if seen:
        return seen, [Note("assumed", "stamps", f"stamps mark bar {seen}s, by the first bar of one day", "--stamps")]
    if min(votes["start"], votes["end"]) > 4 * _WHOLE_DAY:
        raise InputError(
            f"{source}: {evidence} do not agree on whether stamps mark the start or the end of a bar. "
            "Give --stamps start or --stamps end, or split the file if it joins two sources."
        )
    return "start", [Note("assumed", "stamps", "stamps mark bar starts; the bars do not show it", "--stamps")]


def starts(series: Series) -> Seconds:
    """Return the starts of bars stamped at their ends. A short last bar starts where the one before ended."""
    return np.asarray(np.maximum(series.stamps - series.size, np.append(0, series.stamps[:-1])))


def _session_votes(series: Series, opens: Seconds, closes: Seconds) -> collections.Counter[str]:
    """A period's first bar is stamped at the open or one bar later, and its volume leaps above any before."""
    size, total = series.size, np.append(0, np.cumsum(np.nan_to_num(series.volume)))

    def bar_up_to(time: Seconds) -> tuple[Seconds, Floats]:
        after, until = np.searchsorted(series.stamps, [time - size, time], side="right")
        return until - after, total[until] - total[after]

    (before, early), (at, first), (after, second) = (bar_up_to(opens + n * size) for n in (-1, 0, 1))
    at_close = bar_up_to(closes + size - 1)[0] > 0
    has_before, has_at, has_after = before > 0, at > 0, after > 0
    bare = has_at & ~has_before & ~at_close
    # With extended hours or auction bars, stamps lie on both edges, and only the volume tells.
    crowded = has_at & has_after & ~bare
    wakes = second + bar_up_to(opens + 2 * size)[1] > 4 * (early + bar_up_to(opens - 2 * size)[1])
    auction = np.append(series.flat, False)[np.searchsorted(series.stamps, opens)]
    ends = crowded & np.where(has_before, wakes & (second > 3 * first), second > np.where(auction, 2, 30) * first)
    rises_at_open = wakes & (first - early > 2 * np.maximum(second - first, 0))
    begins = crowded & np.where(has_before, rises_at_open, ~auction & (second < first))
    late = ~has_at & has_after
    dense = len(series.stamps) > 1 and np.median(np.diff(series.stamps)) == size
    reaches_close = at_close | (bar_up_to(closes - 1)[0] > 0)
    weights = np.where(reaches_close, _WHOLE_DAY, 1)
    # A day stamped from one bar after the open to one before the close lacks a bar under either reading.
    for_start, for_end = bare | begins, ends | (late & (at_close | (dense & ~reaches_close)))
    return +collections.Counter(start=int(weights[for_start].sum()), end=int(weights[for_end].sum()))


def _roundness_votes(series: Series) -> collections.Counter[str]:
    """Markets open and close on the half hour, so a run of bars begins or ends a bar's length off it."""
    if series.size >= _HALF_HOUR:
        return collections.Counter()
    breaks = np.flatnonzero(np.diff(series.stamps) >= 2 * _HALF_HOUR)
    first, last = series.stamps[np.append(0, breaks + 1)], series.stamps[np.append(breaks, -1)]
    size = series.size
    begins = (first % _HALF_HOUR == 0) & (last % _HALF_HOUR != 0)
    ends = ((first - size) % _HALF_HOUR == 0) & (last % (_HALF_HOUR if size >= 300 else 300) == 0)
    weights = np.where(last - first >= 3 * _HALF_HOUR, _WHOLE_DAY, 1)
    return +collections.Counter(start=int(weights[begins].sum()), end=int(weights[ends].sum()))
