"""A symbol's days in order, and what could be forecast from them at each open."""

import bisect
import dataclasses
import datetime as dt
from collections.abc import Sequence

from execsim.data.bars import Bars, BarSource, read_bars
from execsim.data.calendars import trading_calendar
from execsim.data.days import Day, cut_days
from execsim.data.forecast import Forecast, Measured
from execsim.data.splits import Splits, find_jumps, split_factor
from execsim.data.terms import Terms
from execsim.errors import InputError


class History:
    """One symbol's trading days, what the usable ones showed, and the jumps between them."""

    def __init__(self, symbol: str, days: Sequence[Day], splits: Splits) -> None:
        self.symbol, self.days = symbol, days
        self.usable = [Measured.of(day) for day in days if day.fault is None]
        self.jumps = find_jumps(symbol, days, {day.date: day for day in self.usable}, splits)

    def usable_before(self, date: dt.date) -> int:
        return bisect.bisect_left(self.usable, date, key=lambda day: day.date)

    def forecast(self, date: dt.date, lookback: int) -> Forecast:
        """Estimate from the last `lookback` usable days before `date`. Of that day it reads only the first open."""
        end = self.usable_before(date)
        days = self.usable[max(end - lookback, 0) : end]
        factors = [split_factor(self.jumps, day.date, ended=True) for day in days]
        return Forecast.of(days, factors, split_factor(self.jumps, date, ended=False))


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


def histories(bars: Bars, terms: Terms) -> list[History]:
    """Return the history of each symbol, with its volume in shares."""
    if terms.volume_unit not in (None, 1):
        bars = dataclasses.replace(bars, frame=bars.frame.assign(volume=bars.frame["volume"] * terms.volume_unit))
    days, splits = cut_days(bars), Splits.parse(terms.splits)
    if not any(days.values()):
        raise InputError("No bar starts within the market's hours. Check --exchange or --hours, and --tz.")
    splits.check({symbol: own for symbol, own in days.items() if own})
    return [History(symbol, own, splits) for symbol, own in days.items()]


def data_warnings(bars: Bars, terms: Terms, symbols: Sequence[History]) -> list[str]:
    """What a report on these bars must own up to."""
    warnings = ["The bars are synthetic, so none of this says anything about a real market."] if bars.synthetic else []
    warnings += bars._warnings_but("lots") if terms.volume_unit or terms.daily_volume else bars.warnings
    warnings += [str(jump) for history in symbols for jump in history.jumps]
    if bars.calendar and bars.calendar.exchange == "XSHG" and not (terms.volume_unit or terms.daily_volume):
        warnings.append(
            "Volume was taken to be in shares, but files from this exchange often count lots of 100. If so, give "
            "--volume-unit 100: quantities and cash depend on it."
        )
    return warnings
