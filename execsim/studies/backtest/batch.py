"""Many days, sides and policies through the simulator at once, each on a path of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from execsim.forecasting.days import benchmarks
from execsim.market.session import Session
from execsim.market.stresses import ScaledImpact
from execsim.market.venue import Conditions, Tape
from execsim.model.arrays import Array
from execsim.model.benchmark import slippage_bps
from execsim.model.units import ImpactModel, OrderBatch
from execsim.planning.day import DayOrder, bar_tape
from execsim.policy.base import Policy
from execsim.policy.batch import PolicyBatch
from execsim.studies.statistics import losses

Columns = dict[str, Any]


class Replay(NamedTuple):
    """One path."""

    order: DayOrder
    side: str
    policy: Policy


class Stress(NamedTuple):
    """How a day differs from what its policy assumed."""

    impact: float = 1.0
    """True impact over the assumed one."""
    late: bool = False
    """Whether each decision sees the price of a bar earlier."""


def work(replays: Sequence[Replay], stress: Stress | None = None) -> tuple[Columns, Columns]:
    """Replay orders of equally many intervals. Return a value for each, and (intervals, replays) arrays of steps."""
    stress = stress or Stress()
    sided = {(id(one.order), one.side): one for one in replays}
    places = {key: place for place, key in enumerate(sided)}
    paths = np.array([places[id(one.order), one.side] for one in replays])
    orders, own = [one.order for one in sided.values()], [one.order.on(one.side) for one in sided.values()]
    units, signs = OrderBatch.of(own, paths), [side.sign for side in own]

    def each(values: Any) -> Any:
        return np.array(values).T[..., paths]

    marks, volumes, empty = (each([getattr(order, name) for order in orders]) for name in ("marks", "volumes", "empty"))
    relative = each([order.relative_volumes for order in orders])
    bars = bar_tape(orders, signs, paths) if orders[0].slots else None
    staleness = each([_staleness(order) for order in orders]) if bars and stress.late else None
    tape = Tape(np.diff(marks, axis=0), relative, bars=bars, staleness=staleness)
    impact = ImpactModel() if stress.impact == 1 else ScaledImpact(ImpactModel(), stress.impact)
    policies = {policy: place for place, policy in enumerate(dict.fromkeys(one.policy for one in replays))}
    batch = PolicyBatch(list(policies), [policies[one.policy] for one in replays])
    session = Session(batch, units, Conditions(impact=impact), tape, len(replays))
    trace, parts = session.run().trace, session.breakdown

    cost, target = parts.total, each([order.units.target for order in orders])
    vwap, twap = map(each, benchmarks([order.day for order in orders], [order.span for order in orders]))
    with np.errstate(divide="ignore", invalid="ignore"):
        peak = np.fmax.reduce(np.where(volumes > 0, trace.shares / volumes, np.nan))
    figures = {
        "cost_bps": cost,
        "timing_bps": parts.timing + parts.unfilled,
        "impact_bps": parts.temporary + parts.permanent,
        "spread_bps": parts.spread + parts.fees,
        "vwap_slippage_bps": cost - slippage_bps(units.sign, vwap, units.price),
        "twap_slippage_bps": cost - slippage_bps(units.sign, twap, units.price),
        "target_bps": target,
        "objective_bps": losses(cost, target, units.problem.risk_aversion),
        "permanent_bps": stress.impact * parts.permanent,
        "fee_bps": parts.fees,
        "risk_bps": units.cost_scale,
        "quantity": units.quantity,
        "unfilled": trace.remaining[-1],
        "arrival_price": units.price,
        "intervals": np.full(len(replays), len(empty)),
        "empty_intervals": empty.sum(axis=0),
        "locked_bars": each([_locked(order, sign) for order, sign in zip(orders, signs, strict=True)]),
        "peak_participation": peak,
        "clamped": session.clamped,
        **parts.columns(),
    }
    steps = {
        "interval": np.broadcast_to(np.arange(1, len(empty) + 1)[:, None], empty.shape),
        "time": each([order.day.instants(order.moments) for order in orders]),
        "empty": empty,
        "bar_price": marks[:-1],
        "relative_volume": relative,
        "shortfall_bps": np.vstack([np.zeros(len(replays)), trace.shortfall[:-1]]) / units.cash(1.0),
        "quantity": units.in_shares(np.rint(trace.shares / units.lot_size)),
        "price": np.where(trace.shares > 0, trace.fill_price, np.nan),
        "remaining": units.in_shares(np.rint(trace.remaining * units.lots)),
    }
    return figures, steps


def _staleness(order: DayOrder) -> Array:
    assert order.slots
    starts = order.slots.bounds(len(order.moments))[:-1]
    return order.slots.marks[np.maximum(starts - 1, 0)] - order.slots.marks[starts]


def _locked(order: DayOrder, sign: float) -> int:
    return int(np.count_nonzero(order.slots.locks == sign)) if order.slots else 0
