"""The length of a bar, and whether timestamps mark its start or its end."""

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.hours import DAY, format_duration
from execsim.readers.bars.cleaning import Seconds, is_first
from execsim.readers.bars.timestamps import Clock
from execsim.readers.calendars import TradingDay, period_edges
from execsim.readers.tables.notes import Note

_OVERNIGHT = 12 * 3600 + 1
_REGULAR_STEPS, _REGULAR_SHARE = 6, 0.8
_LONG_BAR = 1200

_HALF_HOUR = 1800
_CLEAR_MAJORITY = 2
_WHOLE_DAY = 2  # votes: one for its open, and one for its close


def whole_seconds(nanoseconds: NDArray[np.int64]) -> Seconds:
    """Round timestamps to seconds, and to minutes if all are within a second of one, as 09:30:59 is."""
    seconds = (nanoseconds + 5 * 10**8) // 10**9
    if not (seconds % 60).any():
        return seconds
    near_minute = (seconds + 1) % 60 <= 2
    steps = np.abs(np.diff(seconds))
    if near_minute.mean() > 0.95 and ((steps > 0) & (steps < 58)).sum() <= len(steps) * 0.05:
        return np.where(near_minute, (seconds + 1) // 60 * 60, seconds)
    return seconds


def off_grid(seconds: Seconds) -> NDArray[np.bool_]:
    """Mark the few timestamps with odd seconds among timestamps on whole minutes."""
    odd: NDArray[np.bool_] = seconds % 60 != 0
    return odd if odd.sum() <= max(len(odd) // 50, 1) and len(odd) > 3 else np.zeros(len(odd), bool)


def bar_sizes(stamps: dict[str, Seconds], given: int | None, source: str) -> dict[str, int]:
    """Return each symbol's bar length. A symbol that seldom trades takes that of the whole table."""
    within_day, every, together = {}, 0, 0
    for symbol, seconds in stamps.items():
        step = np.diff(seconds)
        within_day[symbol] = step[(step > 0) & (step < _OVERNIGHT)].astype(np.int32)
        every, together = every + len(step), together + int((step == 0).sum())
    pooled = np.concatenate(list(within_day.values()))
    if together > every / 5:
        raise InputError(f"{source} has bars under a second apart. Give --columns open=none to gather them as trades.")
    if given is None and len(pooled) * 4 < every:
        raise InputError(
            f"{source} holds daily bars, or longer ones: its stamps are a day or more apart. An order is "
            "worked within a day, so execsim needs intraday bars, such as of 1 or 5 minutes."
        )
    if given is not None:
        if every > 1 and not len(pooled):
            return bar_sizes(stamps, None, source)
        if (pooled < given).sum() > len(pooled) / 3:
            usual = format_duration(_size(pooled))
            raise InputError(
                f"{source}: bars of --bar-size {format_duration(given)} would overlap. They are {usual} apart."
            )
        return dict.fromkeys(stamps, given)
    if not len(pooled):
        raise InputError(f"{source} has a single bar, which does not show its length. Give --bar-size.")
    overall = functools.cache(lambda: _size(pooled))
    sizes = {symbol: _regular_step(step) or overall() for symbol, step in within_day.items()}
    for symbol, seconds in stamps.items():
        _refuse_mixture(seconds, sizes[symbol], f"{source} ({symbol})" if len(stamps) > 1 else source)
    return sizes


def _size(steps: NDArray[np.integer]) -> int:
    """The usual step, or where gaps are the rule, the longest step that divides them all."""
    sizes, counts = np.unique(steps, return_counts=True)
    if counts.max() * 2 >= len(steps):
        usual = int(sizes[counts >= 0.5 * counts.max()][0])
        # Only a long bar is cut short by the close. Otherwise a shorter step means that the usual one has a gap.
        return usual if usual >= _LONG_BAR else int(sizes[(usual % sizes == 0) & (counts >= 0.1 * counts.max())][0])
    return int(np.gcd.reduce(sizes[counts >= 0.02 * counts.max()]))


def _regular_step(steps: NDArray[np.integer]) -> int | None:
    if len(steps) < _REGULAR_STEPS:
        return None
    middle = int(np.partition(steps, len(steps) // 2)[len(steps) // 2])
    return middle if (steps == middle).mean() >= _REGULAR_SHARE else None


def _refuse_mixture(seconds: Seconds, size: int, source: str) -> None:
    firsts = np.flatnonzero(is_first(seconds // DAY))
    ends = np.append(firsts[1:], len(seconds))
    usual = np.add.reduceat(np.append(np.diff(seconds) == size, False), firsts, dtype=int)
    for number in np.flatnonzero((usual * 2 < ends - firsts) & (ends - firsts > 2 * _REGULAR_STEPS)):
        day = seconds[firsts[number] : ends[number]]
        steps = np.diff(day)
        own = _regular_step(steps)
        if own and own != size and (own < size or steps.min() == own):
            finest = format_duration(min(own, size))
            raise InputError(
                f"{source} mixes bar sizes: most bars are {format_duration(size)}, but those of "
                f"{day[0].astype('datetime64[s]').astype('datetime64[D]')} are {format_duration(own)} apart. "
                f"Keep one size for each symbol, or give --bar-size {finest} if bars are only missing."
            )


@dataclass(frozen=True)
class Series:
    """One symbol's timestamps in order, as UTC seconds, with each bar's volume, whether it has a single price, and
    the bars' length."""

    stamps: Seconds
    volume: Array
    flat: NDArray[np.bool_]
    size: int


def find_edge(
    series: Sequence[Series], days: Sequence[TradingDay], given: str | None, clock: Clock, source: str
) -> tuple[str, list[Note]]:
    """Return "start" or "end": as given, else as the column is named, else as the days' edges show."""
    opens, closes, _ = period_edges(days)
    periods = np.stack([opens, closes])[:, closes - opens < DAY * 0.95]
    sessions = sum((_session_votes(one, *periods) for one in series), collections.Counter[str]())
    roundness = sum(map(_roundness_votes, series), collections.Counter[str]())
    evidence = "the bars at each open and close" if sessions else "the first and last stamps of each day"
    votes = sessions + roundness
    seen = next((a for a, b in (("start", "end"), ("end", "start")) if votes[a] > _CLEAR_MAJORITY * votes[b]), None)
    # Feeds that write epochs or offsets nearly all mark starts, so there a late first bar is likelier a gap.
    if clock.basis == "stamps" and seen == "end" and max(sessions["end"], roundness["end"]) < _WHOLE_DAY:
        seen = None
    if edge := given or clock.columns.edge:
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


def bar_starts(series: Series) -> Seconds:
    """Return the starts of bars stamped at their ends. A short last bar starts where the one before ended."""
    return np.asarray(np.maximum(series.stamps - series.size, np.append(0, series.stamps[:-1])))


def _session_votes(series: Series, opens: Seconds, closes: Seconds) -> collections.Counter[str]:
    """A period's first bar is stamped at the open or one bar later, and its volume leaps above any before."""
    size, total = series.size, np.append(0, np.cumsum(np.nan_to_num(series.volume)))

    def bar_up_to(time: Seconds) -> tuple[Seconds, Array]:
        after, until = np.searchsorted(series.stamps, [time - size, time], side="right")
        return until - after, total[until] - total[after]

    (before, early), (at, first), (after, second) = (bar_up_to(opens + n * size) for n in (-1, 0, 1))
    at_close = bar_up_to(closes + size - 1)[0] > 0
    has_before, has_at, has_after = before > 0, at > 0, after > 0
    bare = has_at & ~has_before & ~at_close
    # With extended hours or auction bars, timestamps lie on both edges, and only the volume tells.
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
