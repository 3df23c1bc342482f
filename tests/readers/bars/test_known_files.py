"""Invented files in real layouts, each with figures that are known from how it was made."""

import json
from pathlib import Path

import pandas as pd
import pytest

from execsim import InputError, read_bars
from tests.readers.bar_files import VALUES, said

FILES = Path(__file__).parents[2] / "fixtures" / "bars"
SMALL_SET = {"bars": 26, "bar_seconds": 1800, "first_start": "2024-04-18T13:30:00+00:00"}
SMALL_SET |= {"last_close": 24.85, "total_volume": 459_900}
FIGURES = {
    "tokyo_empty_lunch_rows.csv": {"bars": 201, "dropped_rows": 33, "last_close": 1822.5, "total_volume": 3_643_100},
    "jquants_minute.csv": {"total_volume": 541_500},
    "part_day.csv": {"bars": 110, "first_start": "2024-05-10T14:50:00+00:00", "total_volume": 4_515_965},
    "negative_prices.csv": {"bars": 91, "total_volume": 1_634_500},
    "20240419_trade.zip": {"bars": 390, "first_start": "2024-04-19T13:30:00+00:00", "last_close": 25.42},
    **dict.fromkeys(("iqfeed_no_header.csv", "bars_records.json", "bars_lines.jsonl", "close_only.csv"), SMALL_SET),
}


@pytest.mark.parametrize("name", FIGURES)
def test_figures(name):
    exchange = "XTKS" if name.startswith(("tokyo", "jquants")) else "XNYS"
    found = json.loads(read_bars(FILES / name, exchange=exchange).to_json())
    assert {figure: found[figure] for figure in FIGURES[name]} == FIGURES[name]


def test_na_and_nan_are_tickers():
    bars = read_bars(FILES / "tickers_na_nan.csv", exchange="XNYS")
    nan = bars.select("NAN").frame
    assert (len(bars), bars.symbols) == (78, ["NA", "NAN", "ZZQA"])
    assert (nan["close"].iloc[-1], nan["volume"].sum()) == (11.21, 451_900)


def test_trades_give_the_bars_that_they_were_made_from():
    gathered = read_bars(FILES / "trade_ticks.csv", exchange="XNYS", bar_size="30m").frame
    bars = read_bars(FILES / "bars_lines.jsonl", exchange="XNYS").frame
    pd.testing.assert_frame_equal(gathered[["start", *VALUES]], bars[["start", *VALUES]])


def test_closes_open_at_the_close_before_but_not_across_a_night():
    bars = read_bars(FILES / "close_only.csv", exchange="XNYS")
    assert list(bars.frame["open"][[0, 1, 13, 14]]) == list(bars.frame["close"][[0, 0, 13, 13]])
    assert "no opens" in said(bars, "assumed")


def test_a_placeholder_is_not_a_negative_price():
    frame = pd.read_csv(FILES / "negative_prices.csv")[:60]
    frame.loc[[20, 21], VALUES[:4]] = -1
    frame.loc[30, "low"] = 0
    assert "3 rows with a price of zero or less" in said(read_bars(frame, exchange="XNYS"), "dropped")


def test_the_daily_pause_shows_the_zone():
    with pytest.raises(InputError, match="--tz America/New_York"):
        read_bars(FILES / "cme_future.csv", exchange="CMES")
    bars = read_bars(FILES / "cme_future.csv", exchange="CMES", tz="America/New_York")
    assert json.loads(bars.to_json())["symbols"][0]["bars_in_hours"] == 690
    assert bars.frame["start"][0] == pd.Timestamp("2024-04-07T22:00Z")
    at_home = bars.frame.assign(start=bars.frame["start"].dt.tz_convert("America/Chicago").dt.tz_localize(None))
    again = read_bars(at_home, exchange="CMES")
    assert again.frame["start"].equals(bars.frame["start"])
    assert not again.warnings


@pytest.mark.parametrize("exchange", ["XSES", "XKLS", "XBKK", "XIDX"])
def test_the_hours_are_just_those_with_bars(exchange):
    bars = read_bars(FILES / f"lunch_{exchange.lower()}.csv", exchange=exchange)
    periods = [period for day in bars.trading_days() for period in day.periods]
    starts = [start for a, b in periods for start in pd.date_range(a, b - pd.Timedelta("10min"), freq="15min")]
    assert starts == list(bars.frame["start"])
    assert not bars.warnings


def test_real_ticks_give_the_known_half_spreads(shared):
    (ibm,) = json.loads(read_bars(shared / "market-data/ticks/ibm", exchange="XNYS").to_json())["symbols"]
    assert list(ibm["half_spread_bps_by_day"].values()) == pytest.approx([1.05, 1.11, 1.63, 1.41, 1.41], abs=0.006)
