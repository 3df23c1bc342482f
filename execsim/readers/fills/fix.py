"""A FIX log as a table of its execution reports."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from execsim.errors import InputError
from execsim.readers.tables.table import TEXT, Table

FIX_START = re.compile(rb"8=FIXT?\.\d\.\d(\x01|\^A|<SOH>|\\x01|\\u?0*01|[|;,^ ]|\xe2\x90\x81|\xe2\x98\xba) ?(9|35)=")
# Where a heading has several tags, the first that a message holds counts.
_TAGS = {
    "TransactTime (UTC)": (60, 122, 52),
    "Symbol": (55, 48),
    "Side": (54,),
    "LastQty": (32,),
    "LastPx": (31,),
    "CumQty": (14,),
    "AvgPx": (6,),
    "OrderID": (37, 11),
    "ExecID": (17, 571),
    "ExecRefID": (19, 572),
    "ExecType": (150,),
    "ExecTransType": (20, 487),
    "OrdStatus": (39,),
    "Commission": (12,),
    "Currency": (15,),
    "ContractMultiplier": (231,),
    "SecurityType": (167,),
    "MaturityMonthYear": (200, 541),
    "StrikePrice": (202,),
    "PutOrCall": (201,),
    "Account": (1,),
    "LastMkt": (30,),
}
_SIDES = dict.fromkeys("13", "buy") | dict.fromkeys("2456", "sell")
_PER_UNIT, _PERCENT, _WHOLE_SPREAD = "1", "2", "3"


def execution_reports(text: bytes, name: str, delimiter: bytes) -> Table:
    """Read messages of type 8 and AE, whatever a logger has written around them. The index counts messages."""
    plain = text.replace(delimiter, b"\x01").replace(b"\x01 ", b"\x01")
    whole = pa.array([plain], pa.large_binary()).cast(pa.large_string())
    messages = pc.split_pattern(whole, "8=FIX").flatten()[1:]
    is_report = pc.match_substring_regex(messages, "\x0135=(8|AE)\x01")
    numbers, messages = np.flatnonzero(is_report) + 1, messages.filter(is_report)
    if not len(messages):
        raise InputError(f"{name} is a FIX log without execution reports (35=8). Give the drop copy.")

    def field(*tags: int) -> "pd.Series[Any]":
        found = [pc.struct_field(pc.extract_regex(messages, f"\x01{tag}=(?P<v>[^\x01\r\n]+)"), 0) for tag in tags]
        return pd.Series(pd.arrays.ArrowStringArray(pc.coalesce(*found)), numbers)

    def number(cells: "pd.Series[Any]") -> "pd.Series[Any]":
        return pd.to_numeric(cells, errors="coerce").astype(float)

    cells = pd.DataFrame({heading: field(*tags) for heading, tags in _TAGS.items()})
    cells["Side"] = cells["Side"].map(_SIDES).astype(TEXT)
    if cells["Commission"].notna().any():
        basis, size = field(13).fillna(""), number(cells["LastQty"])
        scale = np.select([basis == _PER_UNIT, basis == _PERCENT], [size, size * number(cells["LastPx"]) / 100], 1.0)
        cells["Commission"] = number(cells["Commission"]) * scale
    cells = cells[field(442).fillna("") != _WHOLE_SPREAD]  # its legs are reported too
    ended = field(10).notna()
    unfinished = numbers[~ended & (ended.mean() > 0.5)].tolist()
    header = tuple(cells.columns)
    return Table((name,), header, cells.set_axis(range(len(header)), axis="columns"), ragged=tuple(unfinished))
