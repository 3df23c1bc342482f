"""The paper's NS model."""

from typing import Annotated

import numpy as np
from pydantic import Field

from execsim import Policy, Problem, Strategy
from execsim.kit import Array, Integer, Settings

from .solvers.tables.iteration import MAX_REGIONS, NEWTON, Distribution, Solver, fit_table


class StepTable(Settings, Strategy):
    """Hold one of `regions` quantities, by the cost so far. The steps share the fitting paths equally."""

    regions: Annotated[Integer, Field(ge=1, le=MAX_REGIONS)] = 16
    solver: Solver = NEWTON
    debias: bool = True

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        return fit_table(self, problem, paths, seed, steps=True)

    def breakpoints(self, costs: Distribution, centre: float) -> Array:
        """Cut the paths into equal groups."""
        return costs.quantiles(np.arange(1, self.regions) / self.regions)
