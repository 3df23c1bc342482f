"""Time zones as users name them, and wall-clock timestamps turned into UTC."""

import datetime as dt
import functools
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError

Times = NDArray[np.datetime64]

# Where exchanges, vendors and their users keep their clocks; the likeliest come first.
COMMON_ZONES = (
    "UTC",
    "America/New_York",
    "America/Chicago",
    "America/Los_Angeles",
    "America/Denver",
    "Europe/London",
    "Europe/Warsaw",
    "Europe/Athens",
    "Europe/Moscow",
    "Asia/Tokyo",
    "Asia/Shanghai",
    "Asia/Kolkata",
    "Asia/Dubai",
    "Asia/Bangkok",
    "Australia/Sydney",
    "America/Sao_Paulo",
    "Africa/Johannesburg",
    "Pacific/Auckland",
    "UTC-05:00",
)
_SHORT_NAMES = {
    "z": "UTC",
    "gmt": "UTC",
    "et": "America/New_York",
    "ct": "America/Chicago",
    "pt": "America/Los_Angeles",
    "jst": "Asia/Tokyo",
    "kst": "Asia/Seoul",
    "hkt": "Asia/Hong_Kong",
    "sgt": "Asia/Singapore",
    "msk": "Europe/Moscow",
}
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?")


@functools.cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()} | _SHORT_NAMES


def known_zone(name: str) -> dt.tzinfo | None:
    """Return the zone with this IANA name, in any case, or this offset, such as UTC+3."""
    key = name.strip().lower().replace(" ", "_") if "/" in name else name.strip().lower()
    if (offset := _OFFSET.fullmatch(key)) and int(offset[2]) <= 14:
        size = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(-size if offset[1] == "-" else size)
    if name in COMMON_ZONES:  # listing every zone takes a while
        return zoneinfo.ZoneInfo(name)
    return zoneinfo.ZoneInfo(_zone_names()[key]) if key and key in _zone_names() else None


def find_zone(name: str) -> dt.tzinfo:
    """Return the zone that a user named, or say how zones are named."""
    if zone := known_zone(name):
        return zone
    city = "/" + name.strip().lower().replace(" ", "_").rpartition("/")[2]
    nearest = sorted(full for key, full in _zone_names().items() if key.endswith(city))
    hint = f"Did you mean {nearest[0]}?" if nearest else "Use a name such as America/New_York, UTC or UTC+3."
    raise InputError(f"Unknown time zone '{name}'. {hint}")


def to_utc(wall: Times, zone: dt.tzinfo) -> Times:
    """Convert wall-clock timestamps, in the order of their file. A time that the clocks skipped becomes NaT.

    The hour that happens twice is told apart by where the timestamps step back.
    """

    def localized(wall: Times, ambiguous: Any) -> Times:
        zoned = pd.DatetimeIndex(wall).tz_localize(zone, ambiguous=ambiguous, nonexistent="NaT")
        return np.array(zoned.tz_convert(None), "datetime64[ns]")

    summer = localized(wall, "NaT")
    twice = np.flatnonzero(np.isnat(summer) & ~np.isnat(wall))
    summer[twice] = localized(wall[twice], np.ones(len(twice), bool))
    twice = twice[~np.isnat(summer[twice])]
    if not len(twice):
        return summer
    steps = np.diff(wall[~np.isnat(wall)]).astype(np.int64)
    if (steps < 0).sum() > (steps > 0).sum():
        twice = twice[::-1]
    for run in np.split(twice, np.flatnonzero(np.abs(np.diff(twice)) > 1) + 1):
        back = np.flatnonzero(wall[run][1:] < wall[run][:-1])
        second = run[back[0] + 1 :] if len(back) else run[1:] if len(run) == 2 else run[:0]
        if len(back) or wall[run[0]] == wall[run[-1]]:
            summer[second] = localized(wall[second], np.zeros(len(second), bool))
    return summer


def to_wall(utc: Times, zone: dt.tzinfo) -> Times:
    """Return what a clock in the zone showed at each UTC time."""
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy("datetime64[ns]")
