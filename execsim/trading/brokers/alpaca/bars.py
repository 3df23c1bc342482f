"""Downloading intraday bars from Alpaca."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from typing import Any

import pandas as pd

from execsim.errors import InputError, import_extra
from execsim.progress import progress
from execsim.readers.bars.options import parse_bar_size
from execsim.trading.brokers.alpaca.broker import NEW_YORK
from execsim.trading.brokers.alpaca.connection import AlpacaConnection, AlpacaRefusal, check_feed
from execsim.trading.brokers.base import retry

_COLUMNS = {"t": "timestamp", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
_DAYS_A_REQUEST, _PAGE = 30, 10_000
_TIMEOUT, _OUTAGE = 30.0, 70.0
_FREE_DELAY = timedelta(minutes=16)  # free plans get the whole market's bars once they are 15 minutes old


def download_bars(
    names: Sequence[str], start: date, end: date, *, bar_size: str, feed: str, url: str | None
) -> pd.DataFrame:
    """Return split-adjusted bars of the New York days from `start` to `end`, stamped in UTC at their start."""
    if bad := [name for name in names if not re.fullmatch(r"[A-Z0-9][A-Z0-9./-]*", name)]:
        raise InputError(f"'{bad[0]}' is not a stock symbol. Write symbols like AAPL or BRK.B.")
    timeframe, feed = _timeframe(bar_size), check_feed(feed)
    first = datetime.combine(start, datetime.min.time(), NEW_YORK)
    last = datetime.combine(end, datetime.max.time(), NEW_YORK)
    last = min(last, datetime.now(UTC) - _FREE_DELAY - timedelta(seconds=parse_bar_size(bar_size) or 0))
    if first >= last:
        raise InputError(f"--start {start} should be in the past, and not after --end {end}.")
    starts = [first + timedelta(days=days) for days in range(0, (last - first).days + 1, _DAYS_A_REQUEST)]
    request = import_extra("alpaca.data.requests", "alpaca").StockBarsRequest
    frames: list[pd.DataFrame] = []
    with closing(AlpacaConnection(url, _TIMEOUT)) as connection, progress("Downloading bars", len(starts)) as advance:
        for since in starts:
            until = min(since + timedelta(days=_DAYS_A_REQUEST), last)
            query = request(
                symbol_or_symbols=names, timeframe=timeframe, start=since, end=until, feed=feed, adjustment="split"
            )
            frames += _fetch(connection, query)
            advance(1)
    found = {frame["symbol"].iloc[0] for frame in frames}
    if missing := [name for name in names if name not in found]:
        raise InputError(f"Alpaca has no bars of {', '.join(missing)} from {start} to {end}. Check symbols and dates.")
    bars = pd.concat(frames).drop_duplicates(["symbol", "timestamp"])
    return bars.sort_values(["symbol", "timestamp"], ignore_index=True)[["symbol", *_COLUMNS.values()]]


def _fetch(connection: AlpacaConnection, query: Any) -> Iterator[pd.DataFrame]:
    """Turn the pages here, since the SDK would start again from the first after a fault."""
    fields = query.to_request_fields() | {"limit": _PAGE}
    while True:
        frames, token = retry(lambda: _page(connection, fields), time.sleep, _OUTAGE, lambda _: None)
        yield from frames
        if not token:
            return
        fields["page_token"] = token


def _page(connection: AlpacaConnection, fields: dict[str, Any]) -> tuple[list[pd.DataFrame], str | None]:
    try:
        with connection.reading():
            page = connection.data.get("/stocks/bars", fields)
            frames = [
                pd.DataFrame(rows)[list(_COLUMNS)].rename(columns=_COLUMNS).assign(symbol=symbol)
                for symbol, rows in (page["bars"] or {}).items()
                if rows
            ]
            return frames, page.get("next_page_token")
    except AlpacaRefusal as refusal:
        if refusal.explained and refusal.status in (400, 403, 422):
            raise InputError(f"{refusal}. Check the symbols, the dates and --feed.") from None
        raise


def _timeframe(bar_size: str) -> Any:
    module = import_extra("alpaca.data.timeframe", "alpaca")
    seconds = parse_bar_size(bar_size) or 0
    if seconds % 3600 == 0:
        return module.TimeFrame(seconds // 3600, module.TimeFrameUnit.Hour)
    if seconds % 60 or seconds > 3600:
        raise InputError(f"Alpaca has no bars of {bar_size}. Give --bar-size from 1m to 59m, or in whole hours.")
    return module.TimeFrame(seconds // 60, module.TimeFrameUnit.Minute)
