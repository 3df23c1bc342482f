"""The paper's iteration for NS and PS: place the paths in the table, solve that round, and repeat."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import BeforeValidator

from execsim import InputError, Problem, Table, fitting_shocks
from execsim.model.arrays import Array, sums_after
from execsim.model.schedules import exact_cost
from execsim.progress import progress

from .fixed_schedule import best_schedule, objective_slopes
from .frozen import Round, advance, locate, remove_drift
from .newton import solve_with_newton

MAX_REGIONS = 100
NEWTON = "newton"
_PATHS_A_REGION = 10
_MOST_ROUNDS = 12
_SETTLED_HOLDING = 1e-3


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

    def breakpoints(self, costs: Array, centre: float) -> Array: ...


def fit_table(model: Model, problem: Problem, paths: int, seed: int, *, steps: bool) -> Table:
    """Iterate from N1 until the table settles."""
    if paths < _PATHS_A_REGION * model.regions:
        raise InputError(
            f"{paths:,} fitting paths are too few for {model.regions} regions. "
            f"Use at least {_PATHS_A_REGION * model.regions:,}, and thousands a region for a table to trade on."
        )
    iteration = Iteration(model, problem, paths, seed, steps=steps)
    rounds, converged = 0, problem.intervals <= 2
    with progress("Rounds") as done:
        while not converged and rounds < _MOST_ROUNDS:
            frozen = iteration.freeze()
            levels, solved = _solve(frozen, model.solver)
            change = iteration.accept(levels)
            rounds, converged = rounds + 1, solved and change <= _SETTLED_HOLDING
            done(1)
    table = iteration.table()
    table.rounds, table.converged = rounds, converged
    return table


def _solve(frozen: Round, solver: str) -> tuple[Array, bool]:
    if solver == NEWTON:
        return solve_with_newton(frozen)
    from .reference import solve_with_cvxpy

    return solve_with_cvxpy(frozen, solver)


class Iteration:
    """The latest table, and the round that it came from. It starts as N1."""

    def __init__(self, model: Model, problem: Problem, paths: int, seed: int, *, steps: bool) -> None:
        self._model, self._problem, self._steps = model, problem, steps
        schedule = best_schedule(problem)
        cost = exact_cost(problem, schedule)
        per_mean, per_std = objective_slopes(problem, cost.mean, cost.std)
        self._moves = np.zeros((problem.intervals + 1, paths), np.float32)
        deviations = np.sqrt(problem.variance_shares)[:, None]
        np.multiply(fitting_shocks(problem, paths, seed), deviations, out=self._moves[1:], casting="same_kind")
        columns = model.regions if steps else max(model.regions - 1, 3)
        self._levels = np.repeat(np.append(1.0, schedule)[:, None], columns + 1, axis=1)
        places = np.zeros(self._moves.shape, np.float32)
        self._round = Round(problem, places, self._moves, self._levels, per_mean * cost.mean + per_std * cost.std)
        self._breakpoints = [np.zeros(0)] * len(self._levels)
        self._impacts = problem.impact_weights * np.diff(schedule, prepend=1.0) ** 2

    def freeze(self) -> Round:
        """Place each path by the costs that it had in the last round."""
        problem, old, levels = self._problem, self._round, self._levels
        paths, impact = old.places.shape[1], old.impact
        places, start = np.zeros(old.places.shape, np.float32), levels.copy()
        moves = self._moves.copy() if self._model.debias else self._moves
        held, costs = np.ones(paths), np.zeros(paths)
        for k in range(1, problem.intervals + 1):
            advance(old.places[k], old.moves[k], levels[k], impact[k], held, costs)
        final = costs.mean()
        lowest = levels[:, (levels.shape[1] - 2) // 2]
        variances = np.append(0.0, problem.variance_shares) * lowest**2
        margins = centre_score(problem.risk_aversion) * np.sqrt(variances + sums_after(variances))
        held, costs = np.ones(paths), np.zeros(paths)
        for k in range(1, problem.intervals):
            centre = problem.target_cost - (final - costs.mean()) - margins[k]
            ordered = np.sort(costs)
            breakpoints = np.zeros(0)
            if ordered[-1] - ordered[0] > 1e-9 * old.scale and problem.caps[k - 1] > 0 and problem.caps[k] > 0:
                breakpoints = np.unique(self._model.breakpoints(ordered, centre))
            self._breakpoints[k] = breakpoints
            locate(breakpoints, costs, self._steps, places[k])
            if self._model.debias:
                remove_drift(places[k], moves[k], np.zeros((levels.shape[1], 5)))
            advance(old.places[k], old.moves[k], levels[k], impact[k], held, costs)
        self._round = Round(problem, places, moves, start, old.scale)
        return self._round

    def accept(self, levels: Array) -> float:
        """Take a round's solution, and return how far it moved the levels."""
        levels = np.clip(levels, 0.0, 1.0)
        used = np.arange(levels.shape[1]) < np.array([self._used(k) for k in range(len(levels))])[:, None]
        change = math.sqrt(np.square(levels - self._levels)[used].mean())
        self._levels = np.array([np.where(mask, row, row[mask][-1]) for row, mask in zip(levels, used, strict=True)])
        return change

    def table(self) -> Table:
        """The latest table."""
        values = [self._levels[k, : self._used(k)] for k in range(1, len(self._levels))]
        return Table(self._problem, self._breakpoints[1:], values, steps=self._steps)

    def _used(self, k: int) -> int:
        return max(len(self._breakpoints[k]) + self._steps, 1)


def centre_score(risk_aversion: float) -> float:
    """The u of equation 25. The right side is flat at the root, so plain iteration is quick."""
    score = 0.0
    for _ in range(60):
        density, above = math.exp(-score * score / 2) / math.sqrt(2 * math.pi), math.erfc(score / math.sqrt(2)) / 2
        score = risk_aversion * density / (1 + risk_aversion * above)
    return score
