"""Documents as plain text."""

import io
import re
import shutil
import textwrap
from collections.abc import Iterator

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from execsim.report.document import Document
from execsim.report.formats import is_prose

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_RULE_UNDER_HEADER = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_GAP = 2
_NARROWEST_PROSE = 24
_LONGEST_UNBROKEN = 44


def to_text(document: Document) -> str:
    """Render for a terminal: the verdict, then the sections, the notes and the diagnostics."""
    width = min(max(shutil.get_terminal_size().columns, 60), 120)

    def sections(diagnostic: bool) -> Iterator[str]:
        for section in document.sections:
            if section.in_terminal and section.diagnostic == diagnostic and (section.text or section.table is not None):
                table = "" if section.table is None else table_text(pd.DataFrame(section.table), width)
                yield "\n".join(filter(None, (_wrap(f"{section.title}\n{section.text}", width), table)))

    heading, verdict, notes = (
        _wrap("\n".join(lines), width)
        for lines in ((document.title, document.subtitle), document.verdict, document.notes)
    )
    return "\n\n".join(filter(None, (heading, verdict, *sections(False), notes, *sections(True))))


def table_text(frame: pd.DataFrame, width: int) -> str:
    """Lay a table out, in several blocks if it is too wide, so that no number is ever cut."""
    columns = [[_CONTROL.sub(" ", str(cell)) for cell in (name, *cells)] for name, cells in frame.items()]
    widths = [max([*map(cell_len, cells), *map(cell_len, header.split("\n"))]) for header, *cells in columns]
    prose = [position == 0 or is_prose(cells[1:]) for position, cells in enumerate(columns)]
    least = [min(size, _NARROWEST_PROSE) if wraps else size for size, wraps in zip(widths, prose, strict=True)]
    longest_name = max((cell_len(word) for cell in columns[0] for word in cell.split()), default=0)
    least[0] = max(least[0], min(longest_name, _LONGEST_UNBROKEN))
    groups = [[0]]
    for position in range(1, len(columns)):
        if len(groups[-1]) > 1 and sum(least[other] + _GAP for other in groups[-1]) + least[position] > width:
            groups.append([0])
        groups[-1].append(position)
    console = Console(file=(text := io.StringIO()), width=width, color_system=None, force_jupyter=False)
    for group in groups:
        table = Table(box=_RULE_UNDER_HEADER, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
        for position in group:
            justify: JustifyMethod = "left" if prose[position] else "right"
            table.add_column(Text(columns[position][0]), justify=justify, no_wrap=not prose[position], overflow="fold")
        for row in zip(*(columns[position][1:] for position in group), strict=True):
            table.add_row(*map(Text, row))
        console.print(table, "")
    return "\n".join(line.rstrip() for line in text.getvalue().rstrip().split("\n"))


def _wrap(text: str, width: int) -> str:
    lines = _CONTROL.sub(" ", text).strip().split("\n")
    return "\n".join(textwrap.fill(line, min(width, 100), break_on_hyphens=False) for line in lines)
