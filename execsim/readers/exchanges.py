"""What is known about exchanges: the sessions of exchange_calendars, and the breaks that it lacks."""

import datetime as dt
import functools
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import pandas as pd

from execsim.errors import InputError

Period = tuple[pd.Timestamp, pd.Timestamp]


@dataclass(frozen=True)
class Break:
    """Local `hours` without trading, on some `weekdays` (Monday is 0) from `first` to `last`."""

    hours: str
    first: dt.date = dt.date.min
    last: dt.date = dt.date.max
    weekdays: tuple[int, ...] = tuple(range(7))


BREAKS = {
    "XBKK": (Break("12:30-14:30", last=dt.date(2024, 3, 24)), Break("12:30-14:00", dt.date(2024, 3, 25))),
    "XIDX": (
        Break("12:00-13:30"),
        Break("11:30-14:00", last=dt.date(2020, 3, 29), weekdays=(4,)),
        Break("11:30-13:30,15:00-16:00", dt.date(2020, 3, 30), dt.date(2023, 4, 2)),
        Break("11:30-14:00", dt.date(2023, 4, 3), weekdays=(4,)),
    ),
    "XIST": (Break("13:00-14:00", dt.date(2016, 11, 14), dt.date(2019, 10, 3)),),
    "XKAR": (Break("12:00-14:30", weekdays=(4,)),),
    "XKLS": (Break("12:30-14:30"),),
    "XPHS": (
        Break("12:00-13:30", dt.date(2012, 1, 2), dt.date(2020, 3, 15)),
        Break("13:00-15:30", dt.date(2020, 3, 16), dt.date(2021, 12, 5)),
        Break("12:00-13:00,15:00-15:30", dt.date(2021, 12, 6)),
    ),
    "XSES": (Break("12:30-14:00", last=dt.date(2011, 7, 31)), Break("12:00-13:00", dt.date(2017, 11, 13))),
}
LEAST_LIMITS = {
    **dict.fromkeys(("CMES", "IEPA", "XCBF"), 0.029),
    **dict.fromkeys(("XSHG", "XBOM"), 0.045),
    **dict.fromkeys(("XIDX", "XIST", "XKAR", "XSAU", "XTAI"), 0.065),
    **dict.fromkeys(("XBKK", "XKLS", "XKRX", "XPHS", "XTKS"), 0.12),
}
"""Exchanges with daily price limits, and a move from the last close that is smaller than their usual ones."""
# exchange_calendars lacks these, but each shares its days and hours with its neighbour.
_SAME_HOURS = {"XNSE": "XBOM", "XSHE": "XSHG", "SZSE": "XSHG"}
_built: dict[str, dict[int, dict[dt.date, tuple[Period, ...]]]] = {}


def exchange_codes() -> dict[str, str]:
    """Return each code or alias, in capitals, with the calendar that it means."""
    import exchange_calendars

    return _SAME_HOURS | {
        n.upper(): exchange_calendars.resolve_alias(n) for n in exchange_calendars.get_calendar_names()
    }


def exchange_code(code: str) -> str:
    """Return the calendar that a code in capitals means, or list the codes."""
    codes = exchange_codes()
    if code not in codes:
        raise InputError(
            f"Unknown exchange '{code}'. Give --exchange a code such as XNYS (New York), XLON (London) or "
            "XTKS (Tokyo), or 24/7 for a market that never closes, or give --hours. The codes are: "
            f"{', '.join(sorted(set(codes.values())))}."
        )
    return codes[code]


@functools.cache
def rules(exchange: str) -> Any:
    """The exchange's calendar class. Building a calendar takes a while, so that is the last resort."""
    from exchange_calendars import calendar_utils

    named = getattr(calendar_utils, f"{exchange}ExchangeCalendar", None)
    return named or type(calendar_utils.get_calendar(exchange))


def holidays_known_until(exchange: str) -> dt.date | None:
    """Return the last date with listed holidays, for an exchange that announces them year by year."""
    bound = rules(exchange).bound_max()
    return None if bound is None else pd.Timestamp(bound).date()


def sessions(exchange: str, years: range) -> dict[int, dict[dt.date, tuple[Period, ...]]]:
    """Return each session's periods by year and date, for at least these years."""
    built = _built.setdefault(exchange, {})
    if missing := [year for year in years if year not in built]:
        first, last = missing[0] - 1, missing[-1] + 1  # a year more costs little, and a second build much
        found: dict[int, dict[dt.date, tuple[Period, ...]]] = {year: {} for year in range(first, last + 1)}
        for date, start, pause, resume, close in _schedule(exchange, first, last).itertuples():
            has_break = pd.notna(pause) and start < pause < resume < close
            found[date.year][date.date()] = ((start, pause), (resume, close)) if has_break else ((start, close),)
        built |= found
    return built


def _schedule(exchange: str, first_year: int, last_year: int) -> pd.DataFrame:
    @functools.cache
    def nearby_holidays(calendar: Any) -> Any:
        """The library would work out every holiday from 1970 to 2200, which takes up to seconds."""
        regular = super(quick, calendar).regular_holidays  # type: ignore[arg-type]
        span = pd.Timestamp(first_year - 1, 12, 1), pd.Timestamp(last_year + 1, 1, 31)
        return regular and SimpleNamespace(holidays=lambda *_: regular.holidays(*span))

    # Outside the years with listed holidays, every weekday counts; a holiday is then a day without bars.
    no_bound = classmethod(lambda _: None)
    changes = {"bound_min": no_bound, "bound_max": no_bound, "regular_holidays": property(nearby_holidays)}
    quick = type(exchange, (rules(exchange),), changes)
    schedule = quick(start=f"{first_year}-01-01", end=f"{last_year}-12-31").schedule
    return pd.DataFrame(schedule[["open", "break_start", "break_end", "close"]])
