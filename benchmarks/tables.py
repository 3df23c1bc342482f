"""The fits of N1, NS and PS, and one round against the CVXPY reference, which takes several minutes."""

import time
from functools import partial

import execsim
from benchmarks.figure import Figure, median_seconds
from benchmarks.induction import desk_problem
from execsim_strategies.ps import PiecewiseLinearTable
from execsim_strategies.solvers.fixed_schedule import best_schedule
from execsim_strategies.solvers.tables.iteration import Iteration
from execsim_strategies.solvers.tables.newton import solve_with_newton
from execsim_strategies.solvers.tables.reference import solve_with_cvxpy
from tests.strategies.yardstick import objective

BASE = execsim.Problem(intervals=6, market_power=0.1, risk_aversion=1, target_cost=0.1)
PATHS = 50_000


def measure() -> list[Figure]:
    return [*fits(), *one_round()]


def fits() -> list[Figure]:
    def seconds(name: str, intervals: int, risk_aversion: float = 1) -> float:
        problem = BASE.replace(intervals=intervals, risk_aversion=risk_aversion)
        return median_seconds(partial(execsim.fit, name, problem, paths=PATHS), 3 if intervals > 100 else 5)

    def once(problem: execsim.Problem) -> float:
        return median_seconds(partial(execsim.fit, "ps:6", problem, paths=PATHS), 1, warm_up=False)

    urgent = BASE.replace(intervals=390, market_power=0.005, risk_aversion=50, target_cost=0.005)
    desk_n1 = median_seconds(partial(execsim.fit, "n1", desk_problem(78)), 101)
    desk_ps = median_seconds(partial(execsim.fit, "ps:6", desk_problem(20), paths=PATHS))
    return [
        Figure("Fitting desk `n1`, K = 78", desk_n1 * 1000, "ms", at_most=1),
        Figure("Fitting `n1`, K = 20", seconds("n1", 20) * 1000, "ms"),
        Figure("Fitting `n1`, K = 5,000", seconds("n1", 5_000) * 1000, "ms"),
        Figure("Fitting `ps:6`, K = 20, 50,000 paths", seconds("ps:6", 20), "s", at_most=1),
        Figure("The same at risk aversion 5, where ordering limits bind", seconds("ps:6", 20, 5), "s", at_most=1),
        Figure("Fitting `ns:16`, K = 20, 50,000 paths", seconds("ns:16", 20), "s"),
        Figure("Fitting `ps:6`, K = 390, 50,000 paths", seconds("ps:6", 390), "s"),
        Figure("The same at risk aversion 50 and market power 0.005", once(urgent), "s", at_most=60),
        Figure("The same under the desk model", once(desk_problem(390, 0.005, 50)), "s", at_most=60),
        Figure("Fitting desk `ps:6`, K = 20, 50,000 paths", desk_ps, "s", at_most=1),
    ]


def one_round() -> list[Figure]:
    """The first round, which starts furthest from its answer. CVXPY's time includes building the programme."""
    frozen = Iteration(PiecewiseLinearTable(), BASE, best_schedule(BASE), PATHS, 1, steps=False).freeze()
    ours = median_seconds(partial(solve_with_newton, frozen), 11)
    least = objective(frozen, solve_with_newton(frozen)[0])
    start = time.perf_counter()
    levels = solve_with_cvxpy(frozen, "CLARABEL")[0]
    theirs, apart = time.perf_counter() - start, abs(objective(frozen, levels) - least)
    return [
        Figure("One `ps:6` round, K = 6, 50,000 paths", ours * 1000, "ms"),
        Figure("The same round in CVXPY with Clarabel, over ours", theirs / ours, "times", at_least=300),
        Figure("Clarabel's objective against ours", apart, "apart", at_most=1e-6),
    ]
