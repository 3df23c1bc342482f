"""The paper's iteration for NS and PS: place the paths in the table, solve that round, and repeat."""

import math
from functools import lru_cache, partial
from typing import Annotated, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator

from execsim import InputError, Problem, Table, fitting_shocks
from execsim.kit import ROUNDING, Array, exact_cost, in_parallel, kernel, progress, squared_exposure, sums_after

from ..fixed_schedule import best_schedule, centre_score, miss_probability, objective_slopes
from .expansion import solve_round
from .newton import LARGE, ROUGH, TOLERANCE
from .round import BLOCK, Round, Singles, column_of, look_up, raise_to, vector_kernel

MAX_REGIONS = 100
MAX_CELLS = 100_000
"""The most regions times intervals. The solver's memory grows with it times the regions."""
NEWTON = "newton"
_PATHS_A_REGION = 10
_FEWEST_MISSES = 5
_MOST_ROUNDS = 15
_BINS = 8192
_EDGES = np.arange(_BINS + 2.0)
_FINEST_NOISE = 0.004
"""A floor on the sampling noise between rounds: the most extreme path sets each limit, however many there are."""


def _solver_name(name: Any) -> str:
    if str(name).lower() == NEWTON:
        return NEWTON
    from .reference import installed_solver

    return installed_solver("scs" if str(name).lower() == "cvxpy" else str(name))


Solver = Annotated[str, BeforeValidator(_solver_name)]


class Distribution:
    """The paths' costs as a fine histogram, which places a quantile to within a few paths far quicker than a sort."""

    def __init__(self, costs: Singles, lowest: float, spread: float, offset: float) -> None:
        self._shares = _shares_below(costs, lowest, _BINS / spread)
        self._start, self._width = offset + lowest, spread / _BINS

    def quantiles(self, shares: ArrayLike) -> Array:
        """The costs that these shares of the paths stay under."""
        return np.asarray(self._start + self._width * np.interp(np.asarray(shares, np.float64), self._shares, _EDGES))

    def share_below(self, cost: float) -> float:
        """The share of the paths that stay under a cost."""
        return float(np.interp((cost - self._start) / self._width, _EDGES, self._shares))


class Model(Protocol):
    """What NS and PS tell the iteration."""

    regions: int
    solver: str
    debias: bool

    def breakpoints(self, costs: Distribution, centre: float) -> Array: ...


def fit_table(model: Model, problem: Problem, paths: int, seed: int, *, steps: bool) -> Table:
    """Iterate from N1 until a round is solved and changes the table and the objective by less than sampling noise."""
    _check_size(model.regions, problem.intervals, paths)
    schedule = best_schedule(problem)
    cost = exact_cost(problem, schedule)
    fixed = Table(problem, [()] * problem.intervals, list(schedule[:, None]), steps=steps)
    # No decision follows a shock, the caps leave no choice, or N1 bears no risk.
    cannot_adapt = problem.intervals <= 2 or problem.caps.sum() <= 1 + 1e-6 or cost.std <= 1e-6 * cost.mean
    # A table fitted on a sample that hardly ever misses the target would take far too much risk.
    if cannot_adapt or paths * miss_probability(problem, cost.mean, cost.std) < _FEWEST_MISSES:
        risk_matters = objective_slopes(problem, cost.mean, cost.std)[1] * cost.std > 0.05 * cost.mean
        fixed.rounds, fixed.converged = 1, bool(cannot_adapt or not risk_matters)
        return fixed

    iteration = Iteration(model, problem, schedule, paths, seed, steps=steps)
    noise = max(1 / math.sqrt(paths), _FINEST_NOISE)
    accuracy = TOLERANCE  # the paper's own model is solved as closely as its reference is
    if problem.impact_exponent != 1 or problem.slices == "worked":
        accuracy = ROUGH
        noise *= 3 if paths * problem.intervals > LARGE else 1  # further rounds would be slow, and gain nothing
    solve = partial(solve_round, accuracy=accuracy)
    if model.solver != NEWTON:
        from .reference import solve_with_cvxpy

        solve = partial(solve_with_cvxpy, solver=model.solver)
    rounds, converged = 0, False
    with progress("Solving rounds") as done:
        while not converged and rounds < _MOST_ROUNDS:
            levels, solved = solve(iteration.freeze())
            moved, gained = iteration.accept(levels)
            rounds += 1
            if iteration.is_behind(schedule):  # N1 is feasible in every round, so the solver has failed
                fixed.rounds, fixed.converged = rounds, False
                return fixed
            converged = solved and rounds > 1 and moved <= noise and abs(gained) <= noise / 10
            done(1)
    table = iteration.table()
    table.rounds, table.converged = rounds, converged
    return table


def _check_size(regions: int, intervals: int, paths: int) -> None:
    if regions * intervals > MAX_CELLS:
        raise InputError(
            f"regions times intervals is over the limit of {MAX_CELLS:,}. "
            f"With {intervals:,} intervals, use at most {MAX_CELLS // intervals // 2 * 2} regions."
        )
    if paths < _PATHS_A_REGION * regions:
        raise InputError(
            f"{paths:,} fitting paths are too few for {regions} regions. Use at least "
            f"{_PATHS_A_REGION * regions:,}, and thousands a region for a table to trade on."
        )


@lru_cache(maxsize=1)
def _shocks(intervals: int, paths: int, seed: int) -> Array:
    """The fitting shocks depend on nothing else in the problem, so a backtest's many fits share them."""
    return fitting_shocks(Problem(intervals=intervals, market_power=1, risk_aversion=0, target_cost=0), paths, seed)


class Iteration:
    """The latest table, and the costs that the fitting paths had under it. Rows are numbered as in `Round`."""

    def __init__(self, model: Model, problem: Problem, schedule: Array, paths: int, seed: int, *, steps: bool) -> None:
        self._model, self._problem, self._steps = model, problem, steps
        shape = (problem.intervals + 1, paths)
        self._shocks = (_shocks if math.prod(shape) <= LARGE else _shocks.__wrapped__)(problem.intervals, paths, seed)
        self._deviations = np.sqrt(problem.variance_shares)
        self._moves, self._early = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        """A worked slice's price move meets the mean of the holdings before and after it, and its fill has noise with a
        twelfth of the variance, taken from a neighbouring path. Row k is x_k's part of that in the next interval."""
        for k in range(problem.intervals if problem.slices == "worked" else 0):
            move = (self._shocks[k] * self._deviations[k]).astype(np.float32)
            self._early[k] = move / 2 + np.roll(move, 1) / math.sqrt(12)
        for k in range(len(self._moves)):
            self._draw(k, debias=False)
        self._means, self._places = np.zeros(shape[0]), np.zeros(shape, np.float32)
        """The mean of each C_k. Between rounds, row k of the places holds each path's C_{k-1} less its mean."""
        columns = model.regions if steps else max(model.regions - 1, 3)
        self._levels = np.repeat(np.append(1.0, schedule)[:, None], columns + 1, axis=1)
        self._breakpoints = [np.zeros(0)] * len(self._levels)
        cost = exact_cost(problem, schedule)
        per_mean, per_std = objective_slopes(problem, cost.mean, cost.std)
        self._scale = per_mean * cost.mean + per_std * cost.std
        self._objective = self._walk()

    def freeze(self) -> Round:
        """Place each path by the costs that it had in the last round, whose arrays this overwrites."""
        problem, centres = self._problem, self._centres()
        in_parallel(lambda k: self._place(k, centres[k - 1]), range(2, problem.intervals))
        for k in (0, 1):
            self._draw(k, self._model.debias)
        impact = np.append(0.0, problem.impact_weights)
        return Round(problem, self._places, self._moves, self._levels, self._scale, impact, problem.impact_exponent)

    def accept(self, levels: Array) -> tuple[float, float]:
        """Take a round's solution. Return the levels' root mean square change, and the objective's fall in scales."""
        used = np.array([len(row) for row in self._values()])[:, None]
        columns = np.arange(levels.shape[1])
        levels = np.where(levels < ROUNDING / 2, 0.0, np.minimum(levels, 1.0))
        moved = math.sqrt(np.square(levels - self._levels)[1:-1][(columns < used)[1:-1]].mean())
        self._levels = np.take_along_axis(levels, np.minimum(columns, used - 1), axis=1)
        before, self._objective = self._objective, self._walk()
        return moved, (before - self._objective) / self._scale

    def is_behind(self, schedule: Array) -> bool:
        """Whether the latest table is plainly worse than a schedule on the fitting paths."""
        gains = np.append(1.0, schedule).astype(np.float32) @ self._moves
        fixed = self._score(exact_cost(self._problem, schedule).mean - gains.astype(np.float64))
        return not self._objective <= fixed + 0.01 * self._scale

    def table(self) -> Table:
        """The latest table."""
        return Table(self._problem, self._breakpoints[1:], self._values()[1:], steps=self._steps)

    def _values(self) -> list[Array]:
        rows = zip(self._levels, self._breakpoints, strict=True)
        return [levels[: max(len(breakpoints) + self._steps, 1)] for levels, breakpoints in rows]

    def _centres(self) -> Array:
        """The cost at which each of x_1 ... x_K should be least (equations 22 to 25)."""
        problem = self._problem
        least = np.array([row[len(row) // 2] for row in self._values()])
        variances = problem.variance_shares * squared_exposure(problem, least[:-1], least[1:])
        to_come = self._means[-1] - self._means[:-1]
        margins = centre_score(problem.risk_aversion) * np.sqrt(variances + sums_after(variances))
        return np.asarray(problem.target_cost - to_come - margins)

    def _place(self, k: int, centre: float) -> None:
        costs, mean, caps = self._places[k].copy(), self._means[k - 1], self._problem.caps
        breakpoints, lowest, highest = np.zeros(0), float(costs.min()), float(costs.max())
        # Where no slice is allowed, the holdings before and after are one number for all paths.
        if caps[k - 1] > 0 and caps[k] > 0 and highest - lowest > ROUNDING * (1 + mean):
            distances = self._model.breakpoints(Distribution(costs, lowest, highest - lowest, mean), centre) - mean
            breakpoints = np.unique(distances.astype(np.float32).astype(np.float64) + mean)
        self._breakpoints[k] = breakpoints
        self._places[k] = 0.0
        locate((breakpoints - mean).astype(np.float32), costs, self._steps, self._places[k])
        self._draw(k, self._model.debias)

    def _draw(self, k: int, debias: bool) -> None:
        """Write each path's gain on a unit of x_k."""
        moves, deviation = self._moves[k], self._deviations[k - 1] if k else 0.0
        _gains(self._shocks[k - 1], deviation, self._early[k - 1], self._early[k], moves)
        if debias:
            remove_drift(self._places[k], moves, len(self._breakpoints[k]) + self._steps or 1)

    def _walk(self) -> float:
        """Record the paths' costs, and return their score."""
        problem, state, early = self._problem, np.ones((2, self._places.shape[1])), self._early
        state[1] = -self._moves[0]
        for k, impact in enumerate(problem.impact_weights, 1):
            terms = (impact, problem.impact_exponent, self._means[k - 1])
            self._means[k] = advance(
                self._places[k], self._moves[k], early[k - 1 : k + 1], self._levels[k], terms, state
            )
        self._places[1] = self._places[-1] = 0.0
        return self._score(state[1])

    def _score(self, costs: Array) -> float:
        """The objective, less a constant that a far target would make huge."""
        problem = self._problem
        overshoot = np.maximum(costs, problem.target_cost) - max(problem.target_cost, 0.0)
        return float(costs.mean() + problem.risk_aversion * overshoot.mean())


@kernel
def _gains(shocks: Array, deviation: float, before: Singles, after: Singles, moves: Singles) -> None:
    for path in range(len(moves)):
        moves[path] = np.float32(shocks[path] * deviation) - before[path] + after[path]


@kernel
def _shares_below(costs: Singles, lowest: float, per_bin: float) -> Array:
    counts = np.zeros(_BINS + 2, np.int32)
    for cost in costs:
        counts[np.uint32(np.int32((cost - lowest) * per_bin) + 1)] += 1
    shares: Array = counts.cumsum() / len(costs)
    return shares


@vector_kernel
def advance(
    places: Singles, moves: Singles, early: Singles, levels: Array, terms: tuple[float, ...], state: Array
) -> float:
    """Take each path's holding and cost in `state` through one row (equation 13), and return the mean cost so far.

    `places` is overwritten with the cost before this row, less its mean.
    """
    impact, exponent, mean = terms
    kept, sizes, powers, total = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK), 0.0
    for first in range(0, len(places), BLOCK):
        block = slice(first, first + BLOCK)
        held, cost, place, move = state[0, block], state[1, block], places[block], moves[block]
        before, after = early[0, block], early[1, block]
        look_up(place, levels, kept)
        for path in range(len(cost)):
            place[path] = cost[path] + before[path] * held[path] - mean
            sizes[path] = powers[path] = abs(held[path] - kept[path])
            held[path] = kept[path]
        if exponent != 1:
            raise_to(sizes, exponent, powers)
        for path in range(len(cost)):
            cost[path] += impact * (sizes[path] * powers[path]) - move[path] * kept[path]
            total += cost[path] + after[path] * kept[path]
    return total / len(places)


@kernel
def locate(breakpoints: Singles, costs: Singles, steps: bool, places: Singles) -> None:
    """Add each cost's place among the breakpoints (equations 21 and 26) to zeroed `places`."""
    zero, one = np.float32(0), np.float32(1)
    if steps:
        for edge in breakpoints:
            for path in range(len(costs)):
                places[path] += one if costs[path] > edge else zero
        return
    for segment in range(len(breakpoints) - 1):
        left, width = breakpoints[segment], breakpoints[segment + 1] - breakpoints[segment]
        for path in range(len(costs)):
            places[path] += min(max((costs[path] - left) / width, zero), one)


@vector_kernel
def remove_drift(places: Singles, moves: Singles, regions: int) -> None:
    """Subtract from the moves their regression on the place, region by region.

    The market has no drift, but a sample has some in every region, and the table would overfit it.
    """
    sums, lines = np.zeros((regions, 5)), np.empty((regions, 2))
    for path in range(len(moves)):
        cell, part = sums[column_of(places[path])], np.float64(places[path] - np.floor(places[path]))
        for term, value in enumerate((1.0, part, part * part, np.float64(moves[path]), moves[path] * part)):
            cell[term] += value
    for region in range(regions):
        count, parts, squares, total, products = sums[region]
        spread = squares - parts * parts / count
        slope = (products - total * parts / count) / spread if spread > 1e-6 else 0.0
        lines[region, 0], lines[region, 1] = (total - slope * parts) / count - slope * region, slope
    for path in range(len(moves)):
        column = column_of(places[path])
        moves[path] -= lines[column, 0] + lines[column, 1] * places[path]
