"""Clock times on an axis that counts an order's intervals."""

from typing import TYPE_CHECKING

from execsim.model.hours import Hours, format_clock
from execsim.model.units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = (1, 5, 15, 30, *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 240)))
"""Round lengths of time, in seconds."""


def label_time(axes: "Axes", units: Units, most_ticks: int = 7) -> None:
    """Label an axis on which k is the end of interval k. It runs in trading time, so a lunch break takes no room."""
    intervals = units.problem.intervals
    axes.set_xlim(0, intervals)
    if units.market is None:
        axes.locator_params(axis="x", integer=True)
        axes.set_xlabel("after interval")
        return
    hours = Hours.parse(units.market.hours)
    step = next((step for step in _STEPS if units.seconds <= step * most_ticks), _STEPS[-1])
    ticks: list[tuple[float, str]] = []
    for clock in (clock for start, end in hours.periods for clock in range(start + -start % step, end + 1, step)):
        place = (hours.traded_by(clock) - units.start_seconds) / units.seconds * intervals
        if -1e-9 <= place <= intervals + 1e-9:
            if ticks and (place - ticks[-1][0]) / intervals * units.seconds < 0.75 * step:
                ticks.pop()  # on either side of a break
            ticks.append((place, format_clock(clock)))
    axes.set_xticks([place for place, _ in ticks], [label for _, label in ticks])
