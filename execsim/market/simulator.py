"""Running a policy on simulated or replayed prices."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from itertools import repeat

import numpy as np

from execsim.errors import InputError
from execsim.market.prices import BLOCK, Draw, Stream, batches
from execsim.market.session import Outcome, Session, Trace
from execsim.market.stresses import draw_day
from execsim.market.venue import Conditions, Tape
from execsim.model.arrays import Array
from execsim.model.problem import Problem
from execsim.model.units import OrderBatch, Units
from execsim.policy.base import Policy
from execsim.policy.batch import PolicyBatch
from execsim.progress import progress

_MOST_KEPT_SHOCKS = 1_000_000


def simulate(
    policy: Policy,
    units: Units,
    *,
    paths: int,
    seed: int,
    conditions: Conditions | None = None,
    stream: Stream = Stream.TEST,
    traced: int = 0,
    batch_size: int | None = None,
) -> Outcome:
    """Work the order on `paths` paths, keeping a trace of the first `traced`.

    Policies run with the same seed meet the same prices, and a buy meets the mirror image of a sell's.
    """
    _check_intervals(policy, units)
    problem, is_usual, conditions = units.problem, conditions is None, conditions or Conditions()
    # Large enough to hide the cost of an event, small enough for a step's arrays to stay in the cache.
    batch_size = batch_size or (4 if problem.intervals <= 500 else 1) * BLOCK
    tapes: Iterable[Tape] = _read_ahead(_tapes(units, conditions, seed, stream, paths, batch_size))
    if is_usual and paths * problem.intervals <= _MOST_KEPT_SHOCKS:
        shape = units.sign * units.risk, problem.variance_shares.tobytes(), problem.slices
        kept = _kept(*shape, seed, stream, paths, batch_size)
        tapes = kept[:] = kept or list(tapes)
    costs, traces = np.empty(paths), []
    done, clamped, means = 0, 0, np.zeros(5)
    with progress(f"Simulating {policy.name}", paths) as advance:
        for tape in tapes:
            batch = Session(policy, units, conditions, tape, max(traced - done, 0)).run()
            size = len(batch.costs)
            costs[done : done + size] = batch.costs
            traces.append(batch.trace)
            done, clamped = done + size, clamped + batch.clamped_paths
            means += np.multiply(
                (batch.unfilled, batch.unfinished, batch.impact, batch.timing, batch.opportunity), size
            )
            advance(size)
    return Outcome(costs, Trace.joined(traces), clamped, *(means / paths).tolist())


def simulate_each(
    policies: Sequence[Policy], orders: Sequence[Units], *, paths: int, seed: int, traced: int
) -> list[Outcome]:
    """Work several real orders of worked slices in one batch, on `paths` paths each. They have no limit price."""
    count, intervals = len(orders), orders[0].problem.intervals
    owners = np.tile(np.arange(count), paths)  # in turn, so that the first paths hold some of each
    units, (drift, spread) = OrderBatch.of(orders, owners), _bridge(orders[0].problem, 0.0)
    scales = np.array([each.sign * each.risk * np.sqrt(each.problem.variance_shares) for each in orders]).T
    shocks, noise = np.random.default_rng(seed).standard_normal((2, intervals, paths, 1))
    moves, offsets = (
        (draws * scales[:, None]).reshape(intervals, -1) for draws in (shocks, drift * shocks + spread * noise)
    )
    session = Session(PolicyBatch(policies, owners), units, Conditions(), Tape(moves, None, offsets), traced * count)
    joint = session.run()
    impacts = session.breakdown.temporary / units.cost_scale
    return [
        replace(
            joint,
            costs=joint.costs[own],
            impact=float(impacts[own].mean()),
            trace=Trace(*(column[:, own] for column in vars(joint.trace).values())),
        )
        for own in (slice(place, None, count) for place in range(count))
    ]


def replay(policy: Policy, units: Units, prices: Array, relative_volumes: Array | None = None) -> Outcome:
    """Work the order on given prices that never felt it, with modelled impact on top, tracing every path.

    `prices` holds the mid as each interval starts, one row an interval and one column a path; the first row is
    the arrival price. `relative_volumes` has the same shape. One more row of prices, for the end, lets the last slice
    bear risk too; a worked slice meets the middle of its interval's two ends.
    """
    _check_intervals(policy, units)
    intervals = units.problem.intervals
    if prices.ndim != 2 or len(prices) - intervals not in (0, 1) or not np.allclose(prices[0], units.price):
        raise ValueError("prices need a row for each interval, and must start at the arrival price")
    moves = np.diff(prices, axis=0, append=prices[-1:])[:intervals]
    tape = Tape(moves, relative_volumes, moves / 2 if units.problem.slices == "worked" else None)
    return Session(policy, units, Conditions(), tape, prices.shape[1]).run()


def _check_intervals(policy: Policy, units: Units) -> None:
    if policy.problem.intervals != units.problem.intervals:
        raise InputError(
            f"The policy '{policy.name}' has {policy.problem.intervals} intervals, but the order has "
            f"{units.problem.intervals}. Fit it for this order."
        )


@lru_cache(maxsize=1)
def _kept(*_: Hashable) -> list[Tape]:
    """The last prices drawn. A plan's alternatives meet the same ones, and drawing is a third of the work."""
    return []


def _tapes(
    units: Units, conditions: Conditions, seed: int, stream: Stream, paths: int, batch_size: int
) -> Iterator[Tape]:
    problem, delay = units.problem, conditions.latency
    scale = units.sign * units.risk * np.sqrt(problem.variance_shares)[:, None]
    drift, spread = _bridge(problem, delay)

    def draws(draw: Draw, source: Stream, needed: float) -> Iterator[Array | None]:
        return batches(draw, seed, source, paths, batch_size) if needed else repeat(None)

    def day(rng: np.random.Generator, size: int) -> Array:
        shocks, liquidity, roughness = draw_day(conditions.prices, rng, problem, size)
        if liquidity is None and np.all(roughness == 1):
            return shocks * scale
        parts = np.broadcast_arrays(shocks * scale, 1.0 if liquidity is None else liquidity, roughness)
        return np.concatenate(parts)

    noises = draws(lambda rng, size: rng.standard_normal((problem.intervals, size)), Stream.WITHIN, spread)
    lucks = draws(lambda rng, size: rng.random((problem.intervals, size)), Stream.FILLS, conditions.partial_fills)
    for drawn, noise, luck in zip(batches(day, seed, stream, paths, batch_size), noises, lucks, strict=False):
        moves, *others = np.split(drawn, len(drawn) // problem.intervals)
        if noise is not None:
            noise *= spread * scale * others[1] if others and problem.slices == "worked" else spread * scale
            noise += drift * moves
        yield Tape(moves, None, noise, luck, others[0] if others else None)


def _bridge(problem: Problem, delay: float) -> tuple[float, float]:
    """The price that a slice meets: a share of its interval's move, plus noise of so many standard deviations.

    A late instant slice meets a Brownian bridge. A worked one meets that bridge's average from its arrival on.
    """
    if problem.slices == "instant":
        return delay, math.sqrt(delay * (1 - delay))
    return (1 + delay) / 2, math.sqrt(delay * (1 - delay) / 4 + (1 - delay) / 12)


def _read_ahead(tapes: Iterator[Tape]) -> Iterator[Tape]:
    """Draw the next batch on another core. Policies stay on this thread, so a user's may keep state."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, tapes, None)
        while (tape := coming.result()) is not None:
            coming = pool.submit(next, tapes, None)
            yield tape
