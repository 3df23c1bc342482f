"""One look for every plot. It never touches pyplot or the user's own Matplotlib settings."""

import io
import warnings
from typing import Any

from execsim.report.document import Plot

INK = "#1c2430"
MUTED = "#6b7686"
# Told apart by people with any common colour blindness.
_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7686", "#332288", "#882255")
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
    "svg.hashsalt": "execsim",
}


def colour(position: int) -> str:
    """The colour of the series at this position in a list."""
    return _PALETTE[position % len(_PALETTE)]


def render(plot: Plot, file_format: str = "svg") -> bytes:
    """Draw a plot as SVG or PNG."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(9.6 if plot.wide else 4.8, plot.height), layout="constrained")
        axes = figure.add_subplot(title=plot.title)
        axes.set_prop_cycle(color=_PALETTE)
        plot.draw(axes)
        image = io.BytesIO()
        figure.savefig(image, format=file_format, dpi=110, metadata={"Date": None} if file_format == "svg" else None)
    return image.getvalue()
