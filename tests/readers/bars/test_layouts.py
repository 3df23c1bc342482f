"""Every layout reads to the very bars that it was written from."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from execsim import read_bars
from tests.readers.bar_files import NEW_YORK, VALUES, assert_same, extended, lines, plain, said, truth, write

US = truth()
TOKYO = truth(hours=(("09:00", "11:30"), ("12:30", "15:00")), zone="Asia/Tokyo", price=2845, decimals=0)
SHANGHAI = truth(hours=(("09:30", "11:30"), ("13:00", "15:00")), zone="Asia/Shanghai", price=11.27)
COIN = truth(("2024-03-14", "2024-03-15", "2024-03-16"), (("00:00", "24:00"),), "UTC", 15, 0.00002853, 8)
OHLCV = "{o},{h},{l},{c},{v}"
NAMES = "open,high,low,close,volume"


def tabs(text):
    return text.replace(",", "\t")


def semicolons(text):
    return text.replace(",", ";")


US_LAYOUTS = {
    "yfinance download": (
        "Price,Close,High,Low,Open,Volume\nTicker,XYZ,XYZ,XYZ,XYZ,XYZ\nDatetime,,,,,",
        "{t},{c},{h},{l},{o},{v}",
    ),
    "yfinance by ticker": (
        "Ticker,XYZ,XYZ,XYZ,XYZ,XYZ\nPrice,Open,High,Low,Close,Volume\nDatetime,,,,,",
        "{t}," + OHLCV,
    ),
    "yfinance history": ("Datetime,Open,High,Low,Close,Volume,Dividends,Stock Splits", "{t}," + OHLCV + ",0.0,0.0"),
    "adjusted close first": ("Datetime,Adj Close,Close,High,Low,Open,Volume", "{t},7.5,{c},{h},{l},{o},{v}"),
    "alpaca": (f"symbol,timestamp,{NAMES},trade_count,vwap", "XYZ,{t:%Y-%m-%dT%H:%M:%S%z}," + OHLCV + ",7,{c}"),
    "polygon": ("v,vw,o,c,h,l,t,n", "{v},{c},{o},{c},{h},{l},{ms},7"),
    "polygon flat file": (
        "ticker,volume,open,close,high,low,window_start,transactions",
        "XYZ,{v},{o},{c},{h},{l},{t.value},7",
    ),
    "alpha vantage": (",1. open,2. high,3. low,4. close,5. volume", "{t:%Y-%m-%d %H:%M:%S}," + OHLCV),
    "tradingview": ("time,open,high,low,close,Volume MA,Volume", "{s},{o},{h},{l},{c},77,{v}"),
    "metatrader 5": (
        tabs("<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<TICKVOL>,<VOL>,<SPREAD>"),
        tabs("{t:%Y.%m.%d},{t:%H:%M:%S}," + OHLCV + ",0,2"),
    ),
    "metatrader 4": ("", "{t:%Y.%m.%d},{t:%H:%M}," + OHLCV),
    "finam": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
        "XYZ,5,{t:%Y%m%d},{t.hour}{t:%M%S}," + OHLCV,
    ),
    "finam short dates": ("<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>", "{t:%d/%m/%y},{t:%H%M}," + OHLCV),
    "kibot": ("", "{t:%m/%d/%Y},{t:%H:%M}," + OHLCV),
    "headerless with a ticker": ("", "XYZ,5,{t:%Y%m%d},{t:%H%M%S}," + OHLCV + ",0"),
    "headerless, close first": ("", "{s},{c},{h},{l},{o},{v}"),
    "headerless, low first": ("", "{s},{l},{h},{o},{c},{v}"),
    "headerless, time last": ("", "{v},{o},{h},{l},{c},{t:%Y-%m-%d %H:%M}"),
    "unknown language": ("aika,avaus,ylin,alin,päätös,vaihto", "{t:%d.%m.%Y %H.%M.%S}," + OHLCV),
    "interactive brokers": (f"date,{NAMES}", "{t:%Y%m%d %H:%M:%S} US/Eastern," + OHLCV),
    "zone abbreviation": (f"date,{NAMES}", "{t:%a %b %d %H:%M:%S %Z %Y}," + OHLCV),
    "javascript": (f"date,{NAMES}", "{t:%a %b %d %Y %H:%M:%S} GMT{t:%z} (Eastern Time)," + OHLCV),
    "twelve-hour clock": (f"Date,{NAMES}", "{t.month}/{t.day}/{t:%Y %I:%M:%S %p}," + OHLCV),
    "twelve-hour clock apart": (f"Date,Time,{NAMES}", "{t:%d-%b-%y},{t:%I:%M %p}," + OHLCV),
    "month by name": (f"Date,{NAMES}", '"{t:%B %d, %Y %H:%M}",' + OHLCV),
    "compact stamp": (f"stamp,{NAMES}", "{t:%Y%m%d%H%M}," + OHLCV),
    "compact stamp beside a date": (f"date,time,{NAMES}", "{t:%Y-%m-%d},{t:%Y%m%d%H%M%S}000," + OHLCV),
    "row numbers": (f",timestamp,{NAMES}", "{t.minute},{s}.0," + OHLCV),
    "quantmod": ('"Index","XYZ.Open","XYZ.High","XYZ.Low","XYZ.Close","XYZ.Volume"', "{t:%F %T}," + OHLCV),
    "wordy names": (
        "Bar Time,OpenPrice,High Price,low_px,Last Price,Total Volume,Open Interest",
        "{t:%F %T}," + OHLCV + ",0",
    ),
    "previous close and fetch time": (
        f"updated_at,prev_close,time,{NAMES}",
        "2024-06-01T00:00:01Z,9,{t:%F %T}," + OHLCV,
    ),
    "bids alone": ("Time,BidOpen,BidHigh,BidLow,BidClose,Volume", "{t}," + OHLCV),
    "units": (f"time,{NAMES}\n-,USD,USD,USD,USD,shares", "{t:%F %T}," + OHLCV),
    "dashes for units": (f"time,{NAMES}\n-,-,-,-,-,-", "{t:%F %T}," + OHLCV),
    "yfinance with its index unnamed": ("Price,Close,High,Low,Open,Volume", "{t},{c},{h},{l},{o},{v}"),
    "spaces": ("time open high low close volume", "{t:%F %T}   {o} {h} {l} {c} {v}"),
    "bars and padding": ("time | open | high | low | close | volume", "{t:%F %T} | {o} | {h} | {l} | {c} | {v}"),
    "trailing separator": (f"time,{NAMES}", "{t:%F %T}," + OHLCV + ","),
    "title": (f"XYZ, 5 minutes\nFrom,2024-03-07,To,2024-03-13,Rows,312\n\ntime,{NAMES}", "{t:%F %T}," + OHLCV),
    "padded title": (semicolons(f"sep=,\nXYZ,,,,,\n,,,,,\ntime,{NAMES}"), semicolons("{t:%F %T}," + OHLCV)),
    "thousands": (f"time,{NAMES}", '{t:%F %T},"${o:,}","${h:,}","${l:,}","${c:,}","{v:,}"'),
    "lines in one cell": (f'"time,{NAMES}"', '"{t:%F %T},' + OHLCV + '"'),
}


@pytest.mark.parametrize("layout", US_LAYOUTS)
def test_layout(tmp_path, layout):
    bars = read_bars(write(tmp_path, lines(US, *US_LAYOUTS[layout])), exchange="XNYS")
    assert_same(bars, US)
    assert (bars.symbols, bars.bar_seconds) == (["XYZ"], 300)
    assert not said(bars, "dropped") + said(bars, "warning")


@pytest.mark.parametrize("layout", ["alpha vantage", "headerless, close first", "kibot"])
def test_newest_first(tmp_path, layout):
    assert_same(read_bars(write(tmp_path, lines(US[::-1], *US_LAYOUTS[layout])), exchange="XNYS"), US)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("group", [".", "\u00a0", ""])
def test_european_spreadsheet(tmp_path, encoding, group):
    header = "Kurse für XYZ\nDatum;Uhrzeit;Eröffnung;Hoch;Tief;Schluss;Volumen"
    text = lines(US, header, "{t:%d/%m/%Y};{t.hour}:{t:%M};{o:,};{h:,};{l:,};{c:,};{v:,}")
    text = text.translate(str.maketrans({",": group, ".": ",", "/": ".", "\n": "\r\n"}))
    assert_same(read_bars(write(tmp_path, text, encoding=encoding), exchange="XNYS"), US)


@pytest.mark.parametrize(
    ("frame", "exchange", "encoding", "header", "row", "footer"),
    [
        (
            TOKYO,
            "XTKS",
            "cp932",
            "7203 トヨタ 5分足\n日付,時刻,始値,高値,安値,終値,出来高",
            "{t:%Y/%m/%d},{t.hour}:{t:%M}," + OHLCV,
            "以上",
        ),
        (
            TOKYO,
            "XTKS",
            "utf-8",
            "日時,始値(円),高値(円),安値(円),終値(円),出来高(株)",
            "{t.year}年{t.month}月{t.day}日 {t.hour}時{t:%M}分," + OHLCV,
            "",
        ),
        (
            SHANGHAI,
            "XSHG",
            "gbk",
            tabs("600977 中国电影 5分钟线\n  日期, 时间, 开盘, 最高, 最低, 收盘, 成交量, 成交额"),
            tabs("{t:%Y/%m/%d},{t:%H%M}," + OHLCV + ",427161.00"),
            "数据来源:通达信",
        ),
    ],
)
def test_end_stamped_asian_tools(tmp_path, frame, exchange, encoding, header, row, footer):
    text = lines(frame, header, row, end_minutes=5) + footer
    bars = read_bars(write(tmp_path, text, encoding=encoding), exchange=exchange)
    assert_same(bars, frame)
    assert not said(bars, "assumed") + said(bars, "warning")


def test_tokyo_lunch_as_empty_rows_and_a_numeric_ticker(tmp_path):
    with_lunch = TOKYO.reindex(truth(hours=(("09:00", "15:00"),), zone="Asia/Tokyo").index).fillna({"volume": 0})
    wide = pd.concat({"7203.T": with_lunch}, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)
    bars = read_bars(write(tmp_path, wide.rename_axis("Datetime").to_csv()), exchange="XTKS")
    assert_same(bars, TOKYO)
    assert bars.symbols == ["7203.T"]
    assert "48 rows without prices" in said(bars, "dropped")


def test_stooq_in_warsaw_time(tmp_path):
    header = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>"
    text = lines(US, header, "XYZ.US,5,{t:%Y%m%d},{t:%H%M%S}," + OHLCV + ",0", end_minutes=5, zone="Europe/Warsaw")
    assert_same(read_bars(write(tmp_path, text), exchange="XNYS", tz="europe/warsaw"), US)


def test_binance_with_milliseconds_then_microseconds(tmp_path):
    frame = COIN.assign(volume=COIN["volume"] / 7)
    row = "{ms}%s,{o:.8f},{h:.8f},{l:.8f},{c:.8f},{v},1710374699999,2.5,17,1.5,0.5,0"
    bars = read_bars(write(tmp_path, lines(frame[:99], "", row % "") + lines(frame[99:], "", row % "000")))
    assert_same(bars, frame)
    assert bars.calendar.name == "24/7"


def test_headerless_numbers_that_look_like_times_are_not_taken_for_them(tmp_path):
    frame = truth(price=42_000)[:9].assign(volume=1.7e9 + np.arange(9))
    for row in ("{ms}," + OHLCV, "{t:%F},{t:%H:%M}," + OHLCV):
        assert_same(read_bars(write(tmp_path, lines(frame, "", row)), exchange="XNYS"), frame)


def test_dates_in_the_names_of_daily_files(tmp_path):
    for date, day in US.groupby(US.index.date):
        write(tmp_path, lines(day, f"time,{NAMES}", "{t:%H:%M}," + OHLCV), f"XYZ_{date}.csv")
    assert_same(read_bars(tmp_path, exchange="XNYS"), US)


def test_dukascopy_names_its_zone_and_fills_the_weekend(tmp_path):
    frame = COIN.copy()
    frame.loc["2024-03-16", VALUES] = [*[frame["close"].iloc[191]] * 4, 0]
    text = lines(frame, "Gmt time,Open,High,Low,Close,Volume", "{t:%d.%m.%Y %H:%M:%S}.000," + OHLCV)
    bars = read_bars(write(tmp_path, text))
    assert_same(bars, frame)
    assert "no volume on 1 day (first 2024-03-16)" in said(bars, "warning")


def test_base_volume_is_taken_over_quote_volume(tmp_path):
    for header, row in (("Volume BTC,Volume USD", "{v},{q}"), ("Volume USD,Volume BTC", "{q},{v}")):
        frame = US.assign(q=US["volume"] * US["close"])
        text = f"unix,open,high,low,close,{header}\n" + "".join(
            f"{t.value // 10**9},{o},{h},{low},{c},{row.format(v=v, q=q)}\n"
            for t, o, h, low, c, v, q in frame.itertuples()
        )
        assert_same(read_bars(write(tmp_path, text)), US)


def test_volume_in_lots_or_as_a_running_total_is_pointed_out():
    assert "lots of 100" in said(read_bars(US.assign(amount=100 * US["volume"] * US["open"])), "warning")
    assert not said(read_bars(US.assign(amount=US["volume"] * US["open"])), "warning")
    totals = US["volume"].groupby(US.index.date).cumsum()
    assert "running total" in said(read_bars(US.assign(volume=totals)), "warning")


def test_no_volume_column(tmp_path):
    bars = read_bars(write(tmp_path, lines(US, "time,open,high,low,close", "{s},{o},{h},{l},{c}")))
    assert_same(bars, US, VALUES[:4])
    assert bars.frame["volume"].isna().all()
    assert "no volume" in said(bars, "warning")


def test_extended_hours_with_missing_bars(tmp_path):
    frame = extended().sample(frac=0.7, random_state=1).sort_index()
    assert_same(read_bars(write(tmp_path, lines(frame, *US_LAYOUTS["polygon"])), exchange="XNYS"), frame)


def test_spreadsheet_day_counts(tmp_path):
    days = (US.index.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    for columns in ({"time": np.round(days, 5)}, {"date": days.astype(int), "time": np.round(days % 1, 8)}):
        assert_same(read_bars(write(tmp_path, US.assign(**columns).to_csv(index=False)), exchange="XNYS"), US)


def test_date_and_time_in_parts(tmp_path):
    text = lines(US, f"year,month,day,hour,minute,{NAMES}", "{t.year},{t.month},{t.day},{t.hour},{t.minute}," + OHLCV)
    assert_same(read_bars(write(tmp_path, text), exchange="XNYS"), US)


def test_columns_by_flag(tmp_path):
    text = lines(US, "when,a,b,c,d,volume,lots", "{t:%F %T},{c},{l},{h},{o},1,{v}")
    given = "time=when,open=d,high=C,low=3,close=a,volume=lots"
    assert_same(read_bars(write(tmp_path, text), exchange="XNYS", columns=given), US)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def tarred(raw):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("XYZ.csv")
        member.size = len(raw)
        archive.addfile(member, io.BytesIO(raw))
    return buffer.getvalue()


def zipped_on_a_mac(raw):
    return zipped({"XYZ.csv": raw, "__MACOSX/._XYZ.csv": b"\0\5", "README.txt": "Bars."})


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, tarred, zipped_on_a_mac])
def test_compression_is_known_by_content(tmp_path, pack):
    assert_same(read_bars(write(tmp_path, pack(plain(US).encode())), exchange="XNYS"), US)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Prices")
    for row in (["XYZ, 5 minutes"], [], ["Date", "Time", "Open", "High", "Low", "Close", "Volume"]):
        sheet.append(row)
    for stamp, *values in US.tz_localize(None).itertuples():
        sheet.append([stamp.date(), stamp.time(), *values])
    book.save(path := tmp_path / "XYZ.xlsx")
    assert_same(read_bars(path, exchange="XNYS"), US)
    with pytest.raises(ValueError, match=re.escape("Its sheets are: Sheet, Prices")):
        read_bars(path, exchange="XNYS", sheet="Bars")


FRAMES = {
    "zoned index": US,
    "naive index in seconds": US.set_axis(US.index.tz_localize(None).as_unit("s")),
    "column": US.rename_axis("Datetime").reset_index(),
    "shuffled": US.rename_axis("when").reset_index().sample(frac=1, random_state=0),
    "text": US.rename_axis("time").reset_index().astype(str),
    "symbol in the index": pd.concat({"XYZ": US}, names=["symbol", "timestamp"]),
    "unnamed levels in the index": pd.concat({"XYZ": US}),
    "ticker level first": pd.concat({"XYZ": US}, axis=1),
    "ticker level second": pd.concat({"XYZ": US}, axis=1).swaplevel(axis=1),
    "levels after reset_index": pd.concat({"XYZ": US}, axis=1).rename_axis("Datetime").reset_index(),
    "date and time objects": US.assign(date=US.index.date, time=US.index.time).reset_index(drop=True),
    "integer date and time": US.reset_index(drop=True).assign(
        date=US.index.strftime("%Y%m%d").astype(int), time=US.index.hour * 100 + US.index.minute
    ),
    "epoch index": US.set_axis(US.index.asi8),
    "single precision": US.astype("float32"),
    "arrow types": US.rename_axis("time").reset_index().convert_dtypes(dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("layout", FRAMES)
def test_dataframe_and_parquet(tmp_path, layout):
    frame = FRAMES[layout]
    before = frame.copy()
    bars = read_bars(frame, exchange="XNYS")
    assert_same(bars, US)
    assert bars.symbols == (["XYZ"] if "level" in layout or "symbol" in layout else ["UNNAMED"])
    pd.testing.assert_frame_equal(frame, before)
    frame.to_parquet(tmp_path / "XYZ.parquet")
    assert_same(read_bars(tmp_path / "XYZ.parquet", exchange="XNYS"), US)


def test_feather(tmp_path):
    FRAMES["column"].to_feather(tmp_path / "XYZ.feather")
    assert_same(read_bars(tmp_path / "XYZ.feather"), US)


def test_hours_are_on_the_clock_of_a_dataframe():
    (day, *_) = read_bars(US, hours="10:00-15:00").trading_days()
    assert day.open == pd.Timestamp("2024-03-07 10:00", tz=NEW_YORK)
