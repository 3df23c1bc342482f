"""A broker's statement: several tables in one file, each under its own header."""

import csv
import itertools
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from execsim.readers.tables.delimited import read_delimited
from execsim.readers.tables.table import IsHeading, Table

_MARKS = ",;\t|"
_NUMBER_CELL = r"(^|[,;\t|])[^\pL\d,;\t|]{0,4}\d"
_MOST_WORDY_LINES = 10_000


def sections(text: bytes, name: str, is_heading: IsHeading) -> list[tuple[str, Table]]:
    """Return the title and table of each section whose headings are known. A file of one table has no sections."""
    lines = pc.split_pattern_regex(pa.array([text], pa.large_binary()).cast(pa.large_string()), r"\r\n?|\n").flatten()
    wordy = pc.and_not(pc.match_substring_regex(lines, r"\pL"), pc.match_substring_regex(lines, _NUMBER_CELL))
    numbers = np.flatnonzero(wordy)[:_MOST_WORDY_LINES].tolist()

    def cells(number: int, mark: str) -> list[str]:
        line = lines[number].as_py()[:100_000].replace("\0", "") if 0 <= number < len(lines) else ""
        return [cell.strip() for cell in next(csv.reader([line], delimiter=mark), []) if cell.strip()]

    def known(number: int, mark: str) -> int:
        return sum(map(is_heading, cells(number, mark)))

    if len(numbers) < 2:
        return []
    mark = max(_MARKS, key=lambda mark: max(known(number, mark) for number in numbers[:500]))
    headers = [
        number
        for number in numbers
        for row in [cells(number, mark)]
        if len(row) > 1 and (known(number, mark) > 1 or row[1] == "Header" or len(cells(number - 1, mark)) < 2)
    ]
    if len({tuple(cells(number, mark)) for number in headers}) < 2:
        return []
    found = []
    for first, end in itertools.pairwise([*headers, len(lines)]):
        while len(cells(end - 1, mark)) < 2:  # blank lines, and the next section's title
            end -= 1
        if known(first, mark) < 3 or end - first < 2:
            continue
        above, header = cells(first - 1, mark), cells(first, mark)
        title = header[0] if header[:1] == cells(first + 1, mark)[:1] else above[0] if len(above) == 1 else ""
        table = read_delimited(
            "\n".join([*lines[first:end].to_pylist(), ""]).encode(), name, is_heading, separator=mark
        )
        shifted = table.cells.set_axis(table.cells.index + first)
        found.append((title, replace(table, cells=shifted, ragged=tuple(row + first for row in table.ragged))))
    return found
