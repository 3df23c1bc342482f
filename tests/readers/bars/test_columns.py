"""Columns whose names or cells leave room for a wrong reading."""

import pytest

from execsim import read_bars
from tests.readers.bar_files import assert_same, lines, said, truth, write

US = truth(("2024-03-14",))
PRICES = "{t},{o},{h},{l},{c}"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time,Open,High,Low,Latest,%Change,Volume", PRICES + ",0.1%,{v}"),
        ("Timestamp,OPEN_PRC,HIGH_1,LOW_1,TRDPRC_1,NUM_MOVES,ACVOL_UNS", PRICES + ",4,{v}"),
        ("Timestamp,Open,High,Low,Close,TotalVolume,PeriodVolume", PRICES + ",9{s},{v}"),
    ],
)
def test_vendors_own_names(tmp_path, header, row):
    assert_same(read_bars(write(tmp_path, lines(US, header, row))), US)


@pytest.mark.parametrize("order", [1, -1])
def test_volume_in_coins_beside_volume_in_money(order):
    volumes = [("Volume_(BTC)", US["volume"]), ("Volume_(Currency)", US["volume"] * US["close"])]
    assert_same(read_bars(US.drop(columns="volume").assign(**dict(volumes[::order]))), US)


def test_volume_on_up_and_down_ticks_is_added(tmp_path):
    text = lines(US, "Time,Open,High,Low,Close,Up,Down", PRICES + ",{v},100")
    assert_same(read_bars(write(tmp_path, text)), US.assign(volume=US["volume"] + 100))


def grouped(marks, price, decimals):
    """Bars, and their text with this separator, thousands mark and decimal mark."""
    frame = truth(("2024-03-14",), price=price, decimals=decimals)
    row = "|".join(["{t}", *(f"{{{field}:,.{decimals}f}}" for field in "ohlc"), "{v:,}"])
    text = lines(frame, "time|open|high|low|close|volume", row).translate(str.maketrans("|,.", marks))
    return frame, text


@pytest.mark.parametrize(
    ("marks", "price", "decimals"),
    [(marks, 12.3, 3) for marks in (";,.", ";.,", "\t,.", "\t.,")]
    + [(marks, 3456, 0) for marks in (";,.", ";.,", "\t,.")],
)
def test_whole_volumes_show_which_mark_separates_thousands(tmp_path, marks, price, decimals):
    frame, text = grouped(marks, price, decimals)
    assert_same(read_bars(write(tmp_path, text)), frame)


def test_points_that_may_all_separate_thousands_are_called_an_assumption(tmp_path):
    frame, text = grouped("\t.,", 3456, 0)
    assert "--decimal" in said(read_bars(write(tmp_path, text)), "assumed")
    assert_same(read_bars(write(tmp_path, text), decimal="comma"), frame)


def test_a_close_that_stands_in_for_the_open_is_called_look_ahead():
    bars = read_bars(US[["close", "volume"]], columns="open=close,close=close")
    assert "a bar before it was known" in said(bars, "warning")


def test_prices_in_billionths_are_pointed_out():
    frame = (US * 1e9).round().assign(volume=US["volume"])
    assert "billionths" in said(read_bars(frame), "warning")


def test_a_closing_epoch_is_not_taken_for_a_volume_that_looks_like_a_price(tmp_path):
    frame = US.assign(volume=US["close"])
    assert_same(read_bars(write(tmp_path, lines(frame, "", "{ms},{o},{h},{l},{c},{v},{s}999,12.5,3"))), frame)
