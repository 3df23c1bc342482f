"""Equal slices, also known as TWAP."""

from execsim import Policy, Problem, Schedule, Strategy
from execsim.kit import proportional_schedule


class Uniform(Strategy):
    """Trade the same quantity in every interval that has volume, as far as the caps allow."""

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        return Schedule(problem, proportional_schedule(problem))
