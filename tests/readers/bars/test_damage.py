"""Nothing is lost or misread without a word."""

import gzip
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from execsim import InputError, read_bars
from execsim.cli.flags import BarFlags
from tests.readers.bar_files import assert_same, lines, plain, said, truth, write

US = truth()
TEXT = plain(US)


def read(folder, text, **keywords):
    return read_bars(write(folder, text), exchange="XNYS", **keywords)


def with_line_12(cells):
    rows = TEXT.split("\n")
    rows[11] = cells.replace("@", rows[11].partition(",")[0])
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ("@,1230,1229,1231,1230,5", "high below the low"),
        ("@,1230,1231,1229,0,5", "zero or less"),
        ("@,-1230,1231,1229,1230,5", "zero or less"),
        ("@,oops,1231,1229,1230,5", "unreadable price"),
        ("@,inf,1231,1229,1230,5", "unreadable price"),
        ("@,1230,1231,1229,1130,5", "outside the high and low"),
        ("@,12300,12310,12290,12300,5", "off the bars next to it"),
        ("@,1230,1231,1229,1230,5,000", "cut short or with too many cells"),
        ("@,1230,1231,1230,5", "cut short or with too many cells"),
        ("2024-03-07 25:61:00,1230,1231,1229,1230,5", "time cannot be read"),
        ("2024-03-07,1230,1231,1229,1230,5", "time cannot be read"),
        ("2024-03-07 10:21:37,1230,1231,1229,1230,5", "between bars"),
    ],
)
def test_a_damaged_row_is_dropped_and_placed(tmp_path, cells, reason):
    bars = read(tmp_path, with_line_12(cells))
    assert_same(bars, US.drop(US.index[10]))
    assert f"{reason} (line 12)" in said(bars, "dropped")
    with pytest.raises(InputError, match="line 12"):
        read(tmp_path, with_line_12(cells), bad_rows="stop")


def test_suspect_rows_can_be_kept(tmp_path):
    bars = read(tmp_path, with_line_12("@,12300,12310,12290,12300,5"), bad_rows="keep")
    assert bars.frame["open"][10] == 12300


def test_a_split_is_not_a_spike():
    frame = US.astype(float)
    frame.iloc[156:, :4] /= 10
    assert_same(read_bars(frame), frame)


@pytest.mark.parametrize("until", [101, None], ids=["lone", "lasting"])
@pytest.mark.parametrize("cut", [101, None], ids=["cut after it", "whole"])
def test_whether_a_spike_is_dropped_does_not_depend_on_later_bars(until, cut):
    frame = US.astype(float)
    frame.iloc[100:until, :4] *= 10
    assert_same(read_bars(frame[:cut]), frame[:cut].drop(US.index[100]))


def test_a_spike_in_the_first_bar_of_a_day_is_dropped():
    frame = US.astype(float)
    frame.iloc[78, :4] *= 10
    assert_same(read_bars(frame), frame.drop(US.index[78]))


def test_line_numbers_count_titles_and_blank_lines(tmp_path):
    text = "XYZ\n\n" + with_line_12("\n\n@,0,0,0,0,0")
    assert "(line 16)" in said(read(tmp_path, text), "dropped")


@pytest.mark.parametrize("cut", range(2, 56, 7))
def test_a_file_cut_in_its_last_row(tmp_path, cut):
    frame = US.assign(volume=US["volume"] + 100_000)
    bars = read(tmp_path, plain(frame)[:-cut])
    np.testing.assert_array_equal(bars.frame["close"], frame["close"][: len(bars)])
    assert len(bars) >= len(US) - 1
    assert bars.warnings


@pytest.mark.parametrize("volume", ["-5", "", "#VALUE!", "9999999999999998"])
def test_a_damaged_volume_becomes_unknown(tmp_path, volume):
    bars = read(tmp_path, with_line_12(f"@,1230,1231,1229,1230,{volume}"))
    assert list(np.flatnonzero(bars.frame["volume"].isna())) == [10]
    assert "line 12" in said(bars, "warning")


def test_a_fraction_that_lost_its_point_becomes_unknown(tmp_path):
    text = plain(US.assign(volume=[0.0009, *[0.0016] * (len(US) - 1)])).replace(",0.0009", ",09")
    assert list(np.flatnonzero(read(tmp_path, text).frame["volume"].isna())) == [0]


def test_zero_volume_is_a_bar(tmp_path):
    assert read(tmp_path, with_line_12("@,1230,1230,1230,1230,0")).frame["volume"][10] == 0


def test_repeats_are_dropped_and_counted(tmp_path):
    bars = read(tmp_path, TEXT + plain(US[:78]))
    assert_same(bars, US)
    assert "78 rows repeating another exactly" in said(bars, "dropped")


@pytest.mark.parametrize(("rule", "volume"), [(None, 999_999), ("first", US["volume"].iloc[3]), ("last", 1)])
def test_conflicts_are_reported(tmp_path, rule, volume):
    text = plain(pd.concat([US, US[3:4].assign(volume=999_999), US[3:4].assign(volume=1)]))
    bars = read(tmp_path, text, duplicates=rule)
    assert (len(bars), bars.frame["volume"][3]) == (len(US), volume)
    assert "2 rows in conflict with another on the same bar (line 5 and line 314)" in said(bars, "dropped")
    with pytest.raises(InputError, match="disagree on 1 bar"):
        read(tmp_path, text, duplicates="stop")


def test_two_symbols_with_no_symbol_column_are_refused(tmp_path):
    with pytest.raises(InputError, match="different symbols"):
        read(tmp_path, plain(pd.concat([US, truth(seed=1)])))


def test_a_second_header_in_another_order_is_refused(tmp_path):
    text = plain(US[:78]) + lines(US[78:], "time,close,high,low,open,volume", "{t:%F %T},{c},{h},{l},{o},{v}")
    with pytest.raises(InputError, match="line 80: a second header"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,open,high,low,close,volume", "{t},{o},{l},{h},{c},{v}", "high below the low"),
        ("time,open,high,low,close,volume", "{t},{o:,},{h:,},{l:,},{c:,},{v}", "too many cells"),
        ("time,open,high,low,adj close,volume", "{t},{o},{h},{l},600.5,{v}", "outside the high and low"),
        ("time,open,size", "{t},{c},{v}", "no column for the close"),
        ("open,high,low,close,volume", "{o},{h},{l},{c},{v}", "no column with dates and times"),
        ("time,open,high,low,close,close", "{t},{o},{h},{l},{c},{o}", "several columns named 'close'"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines(US, header, row))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"time,open,high,low,close,volume\n", "no rows"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (b'{"Note": "Rate limit"}', "JSON"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"No data", "not a table"),
        (bytes(range(256)), "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as plain xlsx"),
        (b"PAR1 and no more", "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-99], "damaged or cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_holds_no_bars(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("keyword", [field.name for field in fields(BarFlags) if field.name not in ("symbol", "sheet")])
def test_a_bad_flag_is_named(tmp_path, keyword):
    with pytest.raises(InputError, match=r"(?i)nonsense"):
        read_bars(write(tmp_path, TEXT), **{"exchange": "XNYS", keyword: "nonsense"})


def test_random_damage_ends_in_bars_or_a_message(tmp_path):
    random, outcomes = np.random.default_rng(5), set()
    for _ in range(25):
        raw = bytearray(plain(US[:30]).encode())
        for place in random.integers(0, len(raw), random.integers(1, 60)):
            raw[place] = random.choice(list(b'09,.;:-" \n\xe9eT'))
        try:
            prices = read(tmp_path, bytes(raw)).frame[["open", "high", "low", "close"]]
        except InputError:
            outcomes.add("message")
        else:
            outcomes.add("bars")
            assert (np.isfinite(prices) & (prices > 0)).all(axis=None)
    assert outcomes == {"bars", "message"}


@pytest.mark.parametrize("first", ["2024-03-07 09:25:00,,,,,", "oops,1230,1231,1229,1230,5"])
def test_a_damaged_first_row_is_not_taken_for_more_header(tmp_path, first):
    assert "(line 2)" in said(read(tmp_path, TEXT.replace("\n", f"\n{first}\n", 1)), "dropped")
