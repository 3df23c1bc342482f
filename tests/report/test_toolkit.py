import csv
import io
import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from execsim.report import formats
from execsim.report.document import Document, Figure, Plot, Section
from execsim.report.page import to_html
from execsim.report.plots import clock_axis, render
from execsim.report.terminal import table_text, to_text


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


def test_csv_is_what_pandas_would_write():
    times = pd.to_datetime(["2024-01-02 09:30", None, "2024-07-02 09:30", "2024-01-03 00:00"])
    frame = pd.DataFrame(
        {
            "float": [1.0, np.nan, -0.0, -np.inf],
            "narrow": np.array([0.1, 2, np.nan, 3], "float32"),
            "int": [1, -2, 3, 10**15],
            "nullable": pd.array([1, None, 2, 1], "Int64"),
            "bool": [True, False, True, True],
            "a,b": ['say "x"', None, "two\nlines", "暴落"],
            "category": pd.Categorical(["a", None, "b,", "a"]),
            "mixed": [1, True, None, [1, 2]],
            "naive": times,
            "zoned": times.tz_localize("America/New_York"),
            "date": times.normalize(),
        }
    )
    for part in (frame, frame[:0], frame[["float"]]):
        assert formats.to_csv(part) == part.to_csv(index=False, lineterminator="\r\n")


def test_csv_holds_every_number_exactly():
    random = np.random.default_rng(1)
    values = random.normal(size=2_000) * 10.0 ** random.integers(-30, 30, 2_000)
    assert list(map(float, formats.to_csv(pd.DataFrame({"x": values})).split()[1:])) == values.tolist()


def texts(plot):
    return [element.text for element in ElementTree.fromstring(render(plot)).findall(".//{*}text")]


def test_a_plot_leaves_any_script_as_text():
    assert "暴落 <b> $x$" in texts(Plot("暴落 <b>\x1b$x$", lambda axes: axes.plot([1, 2])))


@pytest.mark.parametrize(
    ("start", "minutes", "count", "wide", "expected"),
    [
        ("09:30", 5, 79, False, "10:00 11:00 12:00 13:00 14:00 15:00 16:00"),
        ("22:00", 30, 9, False, "22:00 22:30 23:00 23:30 00:00 00:30 01:00 01:30 02:00"),
        ("09:31", 7, 40, True, None),
        ("09:30", 5, 1, True, "09:30"),
    ],
)
def test_clock_labels_are_round_and_few(start, minutes, count, wide, expected):
    clocks = list(pd.date_range(f"2024-01-02 {start}", periods=count, freq=f"{minutes}min").strftime("%H:%M"))
    labels = [text for text in texts(Plot("", lambda axes: clock_axis(axes, clocks), wide)) if ":" in text]
    assert labels == expected.split() if expected else 5 <= len(labels) <= 16


def test_a_page_leads_with_the_answer_and_ends_with_diagnostics():
    sections = [Section("Solver", "x", diagnostic=True), Section("Evidence"), Section("Unseen", on_page=False)]
    picture = [Plot("Picture", lambda axes: None)]
    page = to_html(Document("T", "", ["Verdict"], sections, ["Caveat"], [Figure("Cost <b>", "1")], picture))
    places = [page.index(word) for word in ("Verdict", "Cost &lt;b&gt;", '"Picture"', "Evidence", "Caveat", "Solver")]
    assert places == sorted(places)
    assert "Unseen" not in page


def test_a_long_csv_keeps_its_rows_in_order():
    frame = pd.DataFrame({"row": range(150_000), "half": np.arange(150_000) / 2, "name": ["a", "bb", None] * 50_000})
    assert formats.to_csv(frame) == frame.to_csv(index=False, lineterminator="\r\n")


def test_a_terminal_leads_with_the_answer_too():
    sections = [Section("Solver", "x", diagnostic=True), Section("Evidence", "y")]
    text = to_text(Document("Title", "", ["Verdict"], sections, ["Caveat"]))
    assert text.split() == ["Title", "Verdict", "Evidence", "y", "Caveat", "Solver", "x"]
