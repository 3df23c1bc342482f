"""The reference files, against the figures that were measured for them without this reader."""

import csv
import datetime as dt

import numpy as np
import pandas as pd
import pytest

from execsim import InputError, read_bars

EXCHANGES = {"America/New_York": "XNYS", "Asia/Shanghai": "XSHG", "Europe/Moscow": "XMOS", "UTC": "24/7"}


def test_every_file_reads_to_its_manifest(shared):
    with (shared / "market-data" / "MANIFEST.tsv").open(encoding="utf-8") as manifest:
        entries = list(csv.DictReader(manifest, delimiter="\t"))
    assert entries
    for entry in entries:
        path, zone = shared / "market-data" / entry["file"], entry["exchange time zone"]
        tz = "UTC" if entry["time stamp zone as written"] == "UTC, naive" else None
        bars = read_bars(path, exchange=EXCHANGES[zone], tz=tz)
        size = pd.Timedelta(entry["bar size"] + "in")
        dropped = sum(note.rows for note in bars.notes if note.kind == "dropped")
        assert (len(bars) + dropped, bars.bar_seconds) == (int(entry["rows"]), size.total_seconds()), path
        assert (dropped > 0) == (f"{dropped} duplicate stamps" in entry["quirks"]), path

        ends = bars.frame.iloc[[-1, 0] if "DESCENDING" in entry["quirks"] else [0, -1]]
        written = [entry[f"{end} stamp (file order)"] for end in ("first", "last")]
        local = [pd.to_datetime(text.rpartition("= ")[2][:19], dayfirst=text[2] == ".") for text in written]
        is_end = entry["stamp is bar start or end (mostly inferred from session edges)"] == "end"
        assert list(ends["start"] + size * int(is_end)) == [stamp.tz_localize(zone) for stamp in local], path
        assert list(ends["close"]) == [float(entry["first close"]), float(entry["last close"])], path

        volume = float(entry["total volume"])
        if dropped:
            raw = pd.read_csv(path)
            volume -= raw.loc[raw.duplicated(), "volume"].sum()
        if "DAMAGED" in entry["quirks"]:
            assert bars.frame["volume"].max() < 1
        else:
            assert bars.frame["volume"].sum() == volume, path


def test_uniform_timing_costs_of_spy(shared):
    bars = read_bars(shared / "market-data/long/us_SPY_1m_2023-2025_polygon.csv.gz", exchange="XNYS")
    opens, days = bars.frame.set_index("start")["open"], {day.date: day for day in bars.trading_days()}
    assert len(days) == 500
    for date, cost in (("2024-03-11", -1.618), ("2024-08-05", -118.68), ("2025-04-09", -364.81)):
        prices = opens[pd.date_range(days[dt.date.fromisoformat(date)].open, periods=13, freq="30min")]
        assert 1e4 * (1 - np.mean(prices) / prices.iloc[0]) == pytest.approx(cost, abs=0.005)


def test_naive_utc_with_extended_hours_is_not_taken_for_new_york(shared):
    with pytest.raises(InputError, match="would fit as --tz UTC"):
        read_bars(shared / "market-data/layouts/ninjatrader_SPY_1m.csv", exchange="XNYS")
