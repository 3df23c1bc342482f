"""One look for every plot. It never touches pyplot or the user's own Matplotlib settings."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any

from execsim.model.hours import format_clock
from execsim.model.units import Units
from execsim.report.document import Axes, Plot

INK = "#1c2430"
MUTED = "#6b7686"
# Told apart by people with any common colour blindness.
_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7686", "#332288", "#882255")
_NOT_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_CLOCK_STEPS = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 14400, 21600)
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,  # a user's "$" is text
    "text.color": INK,
    "axes.edgecolor": "#c3cad4",
    "axes.labelcolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "grid.color": "#e9ecf1",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "svg.fonttype": "none",  # text stays text, so the reader's own fonts draw any script
    "svg.hashsalt": "execsim",
}


def colour(position: int) -> str:
    """The colour of the series at this position in a list."""
    return _PALETTE[position % len(_PALETTE)]


def clock_axis(axes: Axes, clocks: Sequence[str], positions: Sequence[float] | None = None) -> None:
    """Label the x axis with the roundest of these clock times that fit. They stand at `positions`, or at 0, 1, 2..."""
    places = list(range(len(clocks)) if positions is None else positions)
    room = 13 if axes.figure.bbox.width > 7 * axes.figure.dpi else 7
    gap = (max(places) - min(places)) / room * max(map(len, clocks)) / len("09:30") * 0.8
    seconds = [sum(int(part) * 60 ** (2 - at) for at, part in enumerate(_digits(clock))) for clock in clocks]

    def spaced(chosen: list[int]) -> bool:
        return all(places[after] - places[before] >= gap for before, after in pairwise(chosen))

    on_the_clock = ([at for at, second in enumerate(seconds) if second % step == 0] for step in _CLOCK_STEPS)
    every_few = (list(range(0, len(clocks), step)) for step in range(1, len(clocks) + 1))
    chosen = next(
        ticks
        for ticks in chain((ticks for ticks in on_the_clock if len(ticks) >= min(3, len(clocks))), every_few)
        if spaced(ticks)
    )
    axes.set_xticks([places[at] for at in chosen], [clocks[at] for at in chosen])


def _digits(clock: str) -> list[str]:
    found = re.search(r"\d+:\d+(:\d+)?", clock)
    return found[0].split(":") if found else ["0", "0", "1"]


def render(plot: Plot, file_format: str = "svg") -> bytes:
    """Draw a plot as SVG or PNG."""
    import matplotlib.style
    from matplotlib.backend_bases import get_registered_canvas_class
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(9.6 if plot.wide else 4.8, plot.height), dpi=72 if file_format == "svg" else 110)
        get_registered_canvas_class(file_format)(figure)  # so that text is measured as it will be drawn
        axes = figure.add_subplot(title=plot.title)
        axes.set_prop_cycle(color=_PALETTE)
        plot.draw(axes)
        ConstrainedLayoutEngine().execute(figure)  # a figure that owns the engine is drawn twice
        image = io.BytesIO()
        figure.savefig(image, format=file_format, dpi=110, metadata={"Date": None} if file_format == "svg" else None)
    # One control character in a user's label would make the whole picture invalid XML.
    return _NOT_XML.sub(b" ", image.getvalue()) if file_format == "svg" else image.getvalue()


def label_time(axes: Axes, units: Units) -> None:
    """Label an axis on which k is the end of interval k. It runs in trading time, so a lunch break takes no room."""
    intervals = units.problem.intervals
    axes.set_xlim(0, intervals)
    if units.timeline is None:
        axes.locator_params(axis="x", integer=True)
        axes.set_xlabel("after interval")
        return
    hours, start, step = units.timeline.hours, units.start_seconds, 60 if units.seconds >= 300 else 1
    times = range(math.ceil(start / step) * step, int(start + units.seconds) + 1, step)
    if len(times) > 1:
        places = [(time - start) / units.seconds * intervals for time in times]
        clock_axis(axes, [format_clock(hours.clock(time)) for time in times], places)
