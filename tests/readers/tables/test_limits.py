import gzip
import io

import openpyxl
import pandas as pd
import pytest

from execsim import InputError, read_bars
from execsim.readers.tables import delimited
from execsim.readers.tables.limits import LIMITS
from tests.readers.bar_files import assert_same, plain, truth, write
from tests.readers.damage import saved, zipped

BARS = truth()
TEXT = plain(BARS)


def stray_cell():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", "x"
    return saved(book.save)


def packed(times):
    return zipped("XYZ.zip", packed(times - 1)) if times else TEXT


OVERSIZED = {
    "bytes in a line": lambda: "1," * 5_000_000,
    "columns": lambda: ("1," * 100_000 + "\n") * 11,
    "cells in a workbook": stray_cell,
    "levels of nesting": lambda: "[" * 100_000,
    "layers of packing": lambda: packed(6),
    "bytes unpacked for each byte packed": lambda: gzip.compress(bytes(2**20)) * 5000,
}


@pytest.mark.parametrize("what", OVERSIZED)
def test_an_oversized_file_is_refused_by_name(tmp_path, what):
    with pytest.raises(InputError, match=rf"XYZ\.csv.* is over the limit of [\d,]+ {what}\."):
        read_bars(write(tmp_path, OVERSIZED[what]()))


@pytest.mark.parametrize(
    ("what", "content"),
    [
        ("bytes", TEXT),
        ("bytes", gzip.compress(b"1,2,3\n" * 999, mtime=0)),
        ("rows", TEXT),
        ("rows", saved(BARS.to_parquet)),
        ("cells", TEXT),
        ("values in one JSON document", BARS.to_json(date_format="iso")),
        ("rows of the wrong length", TEXT + "1,2\n" * 200),
    ],
    ids=lambda value: value if value in LIMITS else "",
)
def test_the_large_limits_hold_when_lowered(tmp_path, monkeypatch, what, content):
    monkeypatch.setitem(LIMITS, what, (100, ""))
    with pytest.raises(InputError, match=f"over the limit of 100 {what}"):
        read_bars(write(tmp_path, content))


def test_a_lack_of_memory_names_the_file(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(delimited.arrow_csv, "read_csv", exhausted)
    with pytest.raises(InputError, match=r"too little memory to read .*XYZ\.csv"):
        read_bars(write(tmp_path, TEXT))


def german():
    frame = pd.read_csv(io.StringIO(TEXT))
    frame["volume"] = [f"{volume:,}".replace(",", ".") for volume in frame["volume"]]
    return frame.to_csv(index=False, sep=";", decimal=",")


@pytest.mark.parametrize("text", [TEXT, TEXT + "Total,x,x,x,x,x\n", TEXT + "The end\n", german()], ids=range(4))
def test_a_file_so_large_that_its_numbers_are_typed_early_reads_the_same(tmp_path, monkeypatch, text):
    monkeypatch.setattr(delimited, "_LARGE_BYTES", 0)
    assert_same(read_bars(write(tmp_path, text), exchange="XNYS"), BARS)
