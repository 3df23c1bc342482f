"""Zones, day and month, start against end, and the length of a bar."""

import re

import pandas as pd
import pytest

from execsim import InputError, read_bars
from tests.readers.bar_files import assert_same, extended, lines, plain, said, truth, write

US = truth()
HEADER = "time,open,high,low,close,volume"
OHLCV = ",{o},{h},{l},{c},{v}"


def test_the_open_does_not_move_when_the_clocks_change(tmp_path):
    bars = read_bars(write(tmp_path, plain(US)), exchange="XNYS")
    firsts = bars.frame.groupby(bars.frame["start"].dt.date)["start"].min()
    assert list(firsts.dt.strftime("%H:%M")) == ["14:30", "14:30", "13:30", "13:30"]
    assert set(firsts) <= {day.open for day in bars.trading_days()}


def test_naive_stamps_need_a_zone(tmp_path):
    with pytest.raises(InputError, match=r"from 09:30 to 15:55.*--exchange.*--tz"):
        read_bars(write(tmp_path, plain(US)))


@pytest.mark.parametrize(
    "frame", [US, extended(), truth(hours=(("04:00", "20:00"),))], ids=["regular", "extended", "even"]
)
@pytest.mark.parametrize("zone", ["UTC", "Europe/Warsaw", "Asia/Tokyo"])
def test_naive_stamps_in_a_far_zone_are_refused(tmp_path, frame, zone):
    path = write(tmp_path, plain(frame, zone=zone))
    with pytest.raises(InputError, match=r"do not fit the hours of XNYS.*--tz"):
        read_bars(path, exchange="XNYS")
    assert_same(read_bars(path, exchange="XNYS", tz=zone), frame)


@pytest.mark.parametrize("frame", [US, extended()], ids=["regular", "extended"])
@pytest.mark.parametrize("zone", ["America/Chicago", "America/Los_Angeles", "UTC-05:00"])
def test_the_refusal_names_the_zone_that_fits(tmp_path, frame, zone):
    with pytest.raises(InputError, match=re.escape(f"would fit as --tz {zone}")):
        read_bars(write(tmp_path, plain(frame, zone=zone)), exchange="XNYS")


@pytest.mark.parametrize("seed", range(5))
def test_even_volume_in_extended_hours_is_no_misfit(tmp_path, seed):
    frame = truth(hours=(("04:00", "20:00"),), minutes=30, seed=seed)
    assert_same(read_bars(write(tmp_path, plain(frame)), exchange="XNYS"), frame)


@pytest.mark.parametrize("rows", [slice(0, 72), [0, 1, 64, 65, 66, 67]], ids=["until 10:00", "a few rows"])
def test_a_morning_with_its_early_hours_is_no_misfit(tmp_path, rows):
    frame = extended().iloc[rows]
    assert_same(read_bars(write(tmp_path, plain(frame)), exchange="XNYS"), frame)


def test_a_given_zone_that_does_not_fit_is_obeyed_with_a_warning(tmp_path):
    bars = read_bars(write(tmp_path, plain(US, zone="UTC")), exchange="XNYS", tz="America/New_York")
    assert "would fit as --tz UTC" in said(bars, "warning")


def test_the_wrong_exchange_is_pointed_out():
    assert "do not fit the hours of XLON" in said(read_bars(US, exchange="XLON"), "warning")


def test_part_of_a_day_cannot_confirm_the_zone(tmp_path):
    assert "--tz" in said(read_bars(write(tmp_path, plain(US[12:24])), exchange="XNYS"), "assumed")


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_happens_twice(tmp_path, step):
    frame = truth(("2024-11-03",), (("00:00", "24:00"),), "UTC", 15)
    text = plain(frame[::step], zone="America/New_York")
    assert_same(read_bars(write(tmp_path, text), exchange="24/7", tz="America/New_York"), frame)


def test_an_epoch_is_preferred_to_a_naive_column(tmp_path):
    text = lines(US, "date,open,high,low,close,volume,datetime", "{t:%F %T}" + OHLCV + ",{ms}", zone="US/Pacific")
    assert_same(read_bars(write(tmp_path, text), exchange="XNYS"), US)


@pytest.mark.parametrize("ruined", ["{ms:.5E}", "{ms:.2E}", "{ms:.7E}"])
def test_ruined_epochs_are_refused_by_name(tmp_path, ruined):
    with pytest.raises(InputError, match=r"line 2: a spreadsheet has rounded.*1\.7\d+E\+12"):
        read_bars(write(tmp_path, lines(truth(minutes=1), HEADER, ruined + OHLCV)), exchange="XNYS")


def test_ruined_epochs_written_out_in_full_are_refused():
    with pytest.raises(InputError, match="a spreadsheet has rounded"):
        read_bars(US.assign(t=US.index.asi8 // 10**13 * 10**7).reset_index(drop=True))


def test_exact_epochs_in_scientific_notation_are_read(tmp_path):
    assert_same(read_bars(write(tmp_path, lines(US, HEADER, "{ms:.12e}" + OHLCV))), US)


def test_intact_epochs_give_the_zone_of_the_column_that_stands_in(tmp_path):
    early = lines(US[:78], HEADER + ",epoch", "{t:%m/%d/%Y %H:%M}" + OHLCV + ",{ms:.2E}", zone="US/Pacific")
    late = lines(US[78:], "", "{t:%F %T}" + OHLCV + ",{ms}", zone="US/Pacific")
    bars = read_bars(write(tmp_path, early + late), exchange="XNYS")
    assert_same(bars, US)
    assert "in 78 rows" in said(bars, "warning")


def test_one_ambiguous_date_is_refused(tmp_path):
    path = write(tmp_path, lines(US[:78], HEADER, "{t:%m/%d/%Y %H:%M}" + OHLCV))
    with pytest.raises(InputError, match=r"ambiguous.*03 July 2024 \(--date-order dmy\) or 07 March 2024"):
        read_bars(path, exchange="XNYS")
    assert_same(read_bars(path, exchange="XNYS", date_order="mdy"), US[:78])


@pytest.mark.parametrize("pattern", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%y%m%d"])
def test_consecutive_days_settle_the_order_and_that_is_said(tmp_path, pattern):
    bars = read_bars(write(tmp_path, lines(US[:234], HEADER, f"{{t:{pattern} %H:%M}}" + OHLCV)), exchange="XNYS")
    assert_same(bars, US[:234])
    assert "--date-order" in said(bars, "assumed")


def test_dates_in_both_orders_are_refused(tmp_path):
    text = lines(US, HEADER, "{t:%m/%d/%Y %H:%M}" + OHLCV) + "14/03/2024 09:30,1,1,1,1,1\n"
    with pytest.raises(InputError, match="swapped some days and months"):
        read_bars(write(tmp_path, text), exchange="XNYS")


@pytest.mark.parametrize("minutes", [1, 15, 30])
@pytest.mark.parametrize("make", [truth, extended])
@pytest.mark.parametrize("end_stamped", [False, True])
def test_start_and_end_stamps_give_the_same_bars(tmp_path, minutes, make, end_stamped):
    frame = make(days=("2024-03-08", "2024-03-11"), minutes=minutes)
    path = write(tmp_path, plain(frame, end_minutes=minutes * end_stamped))
    bars = read_bars(path, exchange="XNYS")
    assert_same(bars, frame)
    assert not bars.warnings
    if minutes < 30:
        assert_same(read_bars(path, tz="America/New_York"), frame)


@pytest.mark.parametrize("seed", range(6))
def test_a_closing_auction_bar_does_not_make_stamps_ends(seed):
    frame = truth(("2024-03-07",), (("09:30", "16:05"),), seed=seed)
    assert_same(read_bars(frame, exchange="XNYS"), frame)


def test_an_opening_auction_bar_does_not_make_stamps_starts():
    frame = truth(hours=(("09:29", "11:30"), ("13:00", "15:00")), zone="Asia/Shanghai", minutes=1)
    frame.loc[frame.index.strftime("%H:%M") == "09:29"] = [1234.5] * 4 + [100]
    assert_same(read_bars(frame.shift(freq="1min"), exchange="XSHG"), frame)


def test_hourly_bars_with_a_short_last_one():
    frame = truth(minutes=60)
    assert_same(read_bars(frame, exchange="XNYS"), frame)
    ends = frame.index + pd.to_timedelta([30 if start.hour == 15 else 60 for start in frame.index], unit="min")
    assert_same(read_bars(frame.set_axis(ends), exchange="XNYS"), frame)


@pytest.mark.parametrize("short", ["1ms", "1s"])
def test_stamps_just_short_of_the_end(short):
    assert_same(read_bars(US.shift(freq=pd.Timedelta("5min") - pd.Timedelta(short)), exchange="XNYS"), US)


def test_weak_evidence_of_the_edge_is_called_an_assumption():
    assert "mark bar starts" in said(read_bars(US[8:15], exchange="XNYS"), "assumed")
    assert "mark bar ends" in said(read_bars(US[1:15].tz_localize(None), exchange="XNYS"), "assumed")


def test_a_flag_against_the_evidence_is_obeyed_with_a_warning():
    bars = read_bars(US, exchange="XNYS", stamps="end")
    assert_same(bars, US.shift(freq="-5min"))
    assert "suggest bar starts" in said(bars, "warning")


def test_a_file_of_both_conventions_is_refused():
    later = truth(("2024-03-14", "2024-03-15", "2024-03-18")).shift(freq="5min")
    with pytest.raises(InputError, match="--stamps start or --stamps end"):
        read_bars(pd.concat([US, later]), exchange="XNYS")


@pytest.mark.parametrize(
    "stamp", ["{t:%F}", "{t:%m/%d/%Y}", "{t:%Y%m%d}", "{t}", "{s}", "{t:%F} 16:00", "{t:%F} 00:00:00"]
)
@pytest.mark.parametrize("header", [HEADER, ""])
def test_daily_bars_are_refused_for_being_daily(tmp_path, stamp, header):
    with pytest.raises(InputError, match="daily bars"):
        read_bars(write(tmp_path, lines(US[::78], header, stamp + OHLCV)))


def test_mixed_bar_sizes_are_refused():
    with pytest.raises(InputError, match=r"mixes bar sizes.*2024-03-14"):
        read_bars(pd.concat([truth(minutes=1), truth(("2024-03-14",))]))


def test_a_thin_stock_keeps_its_bar_size():
    frame = truth(minutes=1).sample(frac=0.05, random_state=3).sort_index()
    assert read_bars(frame).bar_seconds == 60


def test_a_single_bar_needs_its_size():
    with pytest.raises(InputError, match="--bar-size"):
        read_bars(US[:1])
    assert read_bars(US[:1], bar_size="5m").bar_seconds == 300
    with pytest.raises(InputError, match="would overlap"):
        read_bars(US, bar_size="1h")


@pytest.mark.parametrize("exchange", ["XNYS", None])
@pytest.mark.parametrize(
    "frame",
    [truth(minutes=1)[1:6], US[1:19], US[13:19], truth(hours=(("09:15", "10:45"),), minutes=15)[:6]],
    ids=["first minute missing", "first bar missing", "within the day", "a quarter past"],
)
def test_a_few_zoned_stamps_are_not_taken_for_ends(frame, exchange):
    assert_same(read_bars(frame, exchange=exchange), frame)


def test_a_few_bars_of_a_thin_stock_keep_their_size():
    assert read_bars(truth(minutes=1).iloc[[0, 1, 3, 5, 7, 9, 14]]).bar_seconds == 60


@pytest.mark.parametrize("rows", [slice(0, 6), slice(170, 192), slice(189, 195)], ids=["early", "late", "overnight"])
def test_bars_of_extended_hours_alone_are_read(tmp_path, rows):
    frame = extended()[rows]
    path = write(tmp_path, plain(frame))
    bars = read_bars(path, exchange="XNYS")
    assert_same(bars, frame)
    assert "cannot confirm" in said(bars, "assumed")


@pytest.mark.parametrize(("zone", "rows"), [("Europe/Warsaw", slice(20, 30)), ("America/Chicago", slice(0, 6))])
def test_another_zone_does_not_pass_for_extended_hours(tmp_path, zone, rows):
    with pytest.raises(InputError, match="do not fit the hours of XNYS"):
        read_bars(write(tmp_path, plain(US[rows], zone=zone)), exchange="XNYS")


@pytest.mark.parametrize("zone", ["UTC", "Europe/Warsaw", "Europe/Athens", "America/Los_Angeles"])
@pytest.mark.parametrize("rows", [slice(0, 4), slice(75, 81)], ids=["one open", "overnight"])
def test_a_few_bars_from_the_open_on_a_far_clock_are_refused(tmp_path, zone, rows):
    path = write(tmp_path, plain(US[rows], zone=zone))
    with pytest.raises(InputError, match="--tz"):
        read_bars(path, exchange="XNYS")
    assert_same(read_bars(path, exchange="XNYS", tz=zone), US[rows])


@pytest.mark.parametrize(("name", "zone"), [("Time (EET)", "Europe/Athens"), ("Time (CT)", "America/Chicago")])
def test_a_zone_in_the_column_name(tmp_path, name, zone):
    assert_same(read_bars(write(tmp_path, plain(US, zone=zone).replace("time", name)), exchange="24/5"), US)


@pytest.mark.parametrize("pattern", ["%m/%d/%Y", "%d/%m/%Y"])
@pytest.mark.parametrize("header", [HEADER, ""])
def test_the_exchange_settles_a_date_that_would_otherwise_be_a_saturday(tmp_path, pattern, header):
    frame = US[78:156]  # 8 March 2024, or 3 August
    bars = read_bars(write(tmp_path, lines(frame, header, f"{{t:{pattern} %H:%M}}" + OHLCV)), exchange="XNYS")
    assert_same(bars, frame)
    assert "the exchange was shut (--date-order)" in said(bars, "assumed")


def test_days_that_all_lack_their_first_bar_are_not_taken_for_end_stamped():
    frame = US.between_time("09:35", "15:55")
    bars = read_bars(frame, exchange="XNYS")
    assert_same(bars, frame)
    assert "--stamps" in said(bars, "assumed")
