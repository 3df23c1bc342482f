"""The length of a bar, from the spacing of the stamps."""

import functools

import numpy as np
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.model.hours import DAY, format_duration
from execsim.readers.bars.rows import is_first

Seconds = NDArray[np.int64]

_OVERNIGHT = 12 * 3600 + 1
_REGULAR_STEPS, _REGULAR_SHARE = 6, 0.8
_LONG_BAR = 1200


def whole_seconds(nanoseconds: NDArray[np.int64]) -> Seconds:
    """Round stamps to seconds, and to minutes if all are within a second of one, as 09:30:59 is."""
    seconds = (nanoseconds + 5 * 10**8) // 10**9
    if not (seconds % 60).any():
        return seconds
    near_minute = (seconds + 1) % 60 <= 2
    steps = np.abs(np.diff(seconds))
    if near_minute.mean() > 0.95 and ((steps > 0) & (steps < 58)).sum() <= len(steps) * 0.05:
        return np.where(near_minute, (seconds + 1) // 60 * 60, seconds)
    return seconds


def off_grid(seconds: Seconds) -> NDArray[np.bool_]:
    """Mark the few stamps with odd seconds among stamps on whole minutes."""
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
