"""A fixed share of the market's volume."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from execsim import InputError, Policy, Problem, Strategy
from execsim.kit import Fraction, Number, Participation, Settings, exact_cost

_CANDIDATES = 33
_ZOOMS = 5


class PercentOfVolume(Settings, Strategy):
    """Trade a fixed share of the market's volume until the order is done, and whatever is left at the end.

    `rate` is that share: 0.1 is 10%. `pace` states it as a multiple of the rate that would just finish on time, so
    2 is done when half the volume has traded. With neither, take the pace that scores best on the objective.
    """

    rate: Fraction | None = None
    pace: Annotated[Number, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        if self.rate is not None and self.pace is not None:
            raise ValueError("rate and pace say the same thing. Give one of the two")
        return self

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        if self.rate is None:
            pace = self.pace or _best_pace(problem)
        elif problem.participation is None:
            raise InputError(
                "a rate needs the order's share of the market's volume. Set participation in the problem, or give a "
                "pace: pov:pace=2 is done when half the volume has traded."
            )
        else:
            pace = self.rate / problem.participation
        policy = Participation(problem, pace)
        policy.parameters = {"pace": pace}
        if problem.participation is not None:
            policy.parameters["rate"] = self.rate or pace * problem.participation
        return policy


def _best_pace(problem: Problem) -> float:
    """Scan and zoom in, because the objective has a corner wherever the order ends an interval sooner."""
    first = problem.volume_shares[problem.volume_shares > 0][0]
    fastest = 1 / max(first, 1e-12)
    if problem.participation is not None:
        fastest = min(fastest, max(1 / problem.participation, 1.0))  # no more than all of the volume
    low, high, best = 0.0, math.log(fastest), 0.0
    for _ in range(_ZOOMS):
        logs = np.linspace(low, high, _CANDIDATES)
        scores = [exact_cost(problem, Participation(problem, math.exp(log)).on_forecast()).objective for log in logs]
        place = int(np.argmin(scores))
        low, best, high = logs[max(place - 1, 0)], logs[place], logs[min(place + 1, _CANDIDATES - 1)]
    return math.exp(best)
