import numpy as np
import pytest

from execsim import InputError
from execsim.readers.tables.delimited import read_delimited
from execsim.readers.tables.numbers import parse_numbers


def read(text, decimal=None):
    """Parse the last column of a table with two columns of numbers."""
    table = read_delimited(text.encode(), "fills.csv", {"quantity", "price"}.__contains__)
    return parse_numbers(table, [0, 1], decimal)[0][1]


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("1'234.5", 1234.5),
        ("1\u202f234\u202f567,5", 1234567.5),
        ("0,123", 0.123),
        ("1234,567", 1234.567),
        ("2,853E-05", 0.00002853),
        ("\u22125", -5),
        ("($1,200.50)", -1200.5),
        ("500-", -500),
        ("12,5 €", 12.5),
        ("\uff11\uff12", 12),
        ("1.5K", 1500),
        ("2.5万", 25000),
        ('="42"', 42),
        ("1,2,3", np.nan),
        ("12 34", np.nan),
        ("#N/A", np.nan),
    ],
)
def test_spellings(cell, number):
    np.testing.assert_allclose(read(f"quantity;price\n1;{cell}\n2;7"), [number, 7])


def test_other_cells_settle_a_mark():
    assert read("quantity;price\n1;1.234\n2;9,5")[0] == 1234
    assert read("quantity;price\n1,5;1.234")[0] == 1234
    assert read("quantity;price\n1.5;1.234")[0] == 1.234
    assert read("quantity,price\n1,1.234")[0] == 1.234


@pytest.mark.parametrize(("cell", "as_point", "as_comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_mark_that_nothing_settles_is_refused(cell, as_point, as_comma):
    text = f"quantity;price\n1;{cell}"
    with pytest.raises(InputError, match=f"line 2: the mark in '{cell}'.*--decimal"):
        read(text)
    assert (read(text, "point")[0], read(text, "comma")[0]) == (as_point, as_comma)
