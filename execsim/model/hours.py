"""Clock times, durations and trading hours as users type them."""

import datetime
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

from execsim.errors import InputError

DAY = 86_400
_DURATION = re.compile(r"(?:(\d+(?:\.\d+)?)h)?(?:(\d+(?:\.\d+)?)m(?:in)?)?(?:(\d+(?:\.\d+)?)s(?:ec)?)?")
_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?")


def parse_duration(text: str) -> float:
    """Return the seconds in a duration such as "6h30m" or "90s"."""
    match = _DURATION.fullmatch("".join(text.lower().split()))
    parts = [float(part or 0) for part in match.groups()] if match else [0, 0, 0]
    seconds = parts[0] * 3600 + parts[1] * 60 + parts[2]
    if seconds <= 0:
        raise InputError(f'{text!r} is not a length of time. Write it like "6h30m", "45m" or "90s".')
    return seconds


def format_duration(seconds: float) -> str:
    """Write seconds the way that `parse_duration` reads them."""
    minutes, rest = divmod(round(seconds, 3), 60)
    hours, minutes = divmod(minutes, 60)
    parts = [f"{value:g}{unit}" for value, unit in ((hours, "h"), (minutes, "m"), (rest, "s")) if value]
    return "".join(parts) or "0s"


def parse_clock(text: str) -> int:
    """Return the seconds after midnight of a time such as "09:30"."""
    match = _CLOCK.fullmatch(text.strip())
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0) if match else -1
    if not 0 <= seconds <= DAY:
        raise InputError(f'{text!r} is not a time of day. Write it like "09:30" or "15:45:30".')
    return seconds


def format_clock(seconds: float) -> str:
    """Write seconds after midnight as a time of day, with seconds only when there are some."""
    clock = (datetime.datetime.min + datetime.timedelta(seconds=round(seconds))).time()
    return clock.isoformat("seconds" if clock.second else "minutes")


@dataclass(frozen=True)
class Hours:
    """The periods in which a market trades, in seconds after the midnight before its open.

    Trading time counts only these periods, so an interval never lies inside a lunch break.
    """

    periods: tuple[tuple[int, int], ...]

    @classmethod
    @lru_cache(maxsize=64)
    def parse(cls, text: str) -> Self:
        """Read "09:30-16:00", "09:30-11:30,13:00-15:00", or an overnight "18:00-17:00"."""
        tidy = re.sub(r"(?<![\d:])(\d\d?)(\d\d)(?![\d:])", r"\1:\2", re.sub(r"\s*[-\u2013]\s*", "-", text.strip()))
        spans = [span.split("-") for span in re.split(r"[,;\s]+", tidy)]
        if any(len(span) != 2 for span in spans):
            raise InputError(f'{text!r} are not hours. Write "09:30-16:00" or "09:30-11:30,13:00-15:00".')
        periods: list[tuple[int, int]] = []
        for opens, closes in spans:
            start, end = parse_clock(opens), parse_clock(closes)
            start += DAY if periods and start < periods[-1][1] else 0
            periods.append((start, start + ((end - start) % DAY or DAY)))
        if periods[-1][1] - periods[0][0] > DAY:
            raise InputError(f"the periods in {text!r} overlap or are out of order. List them by time.")
        return cls(tuple(periods))

    def __str__(self) -> str:
        """The text that `parse` reads."""
        return self._text

    @cached_property
    def _text(self) -> str:
        ends = ("24:00" if end == DAY else format_clock(end) for _, end in self.periods)
        return ",".join(f"{format_clock(start)}-{end}" for (start, _), end in zip(self.periods, ends, strict=True))

    @cached_property
    def seconds(self) -> int:
        """The trading time in a day."""
        return sum(end - start for start, end in self.periods)

    def covers(self, clock: float, *, closing: bool = False) -> bool:
        """Whether a time of day lies between the open and the close. An order cannot end at the open."""
        return self._since_midnight(clock, closing) <= self.periods[-1][1]

    def elapsed(self, clock: float, *, closing: bool = False) -> float:
        """Return the trading time from the open to a time of day. One outside the day counts as its nearer end."""
        return self.traded_by(self._since_midnight(clock, closing) if self.periods[-1][1] >= DAY else clock)

    def _since_midnight(self, clock: float, closing: bool) -> float:
        opens = self.periods[0][0]
        return clock + DAY * (clock < opens or (closing and clock == opens))

    def traded_by(self, clock: float) -> float:
        """Return the trading time that has passed so many seconds after the midnight before the open."""
        return sum(min(max(clock - start, 0), end - start) for start, end in self.periods)

    def clock(self, elapsed: float) -> float:
        """Return the time of day after so much trading time."""
        for start, end in self.periods[:-1]:
            if elapsed < end - start:
                return start + elapsed
            elapsed -= end - start
        return self.periods[-1][0] + elapsed
