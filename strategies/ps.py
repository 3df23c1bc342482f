"""The paper's PS model."""

from numbers import Real
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from execsim import Policy, Problem, Strategy
from execsim.kit import Array, Integer, Number, Settings

from .solvers.tables.iteration import MAX_REGIONS, NEWTON, Distribution, Solver, fit_table

_NARROWEST_WING = 0.05
"""The least share of the paths between the flat ends that lies on either side of the middle."""


class PiecewiseLinearTable(Settings, Strategy):
    """Interpolate the quantity to hold in the cost so far. Each flat end holds a share `alpha` of the paths."""

    regions: Annotated[Integer, Field(ge=2, le=MAX_REGIONS)] = 6
    alpha: Annotated[Number, Field(ge=0, lt=0.5)] = 0.04
    solver: Solver = NEWTON
    debias: bool = True

    @field_validator("regions", mode="before")
    @classmethod
    def _symmetric(cls, regions: object) -> object:
        if isinstance(regions, Real) and float(regions) in range(1, MAX_REGIONS, 2):
            nearest = " or ".join(f"ps:{even:g}" for even in (float(regions) - 1, float(regions) + 1) if even)
            raise ValueError(f"S must be even, to lie on either side of the middle breakpoint. Use {nearest}")
        return regions

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        return fit_table(self, problem, paths, seed, steps=False)

    def breakpoints(self, costs: Distribution, centre: float) -> Array:
        """Cut the paths at the flat ends, at the centre, and into equal groups between.

        Two regions make a V from the lowest cost to the highest. A centre near or beyond an end is moved inside.
        """
        end = 0.0 if self.regions == 2 else self.alpha
        wing = _NARROWEST_WING * (1 - 2 * end)
        middle = min(max(costs.share_below(centre), end + wing), 1 - end - wing)
        side = max(self.regions // 2, 2)
        return costs.quantiles(np.append(np.linspace(end, middle, side), np.linspace(middle, 1 - end, side)[1:]))
