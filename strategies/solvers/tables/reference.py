"""A round written out in CVXPY as the paper states it. It is slow, and is the check on the specialised solver."""

import warnings
from typing import Any

import cvxpy
import numpy as np
from scipy.sparse import csr_array

from execsim import InputError
from execsim.kit import Array

from .round import Round, Singles

cp: Any = cvxpy  # its type hints do not cover its own functions


def installed_solver(name: str) -> str:
    """Return CVXPY's name for a solver, or say that it is not installed."""
    installed = [solver.lower() for solver in cp.installed_solvers()]
    if name.lower() not in installed:
        raise InputError(
            f"'{name}' is not an installed solver. Use one of: {', '.join(map(repr, ['newton', *installed]))}."
        )
    return name.upper()


def solve_with_cvxpy(frozen: Round, solver: str = "SCS") -> tuple[Array, bool]:
    """Return the best levels, and whether the solver reached its accuracy. Comments number the paper's equations."""
    problem = frozen.problem
    last, paths = problem.intervals, frozen.places.shape[1]
    width = frozen.start.shape[1]

    y = cp.Variable((last - 1, width))
    weights = [_weights(places, width) for places in frozen.places[1:last]]
    x: list[Any] = [np.ones(paths), *(weights[k] @ y[k] for k in range(last - 1)), np.zeros(paths)]  # 21, 26
    slices = [x[k] - x[k + 1] for k in range(last)]
    powers = [cp.power(size, 1 + frozen.exponent) for size in slices]
    impact = sum(weight * power for weight, power in zip(frozen.impact[1:], powers, strict=True) if weight)
    cost = impact - sum(cp.multiply(frozen.moves[k].astype(float), x[k]) for k in range(last))  # 11-14
    overshoot = cp.Variable(paths, nonneg=True)  # 17
    lpm = cp.sum(overshoot) / paths  # 16
    constraints = [cost - overshoot <= problem.target_cost]  # 15
    constraints += [size >= 0 for size in slices]  # 18-20
    constraints += [size <= cap for size, cap in zip(slices, problem.caps, strict=True) if cap < 1]  # footnote 5
    programme = cp.Problem(cp.Minimize(cp.sum(cost) / paths + problem.risk_aversion * lpm), constraints)  # 10

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # returned, and reported with the fit
            programme.solve(solver=solver)
    except cp.SolverError as error:
        raise InputError(f"{error} The solver must handle second-order cones, as scs and clarabel do.") from error
    if y.value is None:
        raise InputError(f"{solver} ended as '{programme.status}'. Leave the solver out to use the default.")
    levels = frozen.start.copy()
    reached = np.array([row.sum(axis=0) > 0 for row in weights])
    levels[1:last][reached] = y.value[reached]
    return levels, programme.status == cp.OPTIMAL


def _weights(places: Singles, width: int) -> "csr_array[np.float64]":
    """The weight of each level in each path's holding."""
    return csr_array(np.maximum(1 - np.abs(places[:, None] - np.arange(width, dtype=np.float64)), 0.0))
