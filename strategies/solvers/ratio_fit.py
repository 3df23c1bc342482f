"""Fitting a table of fractions kept to the optimal policy."""

import numpy as np

from execsim import Interval, Problem, Table, fitting_shocks

from .induction import solve


def fit_ratios(problem: Problem, breakpoints: int, paths: int, seed: int) -> Table:
    """Fit each row by least squares, on the paths that the rows before it lead to."""
    optimal, shocks = solve(problem), fitting_shocks(problem, paths, seed)
    held, cost, costs, values = np.ones(paths), np.zeros(paths), [], []
    for k in range(problem.intervals):
        wanted = optimal._propose(Interval(k + 1, held, cost))
        knots = np.unique(np.quantile(cost, np.linspace(0.005, 0.995, breakpoints)))
        basis = np.array([np.interp(cost, knots, unit) * held for unit in np.eye(len(knots))])
        keep = np.clip(np.linalg.lstsq(basis @ basis.T, basis @ wanted, rcond=None)[0], 0, 1)
        costs.append(knots)
        values.append(keep)
        kept = optimal._guard.keep(k + 1, held, keep @ basis)
        cost = cost + problem.impact_weights[k] * (held - kept) ** 2
        held, cost = kept, cost - shocks[k] * kept * np.sqrt(problem.variance_shares[k])
    return Table(problem, costs, values, ratio=True)
