"""Clock times on an axis that counts an order's intervals."""

import math
from typing import TYPE_CHECKING

from execsim.model.hours import format_clock
from execsim.model.units import Units
from execsim.report.plots import clock_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def label_time(axes: "Axes", units: Units) -> None:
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
