import datetime as dt

import exchange_calendars
import pytest

from execsim import InputError
from execsim.readers.calendars import trading_calendar


def periods(calendar, date):
    day = dt.date.fromisoformat(date)
    return [f"{a:%d %H:%M}-{b:%H:%M}" for found in calendar.days(day, day) for a, b in found.periods]


@pytest.mark.parametrize(
    ("flags", "date", "in_utc"),
    [
        (("XNYS",), "2024-03-08", ["08 14:30-21:00"]),
        (("nyse",), "2024-03-11", ["11 13:30-20:00"]),
        (("XNYS",), "2024-11-29", ["29 14:30-18:00"]),
        (("XNYS",), "2024-07-04", []),
        (("XNSE",), "2024-03-07", ["07 03:45-10:00"]),
        (("XSHE",), "2024-03-07", ["07 01:30-03:30", "07 05:00-07:00"]),
        (("XNYS",), "1998-11-27", ["27 14:30-18:00"]),
        (("XTKS",), "2024-11-01", ["01 00:00-02:30", "01 03:30-06:00"]),
        (("XTKS",), "2024-11-05", ["05 00:00-02:30", "05 03:30-06:30"]),
        (("XSHG",), "2041-03-05", ["05 01:30-03:30", "05 05:00-07:00"]),
        (("24/7",), "2024-03-09", ["09 00:00-00:00"]),
        (("XBKK",), "2024-03-22", ["22 03:00-05:30", "22 07:30-09:30"]),
        (("XTAE",), "2026-01-11", []),
        (("XNYS",), "2025-01-09", []),
        (("XTKS", "17:00-06:00,0845-1545"), "2024-11-11", ["08 08:00-21:00", "10 23:45-02:30", "11 03:30-06:45"]),
        (("24/5",), "2024-03-09", []),
        ((None, "09:30-11:30,13:00-15:00", "Asia/Shanghai"), "2024-03-08", ["08 01:30-03:30", "08 05:00-07:00"]),
        ((None, "9:30-16:00 America/New_York", "UTC"), "2024-03-11", ["11 13:30-20:00"]),
        ((None, "18:00-17:00", "America/New_York"), "2024-03-12", ["11 22:00-21:00"]),
        ((None, "00:00-24:00", "UTC+3"), "2024-03-12", ["11 21:00-21:00"]),
        (("XNYS", "10:00-15:00"), "2024-11-27", ["27 15:00-20:00"]),
        (("XNYS", "10:00-15:00"), "2024-11-29", ["29 15:00-18:00"]),
        (("XNYS", "14:00-15:00"), "2024-11-29", []),
        (("XNYS", "04:00-20:00"), "2024-11-27", ["27 09:00-01:00"]),
        (("XTKS", "10:00-14:00"), "2024-11-01", ["01 01:00-02:30", "01 03:30-05:00"]),
        (("XTKS", "10:00-12:00"), "2024-11-01", ["01 01:00-02:30"]),
    ],
)
def test_periods(flags, date, in_utc):
    assert periods(trading_calendar(*flags), date) == in_utc


def test_a_year_in_new_york():
    days = trading_calendar("XNYS").days(dt.date(2024, 1, 1), dt.date(2024, 12, 31))
    assert sorted(day.seconds / 3600 for day in days) == [3.5] * 3 + [6.5] * 249


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("XXXX",), "Unknown exchange 'XXXX'"),
        ((None, "09:30-16:00"), "on whose clock"),
        ((None, "09:30-16:00", "Tokyo"), "Did you mean Asia/Tokyo"),
        (("XNYS", "9:30-4:00"), "24-hour clock"),
        (("XNYS", "09:30-12:00,11:00-15:00"), "in order"),
        (("XNYS", "09:30-25:00"), "Cannot read --hours"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(InputError, match=message):
        trading_calendar(*flags)


@pytest.mark.parametrize("exchange", ["XNYS", "XTKS", "XLON"])
def test_working_out_only_nearby_holidays_changes_no_day(exchange):
    listed = exchange_calendars.get_calendar(exchange, start="2021-01-01", end="2023-12-31").schedule
    days = trading_calendar(exchange).days(dt.date(2021, 1, 1), dt.date(2023, 12, 31))
    assert [(day.open, day.close) for day in days] == list(zip(listed["open"], listed["close"], strict=True))
