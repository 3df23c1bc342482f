"""Rows of an order list that trade one symbol, one way, at the same time. They share their impact and their cap."""

from collections.abc import Sequence

import numpy as np

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.costs import DEFAULT_EXPONENT
from execsim.model.units import Units
from execsim.planning.coming import digits
from execsim.planning.plan import ExecutionPlan
from execsim.scenario.schema import Scenario

_ROUNDS = 2


def overlaps(one: Units, other: Units) -> bool:
    return (
        one.start_seconds < other.start_seconds + other.seconds
        and other.start_seconds < one.start_seconds + one.seconds
    )


def share_cap(scenario: Scenario, group: Sequence[Scenario]) -> Scenario:
    """Give an order the part of its cap that is its part of the group's participation, when that is highest."""
    units, others = scenario.units, [each.units for each in group if overlaps(scenario.units, each.units)]
    if not (units.order and (cap := units.order.max_participation)) or len(others) == 1:
        return scenario
    peak = max(
        sum(each.problem.participation or 0 for each in others if 0 <= moment - each.start_seconds < each.seconds)
        for moment in {max(each.start_seconds, units.start_seconds) for each in others}
    )
    try:
        return scenario.updated({"max_participation": cap * (units.problem.participation or 0) / peak})
    except InputError:
        raise InputError(
            f"Together with the rows that overlap it, the order needs {peak:.1%} of the volume, in whole lots, which "
            f"the cap of {cap:.1%} does not allow. Give the rows separate times, lower them or raise the cap."
        ) from None


def share_impact(group: Sequence[Scenario], strategy: str) -> list[Scenario]:
    """Raise each order's impact to what it meets beside the others' schedules, which respond to that in turn."""
    shared = list(group)
    for _ in range(_ROUNDS if len(group) > 1 else 0):
        plans = [ExecutionPlan.of(scenario, strategy) for scenario in shared]
        shared = [_among(alone, plan, plans) for alone, plan in zip(group, plans, strict=True)]
    return shared


def _among(alone: Scenario, plan: ExecutionPlan, plans: Sequence[ExecutionPlan]) -> Scenario:
    market, timeline, problem = alone.market, plan.units.timeline, plan.units.problem
    assert market
    assert timeline
    if sum(overlaps(plan.units, each.units) for each in plans) == 1:
        return alone
    own, joint = (np.diff(sum(_done_by(each, timeline.edges) for each in some)) for some in ([plan], plans))
    if not own.any():  # a limit price that is out of reach
        return alone
    # The cost of a share grows with size to this power, so that equal rows cost what one row of their sum does.
    power, exponent = 1.0 if market.temporary_impact else DEFAULT_EXPONENT, problem.impact_exponent
    weights = problem.impact_weights * own ** (1 + exponent - power)
    temporary = float(weights @ joint**power / (weights @ own**power))
    permanent = float(own @ (joint.cumsum() - joint / 2) / (own @ (own.cumsum() - own / 2)))
    key = "temporary_impact" if market.temporary_impact else "impact_scale"
    changes = {
        key: digits(getattr(market, key) * temporary, 6),
        "permanent_impact": market.permanent_impact * permanent,
    }
    return alone.replace(market=market.replace(**changes))


def _done_by(plan: ExecutionPlan, times: Array) -> Array:
    assert plan.units.timeline
    done = np.append(0.0, 1 - plan.distribution.remaining.mean(axis=1)) * plan.units.quantity
    shares: Array = np.interp(times, plan.units.timeline.edges, np.maximum.accumulate(done))
    return shares
