"""CSV as pandas lays it out, but made by Arrow on all cores: a backtest's decisions run to a million rows."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from execsim.kernels import in_parallel

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_ROWS_AT_ONCE = 2**16
_TEXT = pa.large_string()


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Write the columns, without the index, as UTF-8 in which no text can run as a spreadsheet formula."""
    header = ",".join(map(_cell, frame.columns)).encode() + b"\r\n"
    if frame.empty:
        return header
    columns = [_prepared(column) for _, column in frame.items()]

    def lines(start: int) -> Any:
        cells = [_as_text(column.slice(start, _ROWS_AT_ONCE)) for column in columns]
        if len(cells) == 1:  # an empty line would be skipped by a reader
            cells = [compute.if_else(compute.equal(cells[0], ""), pa.scalar('""', _TEXT), cells[0])]
        rows = _joined([*cells[:-1], _joined([cells[-1], pa.scalar("\r\n", _TEXT)], "")], ",")
        return rows.buffers()[2][: compute.sum(compute.binary_length(rows)).as_py()]

    return b"".join([header, *in_parallel(lines, range(0, len(frame), _ROWS_AT_ONCE))])


def _prepared(column: "pd.Series[Any]") -> Any:
    """Return doubles as they are, and anything else with each distinct value formatted once."""
    kind = column.dtype.kind
    if column.dtype == np.float64:
        return pa.array(column.to_numpy(), from_pandas=True)
    if kind == "f" or (column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "date")):
        return pa.array(map(_cell, column.to_numpy()), _TEXT)  # 1 and True would be taken for one value
    codes, values = column.factorize()
    cells = values.astype(str) if kind in "mMiu" else map(_cell, values)
    return pa.DictionaryArray.from_arrays(np.where(codes < 0, len(values), codes), pa.array([*cells, ""], _TEXT))


def _as_text(column: Any) -> Any:
    cells = column.cast(_TEXT)
    if column.type != pa.float64():
        return cells
    whole = compute.ascii_is_decimal(compute.ascii_ltrim(cells, "-"))
    if compute.any(whole).as_py():  # or the column could be read back as integers
        cells = _joined([cells, compute.if_else(whole, pa.scalar(".0", _TEXT), pa.scalar("", _TEXT))], "")
    return cells.fill_null("")


def _joined(parts: list[Any], separator: str) -> Any:
    return compute.binary_join_element_wise(*parts, pa.scalar(separator, _TEXT))


def _cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    text = str(value).encode(errors="replace").decode()
    text = f"'{text}" if isinstance(value, str) and _FORMULA_START.match(text) else text
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,"\r\n]', text) else text
