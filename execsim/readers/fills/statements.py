"""A broker's statement: several tables in one file, as sections of text or as kinds of XML element."""

import collections
import csv
import itertools
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from execsim.errors import InputError
from execsim.readers.tables.delimited import read_delimited
from execsim.readers.tables.limits import check_limit
from execsim.readers.tables.table import IsHeading, Table, from_rows

_MARKS = ",;\t|"
_NUMBER_CELL = r"(^|[,;\t|])[^\pL\d,;\t|]{0,4}\d"
_MOST_WORDY_LINES = 10_000

XML_START = re.compile(rb"\s*<(?!(?i:!doctype html|html))[?!A-Za-z]")
_INHERITED = re.compile(r"(?i)symbol|ticker|sym|side|buysell|currency|\w*(order|parent)_?id")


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
        section = "\n".join([*lines[first:end].to_pylist(), ""]).encode()
        table = read_delimited(section, name, is_heading, separator=mark)
        shifted = table.cells.set_axis(table.cells.index + first)
        found.append((title, replace(table, cells=shifted, ragged=tuple(row + first for row in table.ragged))))
    return found


def elements(text: bytes, name: str, is_heading: IsHeading) -> list[tuple[str, Table]]:
    """Return the tag and table of each kind of element whose fields are known.

    Its attributes and simple children are the columns.
    """
    if b"<!ENTITY" in text:
        raise InputError(f"{name} defines XML entities, which are not read. Export the fills as CSV.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text.decode()))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is damaged or cut short as XML ({error}). Export it again.") from error
    records: dict[str, list[dict[str, str]]] = collections.defaultdict(list)

    def visit(element: ElementTree.Element, inherited: dict[str, str], depth: int) -> None:
        check_limit(name, "levels of nesting", depth)
        fields = _fields(element)
        if len(fields) > 2:
            records[_tag(element)].append(inherited | fields)
        handed_down = inherited | {key: value for key, value in fields.items() if _INHERITED.fullmatch(key)}
        if "id" in fields and "order" in _tag(element).lower():
            handed_down["order_id"] = fields["id"]
        for child in element:
            if len(child) or len(child.attrib) > 2:
                visit(child, handed_down, depth + 1)

    visit(root, {}, 0)
    tables = []
    for tag, rows in records.items():
        header = list(dict.fromkeys(key for row in rows for key in row))
        if sum(map(is_heading, header)) > 2:
            cells = [[row.get(key, "") for key in header] for row in rows]
            tables.append((tag, from_rows(f"{name}, <{tag}>", cells, is_heading, header=header)))
    return tables


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _fields(element: ElementTree.Element, depth: int = 0) -> dict[str, str]:
    """A child that comes once and is small, such as an instrument, is part of its parent's record."""
    fields = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    counts = collections.Counter(child.tag for child in element)
    for child in element:
        if counts[child.tag] == 1 and depth < 2:
            text = (child.text or "").strip()
            inner = {_tag(child): text} if text else _fields(child, depth + 1)
            if not any(re.search(r"(?i)(price|px)$", key) for key in inner) or text:  # else it is a trade itself
                fields = inner | fields
    return fields
