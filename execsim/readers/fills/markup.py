"""XML as tables: one for each kind of element, with its attributes and simple children as columns."""

import collections
import re
from xml.etree import ElementTree

from execsim.errors import InputError
from execsim.readers.tables.limits import check_limit
from execsim.readers.tables.table import IsHeading, Table, from_rows

XML_START = re.compile(rb"\s*<(?!(?i:!doctype html|html))[?!A-Za-z]")
_INHERITED = re.compile(r"(?i)symbol|ticker|sym|side|buysell|currency|\w*(order|parent)_?id")


def elements(text: bytes, name: str, is_heading: IsHeading) -> list[tuple[str, Table]]:
    """Return the tag and table of each kind of element whose fields are known."""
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
