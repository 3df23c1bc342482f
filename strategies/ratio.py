"""A small table that comes close to the optimum."""

from typing import Annotated

from pydantic import Field

from execsim import Policy, Problem, Strategy
from execsim.kit import Integer, Settings

from .solvers.ratio.fit import fit_ratios


class RatioTable(Settings, Strategy):
    """Look the cost so far up in a row of at most `breakpoints` entries, and keep that fraction of what is left."""

    breakpoints: Annotated[Integer, Field(ge=2, le=50)] = 13

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        return fit_ratios(problem, self.breakpoints, paths, seed)
