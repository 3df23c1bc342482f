"""The paper's iteration for NS and PS: place the paths in the table, solve that round, and repeat."""

import math
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import BeforeValidator

from execsim import InputError, Problem, Table, fitting_shocks
from execsim.kit import ROUNDING, Array, exact_cost, in_parallel, progress, squared_exposure, sums_after

from ..fixed_schedule import best_schedule, centre_score, miss_probability, objective_slopes
from .expansion import solve_round
from .newton import LARGE, ROUGH, TOLERANCE
from .placing import Distribution, advance, locate, remove_drift
from .round import Round, Singles

MAX_REGIONS = 100
MAX_CELLS = 100_000
"""The most regions times intervals. The solver's memory grows with it times the regions."""
NEWTON = "newton"
_PATHS_A_REGION = 10
_FEWEST_MISSES = 5
_MOST_ROUNDS = 15
_FINEST_NOISE = 0.004
"""More paths do not quieten the rounds below this, because the most extreme path sets each ordering limit."""


def _solver_name(name: Any) -> str:
    if str(name).lower() == NEWTON:
        return NEWTON
    from .reference import installed_solver

    return installed_solver("scs" if str(name).lower() == "cvxpy" else str(name))


Solver = Annotated[str, BeforeValidator(_solver_name)]


class Model(Protocol):
    """What NS and PS tell the iteration."""

    @property
    def regions(self) -> int: ...

    @property
    def solver(self) -> str: ...

    @property
    def debias(self) -> bool: ...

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
        noise *= 3 if paths * problem.intervals > LARGE else 1  # such rounds take seconds, and then only wander
    rounds, converged = 0, False
    with progress("Solving rounds") as done:
        while not converged and rounds < _MOST_ROUNDS:
            levels, solved = _solve(iteration.freeze(), model.solver, accuracy)
            moved, gained = iteration.accept(levels)
            rounds += 1
            if iteration.is_behind(schedule):  # a round can always keep to N1, so it has failed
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


def _solve(frozen: Round, solver: str, accuracy: float) -> tuple[Array, bool]:
    if solver == NEWTON:
        return solve_round(frozen, accuracy)
    from .reference import solve_with_cvxpy

    return solve_with_cvxpy(frozen, solver)


def _spread_over_holdings(moves: Singles) -> Singles:
    """Turn each interval's move into worked slices' gains on each x_k, and return the part of those still to come.

    As in the simulator, the move meets the mean of the holdings before and after, and a slice's price has noise of its
    own, with a twelfth of the variance. So the cost stays linear in the holdings, and the round convex. A path takes
    its neighbour's move for that noise.
    """
    early = np.zeros_like(moves)
    for k in range(1, len(moves)):
        early[k - 1] = moves[k] / 2 + np.roll(moves[k], 1) / math.sqrt(12)
        moves[k] -= early[k - 1]
        moves[k - 1] += early[k - 1]
    return early


class Iteration:
    """The latest table, and the costs that the fitting paths had under it. Rows are numbered as in `Round`."""

    def __init__(self, model: Model, problem: Problem, schedule: Array, paths: int, seed: int, *, steps: bool) -> None:
        self._model, self._problem, self._steps = model, problem, steps
        shape = (problem.intervals + 1, paths)
        self._drawn = np.zeros(shape, np.float32)
        deviations = np.sqrt(problem.variance_shares)[:, None]
        np.multiply(fitting_shocks(problem, paths, seed), deviations, out=self._drawn[1:], casting="same_kind")
        self._early = _spread_over_holdings(self._drawn) if problem.slices == "worked" else None
        self._places = np.zeros(shape, np.float32)
        self._moves = self._drawn.copy() if model.debias else self._drawn
        self._means, self._costs = np.zeros(len(self._drawn)), np.zeros(shape, np.float32)
        """C_k, as its mean and each path's distance from that."""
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
        if self._model.debias:
            self._remove_drift(0)
            self._remove_drift(1)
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
        costs, mean, caps = self._costs[k - 1], self._means[k - 1], self._problem.caps
        breakpoints = np.zeros(0)
        # Where no slice is allowed, the holdings before and after are one number for all paths.
        if caps[k - 1] > 0 and caps[k] > 0 and np.ptp(costs) > ROUNDING * (1 + mean):
            distances = self._model.breakpoints(Distribution(costs, mean), centre) - mean
            breakpoints = np.unique(distances.astype(np.float32).astype(np.float64) + mean)
        self._breakpoints[k] = breakpoints
        self._places[k] = 0.0
        locate((breakpoints - mean).astype(np.float32), costs, self._steps, self._places[k])
        if self._model.debias:
            self._remove_drift(k)

    def _remove_drift(self, k: int) -> None:
        self._moves[k] = self._drawn[k]
        remove_drift(self._places[k], self._moves[k], np.zeros((self._levels.shape[1], 5)))

    def _walk(self) -> float:
        """Record the paths' costs, and return their score."""
        problem, paths = self._problem, self._places.shape[1]
        held, costs = np.ones(paths), np.zeros(paths) - self._moves[0]
        for k, impact in enumerate(problem.impact_weights, 1):
            advance(self._places[k], self._moves[k], self._levels[k], impact, 1 + problem.impact_exponent, held, costs)
            so_far = costs if self._early is None else costs + self._early[k] * held
            self._means[k] = so_far.mean()
            np.subtract(so_far, self._means[k], out=self._costs[k], casting="same_kind")
        return self._score(costs)

    def _score(self, costs: Array) -> float:
        """The objective, less a constant that a far target would make huge."""
        problem = self._problem
        overshoot = np.maximum(costs, problem.target_cost) - max(problem.target_cost, 0.0)
        return float(costs.mean() + problem.risk_aversion * overshoot.mean())
