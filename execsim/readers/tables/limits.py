"""How large an input may be. Each limit is checked before the memory that it guards is taken."""

from execsim.errors import InputError

_SPLIT = "Split it by year or by symbol."
_WRONG_FILE = "Is it the right file?"
LIMITS = {
    "bytes": (2**31, _SPLIT),
    "rows": (40_000_000, _SPLIT),
    "cells": (250_000_000, _SPLIT),
    "symbols": (20_000, "Check --columns symbol=COLUMN."),
    "columns": (10_000, _WRONG_FILE),
    "bytes in a line": (2**20, _WRONG_FILE),
    "rows of the wrong length": (500_000, "Check --separator."),
    "cells in a workbook": (20_000_000, "Clear any stray cell far from the table, or save it as CSV."),
    "values in one JSON document": (20_000_000, "Save it with a record on each line, or as CSV."),
    "tables and envelopes in one JSON document": (100_000, "Save it as CSV."),
    "levels of nesting": (32, _WRONG_FILE),
    "layers of packing": (4, "Unpack it first."),
    "packed files": (20_000, "Unpack it first."),
    "bytes unpacked for each byte packed": (200, "If it is really data, unpack it first."),
}
ALWAYS_SAFE = 2**26
"""So few bytes may be unpacked however tightly they were packed."""


def check_limit(name: object, what: str, amount: float) -> None:
    """Refuse the file `name` if it has too many of `what`."""
    most, mend = LIMITS[what]
    if amount > most:
        raise InputError(f"{name} is over the limit of {most:,} {what}. {mend}")


def check_shape(name: object, rows: int, columns: int) -> None:
    """Refuse a table that is too wide, too long or too large."""
    for what, amount in (("columns", columns), ("rows", rows), ("cells", rows * columns)):
        check_limit(name, what, amount)
