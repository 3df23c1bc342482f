"""Numbers as text, and tables as CSV and JSON."""

import datetime
import json
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_STARTS_LIKE_A_NUMBER = re.compile(r"[-+<>\[(]?\d|-?$")


def number(value: float, decimals: int, *, signed: bool = False) -> str:
    """Format with thousands separators, and a dash for a missing value."""
    if pd.isna(value):
        return "-"
    if abs(value) >= 1e15:
        return f"{value:.3e}"
    return f"{value:{'+' if signed else ''}z,.{decimals}f}"


def with_interval(value: float, half_width: float, decimals: int, *, signed: bool = False) -> str:
    """Format an estimate with its interval, adding up to two decimals if that would otherwise read as zero."""
    if pd.isna(value) or not math.isfinite(half_width):
        return number(value, decimals, signed=signed)
    if half_width > 0:
        decimals = min(max(decimals, -math.floor(math.log10(half_width))), decimals + 2)
    return f"{number(value, decimals, signed=signed)} ± {number(half_width, decimals)}"


def numbers(values: Iterable[float], decimals: int, *, signed: bool = False) -> list[str]:
    """Format a column."""
    return [number(value, decimals, signed=signed) for value in values]


def differences(rows: pd.DataFrame, column: str, decimals: int) -> list[str]:
    """Format a column of differences with the intervals that its `_high` column gives."""
    pairs = zip(rows[column], rows[f"{column}_high"], strict=True)
    return [with_interval(value, high - value, decimals, signed=True) for value, high in pairs]


def percent(share: float, decimals: int = 1) -> str:
    """Format a share of one."""
    return "-" if pd.isna(share) else f"{share:z.{decimals}%}"


def quantity(shares: float) -> str:
    """Format a quantity with the decimals that it has."""
    return f"{shares:z,.10f}".rstrip("0").rstrip(".") if shares % 1 else f"{shares:z,.0f}"


def cost_decimals(unit: str) -> int:
    """The decimals that suit a cost in "bps" or "standardised" units."""
    return 2 if unit == "bps" else 4


def price_decimals(price: float) -> int:
    """The decimals that give prices near this one six digits, and at least cents."""
    return max(2, 5 - math.floor(math.log10(price)))


def is_prose(cells: Iterable[object]) -> bool:
    """Whether a formatted column holds words, which are set left and may wrap, and not numbers."""
    texts = [str(cell) for cell in cells]
    return any(len(text) > 32 for text in texts) or not any(
        text and _STARTS_LIKE_A_NUMBER.match(text) for text in texts
    )


def to_csv(frame: pd.DataFrame) -> str:
    """Write CSV in which no text can run as a spreadsheet formula. A named index becomes a column."""
    from execsim.report.csv_text import csv_bytes

    return csv_bytes(with_index(frame)).decode()


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return a table's rows for JSON. A named index becomes a column."""
    return with_index(frame).to_dict("records")


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with a named index among the columns."""
    return frame.reset_index(drop=not any(frame.index.names))


def to_json(content: Any) -> str:
    """Write strict JSON: missing and infinite numbers become null, and times ISO text."""
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
