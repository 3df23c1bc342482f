"""A table of fills or orders, with its columns found by meaning and read as words, numbers and times."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from execsim.errors import InputError, suggest
from execsim.model.arrays import Array
from execsim.readers.bars.names import zone_in_name
from execsim.readers.fills.words import heading_key, side_sign
from execsim.readers.tables.notes import Kind, Note
from execsim.readers.tables.numbers import parse_numbers
from execsim.readers.tables.table import TEXT, Table
from execsim.readers.tables.times import parse_times, time_kind
from execsim.readers.tables.zones import Times, to_utc

Mask = NDArray[np.bool_]

OWN = "own:"
"""Starts the name of a column of the user's, so that it can be called anything."""
_WITH_UNIT = r"^([-+]?[\d.,]*\d) ?([A-Z][A-Z0-9]{1,11}|[AC-DF-JLN-Z]|[Ss]hares?|[Ss]hs|株|股)$"
_EXPONENT = r"^[-+]?[\d.,]+E\d+$"


@dataclass(frozen=True)
class Reading:
    """What the user has said of a file, and the exchange's `zone` if that is known."""

    zone: dt.tzinfo | None = None
    given_zone: dt.tzinfo | None = None
    columns: str | None = None
    date_order: str | None = None
    decimal: str | None = None


class Vocabulary:
    """The headings of one kind of file. `settable` gives the field behind each name that `flag` takes."""

    def __init__(self, headings: Mapping[str, str], flag: str, settable: Mapping[str, str]) -> None:
        self.flag, self.settable = flag, settable
        self.ranks = {
            field: {name: rank for rank, name in reversed(list(enumerate(names.split())))}
            for field, names in headings.items()
        }
        self._known = {name for names in self.ranks.values() for name in names}

    def key(self, heading: str) -> str:
        """The known name of a heading, which may be the end of a path such as execution.price."""
        keys = [heading_key(text) for text in (heading, heading.rpartition(".")[2])]
        return next((key for key in keys if key in self._known), keys[0])

    def is_heading(self, cell: str) -> bool:
        return len(cell) < 60 and self.key(cell) in self._known


class Columns:
    """`found` lists each field's columns, best first. What is read or assumed is added to `notes`."""

    def __init__(self, table: Table, vocabulary: Vocabulary, reading: Reading) -> None:
        table = _without_levels(table)
        self.table, self.reading, self.flag = table, reading, vocabulary.flag
        self.notes: list[Note] = []
        self.used: dict[str, int] = {}
        self.keys = [vocabulary.key(name) for name in table.header]
        self.given = _given(table, vocabulary, reading.columns)
        free = [n for n in range(len(self.keys)) if n not in self.given.values() and table.cells[n].notna().any()]
        self.found = {
            field: sorted((n for n in free if self.keys[n] in ranks), key=lambda n: ranks[self.keys[n]])
            for field, ranks in vocabulary.ranks.items()
        }
        self.found |= {field: [column] for field, column in self.given.items()}

    def note(self, kind: Kind, topic: str, text: str, flag: str = "", rows: int = 0) -> None:
        self.notes.append(Note(kind, topic, text, flag, rows))

    def first(self, field: str) -> int | None:
        return next(iter(self.found[field]), None)

    def missing(self, field: str, of: str) -> InputError:
        return InputError(
            f"{self.table.name} has no column for the {of} {field}. {self.table.listing()} "
            f"Name it with {self.flag} {field}=COLUMN."
        )

    def text(self, column: int | None) -> "pd.Series[Any]":
        """A column as text, which is empty where a cell is blank or there is no such column."""
        if column is None:
            return pd.Series("", self.table.cells.index, dtype=TEXT)
        cells = self.table.cells[column]
        if cells.dtype.kind == "f":
            return cells.astype(TEXT).str.removesuffix(".0").fillna("")
        text = cells.astype(TEXT).fillna("")
        return text.str.replace(r"""^="(.*)"$|^'""", r"\1", regex=True) if text.str.match("[=']").any() else text

    def take(self, field: str) -> "pd.Series[Any]":
        """The text of a field's best column."""
        if (column := self.first(field)) is not None:
            self.used[field] = column
        return self.text(column)

    def symbols(self) -> "pd.Series[Any]":
        """The symbols, each in its commonest spelling if some differ only in case, width or a last full stop."""
        symbols, usual = self.take("symbol"), dict[str, str]()
        spellings = {
            name: usual.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
            for name in symbols.value_counts().index
        }
        if odd := {name: meant for name, meant in spellings.items() if name != meant}:
            self.note("assumed", "symbol", ", ".join(f"'{name}' is '{odd[name]}'" for name in list(odd)[:4]))
        return symbols.replace(odd) if odd else symbols

    def each_word(self, column: int, meaning: Callable[[str, str], float]) -> Array:
        """Look up each distinct word of a column once."""
        codes, words = pd.factorize(self.text(column))
        return np.array([meaning(word, self.keys[column]) for word in words], np.float64)[codes]

    def numbers(self, columns: Sequence[int], counts: Sequence[int] = ()) -> dict[int, Array]:
        """Read columns as numbers, without any unit written after them, as in 1,000ABC."""
        cells = self.table.cells.copy(deep=False)
        for column in columns:
            if (units := self.units(column)) is not None:
                bare = cells[column].str.replace(_WITH_UNIT, r"\1", regex=True)
                cells[column] = cells[column].mask(units != "", bare)
            if column in counts and cells[column].dtype.kind not in "iufM":
                cells[column] = _whole(cells[column])
        parsed, notes = parse_numbers(replace(self.table, cells=cells), columns, self.reading.decimal, counts=counts)
        self.notes += notes
        return parsed

    def units(self, column: int) -> "pd.Series[Any] | None":
        """The unit after each number of a column, if any has one."""
        text = self.table.cells[column]
        if text.dtype.kind in "iufM" or not text.str.contains(r"[^-+.,\d]").any():
            return None
        text = self.text(column)
        has_unit = text.str.match(_WITH_UNIT) & ~text.str.match(_EXPONENT)
        return text.str.replace(_WITH_UNIT, r"\2", regex=True).where(has_unit, "") if has_unit.any() else None

    def signs(self) -> Array | None:
        """Read the side from the column whose words say most of it, whatever its heading."""
        named = self.found["side"]
        for candidates in (named, [] if "side" in self.given else self._wordy_columns()):
            signs = {column: self.each_word(column, side_sign) for column in candidates}
            best = max(signs, key=lambda column: np.isfinite(signs[column]).sum(), default=None)
            if best is not None and np.isfinite(signs[best]).mean() > (0 if candidates is named else 0.5):
                self.used["side"] = best
                if self.text(best).isin(["1", "2"]).any() and not self.keys[best].startswith("isbuy"):
                    self.note("assumed", "side", f"under {self.table.label(best)}, 1 buys, and 2 or -1 sells")
                return signs[best]
        if named and ("side" in self.given or self.keys[named[0]] in ("side", "buysell", "bs")):
            self.used["side"] = named[0]
            return np.full(len(self.table.cells), np.nan)
        return None

    def _wordy_columns(self) -> list[int]:
        """Columns of a few words that no field has claimed. Lone letters and numbers could mean anything."""
        claimed = set(self.found["symbol"][:1])
        heads = {n: self.text(n).head(1000).unique() for n in range(len(self.keys)) if n not in claimed}
        return [
            column
            for column, words in heads.items()
            if len(words) <= 20 and not any(re.fullmatch(r"[-+\d.]+|[A-Za-z]", word) for word in words)
        ]

    def kind_of_time(self, column: int) -> str | None:
        return time_kind(self._stamp_cells(column))

    def times(self, column: int, date: int | None = None) -> Times:
        """Read timestamps, or times of day beside a `date`, as UTC. If no zone is known they stay as they are."""
        cells = self.table.cells.copy(deep=False)
        cells[column] = self._stamp_cells(column)
        pair = (column, None) if date is None else (date, column)
        stamps = parse_times(replace(self.table, cells=cells), pair[0], pair[1], self.reading.date_order)
        if stamps.ruined.any():
            place = self.table.place(cells.index[stamps.ruined][0])
            raise InputError(f"{place}: a spreadsheet has rounded the time. Export the file again.")
        self.notes += stamps.notes
        naive = ~stamps.zoned & ~np.isnat(stamps.values)
        if naive.any():
            headings = " ".join(self.table.header[n] for n in pair if n is not None)
            stated = zone_in_name(headings) or self.reading.given_zone
            if zone := stated or self.reading.zone:
                stamps.values[naive] = to_utc(stamps.values[naive], zone)
            if not stated:
                how = f"read as {zone}" if zone else "left as they are"
                self.note("assumed", "zone", f"times that name no zone were {how}", "--fills-tz")
        return stamps.values

    def _stamp_cells(self, column: int) -> "pd.Series[Any]":
        cells = self.table.cells[column]
        if cells.dtype.kind in "iufM" or not cells.head(1000).str.contains(";| - |, ").any():
            return cells
        return cells.str.replace(r"(\d)(?:; ?| - |, )(\d\d?:\d\d|\d{6})", r"\1 \2", regex=True)

    def others(self) -> dict[str, "pd.Series[Any]"]:
        """The named columns that no field has used."""
        header, used = self.table.header, set(self.used.values())
        return {name: self.text(n) for n, name in enumerate(header) if name and n not in used}


def _whole(sizes: "pd.Series[Any]") -> "pd.Series[Any]":
    """Beside a plain 500, the mark in 2,000 or 2.000 parts thousands, whatever the prices use."""
    cells = sizes.dropna()
    grouped, plain = (cells.str.fullmatch(form) for form in (r"[-+]?[1-9]\d{0,2}[.,]\d{3}", r"[-+]?\d{1,3}"))
    is_clear = (grouped | plain).all() and (plain & (cells != "0")).any() and cells.str.contains(r"[.,]\d\d0$").any()
    return sizes.str.replace("[.,]", "", regex=True) if is_clear else sizes


def _without_levels(table: Table) -> Table:
    """First rows with no plain number, such as "ABC,sell,300 shares", may have been taken for more of the header."""
    rows = [row for row in table.levels if re.search(r"\d", "".join(row)) and 2 * sum(map(bool, row)) > len(row)]
    if not rows or table.cells.empty:
        return table
    lines = table.cells.index[0] + np.arange(-len(rows), 0)
    top = pd.DataFrame([[cell or None for cell in row] for row in rows], lines, dtype=TEXT)
    return replace(table, cells=pd.concat([top, table.cells]), levels=())


def _given(table: Table, vocabulary: Vocabulary, pairs: str | None) -> dict[str, int]:
    given = {}
    for pair in pairs.split(",") if pairs else ():
        name, _, column = (part.strip() for part in pair.partition("="))
        if name.lower() not in vocabulary.settable:
            raise InputError(f"{vocabulary.flag} has no field '{name}'. {suggest(name, vocabulary.settable)}")
        given[vocabulary.settable[name.lower()]] = table.find(column)
    return given


def positive(values: Array) -> Array:
    """Keep the values above zero."""
    return np.where((values > 0) & np.isfinite(values), values, np.nan)
