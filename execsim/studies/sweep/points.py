"""From a grid to the scenarios at its points."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from execsim.errors import InputError
from execsim.scenario.grid import MAX_POINTS, Axes
from execsim.scenario.schema import Scenario, locate
from execsim.studies.jobs.runner import Failure

RISK_KEYS = ("risk_aversion", "urgency")
TARGET_KEYS = ("target_cost", "target_bps")
_RISK_AVERSIONS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0)
_TARGET_STEP = 0.2
"""In standard deviations of the order's value."""


@dataclass(frozen=True)
class Point:
    """One combination of values, by the keys' names without their tables."""

    values: dict[str, Any]
    scenario: Scenario
    reference_target: float
    """The scenario's own target at this point, had the target not been swept. Standardised."""


def default_axes(scenario: Scenario) -> Axes:
    """Risk aversion from patient to urgent, at the scenario's target and at one either side of it."""
    units = scenario.units
    own, step = units.target, _TARGET_STEP * units.cost_scale
    decimals = 1 - math.floor(math.log10(step))
    targets = (round(own - step, decimals) + 0.0, float(f"{own:.12g}"), round(own + step, decimals) + 0.0)
    return (
        ("risk_aversion", tuple(sorted({*_RISK_AVERSIONS, units.problem.risk_aversion}))),
        ("target_bps" if units.real else "target_cost", targets),
    )


def checked_axes(scenario: Scenario, axes: Axes) -> Axes:
    """Refuse keys that cannot be swept, and drop the tables from the names of the rest."""
    named: dict[str, tuple[Any, ...]] = {}
    for key, values in axes:
        name = locate(scenario, key)[1]
        if name == "strategies":
            raise InputError("Every strategy is run at every point, so list them in strategies, not in the grid.")
        if name in named or (name in RISK_KEYS and named.keys() & RISK_KEYS):
            raise InputError(f"The grid sets {'risk aversion' if name in RISK_KEYS else name} twice. Remove '{key}'.")
        named[name] = values
    size = math.prod(map(len, named.values()))
    if size > MAX_POINTS:
        raise InputError(f"The grid has {size:,} points, and the limit is {MAX_POINTS:,}. List fewer values.")
    return tuple(named.items())


def points_of(scenario: Scenario, axes: Axes) -> tuple[list[Point], list[Failure]]:
    """Return the points that can be worked and those that cannot. A value that works nowhere is bad input."""
    points, refused = [], []
    for combination in itertools.product(*(values for _, values in axes)):
        values = dict(zip((name for name, _ in axes), combination, strict=True))
        try:
            reference = scenario.updated({key: value for key, value in values.items() if key not in TARGET_KEYS})
            points.append(Point(values, scenario.updated(values), reference.units.problem.target_cost))
        except InputError as error:
            refused.append((values, str(error)))
    for name, listed in axes:
        for value in listed:
            if not any(point.values[name] is value for point in points):
                values, reason = next(one for one in refused if one[0][name] is value)
                raise InputError(f"The grid cannot be run at {label(values)}.\n{reason}")
    return points, [Failure(label(values), reason) for values, reason in refused]


def label(values: dict[str, Any]) -> str:
    """Write a point as "risk_aversion=2, target_cost=0.1"."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in values.items())


def value_text(value: Any) -> str:
    """Write a grid's value briefly."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "unset"
    if isinstance(value, tuple):
        return f"[{' '.join(map(value_text, value))}]"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e6 else f"{value:,.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
