"""Downloading intraday bars from Interactive Brokers, within its pacing rules."""

import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from typing import Any

import pandas as pd

from execsim.errors import InputError
from execsim.model.hours import format_duration
from execsim.progress import Advance, progress
from execsim.readers.bars.options import parse_bar_size
from execsim.trading.brokers.base import Answer, retry
from execsim.trading.brokers.ib.broker import client_id
from execsim.trading.brokers.ib.connection import IbConnection, IbRefusal, connect, parse_addresses
from execsim.trading.brokers.ib.contracts import Listing, find_listing, parse_symbol

_SIZES = {
    **{seconds: f"{seconds} secs" for seconds in (5, 10, 15, 30)},
    60: "1 min",
    **{60 * minutes: f"{minutes} mins" for minutes in (2, 3, 5, 10, 15, 20, 30)},
    3600: "1 hour",
}
_CALENDARS = {
    **dict.fromkeys(("CME", "CBOT", "NYMEX", "COMEX"), "CMES"),
    "TSEJ": "XTKS",
    "SEHK": "XHKG",
    "SEHKNTL": "XSHG",
    "SEHKSZSE": "XSHG",
    "LSE": "XLON",
    "IBIS": "XETR",
}
_COLUMNS = ["open", "high", "low", "close", "volume"]
_SMALL_BAR, _SMALL_BARS_KEPT = 30, timedelta(days=183)
# No six requests in two seconds, none repeated in fifteen, and for small bars no more than sixty in ten minutes.
_BETWEEN_REQUESTS, _BETWEEN_REPEATS, _MOST_REQUESTS, _WINDOW = 0.5, 16.0, 60, 601.0
_TIMEOUT, _OUTAGE = 120.0, 660.0


def download_bars(
    names: Sequence[str], start: date, end: date, *, bar_size: str, url: str | None
) -> tuple[pd.DataFrame, str, str]:
    """Return bars of the exchange's days from `start` to `end`, stamped in UTC at their start.

    With them come the code of their exchange's calendar, or "CODE" if there is no one such, and a warning, or "".
    """
    for name in names:
        parse_symbol(name)
    seconds, today = parse_bar_size(bar_size) or 0, datetime.fromtimestamp(time.time(), UTC).date()
    if seconds not in _SIZES:
        raise InputError(f"IB has no bars of {bar_size}. Give --bar-size {', '.join(map(format_duration, _SIZES))}.")
    if start > min(end, today + timedelta(days=1)):
        raise InputError(f"--start {start} should be in the past, and not after --end {end}.")
    if seconds <= _SMALL_BAR and start < today - _SMALL_BARS_KEPT:
        raise InputError(
            f"IB keeps bars of {bar_size} for six months. Give --start {today - _SMALL_BARS_KEPT} or later."
        )
    frames, warning = [], ""
    with closing(_History(url, seconds)) as history:
        listings = {name: history.find(name) for name in names}
        with progress("Downloading bars", len(names) * ((end - start).days + 1)) as advance:
            for name, listing in sorted(listings.items()):
                bars = history.bars(listing, start, end, advance)
                if bars.empty:
                    raise InputError(f"IB has no bars of {name} from {start} to {end}. Check the symbol and dates.")
                if listing.is_us_stock and not warning:
                    warning = _lots_warning(name, bars)
                stamps = bars.pop("time").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
                frames.append(bars.assign(symbol=name, timestamp=stamps)[["symbol", "timestamp", *_COLUMNS]])
    codes = {"XNYS" if each.is_us_stock else _CALENDARS.get(each.home, "CODE") for each in listings.values()}
    return pd.concat(frames, ignore_index=True), codes.pop() if len(codes) == 1 else "CODE", warning


def _lots_warning(name: str, bars: pd.DataFrame) -> str:
    daily = bars.groupby(bars["time"].dt.date)["volume"].sum().median()
    return (
        f"{name} trades {daily:,.0f} a day in these bars. If that is a hundredth of what you expect, untick "
        '"Send market data in lots for US stocks" under API > Settings and download again.'
    )


class _History:
    """IB's bars of one size, a request at a time."""

    def __init__(self, url: str | None, seconds: int) -> None:
        self._addresses, self._seconds = parse_addresses(url), seconds
        self._days = 1 if seconds <= _SMALL_BAR else 7 if seconds < 300 else 30  # a few thousand bars a request
        self._connection: IbConnection | None = None
        self._sent: list[float] = []
        self._last_query: tuple[int, datetime] | None = None

    def find(self, symbol: str) -> Listing:
        return self._retry(lambda connection: find_listing(connection, symbol, expired=True), 15.0)

    def bars(self, listing: Listing, start: date, end: date, advance: Advance) -> pd.DataFrame:
        first = datetime.combine(start, datetime.min.time(), listing.zone)
        last = datetime.combine(end + timedelta(days=1), datetime.min.time(), listing.zone)
        now = datetime.fromtimestamp(time.time(), listing.zone)
        rows: dict[int, list[float]] = {}
        until, days_left = min(last, now), (end - start).days + 1
        while until > first:
            page = self._page(listing, until)
            rows = {int(bar.date): [getattr(bar, column) for column in _COLUMNS] for bar in page} | rows
            earliest = [datetime.fromtimestamp(int(bar.date), listing.zone) for bar in page[:1]]
            until = min([until - timedelta(days=self._days), *earliest])
            left = max((until - first).days, 0)
            advance(days_left - left)
            days_left = left
        latest = min(last.timestamp() - 1, now.timestamp() - self._seconds)  # a bar under way is left out
        kept = sorted(stamp for stamp in rows if first.timestamp() <= stamp <= latest)
        bars = pd.DataFrame([rows[stamp] for stamp in kept], columns=_COLUMNS)
        return bars.assign(time=pd.to_datetime(kept, unit="s", utc=True))

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def _page(self, listing: Listing, until: datetime) -> list[Any]:
        """Return at least `_days` of bars before `until`. IB counts the day under way as one, so ask for one more."""
        span = (f"{until.astimezone(UTC):%Y%m%d %H:%M:%S} UTC", f"{self._days + 1} D", _SIZES[self._seconds])
        query = (listing.contract, *span, "TRADES", not listing.is_future, 2, False, None)  # 2: epoch seconds

        def ask(connection: IbConnection) -> list[Any]:
            self._pace((listing.id, until))
            try:
                rows = connection.ask(
                    "reqHistoricalData", *query, item="historicalData", numbered=True, seconds=_TIMEOUT
                )
            except IbRefusal as refusal:
                if "no data" in refusal.said.lower():
                    return []
                if "pacing" in refusal.said.lower():
                    raise
                raise InputError(f"{refusal} when asked for bars of {listing.details.contract.symbol}.") from None
            return [bar for _, bar in rows]

        return self._retry(ask, _OUTAGE)

    def _pace(self, query: tuple[int, datetime]) -> None:
        if self._sent:
            due = self._sent[-1] + (_BETWEEN_REPEATS if query == self._last_query else _BETWEEN_REQUESTS)
            if self._seconds <= _SMALL_BAR and len(self._sent) >= _MOST_REQUESTS:
                due = max(due, self._sent[-_MOST_REQUESTS] + _WINDOW)
            time.sleep(max(due - time.monotonic(), 0.0))
        self._sent.append(time.monotonic())
        self._last_query = query

    def _retry(self, call: Callable[[IbConnection], Answer], seconds: float) -> Answer:
        def attempt() -> Answer:
            if self._connection is None or self._connection.broken:
                self.close()
                self._connection = connect(self._addresses, client_id(secrets.token_hex()), self._connection)
            return call(self._connection)

        return retry(attempt, time.sleep, seconds, lambda _: None)
