"""A symbol's days in order."""

import bisect
import dataclasses
import datetime as dt
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from execsim.errors import InputError
from execsim.forecasting.days import Day, cut_days
from execsim.forecasting.splits import Jump, Splits, find_jumps
from execsim.model.arrays import Array
from execsim.readers.bars import Bars, BarSource, read_bars
from execsim.readers.calendars import trading_calendar
from execsim.readers.tables.notes import warnings_from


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
    days, known = cut_days(bars), Splits.parse(splits)
    if not any(days.values()):
        raise InputError("No bar starts within the market's hours. Check --exchange or --hours, and --tz.")
    known.check({symbol: own for symbol, own in days.items() if own})
    exchange = bars.calendar.exchange if bars.calendar else None
    return [History(symbol, own, find_jumps(symbol, own, known), exchange) for symbol, own in days.items()]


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
