"""The best possible policy under the model."""

from execsim import Policy, Problem, Strategy
from execsim.kit import Grid

from .solvers.induction import solve


class Optimal(Strategy):
    """Decide from both what is left and the cost so far, by backward induction. It draws no samples."""

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        return Grid(problem, *solve(problem))
