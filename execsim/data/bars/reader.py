"""From files, folders and DataFrames to `Bars`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from execsim.data.bars.bars import PRICES, Bars
from execsim.data.calendars import trading_calendar
from execsim.data.zones import find_zone
from execsim.files import PathLike

BarSource = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]


def read_bars(
    source: BarSource,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    stamps: str | None = None,
    symbol: str | None = None,
    columns: str | Mapping[str, str | int] | None = None,
    bar_size: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    duplicates: str | None = None,
    bad_rows: str | None = None,
) -> Bars:
    """Read intraday bars. For now: start-stamped CSV or DataFrames with plain column names."""
    calendar = trading_calendar(exchange, hours, tz)
    zone = find_zone(tz) if tz else calendar.zone if calendar else None
    frames = []
    for item in [source] if isinstance(source, pd.DataFrame | str | Path) else source:
        frame = item.copy() if isinstance(item, pd.DataFrame) else pd.read_csv(item)
        times = frame[next(c for c in ("start", "time", "timestamp", "datetime", "caldt") if c in frame)]
        naive = pd.Timestamp(times.iloc[0]).tz is None
        start = pd.to_datetime(times).dt.tz_localize(zone) if naive else pd.to_datetime(times, utc=True)
        frame["start"] = start.dt.tz_convert("UTC").dt.as_unit("ns")
        if "symbol" not in frame:
            frame["symbol"] = symbol or "BARS"
        frames.append(frame)
    tidy = pd.concat(frames).drop_duplicates(["symbol", "start"]).sort_values(["symbol", "start"])
    sizes = {name: int(rows["start"].diff().mode()[0].total_seconds()) for name, rows in tidy.groupby("symbol")}
    kept = tidy[["symbol", "start", *PRICES, "volume"]].astype({"volume": float}).reset_index(drop=True)
    return Bars(kept, sizes, calendar, synthetic="synthetic" in tidy)
