"""The solver of `optimal`: backward induction, under the classic model or the desk model."""

from execsim import Problem
from execsim.kit import Array, Sheet

from .classic import solve_classic
from .desk import solve_desk
from .meshes import Resolution


def solve(problem: Problem, resolution: Resolution | None = None) -> tuple[Array, list[Sheet]]:
    """Return the offsets and sheets of the `Grid` with the least risk-adjusted cost."""
    is_classic = problem.slices == "instant" and problem.impact_exponent == 1 and not problem.impact_profile
    return (solve_classic if is_classic else solve_desk)(problem, resolution)
