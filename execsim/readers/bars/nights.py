"""Night sessions that a file dates by the trading day that they open, and not by the clock."""

import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.model.hours import DAY
from execsim.readers.bars.rows import NO_TIME, SECOND, Rows, is_first
from execsim.readers.calendars import TradingCalendar, days_around
from execsim.readers.tables.notes import Note
from execsim.readers.tables.zones import to_utc, to_wall

_HOUR, _DAY = 3600 * SECOND, DAY * SECOND
_DUSK, _DAWN, _MORNING = 15 * _HOUR, 13 * _HOUR // 2, 8 * _HOUR
_SAMPLE = 200_000


def redate_nights(rows: Rows, zone: dt.tzinfo, calendar: TradingCalendar | None) -> list[Note]:
    """Move such nights, in rows that are still in the order of their file, to the evenings when they traded."""
    sample = _sample(rows, zone)
    if len(sample) < 2:
        return []
    dusk = _dusk_by_order(sample) or _dusk_by_prices(sample, zone, calendar)
    if dusk is None:
        return []
    timed = np.flatnonzero(rows["time"] != NO_TIME)
    date, clock = np.divmod(to_wall(rows["time"][timed].view("datetime64[ns]"), zone).view(np.int64), _DAY)
    night, eve = clock >= dusk, date - 1
    # A market that trades through to the morning opens on Sunday evening; one that pauses, on Friday's.
    if not ((clock > _DAWN) & (clock < _MORNING)).any():
        eve = _trading_days_before(date, calendar)
        date = np.where(clock <= _DAWN, eve + 1, date)
    rows["time"] = rows["time"].copy()
    rows["time"][timed] = to_utc((np.where(night, eve, date) * _DAY + clock).view("datetime64[ns]"), zone).view(
        np.int64
    )
    text = "each night is dated by the trading day that it opens, so it was moved to the evening before that day"
    return [Note("assumed", "nights", text)]


def _sample(rows: Rows, zone: dt.tzinfo) -> pd.DataFrame:
    """The first symbol's rows by the wall clock, oldest first."""
    symbol, time, close = (rows[name][:_SAMPLE] for name in ("symbol", "time", "close"))
    chosen = np.flatnonzero((time != NO_TIME) & (symbol == symbol[0]))
    if np.sign(np.diff(time[chosen])).sum() < 0:
        chosen = chosen[::-1]
    date, clock = np.divmod(to_wall(time[chosen].view("datetime64[ns]"), zone).view(np.int64), _DAY)
    return pd.DataFrame({"date": date, "clock": clock, "close": close[chosen]})


def _dusk_by_order(sample: pd.DataFrame) -> int | None:
    """Return when nights open, if most dates list their evening first and then their morning."""
    date, clock = sample["date"].to_numpy(), sample["clock"].to_numpy()
    first = is_first(date)
    opens = clock[first][np.cumsum(first) - 1]
    wraps = ~first & (opens >= _DUSK) & (clock < opens - 6 * _HOUR) & (np.roll(clock, 1) >= opens)
    if wraps.sum() * 2 < first.sum() or wraps.sum() > first.sum():
        return None
    last_of_day = clock[np.append(np.flatnonzero(first)[1:], len(date)) - 1][(np.cumsum(first) - 1)[wraps]]
    dusk = int(np.quantile(opens[wraps], 0.1, method="lower"))
    return (dusk + int(last_of_day.max())) // 2 + 1 if last_of_day.max() < dusk else None


def _dusk_by_prices(sample: pd.DataFrame, zone: dt.tzinfo, calendar: TradingCalendar | None) -> int | None:
    """In a sorted file only the prices tell: such a night takes up from the day before and leads into its own."""
    days = days_around(calendar, sample["date"].to_numpy()[:1] * DAY + np.array([0, 7 * DAY])) if calendar else []
    opens = [day.open.tz_convert(zone) for day in days if day.open.tz_convert(zone).date() < day.date]
    if not opens or (dusk := (opens[0] - opens[0].normalize()).value) < _DUSK:
        return None
    sample = sample.sort_values(["date", "clock"])
    night, day = (
        sample[is_night].groupby("date")["close"].agg(["first", "last"])
        for is_night in (sample["clock"] >= dusk, sample["clock"] < dusk)
    )
    if (np.isin((night.index.to_numpy() + 3) % 7, (5, 6))).any():  # trading days are never at weekends
        return None
    by_clock = (night["first"] - day["last"]).abs() + (day["first"].shift(-1) - night["last"]).abs()
    by_day = (night["first"] - day["last"].shift()).abs() + (day["first"] - night["last"]).abs()
    better, worse = (by_day < by_clock).sum(), (by_day > by_clock).sum()
    return dusk if better >= 4 * worse + 4 and by_day.median() * 2 < by_clock.median() else None


def _trading_days_before(date: NDArray[np.int64], calendar: TradingCalendar | None) -> NDArray[np.int64]:
    """The exchange knows its holidays. Without one, they are the weekdays that the file lacks."""
    distinct, numbers = np.unique(date, return_inverse=True)
    dates = distinct.astype("datetime64[D]")
    if calendar and calendar.exchange:
        before = np.array([calendar.day_before(one) for one in dates.tolist()], "datetime64[D]")
    else:
        before = np.busday_offset(dates, -1, roll="forward")
        before[1:] = np.where(np.diff(distinct) < 15, dates[:-1], before[1:])
    return np.asarray(before.view(np.int64)[numbers])
