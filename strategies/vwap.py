"""Slices in proportion to the forecast volume."""

from execsim import Policy, Problem, Schedule, Strategy
from execsim.kit import proportional_schedule


class Vwap(Strategy):
    """Follow the volume profile as far as the caps allow. Without an impact profile, nothing is cheaper."""

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        return Schedule(problem, proportional_schedule(problem, problem.volume_shares))
