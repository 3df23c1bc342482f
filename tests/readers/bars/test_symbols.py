"""Many symbols, many files, and what `Bars` does with them."""

import json

import pandas as pd
import pytest

from execsim import InputError, read_bars
from tests.readers.bar_files import assert_same, lines, plain, said, truth, write

ONE, TWO = truth(), truth(price=50, seed=1)
BOTH = {"NA": ONE, "XYZ": TWO}
LONG = pd.concat(BOTH, names=["symbol", "timestamp"]).reset_index().sort_values("timestamp")
WIDE = pd.concat(BOTH, axis=1, names=["Ticker", "Price"]).rename_axis("Datetime")


@pytest.mark.parametrize(
    "text",
    [
        LONG.to_csv(index=False),
        LONG.to_csv(index=False, header=False),
        WIDE.to_csv(),
        WIDE.swaplevel(axis=1).sort_index(axis=1).to_csv(),
        WIDE.set_axis(["_".join(pair) for pair in WIDE], axis=1).to_csv(),
    ],
    ids=["long", "headerless", "by ticker", "by price", "flattened"],
)
def test_symbols_in_one_file(tmp_path, text):
    path = write(tmp_path, text, "bars.csv")
    bars = read_bars(path)
    assert bars.symbols == ["NA", "XYZ"]
    for symbol, frame in BOTH.items():
        assert_same(bars.select(symbol), frame)
    assert_same(read_bars(path, symbol="xyz"), TWO)
    with pytest.raises(InputError, match="The symbols are: NA, XYZ"):
        read_bars(path, symbol="ABC")


@pytest.mark.parametrize(
    ("pattern", "symbol"),
    [
        ("XYZ/{t:%Y-%m-%d}.csv", "XYZ"),
        ("XYZ/2024/{t:%m}/{t:%d}.csv", "XYZ"),
        ("XYZ/part-{t.day}.csv", "XYZ"),
        ("prices/XYZ-5m-{t:%Y%m%d}.csv", "XYZ"),
        ("prices/xyz_{t:%d%b%Y}.csv", "xyz"),
        ("XYZ/{t:%A}.csv", "XYZ"),
        ("prices/7203_{t:%y%m%d}.csv", "7203"),
    ],
)
def test_a_folder_of_daily_files_is_one_symbol(tmp_path, pattern, symbol):
    for _, day in ONE.groupby(ONE.index.date):
        text = lines(day, "time,open,high,low,close,volume", "{t:%m/%d/%Y %H:%M},{o},{h},{l},{c},{v}")
        write(tmp_path, text, pattern.format(t=day.index[0]))
    write(tmp_path, "About the data", pattern.partition("/")[0] + "/README.md")
    bars = read_bars(tmp_path / pattern.partition("/")[0], exchange="XNYS")
    assert_same(bars, ONE)
    assert bars.symbols == [symbol]


@pytest.mark.parametrize(
    ("names", "symbols"),
    [
        (("us_ABC_5m_2024_vendor.csv", "us_XYZ_1m_2024.csv"), ["ABC", "XYZ"]),
        (("abc.csv", "xyz.csv"), ["abc", "xyz"]),
        (("ABC/bars.csv", "XYZ/bars.csv"), ["ABC", "XYZ"]),
        (("US_abc.csv", "US_xyz.csv"), ["US_abc", "US_xyz"]),
        (("000001.csv", "600977.csv"), ["000001", "600977"]),
        (("2002.csv", "2020.csv"), ["2002", "2020"]),
        (("BRK.A.csv", "BRK.B.csv"), ["BRK.A", "BRK.B"]),
        (("DAY.csv", "MAR.csv"), ["DAY", "MAR"]),
        (("bars1.csv", "bars2.csv"), ["bars1", "bars2"]),
    ],
)
def test_files_of_different_symbols_and_sizes(tmp_path, names, symbols):
    finer = truth(minutes=1, seed=2)
    paths = [write(tmp_path, plain(frame), name) for frame, name in zip((ONE, finer), names, strict=True)]
    for source in (paths, tmp_path):
        bars = read_bars(source, exchange="XNYS")
        assert bars.bar_sizes == dict(zip(symbols, (300, 60), strict=True))
        assert_same(bars.select(symbols[1]), finer)


def test_files_of_one_symbol_may_overlap_and_differ_in_layout(tmp_path):
    first = write(tmp_path, plain(ONE[:156]), "XYZ_1.csv")
    second = write(tmp_path, ONE[78:].to_csv(), "XYZ_2.csv")
    bars = read_bars([first, second], exchange="XNYS")
    assert_same(bars, ONE)
    assert "78 rows repeating" in said(bars, "dropped")


def test_one_symbol_in_two_sizes_is_refused(tmp_path):
    write(tmp_path, plain(ONE), "XYZ_5m.csv")
    write(tmp_path, plain(truth(minutes=1)), "XYZ_1m.csv")
    with pytest.raises(InputError, match="one bar size for each symbol"):
        read_bars(tmp_path, exchange="XNYS")


def test_each_file_keeps_its_own_convention(tmp_path):
    write(tmp_path, plain(ONE), "ABC.csv")
    write(tmp_path, plain(ONE, end_minutes=5), "XYZ.csv")
    bars = read_bars(tmp_path, exchange="XNYS")
    assert_same(bars.select("ABC"), ONE)
    assert_same(bars.select("XYZ"), ONE)


def test_a_slip_of_case_is_no_new_symbol():
    assert read_bars(ONE.assign(symbol=["xyz", *["XYZ"] * (len(ONE) - 1)])).symbols == ["XYZ"]


def test_dataframes_in_a_list():
    assert_same(read_bars([ONE[:99], ONE[99:]], symbol="XYZ").select("XYZ"), ONE)
    bars = read_bars([ONE, TWO])
    assert_same(bars.select(bars.symbols[1]), TWO)


def test_bars_print_display_and_save(tmp_path):
    bars = read_bars(LONG.replace({"symbol": {"NA": "<b>[red]"}}), exchange="XNYS")
    assert "<b>[red]" in repr(bars)
    assert "&lt;b&gt;[red]" in bars._repr_html_()
    assert json.loads(bars.to_json())["symbols"][1]["trading_days"] == 4
    bars.save(tmp_path)
    pd.testing.assert_frame_equal(read_bars(tmp_path / "bars.csv").frame, bars.frame)


def test_trading_days_need_a_calendar_and_include_days_without_bars():
    with pytest.raises(InputError, match="--exchange"):
        read_bars(ONE).trading_days()
    for calendar in ({"exchange": "nyse"}, {"hours": "09:30-16:00"}):
        assert [day.date.day for day in read_bars(ONE, **calendar).trading_days()] == [7, 8, 11, 12, 13]
