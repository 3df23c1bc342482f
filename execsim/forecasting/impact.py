"""From a user's fills to the impact that they show: each child order, set against its market's mid and volume."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.forecasting.days import Day, blank_day
from execsim.forecasting.regression import ImpactFit, Law, fit_impact
from execsim.model.arrays import Array
from execsim.model.builder import IntervalShares, build
from execsim.model.costs import impact_curve
from execsim.model.hours import Hours, format_duration
from execsim.model.order import MODELS, Market, Order, day_length, impact_exponent
from execsim.model.timeline import profile_between
from execsim.readers.calendars import TradingCalendar
from execsim.readers.fills.reader import Fills, FillSource, read_fills, with_parents
from execsim.readers.fills.symbols import matching_symbols
from execsim.readers.tables.zones import to_utc
from execsim.report.wording import count, listing

SplitScale = Callable[[dt.date], float]
"""How many of today's shares one share of an earlier day has become."""

_STALEST_SECONDS = 900
_FARTHEST_FROM_MID = 0.1
_PAUSES = (120, 60, 30, 10, 5, 2)
"""The seconds that may part two pieces of one child."""
_BURST = 0.2
"""Pieces come in bursts that take at most this share of the time between children."""


def impact_from_fills(
    fills: FillSource | Fills,
    days: Sequence[Day],
    calendar: TradingCalendar,
    order: Order,
    market: Market,
    *,
    tz: str | None = None,
    columns: str | None = None,
    half_spread_bps: float | None = None,
    split_scale: SplitScale,
) -> ImpactFit:
    """Estimate keys of `market` from the fills of the order's symbol, whose bars are in `days`.

    Temporary impact is stated as the cost of following the volume: through the whole day if the model has an impact
    curve, and else through the order's window. Such a model's exponent gives way if the fills clearly reject it.
    """
    if not isinstance(fills, Fills):
        fills = read_fills(fills, calendar.zone, tz=tz, columns=columns)
    warnings = list(fills.warnings)
    children = _find_children(fills, order.symbol, days, calendar, market, split_scale, warnings)
    units = build(order, market)
    law = Law(impact_exponent(market), rate=units.problem.participation or 1.0)
    if units.timeline and MODELS[market.model].has_impact_curve:
        day = units.timeline.whole_day()[0]
        volumes, variances = IntervalShares.of(market, day)
        volatility = float(np.average(impact_curve(day.lengths, variances), weights=volumes))
        rate = order.quantity / (market.daily_volume * float(volumes.sum()))
        law = Law(law.exponent, market.impact_exponent is not None, rate, volatility, worked=True)
    fit = fit_impact(children, market, half_spread_bps, law)
    return replace(fit, warnings=(*warnings, *fit.warnings))


def _find_children(
    fills: Fills,
    symbol: str,
    days: Sequence[Day],
    calendar: TradingCalendar,
    market: Market,
    scale: SplitScale,
    warnings: list[str],
) -> pd.DataFrame:
    """Return a row for each child order, in order, and add to `warnings` what was supplied or left out.

    `shares` are today's shares, `volume_share` is the forecast share of a day's volume in the child's interval,
    `volatility` is that interval's against the day's, and `concession` is the share of the mid that it gave up.
    `drift` is how far the mid then moved against the order until its next child, in which time the `variance_share`
    of a day passed.
    """
    frame, notes = with_parents(_of_symbol(fills, symbol, warnings))
    warnings += [f"Fills: {note}." for note in notes]
    placed = _by_day(frame, days, calendar)
    shut = len(frame) - sum(len(rows) for _, rows in placed)
    if shut * 2 >= len(frame) and frame["mid"].notna().all():
        # A simulated broker may know no zone, and write the exchange's clock as UTC.
        relabelled = _by_day(frame.assign(time=to_utc(frame["time"].to_numpy(), calendar.zone)), days, calendar)
        if sum(len(rows) for _, rows in relabelled) == len(frame):
            placed, shut = relabelled, 0
            warnings.append(f"Fills: their times fit the market's hours only as {calendar.zone}, and were read so.")
    mend = "Check their time zone (--fills-tz) and the market's hours (--exchange, --hours)."
    _leave_out(shut, len(frame), "fill", "outside the market's hours", mend, fills, warnings)
    placed = [(day, _with_starts(rows)) for day, rows in placed]
    pause = _longest_pause([rows for _, rows in placed])
    parts = [_children(_pooled(rows, pause), day, market, scale(day.date)) for day, rows in placed]
    children = pd.concat(parts, ignore_index=True)
    if len(children) < len(frame) - shut:
        pieces = count(len(frame) - shut, "fill")
        warnings.append(f"Fills: by their ids and times, {pieces} are pieces of {count(len(children), 'child order')}.")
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
    own = frame["symbol"].isin([*matching_symbols(names, [symbol]), ""])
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


def _by_day(frame: pd.DataFrame, days: Sequence[Day], calendar: TradingCalendar) -> list[tuple[Day, pd.DataFrame]]:
    """Group the fills that fall within trading hours, adding the trading time `elapsed` at each."""
    frame = frame.dropna(subset="time").sort_values("time", kind="stable")
    times = frame["time"].to_numpy("datetime64[ns]")
    with_bars = {day.date: day for day in days}
    margin = dt.timedelta(days=1)
    placed = []
    for scheduled in calendar.days(frame["time"].min().date() - margin, frame["time"].max().date() + margin):
        first, last = np.searchsorted(times, [scheduled.open.to_datetime64(), scheduled.close.to_datetime64()])
        if first < last:
            day = with_bars.get(scheduled.date) or blank_day(scheduled, calendar.zone, days[0].bar_seconds)
            rows = frame.iloc[first:last].assign(elapsed=day.elapsed(times[first:last])).dropna(subset="elapsed")
            placed += [(day, rows)] if len(rows) else []
    return placed


def _leave_out(number: int, total: int, noun: str, why: str, mend: str, fills: Fills, warnings: list[str]) -> None:
    if number * 2 >= total:
        raise InputError(f"{fills.name}: {number:,} of {count(total, noun)} are {why}. {mend}")
    if number:
        warnings.append(f"Fills: left out {count(number, noun)} {why}. {mend}")


def _with_starts(rows: pd.DataFrame) -> pd.DataFrame:
    """The pieces of a child that has an id all count from its first."""
    first = rows.groupby(["parent", "sign", "child"])["elapsed"].transform("min")
    starts = rows.assign(elapsed=rows["elapsed"].where(rows["child"] == "", first))
    return starts.sort_values(["parent", "sign", "elapsed"], kind="stable")


def _gaps(rows: pd.DataFrame) -> Array:
    """The seconds since the parent's last fill, which are infinite for its first."""
    return rows.groupby(["parent", "sign"])["elapsed"].diff().fillna(np.inf).to_numpy(np.float64)


def _longest_pause(days: Sequence[pd.DataFrame]) -> float:
    """Find the longest pause that parts the fills into short bursts with long waits between them."""
    gaps = np.concatenate([_gaps(rows) for rows in days])
    for pause in _PAUSES:
        waits = gaps[(gaps >= pause) & np.isfinite(gaps)]
        bursts = np.bincount(np.cumsum(gaps >= pause), np.where(gaps < pause, gaps, 0.0))[1:]
        if len(waits) and max(np.quantile(bursts, 0.9), pause) <= _BURST * np.quantile(waits, 0.25):
            return pause
    return 1.0


def _child_numbers(rows: pd.DataFrame, pause: float) -> NDArray[np.intp]:
    """A new child begins after a pause or, where `seconds` are given, once its interval is over."""
    gaps, seconds = _gaps(rows), rows["seconds"].to_numpy()
    begins, start = gaps >= np.where(np.isnan(seconds), pause, seconds / 2), 0.0
    limits = np.where(np.isnan(seconds), 1.0 if pause == 1 else np.inf, 0.98 * seconds)
    for position, elapsed in enumerate(rows["elapsed"].tolist()):
        if begins[position] or elapsed - start >= limits[position]:
            begins[position], start = True, elapsed
    return np.cumsum(begins)


def _pooled(rows: pd.DataFrame, pause: float) -> pd.DataFrame:
    by_child = rows.assign(value=rows["quantity"] * rows["price"]).groupby(_child_numbers(rows, pause))
    firsts = by_child[["parent", "sign", "elapsed", "mid", "seconds"]].first()
    return firsts.join(by_child[["quantity", "value"]].sum()).assign(elapsed=np.floor(firsts["elapsed"]))


def _children(pooled: pd.DataFrame, day: Day, market: Market, scale: float) -> pd.DataFrame:
    elapsed = pooled["elapsed"].to_numpy(np.float64)
    mid = pooled["mid"].where(pooled["mid"].notna(), _last_prices(day, elapsed))
    parent = pooled.groupby(["parent", "sign"]).ngroup()
    following = pooled["elapsed"].groupby(parent).shift(-1)
    following = following.where(following > elapsed)
    # For a parent with one child, the day's other children on its side show the pace.
    pace = pooled.groupby("sign")["elapsed"].transform(lambda times: pd.Series(np.unique(times)).diff().median())
    usual = (following - elapsed).groupby(parent).transform("median").fillna(pace).fillna(day.bar_seconds)
    seconds = pooled["seconds"].fillna(usual).to_numpy(np.float64)
    ends = np.minimum(elapsed + seconds, day.seconds)
    # A half day has its own open and close, so it keeps the whole shape, and a total in step with its length.
    length = min(day.seconds / Hours.parse(market.hours).seconds * day_length(market), 1.0)

    def between(profile: tuple[float, ...] | None, until: Array) -> Array:
        return profile_between(profile, elapsed / day.seconds, until / day.seconds)

    return pd.DataFrame(
        {
            "date": day.date.toordinal(),
            "shares": pooled["quantity"] * scale,
            "volume_share": between(market.volume_profile, ends) * length * seconds / (ends - elapsed),
            "volatility": np.sqrt(between(market.variance_profile, ends) * day.seconds / (ends - elapsed)),
            "concession": pooled["sign"] * (1 - pooled["value"] / pooled["quantity"] / mid),
            "drift": (pooled["sign"] * (1 - mid.groupby(parent).shift(-1) / mid)).where(following.notna()),
            "variance_share": between(market.variance_profile, following.to_numpy(np.float64)) * length,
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
