"""The mean-variance schedule of Almgren and Chriss (2000)."""

from typing import Annotated

from pydantic import Field

from execsim import Policy, Problem, Schedule, Strategy
from execsim.kit import Number, Settings, exact_cost

from .solvers.fixed_schedule import Frontier, best_schedule, implied_penalty

_AT_ONCE = 1e40
"""A penalty, in units of market power, beyond which no digit of a slice changes."""


class AlmgrenChriss(Settings, Strategy):
    """Minimise the mean cost plus `variance_penalty` times its variance, both standardised.

    The penalty is Almgren and Chriss's lambda, per unit of cash, times the order's price risk in cash,
    sigma sqrt(T) X. By default it is the one that scores best on the objective, which gives N1's schedule.
    """

    variance_penalty: Annotated[Number, Field(ge=0)] | None = None

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        penalty = self.variance_penalty
        if penalty is None:
            cost = exact_cost(problem, best_schedule(problem))
            penalty = implied_penalty(problem, cost.mean, cost.std)
        frontier = Frontier(problem)
        frontier.move_to(min(penalty, _AT_ONCE * problem.market_power))
        policy = Schedule(problem, frontier.schedule())
        policy.parameters = {"variance_penalty": penalty}
        return policy
