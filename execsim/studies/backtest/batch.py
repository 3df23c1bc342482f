"""Many days, sides and policies through the simulator at once, each on a path of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from execsim.market.conditions import Conditions
from execsim.market.session import Session
from execsim.market.stressed_impact import ScaledImpact
from execsim.market.tape import BarTape, Tape
from execsim.model.arrays import Array
from execsim.model.impact import ImpactModel
from execsim.model.stack import Stack
from execsim.model.units import BPS
from execsim.policy.base import Policy
from execsim.policy.each import Each
from execsim.studies.backtest.day import DayOrder
from execsim.studies.statistics import losses

Columns = dict[str, Any]


class Job(NamedTuple):
    """One path."""

    order: DayOrder
    side: str
    policy: Policy


class Mishap(NamedTuple):
    """How a day differs from what its policy assumed."""

    impact: float = 1.0
    """True impact over the assumed one."""
    late: bool = False
    """Whether each decision sees the price of a bar earlier."""


def work(jobs: Sequence[Job], mishap: Mishap | None = None) -> tuple[Columns, Columns]:
    """Replay jobs of equally many intervals. Return a value for each job, and (intervals, jobs) arrays of its steps."""
    mishap = mishap or Mishap()
    sided = {(id(job.order), job.side): job for job in jobs}
    places = {key: place for place, key in enumerate(sided)}
    paths = np.array([places[id(job.order), job.side] for job in jobs])
    orders = [job.order for job in sided.values()]
    own = [job.order.on(job.side) for job in sided.values()]
    units = Stack.of_orders(own, paths)

    def each(values: list[Any]) -> Any:
        return np.array(values).T[..., paths]

    marks = each([order.intervals.marks for order in orders])
    relative = each([order.relative_volumes for order in orders])
    bars = staleness = None
    if orders[0].slots:
        bars = _bars(orders, [side.sign for side in own], paths)
        staleness = each([_staleness(order) for order in orders]) if mishap.late else None
    tape = Tape(np.diff(marks, axis=0), relative, bars=bars, staleness=staleness)
    impact = ImpactModel() if mishap.impact == 1 else ScaledImpact(ImpactModel(), mishap.impact)
    policies = {policy: place for place, policy in enumerate(dict.fromkeys(job.policy for job in jobs))}
    session = Session(
        Each(list(policies), [policies[job.policy] for job in jobs]), units, Conditions(impact=impact), tape, len(jobs)
    )
    outcome = session.run()
    ledger, in_bps = outcome.ledger, 1 / (units.price * BPS)

    cost, timing = units.reported_cost(outcome.costs), session.timing * units.cost_scale
    target = units.reported_cost(each([order.units.problem.target_cost for order in orders]))
    markets = [side.market for side in own if side.market]
    fees = each([market.fee_bps for market in markets])
    charges = each([market.half_spread_bps for market in markets]) + fees
    volumes = each([order.intervals.volumes for order in orders])
    with np.errstate(divide="ignore", invalid="ignore"):
        peak = np.fmax.reduce(np.where(volumes > 0, ledger.shares / volumes, np.nan))
    empty = each([order.intervals.empty for order in orders])
    figures = {
        "cost_bps": cost,
        "timing_bps": timing,
        "impact_bps": cost - timing - charges,
        "spread_bps": charges,
        "vwap_slippage_bps": cost - units.sign * (units.price - each([order.vwap for order in orders])) * in_bps,
        "twap_slippage_bps": cost - units.sign * (units.price - each([order.twap for order in orders])) * in_bps,
        "target_bps": target,
        "objective_bps": losses(cost, target, units.problem.risk_aversion),
        "permanent_bps": mishap.impact * units.permanent_impact * units.quantity / 2 * in_bps,
        "fee_bps": fees,
        "risk_bps": units.cost_scale,
        "quantity": units.quantity,
        "unfilled": ledger.remaining[-1],
        "arrival_price": units.price,
        "intervals": np.full(len(jobs), len(empty)),
        "empty_intervals": empty.sum(axis=0),
        "locked_bars": each([_locked(order, side.sign) for order, side in zip(orders, own, strict=True)]),
        "peak_participation": peak,
        "clamped": session.clamped,
    }
    steps = {
        "interval": np.broadcast_to(np.arange(1, len(empty) + 1)[:, None], empty.shape),
        "time": each([order.day.instants(order.intervals.moments) for order in orders]),
        "empty": empty,
        "bar_price": marks[:-1],
        "relative_volume": relative,
        "shortfall_bps": np.vstack([np.zeros(len(jobs)), ledger.shortfall[:-1]]) / units.cash(1.0),
        "quantity": units.in_shares(np.rint(ledger.shares / units.lot_size)),
        "price": np.where(ledger.shares > 0, ledger.fill_price, np.nan),
        "remaining": units.in_shares(np.rint(ledger.remaining * units.lots)),
    }
    return figures, steps


def _bars(orders: Sequence[DayOrder], signs: Sequence[float], paths: Any) -> BarTape:
    """Fold each day's slots into its intervals, padding the shorter ones with bars of no length."""
    intervals = len(orders[0].intervals.moments)
    widest = max(-(-len(order.slots.prices) // intervals) for order in orders if order.slots)
    folded = []
    for order, sign in zip(orders, signs, strict=True):
        slots, placed = order.slots, order.units.order
        assert slots
        assert placed
        bounds = slots.bounds(intervals)
        wanted = bounds[:-1, None] + np.arange(widest)
        there, slot = wanted < bounds[1:, None], np.minimum(wanted, bounds[1:, None] - 1)
        capacities, liquidity = slots.offered(sign, placed.max_participation, order.units.problem.impact_exponent)
        prices, lengths = slots.prices[slot] - slots.marks[bounds[:-1], None], there / there.sum(axis=1)[:, None]
        folded.append([prices, lengths, capacities[slot] * there, liquidity[slot]])
    return BarTape(*np.moveaxis(np.array(folded), 0, -1).take(paths, -1))


def _staleness(order: DayOrder) -> Array:
    assert order.slots
    starts = order.slots.bounds(len(order.intervals.moments))[:-1]
    return order.slots.marks[np.maximum(starts - 1, 0)] - order.slots.marks[starts]


def _locked(order: DayOrder, sign: float) -> int:
    return int(np.count_nonzero(order.slots.locks == sign)) if order.slots else 0
