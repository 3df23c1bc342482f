"""Fills as child orders, each set against the mid and the volume that its market offered."""

import datetime as dt

import numpy as np
import pandas as pd

from execsim.data.calendars import TradingCalendar
from execsim.data.days import Day, blank_day
from execsim.data.fills.reader import Fills
from execsim.data.forecast import Forecast
from execsim.data.history import History
from execsim.data.splits import split_factor
from execsim.data.tables.zones import to_utc
from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.hours import format_duration
from execsim.report.wording import count, listing

_STALEST_SECONDS = 900
_FARTHEST_FROM_MID = 0.1


def child_orders(
    fills: Fills, history: History, calendar: TradingCalendar, forecast: Forecast, warnings: list[str]
) -> pd.DataFrame:
    """Return a row for each child order, in order, and add to `warnings` what was supplied or left out.

    `shares` are today's shares, `volume_share` is the forecast share of a day's volume in the child's interval,
    and `concession` is the share of the mid that it gave up. `drift` is how far the mid then moved against the
    order until its next child, in which time the `variance_share` of a day passed.
    """
    frame = _of_symbol(fills, history.symbol, warnings)
    days = _by_day(frame, history, calendar)
    shut = len(frame) - sum(len(rows) for _, rows in days)
    if shut * 2 >= len(frame) and frame["mid"].notna().all():
        # A simulated broker knows no zone, and writes the exchange's clock as UTC.
        relabelled = _by_day(frame.assign(time=to_utc(frame["time"].to_numpy(), calendar.zone)), history, calendar)
        if sum(len(rows) for _, rows in relabelled) == len(frame):
            days, shut = relabelled, 0
            warnings.append(f"Fills: their times fit the market's hours only as {calendar.zone}, and were read so.")
    mend = "Check their time zone (--fills-tz) and the market's hours (--exchange, --hours)."
    _leave_out(shut, len(frame), "fill", "outside the market's hours", mend, fills, warnings)
    scales = (forecast.split_factor / split_factor(history.jumps, day.date, ended=True) for day, _ in days)
    parts = [_children(rows, day, forecast, scale) for (day, rows), scale in zip(days, scales, strict=True)]
    children = pd.concat(parts, ignore_index=True)
    unknown, far = children["concession"].isna(), children["concession"].abs() > _FARTHEST_FROM_MID
    mend = "Add a column 'mid', or give bars for the days of the fills."
    _leave_out(int(unknown.sum()), len(children), "child order", "without a mid or a bar", mend, fills, warnings)
    mend = "Are they of this symbol and in its currency, and are the bars adjusted for splits while the fills are not?"
    _leave_out(int(far.sum()), len(children), "child order", "over 10% from the mid", mend, fills, warnings)
    children = children[~unknown & ~far]
    if supplied := int(children["mid_from_bars"].sum()):
        warnings.append(
            f"Fills: for {count(supplied, 'child order')} without a mid, the last price in the bars stood in. That "
            "adds noise, and bias if the orders reacted to the price since."
        )
    if supplied := int(children["seconds_supplied"].count()):
        warnings.append(
            f"Fills: for {count(supplied, 'child order')} without seconds, the interval was taken to be the usual "
            f"time between children, or one bar: typically {format_duration(children['seconds_supplied'].median())}. "
            "Temporary impact is in proportion to that."
        )
    return children


def _of_symbol(fills: Fills, symbol: str, warnings: list[str]) -> pd.DataFrame:
    frame = fills.frame
    names = sorted(set(frame["symbol"]) - {""})
    own = frame["symbol"].str.casefold().isin([symbol.casefold(), ""])
    if frame.empty:
        raise InputError(f"{fills.name} holds no fills.")
    if not own.any() and len(names) == 1:
        # Bars are often named after their file. Prices that do not match are refused further on.
        warnings.append(f"Fills: they are of {names[0]} and the bars are named {symbol}; these were taken to be one.")
        return frame
    if not own.any():
        raise InputError(
            f"{fills.name} has fills of {listing(names[:8])}, but the bars are named {symbol}. Name them with --symbol."
        )
    if not own.all():
        warnings.append(f"Fills: left out {count(int((~own).sum()), 'fill')} of other symbols.")
    return frame[own]


def _by_day(frame: pd.DataFrame, history: History, calendar: TradingCalendar) -> list[tuple[Day, pd.DataFrame]]:
    """Group the fills that fall within trading hours, adding the trading time `elapsed` at each."""
    frame = frame.dropna(subset="time").sort_values("time", kind="stable")
    times = frame["time"].to_numpy("datetime64[ns]")
    with_bars = {day.date: day for day in history.days}
    margin = dt.timedelta(days=1)
    days = []
    for scheduled in calendar.days(frame["time"].min().date() - margin, frame["time"].max().date() + margin):
        first, last = np.searchsorted(times, [scheduled.open.to_datetime64(), scheduled.close.to_datetime64()])
        if first < last:
            day = with_bars.get(scheduled.date) or blank_day(scheduled, calendar.zone, history.days[0].bar_seconds)
            rows = frame.iloc[first:last].assign(elapsed=day.elapsed(times[first:last])).dropna(subset="elapsed")
            days += [(day, rows)] if len(rows) else []
    return days


def _leave_out(number: int, total: int, noun: str, why: str, mend: str, fills: Fills, warnings: list[str]) -> None:
    if number * 2 >= total:
        raise InputError(f"{fills.name}: {number:,} of {count(total, noun)} are {why}. {mend}")
    if number:
        warnings.append(f"Fills: left out {count(number, noun)} {why}. {mend}")


def _children(rows: pd.DataFrame, day: Day, forecast: Forecast, scale: float) -> pd.DataFrame:
    """Pool the fills of one parent within a second, which are pieces of one child order."""
    rows = rows.assign(elapsed=np.floor(rows["elapsed"]), value=rows["quantity"] * rows["price"])
    pooled = rows.groupby(["order_id", "sign", "elapsed"], as_index=False).agg(
        quantity=("quantity", "sum"),
        value=("value", "sum"),
        mid=("mid", "first"),
        seconds=("seconds", "first"),
    )
    elapsed = pooled["elapsed"].to_numpy(np.float64)
    mid = pooled["mid"].where(pooled["mid"].notna(), _last_prices(day, elapsed))
    parent = pooled.groupby(["order_id", "sign"]).ngroup()
    following = pooled["elapsed"].groupby(parent).shift(-1)
    # Where every child has an id of its own, the day's other children on its side show the pace.
    pace = (
        pooled["elapsed"].groupby(pooled["sign"]).transform(lambda times: pd.Series(np.unique(times)).diff().median())
    )
    usual = (following - elapsed).groupby(parent).transform("median").fillna(pace).fillna(day.bar_seconds)
    seconds = pooled["seconds"].fillna(usual).to_numpy(np.float64)
    ends = np.minimum(elapsed + seconds, day.seconds)

    def between(profile: Array, until: Array) -> Array:
        return forecast.share_before(profile, day, until) - forecast.share_before(profile, day, elapsed)

    return pd.DataFrame(
        {
            "date": day.date.toordinal(),
            "shares": pooled["quantity"] * scale,
            "volume_share": between(forecast.volume_profile, ends) * seconds / (ends - elapsed),
            "concession": pooled["sign"] * (1 - pooled["value"] / pooled["quantity"] / mid),
            "drift": pooled["sign"] * (1 - mid.groupby(parent).shift(-1) / mid),
            "variance_share": between(forecast.variance_profile, following.to_numpy(np.float64)),
            "mid_from_bars": pooled["mid"].isna(),
            "seconds_supplied": np.where(pooled["seconds"].isna(), seconds, np.nan),
        }
    )


def _last_prices(day: Day, elapsed: Array) -> Array:
    """The open of the bar under way, or the close of one that ended not long ago."""
    if not len(day.starts):
        return np.full(len(elapsed), np.nan)
    bar = np.searchsorted(day.starts, elapsed, side="right") - 1
    prices = np.where(elapsed < day.ends[bar], day.opens[bar], day.closes[bar])
    return np.where((bar >= 0) & (elapsed - day.ends[bar] <= _STALEST_SECONDS), prices, np.nan)
