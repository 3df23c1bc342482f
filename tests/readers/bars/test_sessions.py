"""Night sessions, and breaks that only the bars show."""

import datetime as dt

import pandas as pd
import pytest

from execsim import backtest, read_bars
from tests.readers.bar_files import said, truth
from tests.readers.bars.test_known_files import FILES

HOURS = "21:00-23:00,09:00-10:15,10:30-11:30,13:30-15:00 Asia/Shanghai"
DAY = (("09:00", "10:15"), ("10:30", "11:30"), ("13:30", "15:00"))


def opens(bars):
    return {str(day.date): f"{day.open.tz_convert(bars.calendar.zone):%a %H:%M}" for day in bars.trading_days()}


@pytest.mark.parametrize("flags", [{"tz": "Asia/Shanghai"}, {"exchange": "XSHG"}])
@pytest.mark.parametrize("order", ["as listed", "sorted", "newest first"])
def test_nights_dated_by_their_trading_day(flags, order):
    rows = pd.read_csv(FILES / "night_by_trading_day.csv")
    rows = {"as listed": rows, "sorted": rows.sort_values(["date", "time"]), "newest first": rows[::-1]}[order]
    bars = read_bars(rows.reset_index(drop=True), hours=HOURS, symbol="X", **flags)
    by_clock = read_bars(FILES / "night_by_clock.csv", hours=HOURS, symbol="X", **flags)
    pd.testing.assert_frame_equal(bars.frame, by_clock.frame)
    assert not by_clock.warnings
    assert (len(opens(bars)), opens(bars)["2024-07-15"], opens(bars)["2024-07-16"]) == (15, "Fri 21:00", "Mon 21:00")


def test_a_night_session_is_no_sign_of_a_wrong_zone():
    assert "night session" in said(read_bars(FILES / "night_by_trading_day.csv", exchange="XSHG"), "warning")


@pytest.mark.parametrize("flags", [{}, {"exchange": "XSHG"}])
def test_a_night_past_midnight_and_none_before_a_holiday(flags):
    eves = {"06-04": "06-03", "06-05": "06-04", "06-06": "06-05", "06-07": "06-06", "06-11": None}
    eves |= {"06-12": "06-11", "06-13": "06-12", "06-14": "06-13", "06-17": "06-14"}
    days = []
    for date, eve in eves.items():
        night = [truth([f"2024-{eve}"], [("21:00", "26:30")], "Asia/Shanghai", 15)] if eve else []
        days.append(pd.concat([*night, truth([f"2024-{date}"], DAY, "Asia/Shanghai", 15)]).assign(date=f"2024-{date}"))
    frame = pd.concat(days)
    rows = frame.assign(time=frame.index.strftime("%H:%M")).reset_index(drop=True)
    bars = read_bars(rows, hours=HOURS.replace("23:00", "02:30"), stamps="start", **flags)
    assert list(bars.frame["start"]) == list(frame.index)
    assert list(opens(bars)) == [f"2024-{date}" for date in eves]
    assert (opens(bars)["2024-06-11"], opens(bars)["2024-06-17"]) == ("Tue 09:00", "Fri 21:00")


def test_a_night_that_begins_on_sunday():
    dates = pd.bdate_range("2024-06-03", "2024-06-11")
    nights = truth((dates - pd.Timedelta(days=1)).strftime("%F"), [("19:00", "23:00")], "America/Chicago", 30)
    days = truth(dates.strftime("%F"), [("08:30", "13:00")], "America/Chicago", 30)
    bars = read_bars(pd.concat([nights, days]), hours="19:00-23:00,08:30-13:00 America/Chicago")
    assert (len(opens(bars)), opens(bars)["2024-06-10"]) == (7, "Sun 19:00")


def test_a_break_that_no_table_has_is_found_but_a_halt_is_not():
    dates = pd.bdate_range("2024-06-03", "2024-06-21")
    frame = truth(dates.strftime("%F"), [("10:00", "12:30"), ("13:15", "18:00")], "Europe/Istanbul", 15)
    clock, weekday = frame.index.strftime("%H"), frame.index.day_of_week
    halt = (frame.index.day == 5) & (clock == "15")
    bars = read_bars(frame[~halt & ~((weekday == 4) & (clock == "16"))], exchange="XIST")
    hours = {day.date: day.seconds / 3600 for day in bars.trading_days()}
    assert (hours[dt.date(2024, 6, 5)], hours[dt.date(2024, 6, 7)]) == (7.25, 6.25)
    assert "no bars in 12:30-13:15, so" in said(bars, "assumed")
    assert "16:00-17:00 on Fri" in said(bars, "assumed")


def replayed(name, **flags):
    return backtest(read_bars(FILES / name, **flags), lookback=5, strategies=["uniform"], model="classic").days


def test_mondays_arrive_on_friday_night():
    days = replayed("night_by_trading_day.csv", hours=HOURS, tz="Asia/Shanghai")
    assert len(days) == 10
    assert list(days.filter(like="arrival").iloc[[0, 2, 5], 0]) == [6008, 6000, 5991]


@pytest.mark.parametrize("exchange", ["XSES", "XKLS", "XBKK", "XIDX"])
def test_no_slice_trades_in_a_break(exchange):
    days = replayed(f"lunch_{exchange.lower()}.csv", exchange=exchange)
    assert list(days["empty_intervals"]) == [0, 0, 0]
    assert exchange != "XSES" or days["impact_bps"].iloc[-1] == pytest.approx(1.74, abs=0.005)
