"""A user's price process or impact model, wrapped so that any fault in it is reported under its name."""

import copy
from dataclasses import dataclass

import numpy as np

from execsim.errors import InputError
from execsim.market.prices import PriceProcess
from execsim.model.arrays import Array, Values, checked_answer, read_only
from execsim.model.impact import ImpactModel
from execsim.model.problem import Problem
from execsim.model.units import Units
from execsim.plugins import blaming


@dataclass
class CheckedPrices(PriceProcess):
    """Passes on shocks that are finite, of the right shape, and drawn from the generator that was given."""

    name: str
    process: PriceProcess
    repeatable: bool = False

    def shocks(self, generator: np.random.Generator, problem: Problem, paths: int) -> Array:
        shape = (problem.intervals, paths)
        twin = None if self.repeatable else copy.deepcopy(generator)
        with blaming(f"The price process '{self.name}' failed"):
            shocks = _numbers(self.process.shocks(generator, problem, paths), [shape], f"(intervals, paths) = {shape}")
            if twin and not np.array_equal(shocks, self.process.shocks(twin, problem, paths)):
                raise InputError(
                    "it gave different shocks for the same generator, so strategies would not meet the same "
                    "prices. Draw every random number from the generator that it is given."
                )
        self.repeatable = True
        return shocks


@dataclass(frozen=True)
class CheckedImpact(ImpactModel):
    """Passes on moves that are finite, with one for each path or one for all."""

    name: str
    model: ImpactModel

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        return self._call("concession", units, index, shares)

    def lasting(self, units: Units, index: int, shares: Values) -> Values:
        return self._call("lasting", units, index, shares)

    def decaying(self, units: Units, index: int, carried: Values, shares: Values) -> Values:
        return self._call("decaying", units, index, carried, shares)

    def _call(self, method: str, units: Units, index: int, *values: Values) -> Array:
        shape = np.shape(values[-1])
        with blaming(f"The impact model '{self.name}' failed in {method}, in interval {index}"):
            answer = getattr(self.model, method)(units, index, *map(read_only, values))
            return _numbers(answer, [(), shape], f"{shape}, like shares, or one number")


def _numbers(answer: object, shapes: list[tuple[int, ...]], wanted: str) -> Array:
    return checked_answer(answer, shapes, if_not_numbers=f"numbers of shape {wanted}", if_misshapen=f"shape {wanted}")
