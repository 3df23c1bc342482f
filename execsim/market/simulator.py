"""Running a policy on simulated or replayed prices."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import repeat

import numpy as np

from execsim.errors import InputError
from execsim.market.conditions import Conditions
from execsim.market.outcome import Ledger, Outcome
from execsim.market.session import Session, Tape
from execsim.market.streams import BLOCK, Draw, Stream, batches
from execsim.model.arrays import Array
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.progress import progress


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
    """Work the order on `paths` paths, keeping a ledger of the first `traced`.

    Policies run with the same seed meet the same prices, and a buy meets the mirror image of a sell's.
    """
    _check_intervals(policy, units)
    conditions = conditions or Conditions()
    # Large enough to hide the cost of an event, small enough for a step's arrays to stay in the cache.
    batch_size = batch_size or (4 if units.problem.intervals <= 500 else 1) * BLOCK
    costs, ledgers = np.empty(paths), []
    done, clamped, unfilled = 0, 0, 0.0
    with progress(f"Simulating {policy.name}", paths) as advance:
        for tape in _read_ahead(_tapes(units, conditions, seed, stream, paths, batch_size)):
            batch = Session(policy, units, conditions, tape, max(traced - done, 0)).run()
            size = len(batch.costs)
            costs[done : done + size] = batch.costs
            ledgers.append(batch.ledger)
            done, clamped, unfilled = (done + size, clamped + batch.clamped_paths, unfilled + batch.unfilled * size)
            advance(size)
    return Outcome(costs, clamped, unfilled / paths, Ledger.joined(ledgers))


def replay(policy: Policy, units: Units, prices: Array, relative_volumes: Array | None = None) -> Outcome:
    """Work the order on given prices that never felt it, with modelled impact on top, tracing every path.

    `prices` holds the mid as each interval starts, one row an interval and one column a path; the first row is
    the arrival price. `relative_volumes` has the same shape.
    """
    _check_intervals(policy, units)
    if prices.ndim != 2 or len(prices) != units.problem.intervals or not np.allclose(prices[0], units.price):
        raise ValueError("prices need a row for each interval, and must start at the arrival price")
    tape = Tape(np.diff(prices, axis=0, append=prices[-1:]), relative_volumes)
    return Session(policy, units, Conditions(), tape, prices.shape[1]).run()


def _check_intervals(policy: Policy, units: Units) -> None:
    if policy.problem.intervals != units.problem.intervals:
        raise InputError(
            f"The policy '{policy.name}' has {policy.problem.intervals} intervals, but the order has "
            f"{units.problem.intervals}. Fit it for this order."
        )


def _tapes(
    units: Units, conditions: Conditions, seed: int, stream: Stream, paths: int, batch_size: int
) -> Iterator[Tape]:
    problem = units.problem
    scale = units.sign * units.risk * np.sqrt(problem.variance_shares)[:, None]

    def draws(draw: Draw, source: Stream, needed: float) -> Iterator[Array | None]:
        return batches(draw, seed, source, paths, batch_size) if needed else repeat(None)

    moves = batches(
        lambda rng, size: conditions.prices.shocks(rng, problem, size) * scale, seed, stream, paths, batch_size
    )
    noise = draws(lambda rng, size: rng.standard_normal((problem.intervals, size)), Stream.LATENCY, conditions.latency)
    luck = draws(lambda rng, size: rng.random((problem.intervals, size)), Stream.FILLS, conditions.partial_fills)
    tapes = map(Tape, moves, repeat(None), noise, luck)
    if problem.slices == "instant":
        return tapes
    within = draws(lambda rng, size: rng.standard_normal((problem.intervals, size)) * scale, Stream.WITHIN, 1)
    return (
        replace(tape, averages=tape.moves / 2 + each / 12**0.5)
        for tape, each in zip(tapes, within, strict=False)
        if each is not None
    )


def _read_ahead(tapes: Iterator[Tape]) -> Iterator[Tape]:
    """Draw the next batch on another core. Policies stay on this thread, so a user's may keep state."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, tapes, None)
        while (tape := coming.result()) is not None:
            coming = pool.submit(next, tapes, None)
            yield tape
