"""Timestamps in a table's cells: text, epochs, spreadsheet days, or a date beside a time of day."""

import contextlib
import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from execsim.readers.tables.dates import YEARS_AHEAD, IsOpen, date_readings, parse_dates
from execsim.readers.tables.notes import Note
from execsim.readers.tables.table import TEXT, Table
from execsim.readers.tables.zones import Times, known_zone, to_utc, to_wall

TimeKind = Literal["zoned", "naive", "date", "clock"]

_SECOND, _DAY = 10**9, 86_400 * 10**9
_BLOCK, _LONGEST_STAMP = 2**18, 100
_NAT = np.iinfo(np.int64).min
_EPOCH_SECONDS = (4e8, 2.2e9)  # 1982 to 2039
_SHEET_DAYS = (30_000, 52_000)  # the same years, as spreadsheets count days
_SHEET_DAY_OF_1970 = 25_569
_NUMBER = r"^\d+([.,]\d+)?([eE]\+?\d+)?$"
_PARTS = r"^(?P<date>.*?)(?:^|[\sT_,;:-])(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,:]\d+)?)?)(?P<rest>(?:[^\d:].*)?)$"
_RESPELLINGS = (
    (r"^((?:19|20)\d\d[01]\d[0-3]\d)[ T_;,-]*([0-2]\d)([0-5]\d)([0-5]\d) ?(\d+)$", r"\1 \2:\3:\4.\5"),
    (r"^((?:19|20)\d\d[01]\d[0-3]\d)[ T_;,-]*([0-2]\d)([0-5]\d)([0-5]\d)", r"\1 \2:\3:\4"),
    (r"^((?:19|20)\d\d[01]\d[0-3]\d)[ T_;,-]*([0-2]\d)([0-5]\d)($|[^\d:.])", r"\1 \2:\3\4"),
    (r"^(\d+[-/.]\d+[-/.]\d+)[ T_]+([0-2]\d)([0-5]\d)([0-5]\d)$", r"\1 \2:\3:\4"),
    (r"^(\d+[-/.]\d+[-/.]\d+)[ T_]+([0-2]?\d)[.h]?([0-5]\d)$", r"\1 \2:\3"),
    (r"^(\d+[-/.]\d+[-/.]\d+)[ T_]+([0-2]?\d)[.-]([0-5]\d)[.-]([0-5]\d)$", r"\1 \2:\3:\4"),
    (r"(\d+) ?[時时시点] ?(\d\d) ?[分분] ?(\d\d) ?[秒초]", r" \1:\2:\3"),
    (r"(\d+) ?[時时시点] ?(\d\d) ?[分분]", r" \1:\2"),
    (r"([日前後午전후])(\d+:)", r"\1 \2"),
)
_HALF_DAY = re.compile(r"(?i)(?<![a-z])(?:(a\.?\s?m)|p\.?\s?m)(?![a-z])\.?|(午前|上午|오전)|午後|下午|오후")
_ZONE = re.compile(r"(?:UTC|GMT)?\s?[+-]\d{1,2}:?(?:\d\d)?(?![\d/-])|[A-Za-z]+/[A-Za-z_/]+|\b[A-Z]{1,4}\b")
# CST, IST and BST each name several zones, so timestamps that carry them count as naive.
_OFFSETS = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_OFFSETS |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}


@dataclass(frozen=True)
class Timestamps:
    """A column's times: UTC where `zoned`, wall-clock elsewhere, and NaT where unreadable.

    `ruined` marks epochs that a spreadsheet has rounded; they are NaT too. `zone` is the zone of a typed
    column, if it has one.
    """

    values: Times
    zoned: NDArray[np.bool_]
    ruined: NDArray[np.bool_]
    notes: list[Note] = field(default_factory=list)
    zone: dt.tzinfo | None = None


def time_kind(cells: "pd.Series[Any]") -> TimeKind | None:
    """Say from a sample of its cells what a column tells of time. Plain numbers are never a clock here."""
    cells = cells.iloc[:: len(cells) // 100_000 + 1]
    cells = cells.dropna() if cells.hasnans else cells
    spread = np.linspace(0, len(cells) - 1, min(len(cells), 41)).astype(int)
    sample = cells.iloc[np.union1d(spread, np.arange(min(len(cells), 5)))]
    if sample.empty:
        return None

    def any_reading(texts: list[str]) -> dict[str, dt.date]:
        return {text: min(found.values()) for text in texts if (found := date_readings(text))}

    stamps, has_clock = _parse(sample, any_reading)
    readable = ~np.isnat(stamps.values)
    if (readable | stamps.ruined).mean() < 0.5:
        return "clock" if has_clock.mean() >= 0.5 else None
    at_midnight = stamps.values[readable].astype(np.int64) % _DAY == 0
    if stamps.zone is not None:
        at_midnight = to_wall(stamps.values[readable], stamps.zone).view(np.int64) % _DAY == 0
    if at_midnight.all() and not stamps.ruined.any() and (stamps.zone or not stamps.zoned.any()):
        return "date"
    return "zoned" if (stamps.zoned | stamps.ruined).any() else "naive"


def parse_times(
    table: Table, column: int, clock: int | None = None, date_order: str | None = None, is_open: IsOpen | None = None
) -> Timestamps:
    """Read a column of timestamps, or a column of dates with the times of day in the column `clock`."""
    notes: list[Note] = []

    def one_reading(texts: list[str]) -> dict[str, dt.date]:
        dates, found = parse_dates(texts, date_order, table.name, is_open)
        notes.extend(found)
        return dates

    cells = table.cells[column]
    if clock is not None:
        halves = _by_distinct(cells, _date_text), _by_distinct(table.cells[clock], _clock_text)
        cells = pd.Series(pd.arrays.ArrowStringArray(pc.binary_join_element_wise(*halves, " ")), cells.index)
    stamps, has_clock = _parse(cells, one_reading)
    # A spreadsheet leaves the time off at midnight. Where hardly a bar is near midnight, it has been lost.
    bare = ~has_clock & ~np.isnat(stamps.values)
    if 0 < bare.mean() < 0.5 and not (stamps.values[has_clock].astype(np.int64) % _DAY <= _DAY // 24).any():
        stamps.values[bare] = np.datetime64("NaT")
    return replace(stamps, notes=notes)


def _parse(
    cells: "pd.Series[Any]", read_dates: Callable[[list[str]], dict[str, dt.date]]
) -> tuple[Timestamps, NDArray[np.bool_]]:
    """Return the timestamps, and which cells hold a time of day."""
    nowhere = np.zeros(len(cells), bool)
    if cells.dtype.kind == "M":
        zone, typed = getattr(cells.dtype, "tz", None), _plausible(cells.to_numpy(f"datetime64[{cells.dt.unit}]"))
        return Timestamps(typed, nowhere | bool(zone), nowhere, zone=zone), ~nowhere
    if plain_stamps := _from_iso(cells):
        return plain_stamps, ~np.isnat(plain_stamps.values)
    if cells.dtype.kind == "i" and (epochs := _from_epochs(cells.to_numpy(np.int64, na_value=0))) is not None:
        return Timestamps(epochs, ~nowhere, nowhere), ~nowhere
    text = _arrow_text(cells)
    values, zoned, ruined = _from_numbers(text)
    has_clock = values != _NAT
    rest = np.flatnonzero(~has_clock & ~ruined & text.is_valid().to_numpy(zero_copy_only=False))
    if len(rest):
        values[rest], zoned[rest], has_clock[rest] = _from_text(
            text if len(rest) == len(text) else text.take(rest), read_dates
        )
    return Timestamps(values.view("datetime64[ns]"), zoned, ruined), has_clock


def _from_iso(cells: "pd.Series[Any]") -> Timestamps | None:
    """Arrow reads ISO 8601 many times faster, if every cell is written so and has a time of day."""
    text = pa.array(cells) if cells.dtype == TEXT else None
    if text is None or (pc.min(pc.binary_length(text)).as_py() or 0) < len("2024-01-02 09:30"):
        return None
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            pc.cast(text[:10], pa.timestamp("ns", zone))  # failing on every cell is slow
            values = _plausible(pc.cast(text, pa.timestamp("ns", zone)).to_numpy(zero_copy_only=False))
            return Timestamps(values, ~np.isnat(values) & bool(zone), np.zeros(len(values), bool))
    return None


def _from_epochs(numbers: NDArray[np.int64]) -> Times | None:
    """Whole numbers need no parsing, if all are epochs in one unit and too few are round to have been rounded."""
    for unit in (1, 10**3, 10**6, 10**9):
        if len(numbers) and _EPOCH_SECONDS[0] * unit <= numbers.min() and numbers.max() < _EPOCH_SECONDS[1] * unit:
            is_sound = (numbers % (1000 * unit) == 0).mean() < 0.25
            return (numbers * (_SECOND // unit)).view("datetime64[ns]") if is_sound else None
    return None


def _plausible(times: Times) -> Times:
    """Return nanoseconds, with NaT for a placeholder such as 1970-01-01 or 9999-12-31."""
    latest = np.datetime64(f"{dt.date.today().year + YEARS_AHEAD}-12-31")
    within = (times >= np.datetime64("1970-02-01")) & (times <= latest)
    return np.where(within, times, np.datetime64("NaT", "s")).astype("datetime64[ns]", copy=False)


def _by_distinct(cells: "pd.Series[Any]", respell: Callable[["pd.Series[Any]"], "pd.Series[Any]"]) -> Any:
    codes, distinct = pd.factorize(cells)
    text = pa.array(respell(pd.Series(distinct)).tolist(), pa.string(), from_pandas=True)
    return text.take(pa.array(codes, mask=codes < 0))


def _arrow_text(cells: "pd.Series[Any]") -> Any:
    if cells.dtype.kind == "f" and (cells.dropna() % 1 == 0).all() and cells.abs().max() < 9e18:
        cells = cells.astype("Int64")
    text = pc.cast(pa.array(cells), pa.string())
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        text = pa.array([cell and unicodedata.normalize("NFKC", cell) for cell in text.to_pylist()], pa.string())
    return pc.replace_substring_regex(pc.utf8_trim(text, "='\""), r"^(\d+)\.0+$", r"\1")


def _flags(found: Any) -> NDArray[np.bool_]:
    return np.array(found.fill_null(False).to_numpy(zero_copy_only=False), bool)


def _from_numbers(text: Any) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.bool_]]:
    """Read epochs in any unit, cell by cell, and spreadsheet day counts. Return values, zoned and ruined."""
    values, zoned = np.full(len(text), _NAT), np.zeros(len(text), bool)
    numeric = pc.match_substring_regex(text, _NUMBER)
    if not pc.any(numeric).as_py():
        return values, zoned, zoned.copy()
    plain = pc.replace_substring(pc.if_else(numeric, text, None), ",", ".")
    numbers = pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False)
    for unit in (1, 1e3, 1e6, 1e9):
        fits = (numbers >= _EPOCH_SECONDS[0] * unit) & (numbers < _EPOCH_SECONDS[1] * unit)
        values[fits] = np.round(numbers[fits] / unit * 1e6).astype(np.int64) * 1000
        zoned |= fits
    # Rounding to a few digits leaves whole hundreds of seconds, and the same one row after row.
    scientific = _flags(pc.match_substring(text, "e", ignore_case=True)) & zoned
    hundreds = zoned & (values % (100 * _SECOND) == 0)
    thousands = zoned & (values % (1000 * _SECOND) == 0)
    ruined = np.zeros(len(text), bool)
    if hundreds[scientific].all() and (thousands[scientific].all() or (values[scientific] % (60 * _SECOND)).any()):
        ruined = scientific
    repeated = thousands & ~scientific & (values == np.roll(values, 1))
    if repeated.sum() > max((zoned & ~scientific).sum() / 4, 2):
        ruined = ruined | (thousands & np.isin(values, values[repeated]))
    values[ruined] = _NAT
    days = (numbers > _SHEET_DAYS[0]) & (numbers < _SHEET_DAYS[1])
    if days.sum() * 2 > np.isfinite(numbers).sum() and days.sum() >= (numbers > 0).sum() * 0.9:
        values[days] = np.round((numbers[days] - _SHEET_DAY_OF_1970) * 86_400).astype(np.int64) * _SECOND
    return values, zoned & ~ruined, ruined


def _from_text(
    text: Any, read_dates: Callable[[list[str]], dict[str, dt.date]]
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.bool_]]:
    """Split each timestamp in two and read each distinct half once. Return values, zoned and has-a-clock."""
    blocks = [_halves(text[at : at + _BLOCK]) for at in range(0, len(text), _BLOCK)]
    (day_numbers, day_texts), (clock_numbers, clock_texts) = (_distinct([b[n] for b in blocks]) for n in (0, 1))
    date_texts, halves, zones = zip(*map(_split_day, day_texts), strict=True)
    dates = read_dates(list(dict.fromkeys(date_texts)))
    days = np.array([dates.get(text, "NaT") for text in date_texts], "datetime64[ns]").view(np.int64)[day_numbers]
    clocks = np.array([_clock(text) for text in clock_texts])[clock_numbers]
    half = np.array(halves)[day_numbers]
    readable = (days != _NAT) & (clocks >= 0)
    clocks = np.where((half >= 0) & (clocks < _DAY // 24 * 13), clocks % (_DAY // 2) + half * (_DAY // 2), clocks)
    values, zoned = np.where(readable, days + clocks, _NAT), np.zeros(len(text), bool)
    for zone in set(filter(None, zones)):
        rows = np.array([other == zone for other in zones])[day_numbers]
        values[rows] = to_utc(values[rows].view("datetime64[ns]"), zone).view(np.int64)
        zoned |= rows
    return values, zoned, np.concatenate([block[2] for block in blocks])


def _halves(text: Any) -> tuple[Any, Any, NDArray[np.bool_]]:
    """Return all of each timestamp but its clock, its clock, and whether it has one."""
    text = pc.utf8_slice_codeunits(text, 0, _LONGEST_STAMP)
    parts = pc.extract_regex(text, _PARTS)
    if parts.null_count:
        for pattern, replacement in _RESPELLINGS:
            text = pc.replace_substring_regex(text, pattern, replacement)
        parts = pc.extract_regex(text, _PARTS)
    date, clock, rest = parts.flatten()
    days = pc.coalesce(pc.binary_join_element_wise(date, rest, "\n"), text)
    return days.dictionary_encode(), clock.fill_null("0:00").dictionary_encode(), _flags(parts.is_valid())


def _distinct(blocks: list[Any]) -> tuple[NDArray[np.int32], list[str]]:
    encoded = pa.chunked_array(blocks).unify_dictionaries().combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


def _split_day(text: str) -> tuple[str, int, dt.tzinfo | None]:
    """From all of a timestamp but its clock: the date, 0 for a.m. or 1 for p.m. (else -1), and the zone."""
    half = _HALF_DAY.search(text)
    date, _, rest = _HALF_DAY.sub(" ", text).partition("\n")
    rest, zone = re.sub(r"\(.*\)", "", rest), None
    for found in _ZONE.findall(rest):
        zone = known_zone(f"UTC{_OFFSETS[found]:+}" if found in _OFFSETS else found)
        if zone:
            rest = re.sub(r"\[.*\]", "", rest.replace(found, "", 1))
            break
    return f"{date} {rest}".strip(), -1 if half is None else int(not any(half.groups())), zone


def _clock(text: str) -> int:
    """Nanoseconds since midnight, or -1 if there is no such time."""
    hour, minute, second, fraction = [*re.split("[:.,]", text), "0", "0"][:4]
    value = (int(hour) * 3600 + int(minute) * 60 + int(second)) * _SECOND + int(fraction[:9].ljust(9, "0"))
    return value if int(minute) < 60 and int(second) < 60 and value <= _DAY else -1


def _format(times: "pd.Series[Any]", pattern: str) -> "pd.Series[Any]":
    return pd.Series(times.dt.strftime(pattern), dtype=TEXT)


def _date_text(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    if cells.dtype.kind == "M":
        return _format(cells, "%Y-%m-%d")
    text = _arrow_text(cells)
    values, zoned, _ = _from_numbers(text)
    counted = (values != _NAT) & ~zoned
    if counted.sum() * 2 > len(cells):
        return _format(pd.Series(values.view("datetime64[ns]"), cells.index), "%Y-%m-%d")
    text = pc.replace_substring_regex(text, r"[ T]+(0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$", "")
    return pd.Series(text.to_numpy(zero_copy_only=False), cells.index, dtype=TEXT)


def _clock_text(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Write times of day with colons. They may come as 930, 93000, 93000000, 9.30.00 or 0.39583."""
    if cells.dtype.kind == "M":
        return _format(cells, "%H:%M:%S.%f")
    texts = [
        re.sub(r"^(\d+[-/.]\d+[-/.]\d+|0 days)[ T]+", "", text[:_LONGEST_STAMP])
        for text in _arrow_text(cells).to_pylist()
    ]
    longest = max((len(text) for text in texts if text.isdecimal() and len(text) <= 9), default=0)
    past_midnight = sum(text.isdecimal() and int(text) > 2400 for text in texts) > 1
    width = 4 if longest <= 4 and not past_midnight else 6 if longest <= 6 else 9
    is_share_of_day = any(re.fullmatch(r"0?[.,]\d{3,}", text) for text in texts)

    def respell(text: str) -> str:
        if is_share_of_day and re.fullmatch(r"0|0?[.,][0-9]+", text):
            return str(dt.timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)))
        if text.isdecimal() and len(text) <= width:
            digits = text.zfill(width).ljust(9, "0")
            return f"{digits[:2]}:{digits[2:4]}:{digits[4:6]}.{digits[6:]}"
        return text.replace(".", ":") if re.fullmatch(r"\d\d?(\.\d\d){1,2}", text) else text

    return pd.Series(map(respell, texts), dtype=TEXT)
