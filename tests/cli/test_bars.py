import dataclasses
import inspect

import pandas as pd
import pytest

from execsim import read_bars, sample_bars
from execsim.cli.flags import BarFlags
from tests.readers.bar_files import extended, plain, write


def test_json_covers_extended_hours_in_utc(cli, tmp_path):
    frame = extended()
    path = write(tmp_path, plain(frame, zone="UTC", end_minutes=5))
    found = cli("bars", path, "--exchange", "XNYS", "--tz", "UTC", "--stamps", "end", "--json").json
    assert dict(list(found.items())[:6]) == {
        "bars": 768,
        "bar_seconds": 300,
        "first_start": "2024-03-07T09:00:00+00:00",
        "last_start": "2024-03-13T23:55:00+00:00",
        "last_close": frame["close"].iloc[-1],
        "total_volume": frame["volume"].sum(),
    }
    assert found["symbols"][0]["bars_in_hours"] == 312


def test_the_account_names_each_decision_with_its_flag(cli, tmp_path):
    frame = extended()
    out = cli("bars", write(tmp_path, plain(pd.concat([frame, frame[:2]]))), "--exchange", "XNYS").out
    for expected in ("America/New_York", "--tz", "5m", "--bar-size", "bar starts", "--stamps", "dropped 2 rows"):
        assert expected in out
    assert max(map(len, out.splitlines())) <= 80


def test_bad_input_exits_with_2(cli, tmp_path):
    finished = cli("bars", tmp_path / "absent.csv")
    assert (finished.status, finished.out) == (2, "")
    assert "absent.csv: No such file" in finished.err


def test_flags_are_the_keywords_of_read_bars():
    assert [field.name for field in dataclasses.fields(BarFlags)] == list(inspect.signature(read_bars).parameters)[1:]


@pytest.mark.parametrize("name", ["sample.csv", "sample.csv.gz", "sample.parquet"])
def test_sample_bars_read_back_labelled_and_with_their_calendar(cli, tmp_path, name):
    assert "synthetic" in cli("sample-bars", "--out", tmp_path / name, "--days", 3, "--exchange", "XTKS").out
    bars = read_bars(tmp_path / name)
    assert (bars.synthetic, bars.calendar.name, bars.warnings) == (True, "XTKS", [])
    pd.testing.assert_frame_equal(bars.frame, sample_bars(days=3, exchange="XTKS").frame)
    assert repr(bars).startswith("Synthetic bars")


def test_sample_bars_replace_only_a_sample(cli, tmp_path):
    for _ in range(2):
        assert cli("sample-bars", "--out", tmp_path / "sample.csv", "--days", 2).status == 0
    real = write(tmp_path, text := extended().to_csv())
    assert cli("sample-bars", "--out", real).status == 2
    assert real.read_bytes() == text.encode()
    assert not read_bars(real).synthetic


def test_a_folder_is_read_without_the_reports_in_it(cli, tmp_path):
    frame = extended()
    write(tmp_path, plain(frame))
    assert cli("bars", tmp_path, "--exchange", "XNYS", "--out", tmp_path / "report").status == 0
    write(tmp_path, plain(frame[:192]))
    assert len(read_bars(tmp_path, exchange="XNYS")) == 192
    assert len(read_bars(tmp_path / "report", exchange="XNYS")) == 768
