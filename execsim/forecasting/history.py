"""A symbol's days in order, and the overnight jumps in its unadjusted prices.

Which jumps are splits is judged only by what was known at the time.
"""

import bisect
import dataclasses
import datetime as dt
import itertools
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from execsim.errors import InputError
from execsim.forecasting.days import Day, cut_days
from execsim.forecasting.measured import Measured
from execsim.model.arrays import Array
from execsim.readers.bars import Bars, BarSource, read_bars
from execsim.readers.calendars import trading_calendar
from execsim.readers.tables.notes import warnings_from

_COMMON = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)
_WORTH_TELLING = 1.2
# A crash brings a rush of trading and wild prices; a split brings neither.
_CRASH_TURNOVER, _CRASH_VOLATILITY, _CALM_DAYS = 4, 2.5, 20
_ENTRY = re.compile(r"(?:(.+):)?\s*(\d{4}-\d\d-\d\d)\s*=\s*([\d./]+)")


@dataclass(frozen=True)
class _Splits:
    """The splits that the user gave: new shares for one old, by symbol (or None for all) and first date."""

    detect: bool
    given: Mapping[tuple[str | None, dt.date], float]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read entries such as "none", "2024-06-10=10" and "ABC:2023-03-01=1/8", parted by commas."""
        entries = [entry.strip() for entry in text.split(",")]
        given = dict(_entry(entry) for entry in entries if entry.lower() not in ("auto", "none"))
        return cls("none" not in map(str.lower, entries), given)

    def check(self, days: Mapping[str, Sequence[Day]]) -> None:
        """Refuse an entry that can apply to nothing, as that is a typing error."""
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


@dataclass(frozen=True, eq=False)
class History:
    """One symbol's trading days, and the jumps between them."""

    symbol: str
    days: Sequence[Day]
    jumps: Sequence[Jump]
    exchange: str | None

    @cached_property
    def usable(self) -> list[Day]:
        return [day for day in self.days if day.fault is None]

    @cached_property
    def _overnight(self) -> dict[dt.date, float]:
        return {
            day.date: math.log(day.opens[0] / before.closes[-1])
            for before, day in itertools.pairwise(day for day in self.days if len(day.starts))
            if day.opens[0] > 0 and before.closes[-1] > 0
        }

    def behind(self, first: dt.date, last: dt.date, lookback: int) -> "History":
        """The part that is needed to forecast and replay the days from `first` to `last`."""
        since = self.usable[max(self.usable_before(first) - lookback, 0)].date
        earlier = [day for day in self.days if day.date < since and len(day.starts)][-1:]  # for the first gap
        days = earlier + [day for day in self.days if since <= day.date <= last]
        return History(self.symbol, days, [jump for jump in self.jumps if jump.date <= last], self.exchange)

    def usable_before(self, date: dt.date) -> int:
        return bisect.bisect_left(self.usable, date, key=lambda day: day.date)

    def gaps(self, days: Sequence[Day], *, ended: bool) -> Array:
        """The logarithm of each day's open over the close before, net of a split. NaN where it is not known."""
        splits = {jump.date: math.log(jump.ratio if ended else jump.at_open) for jump in self.jumps}
        return np.array([self._overnight.get(day.date, math.nan) + splits.get(day.date, 0.0) for day in days])


def as_bars(
    source: Bars | BarSource, exchange: str | None, hours: str | None, tz: str | None, symbol: str | None
) -> Bars:
    """Let a study take bars, or anything that can be read as bars."""
    if not isinstance(source, Bars):
        return read_bars(source, exchange=exchange, hours=hours, tz=tz, symbol=symbol)
    bars = source if symbol is None else source.select(symbol)
    if exchange is None and hours is None:
        return bars
    exchange = exchange or (bars.calendar.exchange if bars.calendar else None)
    return dataclasses.replace(bars, calendar=trading_calendar(exchange, hours, tz))


def histories(bars: Bars, splits: str = "auto", volume_unit: float | None = None) -> list[History]:
    """Return the history of each symbol, with its volume in shares."""
    if volume_unit not in (None, 1):
        bars = dataclasses.replace(bars, frame=bars.frame.assign(volume=bars.frame["volume"] * volume_unit))
    days, known = cut_days(bars), _Splits.parse(splits)
    if not any(days.values()):
        raise InputError("No bar starts within the market's hours. Check --exchange or --hours, and --tz.")
    known.check({symbol: own for symbol, own in days.items() if own})
    exchange = bars.calendar.exchange if bars.calendar else None
    return [History(symbol, own, _find_jumps(symbol, own, known), exchange) for symbol, own in days.items()]


def data_warnings(bars: Bars, symbols: Sequence[History], *, volume_is_settled: bool) -> list[str]:
    """The warnings that a report on these bars must give."""
    warnings = ["The bars are synthetic, so none of this says anything about a real market."] if bars.synthetic else []
    warnings += warnings_from(bars.notes, volume_is_settled=volume_is_settled)
    warnings += [str(jump) for history in symbols for jump in history.jumps]
    days = [day for history in symbols for day in history.days if len(day.starts)]
    if unreported := sum(0 < day.unreported < len(day.starts) for day in days):
        warnings.append(
            f"The opening bar's volume is missing on {unreported:,} of {len(days):,} days: it is zero although "
            "prices move. The desk model fills it in from other days, or else from the next bar, which is likely low."
        )
    if (silent := sum(day.unreported == len(day.starts) for day in days)) and silent < len(days):
        warnings.append(
            f"On {silent:,} of {len(days):,} days prices move but all volume is zero. It counts as unknown."
        )
    if bars.calendar and bars.calendar.exchange == "XSHG" and not volume_is_settled:
        warnings.append(
            "Volume was taken to be in shares, but files from this exchange often count lots of 100. If so, give "
            "--volume-unit 100: quantities and cash depend on it."
        )
    return warnings


def _find_jumps(symbol: str, days: Sequence[Day], splits: _Splits) -> list[Jump]:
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
            real = came_back or _is_crash(day, traded[max(number - _CALM_DAYS, 0) : number])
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


def _is_crash(day: Day, earlier: Sequence[Day]) -> bool:
    calm = [one for one in earlier if one.fault is None]
    if day.fault or not calm:
        return False
    measured = Measured([*calm, day])
    figures = np.array([measured.volume * [_close(one) for one in measured.days], np.sqrt(measured.variance)])
    return bool((figures[:, -1] > np.median(figures[:, :-1], axis=1) * (_CRASH_TURNOVER, _CRASH_VOLATILITY)).all())


def _name(ratio: float) -> str:
    fraction = Fraction(ratio).limit_denominator(10**6)
    return "a real move" if ratio == 1 else f"a {fraction.numerator}-for-{fraction.denominator} split"
