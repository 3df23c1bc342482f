"""What a report says, apart from how it is drawn. All text is plain text; the renderers escape it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # so that drawing code is typed without importing Matplotlib, which is slow

Columns = dict[str, Any]
"""A table by its headings."""


@dataclass(frozen=True)
class Plot:
    """One panel. A page lays panels out side by side, or stacked on a narrow screen."""

    title: str
    draw: Callable[[Axes], object]
    wide: bool = False
    """Takes a whole row of the page."""
    height: float = 3.3
    """In inches."""


@dataclass(frozen=True)
class Section:
    """A heading with text, a table of formatted strings whose first column labels the rows, and plots."""

    title: str
    text: str = ""
    table: pd.DataFrame | Columns | None = None
    plots: Sequence[Plot] = ()
    in_terminal: bool = True
    """Whether the text and table are printed too, and not only on the page."""
    folded: bool = False
    """Whether the page hides the section until it is clicked."""
    on_page: bool = True
    """Whether the page has it too, and not only the terminal."""
    diagnostic: bool = False
    """Whether it is about how the answer was reached. Such sections come last, and a page folds them."""


class Figure(NamedTuple):
    """A headline number, such as ("Expected cost", "11.2 bps", "5,625 in cash")."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Document:
    """A report. Its page runs: title, verdict, figures, picture, sections, notes, diagnostics."""

    title: str
    subtitle: str = ""
    verdict: Sequence[str] = ()
    sections: Sequence[Section] = ()
    notes: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    """Up to four headline numbers, set large on the page. A terminal has the verdict instead."""
    picture: Sequence[Plot] = ()
    """The one or two plots that show the answer."""
