"""The paper's N1 model."""

from execsim import Policy, Problem, Schedule, Strategy

from .solvers.fixed_schedule import best_schedule


class BestSchedule(Strategy):
    """The best schedule that ignores the market. It is exact, and uses no sample."""

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        return Schedule(problem, best_schedule(problem))
