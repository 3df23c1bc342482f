"""The plugin interface."""

from abc import ABC, abstractmethod

from execsim.model.problem import Problem
from execsim.policy.base import Policy


class Strategy(ABC):
    """Turns a problem into a policy. What follows the name in "name:6:alpha=0.1" goes to the constructor."""

    @abstractmethod
    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        """Return the policy. A strategy that learns from samples draws `fitting_shocks(problem, paths, seed)`."""
