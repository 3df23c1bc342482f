"""Overnight jumps in unadjusted prices: which are splits, judged only by what was known at the time."""

import datetime as dt
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from execsim.errors import InputError
from execsim.forecasting.days import Day
from execsim.forecasting.measured import Measured

_COMMON = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)
_WORTH_TELLING = 1.2
# A crash brings a rush of trading and wild prices; a split brings neither.
_CRASH_TURNOVER, _CRASH_VOLATILITY, _CALM_DAYS = 4, 2.5, 20
_ENTRY = re.compile(r"(?:(.+):)?\s*(\d{4}-\d\d-\d\d)\s*=\s*([\d./]+)")


@dataclass(frozen=True)
class Splits:
    """The user's word on splits: new shares for one old, by symbol (or None for all) and first date."""

    detect: bool
    given: Mapping[tuple[str | None, dt.date], float]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read entries such as "none", "2024-06-10=10" and "ABC:2023-03-01=1/8", parted by commas."""
        entries = [entry.strip() for entry in text.split(",")]
        given = dict(_entry(entry) for entry in entries if entry.lower() not in ("auto", "none"))
        return cls("none" not in map(str.lower, entries), given)

    def check(self, days: Mapping[str, Sequence[Day]]) -> None:
        """Refuse an entry that can apply to nothing, as that is a slip of the pen."""
        for symbol, date in self.given:
            if not any(symbol in (None, name) and own[0].date < date <= own[-1].date for name, own in days.items()):
                whose = f" of '{symbol}'" if symbol else ""
                raise InputError(f"--splits names {date}, but there are no bars{whose} on both sides of it.")


@dataclass(frozen=True)
class Jump:
    """A large move from one day's close to the next open. A ratio is new shares for one old; 1 is no split."""

    symbol: str
    date: dt.date
    move: float
    """The open over the close before it."""
    at_open: float
    """The ratio assumed on the day itself."""
    ratio: float
    """The ratio assumed once the day had ended."""
    given: bool = False

    def __str__(self) -> str:
        seen = f"{self.symbol} opened {self.move - 1:+.1%} on {self.date}"
        mend = f"--splits {self.symbol}:{self.date}="
        if self.given:
            return f"{seen}: {_name(self.ratio)}, as you said."
        if self.ratio != self.at_open:
            return (
                f"{seen}. That was taken for {_name(self.at_open)} on the day, and for a real move once the day's "
                f"trading was known. To settle it, give {mend}1, or the ratio."
            )
        if self.ratio == 1:
            return f"{seen}, which was taken for a real move. If it was a split, give {mend}RATIO."
        return (
            f"{seen}, which was taken for {_name(self.ratio)}; share counts are converted across it. "
            f"If it was a real move, give {mend}1."
        )


def find_jumps(symbol: str, days: Sequence[Day], splits: Splits) -> list[Jump]:
    """Return the jumps that are splits or that the user should know of."""
    traded = [day for day in days if len(day.starts) and day.opens[0] > 0 and _close(day) > 0]
    jumps = []
    for number, day in enumerate(traded[1:], 1):
        before = traded[number - 1]
        close = _close(before)
        move = float(day.opens[0]) / close
        given = [
            ratio
            for (name, date), ratio in splits.given.items()
            if name in (None, symbol) and before.date < date <= day.date
        ]
        if given:
            jumps.append(Jump(symbol, day.date, move, given[-1], given[-1], given=True))
        elif max(move, 1 / move) >= _WORTH_TELLING:
            ratio = _nearest_ratio(1 / move) if splits.detect else 1.0
            came_back = abs(math.log(close / _close(day))) < abs(math.log(ratio)) / 2
            real = came_back or _is_frantic(day, traded[max(number - _CALM_DAYS, 0) : number])
            jumps.append(Jump(symbol, day.date, move, ratio, 1.0 if real else ratio))
    return jumps


def split_factor(jumps: Sequence[Jump], date: dt.date, *, ended: bool) -> float:
    """The shares on `date` for one share of the first day, as known at its open or once it has `ended`."""
    return math.prod(jump.ratio if ended or jump.date < date else jump.at_open for jump in jumps if jump.date <= date)


def _entry(entry: str) -> tuple[tuple[str | None, dt.date], float]:
    try:
        if (match := _ENTRY.fullmatch(entry)) and 1e-6 <= (ratio := float(Fraction(match[3]))) <= 1e6:
            return (match[1], dt.date.fromisoformat(match[2])), ratio
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    raise InputError(
        f"Cannot read --splits '{entry}'. Write none, or the first day after a split and the new shares for one "
        "old, such as 2024-06-10=10 or ABC:2023-03-01=1/8. A ratio of 1 marks a real move."
    )


def _close(day: Day) -> float:
    """A median, so that one bad print makes no split."""
    return float(statistics.median(day.closes[-3:].tolist()))


def _nearest_ratio(fall: float) -> float:
    size = max(fall, 1 / fall)
    common = min(_COMMON, key=lambda ratio: abs(math.log(size / ratio)))
    tolerance = {1.5: 0.05, 2: 0.1}.get(common, 0.15)
    ratio = common if abs(math.log(size / common)) <= tolerance else round(size) if size > 3 else 1
    return float(ratio if fall > 1 else 1 / ratio)


def _is_frantic(day: Day, earlier: Sequence[Day]) -> bool:
    calm = [one for one in earlier if one.fault is None]
    if day.fault or not calm:
        return False
    measured = Measured([*calm, day])
    figures = np.array([measured.volume * [_close(one) for one in measured.days], np.sqrt(measured.variance)])
    return bool((figures[:, -1] > np.median(figures[:, :-1], axis=1) * (_CRASH_TURNOVER, _CRASH_VOLATILITY)).all())


def _name(ratio: float) -> str:
    fraction = Fraction(ratio).limit_denominator(10**6)
    return "a real move" if ratio == 1 else f"a {fraction.numerator}-for-{fraction.denominator} split"
