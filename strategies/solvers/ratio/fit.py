"""Fitting a table of fractions kept: first to the optimal policy's decisions, then to the objective itself."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from execsim import Interval, Problem, Table
from execsim.kit import Array, Grid, in_parallel, progress, squared_exposure

from ..fixed_schedule import best_schedule
from ..induction import solve
from ..induction.meshes import LEAST_HELD
from .gradient import BLOCK, BY_COST, BY_KEEP, CURVATURE, MARGINAL, WEIGHT, gradient_sums

_POOL = 2**16
_COPYING_PATHS = 4096
_STEPS = 80
_CHUNKS = 4
_KEEP_STRIDE = 0.05
"""The longest step of a fraction kept, as a share of the largest fraction that its row trades."""
_COST_STRIDE = 0.1
"""The longest step of a breakpoint, as a share of the gap to its nearer neighbour."""
_MEMORY = 0.6
_FLAT = 1e-6


class Sampler:
    """New paths without new draws: any window of shuffled normal quantiles is a sample of an interval's shocks."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem
        self.generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))  # apart from any test path
        self.shocks = np.tile(self.generator.permutation(ndtri((np.arange(_POOL) + 0.5) / _POOL)), 2)
        self.deviations = np.sqrt(problem.variance_shares)

    def starts(self, rows: int) -> NDArray[np.int64]:
        """Pick a new set of paths: where each chunk's shocks start in each interval."""
        return self.generator.integers(_POOL, size=(_CHUNKS, rows))

    def run(
        self, costs: Array, keeps: Array, hedges: Array, starts: NDArray[np.int64], paths: int
    ) -> tuple[float, Array]:
        """Return a table's objective on those paths, and its gradient sums."""
        problem = self.problem
        day = (problem.impact_weights, self.deviations, problem.caps, problem.ceilings)
        terms = (problem.risk_aversion, problem.target_cost, problem.impact_exponent, problem.slices == "worked")
        chunk = partial(gradient_sums, (costs, keeps, hedges), day, terms, self.shocks, paths // (_CHUNKS * BLOCK))
        losses, sums = zip(*in_parallel(chunk, starts), strict=True)
        return sum(losses) / _CHUNKS, np.sum(sums, axis=0)


def fit_ratios(problem: Problem, breakpoints: int, paths: int, seed: int) -> Table:
    """Return the table. Each step of the descent runs an eighth of `paths` fresh paths, within limits."""
    sampler = Sampler(problem, seed)
    costs, keeps = copied = _copy(problem, breakpoints, sampler)
    if len(costs) and problem.risk_aversion > 0:
        # Where adapting gains next to nothing, the descent's noise can outweigh it, so simpler tables compete.
        left = np.append(1.0, best_schedule(problem))[: len(costs) + 1]
        fixed = np.repeat(left[1:, None] / np.maximum(left[:-1, None], 1e-300), breakpoints, axis=1)
        tables = [(costs, fixed), copied, _descend(*copied, sampler, min(max(paths // 8, 2048), _POOL))]
        starts, hedges = sampler.starts(len(costs)), np.ones_like(fixed)
        costs, keeps = min(tables, key=lambda table: sampler.run(table[0], table[1], hedges, starts, 2 * _POOL)[0])
    constant = np.empty(0)
    rows = [
        (constant, keep[:1]) if np.ptp(keep) < _FLAT else (cost, keep) for cost, keep in zip(costs, keeps, strict=True)
    ]
    rows += [(constant, np.zeros(1))] * (problem.intervals - len(rows))
    return Table(problem, [row[0] for row in rows], [row[1] for row in rows], ratio=True)


def _copy(problem: Problem, breakpoints: int, sampler: Sampler) -> tuple[Array, Array]:
    """Fit each row to the optimal policy by least squares, on the paths that the earlier rows lead to."""
    # Without the guard's cap, decisions stay smooth in the cost, and so are easier to fit.
    optimal = Grid(problem.replace(max_slice=None), *solve(problem))
    rows = int((problem.ceilings > LEAST_HELD).sum())
    costs, keeps = np.empty((rows, breakpoints)), np.empty((rows, breakpoints))
    held, cost = np.ones(_COPYING_PATHS), np.zeros(_COPYING_PATHS)
    for k, start in enumerate(sampler.starts(rows)[0]):
        asked = np.maximum(held, 1e-9)
        wanted = np.maximum(optimal.decide(Interval(k + 1, asked, cost)), asked - 1.2 * problem.caps[k])
        costs[k] = _place(cost, asked, breakpoints)
        keeps[k] = _least_squares(costs[k], cost, wanted / asked, asked * asked)
        kept = np.minimum(held * np.interp(cost, costs[k], keeps[k]), problem.ceilings[k])
        kept = np.maximum(kept, held - problem.caps[k])
        moves = sampler.shocks[start : start + _COPYING_PATHS] * sampler.deviations[k]
        paid = problem.impact_weights[k] * (held - kept) ** (1 + problem.impact_exponent)
        held, cost = kept, cost + paid - moves * np.sqrt(squared_exposure(problem, held, kept))
    return costs, keeps


def _place(cost: Array, weights: Array, breakpoints: int) -> Array:
    """Quantiles of the cost, counting each path by what it still holds, and closer together in the tails."""
    order = np.argsort(cost)
    below = np.cumsum(weights[order])
    levels = (1 - np.cos(np.pi * (np.arange(breakpoints) + 0.5) / breakpoints)) / 2
    return _apart(np.interp(levels * below[-1], below, cost[order]))


def _apart(costs: Array) -> Array:
    """Keep the breakpoints of each row rising by more than rounding."""
    ramp = 1e-9 * (1 + abs(costs).max(axis=-1, keepdims=True)) * np.arange(costs.shape[-1])
    parted: Array = np.maximum.accumulate(costs - ramp, axis=-1) + ramp
    return parted


def _least_squares(costs: Array, cost: Array, keep: Array, weights: Array) -> Array:
    size = len(costs)
    place = np.interp(cost, costs, np.arange(size))
    cell = np.minimum(place.astype(np.intp), size - 2)
    upper = place - cell
    mean = float(np.average(keep, weights=weights))
    matrix, side = np.eye(size) * 1e-6 * weights.sum(), np.zeros(size)  # an idle breakpoint stays at the mean
    for node, share in ((cell, 1 - upper), (cell + 1, upper)):
        matrix += np.diag(np.bincount(node, weights * share * share, size))
        side += np.bincount(node, weights * share * (keep - mean), size)
    shared = np.bincount(cell, weights * upper * (1 - upper), size - 1)
    fitted: Array = mean + np.linalg.solve(matrix + np.diag(shared, 1) + np.diag(shared, -1), side)
    return np.clip(fitted, 0.0, 1.0)


def _descend(costs: Array, keeps: Array, sampler: Sampler, paths: int) -> tuple[Array, Array]:
    """Move fractions and breakpoints down the gradient, on new paths at each step so that nothing is overfitted.

    As in Adam, a step is the running mean of the gradient over its running size, which copes with the table's sharp
    and flat places alike. The curvature of impact bounds it where the gradient has no noise. Strides shrink to
    nothing, and the later tables are averaged.
    """
    problem = sampler.problem
    exponent = problem.impact_exponent
    bend = exponent * (1 + exponent) * problem.impact_weights[: len(costs), None]
    certain = np.append(0.0, np.cumsum(problem.variance_shares))[: len(costs)] == 0
    costs = np.where(certain[:, None], 1e9 + np.arange(costs.shape[1]), costs)  # so only the first entry is used
    hedges, seen = np.ones_like(costs), np.zeros((*costs.shape, 5))
    means, squares, strides, total = np.zeros((4, 2, *costs.shape))
    with progress("Refining the table", _STEPS) as advance:
        for step in range(_STEPS):
            _, sums = sampler.run(costs, keeps, hedges, sampler.starts(len(costs)), paths)
            seen += (sums - seen) / min(step + 1, 10)
            hedges = np.clip(seen[..., MARGINAL] / (seen[..., WEIGHT] + 1e-100), 1, 1 + problem.risk_aversion)
            advance(1)
            if step == 0:
                continue  # the first step had no control variate
            gradients = np.stack((sums[..., BY_KEEP], sums[..., BY_COST]))
            means += (gradients - means) * (1 - _MEMORY)
            squares += (gradients * gradients - squares) / min(step, 20)
            gaps = np.diff(costs, prepend=-np.inf, append=np.inf)
            strides[0] = _KEEP_STRIDE * (1 - keeps.min(axis=1, keepdims=True))
            strides[1] = _COST_STRIDE * np.minimum(gaps[:, 1:], gaps[:, :-1])
            strides *= 1 - step / _STEPS
            sizes = np.sqrt(squares) + 1e-100
            usual = np.maximum((1 - keeps) * seen[..., CURVATURE] / (seen[..., WEIGHT] + 1e-100), 1e-9)  # slice
            sizes[0] += strides[0] * bend * hedges * seen[..., CURVATURE] * usual ** (exponent - 1)
            moves = strides * np.clip(means / sizes, -1, 1)
            keeps, costs = np.clip(keeps - moves[0], 0.0, 1.0), _apart(costs - moves[1])
            if step >= _STEPS // 2:
                total += (keeps, costs)
    keeps, costs = total / (_STEPS - _STEPS // 2)
    keeps[certain] = keeps[certain, :1]
    return costs, keeps
