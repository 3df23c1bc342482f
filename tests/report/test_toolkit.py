import csv
import io
import json

import numpy as np
import pandas as pd

from execsim.report import formats
from execsim.report.terminal import table_text


def test_text_cannot_run_as_a_formula_but_negative_numbers_stay_numbers():
    frame = pd.DataFrame({"=head": ["=1+1", " @x", "-2", "plain", "a\r=b"], "cost": [-1.5] * 5})
    rows = list(csv.reader(io.StringIO(formats.to_csv(frame), newline="")))
    assert [row[0] for row in rows] == ["'=head", "'=1+1", "' @x", "'-2", "plain", "a\r=b"]
    assert rows[1][1] == "-1.5"


def test_json_is_strict():
    content = {"values": np.array([np.nan, np.inf, 1.0]), "count": np.int64(2), "when": pd.Timestamp("2024-01-02")}
    assert json.loads(formats.to_json(content)) == {
        "values": [None, None, 1],
        "count": 2,
        "when": "2024-01-02T00:00:00",
    }


def test_a_small_interval_never_reads_as_zero():
    assert formats.with_interval(-0.00231, 0.00004, 4, signed=True) == "-0.00231 ± 0.00004"
    assert formats.with_interval(1234.5, 12, 2) == "1,234.50 ± 12.00"


def test_a_wide_table_is_split_and_no_number_is_cut():
    frame = pd.DataFrame({"name": ["a\x1b[2Jb"]} | {f"c{column}": [f"{column}.123456789"] for column in range(20)})
    text = table_text(frame, 60)
    assert max(map(len, text.splitlines())) <= 60
    assert set(frame.iloc[0, 1:]) <= set(text.split())
    assert "\x1b" not in text
