"""Where prices would go if the order were not there."""

import numpy as np

from execsim.errors import InputError
from execsim.market.streams import Stream, batches
from execsim.model.arrays import Array
from execsim.model.problem import Problem

MAX_FITTING_SHOCKS = 500_000_000


class PriceProcess:
    """Independent normal shocks, the market that policies are fitted for. Subclass it for another."""

    def shocks(self, generator: np.random.Generator, problem: Problem, paths: int) -> Array:
        """Return an (intervals, paths) array of price moves, each in its interval's forecast standard deviations.

        A positive shock favours the trader: the price rises for a seller and falls for a buyer.
        """
        return generator.standard_normal((problem.intervals, paths))


def fitting_shocks(problem: Problem, paths: int, seed: int) -> Array:
    """Return the (intervals, paths) shocks that in-sample figures use. Test paths are independent of them."""
    if paths * problem.intervals > MAX_FITTING_SHOCKS:
        raise InputError(
            f"fit_paths times intervals is over the limit of {MAX_FITTING_SHOCKS:,}. "
            f"Use at most {MAX_FITTING_SHOCKS // problem.intervals:,} fitting paths."
        )
    process = PriceProcess()
    return next(batches(lambda rng, size: process.shocks(rng, problem, size), seed, Stream.FIT, paths, paths))
