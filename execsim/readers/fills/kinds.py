"""What each row of a file reports: a fill, news of an order, a total, or a trade taken back."""

import numpy as np
from numpy.typing import NDArray

from execsim.readers.fills.columns import Columns
from execsim.readers.fills.words import Row, row_kind

Kinds = NDArray[np.int8]
Mask = NDArray[np.bool_]
FILL_KINDS = (Row.UNKNOWN, Row.FILLED, Row.PART_FILLED, Row.CORRECTION)


def row_kinds(columns: Columns) -> tuple[Kinds, Mask]:
    """Return each row's kind, and whether it sums up an order.

    An event outranks the order's status, as a cancelled order's last event may be a fill. That a row is no trade, or
    amends one, counts whichever column says so.
    """
    found, rows = columns.found, len(columns.table.cells)
    stated = [*found["event"], *found["status"]]
    kinds, is_total = np.zeros(rows, np.int8), np.zeros(rows, bool)
    for column in dict.fromkeys([*stated, *found["label"], *found["side"]]):
        said = columns.each_word(column, row_kind).astype(np.int8)
        is_total |= said == Row.ORDER_TOTAL
        said[said == Row.ORDER_TOTAL] = Row.UNKNOWN
        if column not in stated and not np.isin(said, (Row.FILLED, Row.PART_FILLED)).any():
            said[said == Row.WORKING] = Row.UNKNOWN  # "Open" beside "Close" is a position's
        kinds = np.where((kinds == Row.UNKNOWN) | ((said >= Row.NO_TRADE) & (said > kinds)), said, kinds)
        if said.any():
            columns.used[f"kind {column}"] = column
    for column in found["codes"]:  # Interactive Brokers flags a cancelled trade "Ca" among other codes
        kinds[columns.text(column).str.contains(r"(?:^|;)Ca(?:;|$)").to_numpy(bool)] = Row.BUST
    return kinds, is_total


def note_unknown_words(columns: Columns, unknown: Mask) -> None:
    """Own up to rows that were counted although their status means nothing to us."""
    telling = [column for field, column in columns.used.items() if field.startswith("kind")]
    labels = [n for n in telling if n != columns.used.get("side") and Row.FILLED in columns.each_word(n, row_kind)]
    for column in [*columns.found["event"], *columns.found["status"], *labels][:1]:
        words = columns.text(column)[unknown]
        if len(words := words[words != ""]):
            text = f"rows with {columns.table.label(column)} {quoted(words.unique().tolist())} were taken for fills"
            columns.note("assumed", "rows", text, rows=len(words))


def reasons(columns: Columns, rows: Mask) -> list[str]:
    """The words by which these rows say that they are no executions."""
    return [
        word if len(word) > 1 else f"{columns.table.header[column]}={word}"
        for field, column in columns.used.items()
        if field.startswith("kind")
        for word in columns.text(column)[rows].unique()
        if row_kind(word, columns.keys[column]) >= Row.WORKING
    ]


def quoted(words: list[str]) -> str:
    """The first few words, for a message."""
    return ", ".join(f"'{word[:30]}'" for word in words[:4]) + ", ..." * (len(words) > 4)
