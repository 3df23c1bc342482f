"""Dates as text, and whether the day or the month comes first."""

import datetime as dt
import itertools
import re
import statistics
from collections.abc import Callable, Collection

from execsim.errors import InputError
from execsim.readers.tables.notes import Note

DATE_ORDERS = ("dmy", "mdy", "ymd")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTH_STARTS = (
    "jan|ene|gen|jän|янв",
    "feb|fév|fev|фев",
    "mar|mär|mrz|mrt|мар",
    "apr|avr|abr|апр",
    "may|mai|mag|mei|ма[йя]",
    "jun|juin|giu|июн",
    "jul|juil|lug|июл",
    "aug|aoû|ago|авг",
    "sep|set|сен",
    "oct|okt|ott|out|окт",
    "nov|ноя",
    "dec|dez|déc|dic|дек",
)
_ERAS = {"令和": 2018, "r": 2018, "平成": 1988, "h": 1988}
_EARLIEST_YEAR = 1970
YEARS_AHEAD = 10
_LONGEST_WEEKEND = 5

Readings = dict[str, dt.date]
"""The date that a text means under each order in which it is a date."""
IsOpen = Callable[[dt.date], bool]
"""Says whether the market traded on a date."""


def date_readings(text: str) -> Readings:
    """Return what a date such as 01/02/24, 2 Jan 2024, 20240102 or 2024年1月2日 can mean."""
    text = text.lower()
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]{3,}", text)
    months = [n for word in words for n, start in enumerate(_MONTH_STARTS, 1) if re.match(start, word)]
    if len(numbers) == 1 and not months and len(digits := numbers[0].zfill(6)) in (6, 7, 8):
        digits = digits.zfill(8) if len(digits) == 7 else digits
        if len(digits) == 8 and (date := _date(digits[:4], digits[4:6], digits[6:])):
            return dict.fromkeys(DATE_ORDERS, date)
        numbers = [digits[:2], digits[2:4], digits[4:]] if len(numbers[0]) >= 5 else []
    if months and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _certain(year, str(months[-1]), day)
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if era := re.match(rf"({'|'.join(_ERAS)})\s*\d", text):
        return _certain(str(_ERAS[era[1]] + int(first)), second, third)
    if len(first) == 4 or re.search("[年년]", text):
        return _certain(first, second, third)
    found = {"dmy": _date(third, second, first), "mdy": _date(third, first, second)}
    found["ymd"] = _date(first, second, third)
    return {order: date for order, date in found.items() if date}


def parse_dates(
    texts: Collection[str], order: str | None, source: str, is_open: IsOpen | None
) -> tuple[dict[str, dt.date], list[Note]]:
    """Read distinct date texts in one order of day and month, leaving out those that are no date."""
    readings = {text: found for text in texts if (found := date_readings(text))}
    unclear = {text: found for text, found in readings.items() if not _is_certain(found)}
    notes = []
    if unclear:
        order, note = (order, _decided(order, "as given")) if order else _find_order(unclear, readings, source, is_open)
        notes.append(note)
    order = order or DATE_ORDERS[0]
    return {text: found[order] for text, found in readings.items() if order in found}, notes


def _date(year: str, month: str, day: str) -> dt.date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= _EARLIEST_YEAR % 100 else 2000)
    latest = dt.date.today().year + (YEARS_AHEAD if len(year) == 4 else 0)
    try:
        return dt.date(full, int(month), int(day)) if _EARLIEST_YEAR <= full <= latest else None
    except ValueError:
        return None


def _certain(year: str, month: str, day: str) -> Readings:
    date = _date(year, month, day)
    return dict.fromkeys(DATE_ORDERS, date) if date else {}


def _is_certain(found: Readings) -> bool:
    return len(found) == len(DATE_ORDERS) and len(set(found.values())) == 1


def _decided(order: str, reason: str) -> Note:
    return Note("decided", "dates", f"{_ORDER_WORDS[order]}, {reason}", "--date-order")


def _find_order(
    unclear: dict[str, Readings], readings: dict[str, Readings], source: str, is_open: IsOpen | None
) -> tuple[str, Note]:
    possible = [order for order in DATE_ORDERS if all(order in found for found in unclear.values())]
    if not possible:
        best = max(DATE_ORDERS, key=lambda order: sum(order in found for found in unclear.values()))
        odd = next(text for text, found in unclear.items() if best not in found)
        raise InputError(
            f"{source}: most dates are {_ORDER_WORDS[best]}, but '{odd}' is not. A spreadsheet may have "
            "swapped some days and months. Export the file again, or give --date-order to drop the odd rows."
        )
    meanings = {order: sorted({found[order] for found in readings.values()}) for order in possible}
    differing = [text for text, found in unclear.items() if len({found[order] for order in possible}) > 1]
    if not differing:
        return possible[0], _decided(possible[0], "the only reading of these dates")
    example = differing[0]
    consecutive = [order for order, dates in meanings.items() if _typical_gap(dates) <= _LONGEST_WEEKEND]
    if len(consecutive) > 1 and len(unclear) < len(readings):  # the clear dates leave room for one reading
        spans = {order: meanings[order][-1] - meanings[order][0] for order in consecutive}
        consecutive = [order for order in consecutive if spans[order] == min(spans.values())]
    if len(consecutive) == 1:
        order, reason = consecutive[0], "any other order would put the days months apart"
    elif "dmy" in possible and all(re.search(r"\d\.\s?\d+\.\s?\d", text) for text in differing):
        order, reason = "dmy", "that is the custom with dots"
    elif is_open and len(traded := [order for order in possible if all(map(is_open, meanings[order]))]) == 1:
        order, reason = traded[0], "in any other order the exchange was shut"
    else:
        choices = " or ".join(f"{unclear[example][order]:%d %B %Y} (--date-order {order})" for order in possible)
        raise InputError(f"{source}: day and month are ambiguous. '{example}' may be {choices}. Say which.")
    text = f"day and month are ambiguous; '{example}' was read as {unclear[example][order]:%d %B %Y}, as {reason}"
    return order, Note("assumed", "dates", text, "--date-order")


def _typical_gap(dates: list[dt.date]) -> float:
    gaps = [(later - earlier).days for earlier, later in itertools.pairwise(dates)]
    return statistics.median_low(gaps) if gaps else float("inf")
