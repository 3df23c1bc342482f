"""The best fixed schedule.

Its cost is normal, and the objective rises with both the mean and the spread, so it minimises
mean + penalty * variance for some penalty: the one at which the objective trades the two off as the frontier does.
"""

import math

from execsim import Problem
from execsim.kit import Array

from .frontier import Frontier

_LOG_PENALTIES = (-45.0, 90.0)
"""In units of market power: from no effect on any digit, to everything at once."""
_TOLERANCE = 1e-10
_MOST_TRIALS = 200


def best_schedule(problem: Problem) -> Array:
    """Return the x_1 ... x_K that minimise equation 9 of the paper under the caps."""
    frontier = Frontier(problem)
    low, high = _LOG_PENALTIES
    log = _log_penalty(problem, *frontier.move_to(0.0))
    if log <= low:
        return frontier.schedule()
    tried = gap_tried = math.nan
    for trial in range(1, _MOST_TRIALS):  # a secant search, inside a bracket that no scale can upset
        gap = _log_penalty(problem, *frontier.move_to(problem.market_power * math.exp(log))) - log
        low, high = (log, high) if gap > 0 else (low, log)
        if abs(gap) < _TOLERANCE or high - low < _TOLERANCE:
            break
        slope = (gap - gap_tried) / (log - tried)
        tried, gap_tried = log, gap
        log -= gap / slope if slope < 0 else -gap
        if not low < log < high or (trial > 8 and trial % 2):
            log = (low + high) / 2
    return frontier.schedule()


def miss_probability(problem: Problem, mean: float, std: float) -> float:
    """The chance that a normal cost is over the target."""
    return math.erfc(-_score(problem, mean, std) / math.sqrt(2)) / 2


def objective_slopes(problem: Problem, mean: float, std: float) -> tuple[float, float]:
    """The derivatives of the objective by the mean and by the standard deviation of a normal cost."""
    density = math.exp(-(_score(problem, mean, std) ** 2) / 2) / math.sqrt(2 * math.pi)
    return 1 + problem.risk_aversion * miss_probability(problem, mean, std), problem.risk_aversion * density


def implied_penalty(problem: Problem, mean: float, std: float) -> float:
    """The mean cost that the objective would give for a unit less of variance."""
    per_mean, per_std = objective_slopes(problem, mean, std)
    return per_std / (2 * per_mean * std) if std else 0.0


def centre_score(risk_aversion: float) -> float:
    """The u of equation 25: the most mean cost that a unit of deviation is ever worth."""
    score = 0.0
    for _ in range(60):  # the right side is flat at the root, so plain iteration is quick
        density, above = math.exp(-score * score / 2) / math.sqrt(2 * math.pi), math.erfc(score / math.sqrt(2)) / 2
        score = risk_aversion * density / (1 + risk_aversion * above)
    return score


def _log_penalty(problem: Problem, mean: float, std: float) -> float:
    relative = implied_penalty(problem, mean, std) / problem.market_power
    return min(math.log(max(relative, 1e-300)), _LOG_PENALTIES[1])


def _score(problem: Problem, mean: float, std: float) -> float:
    excess = mean - problem.target_cost
    return excess / std if abs(excess) < 40 * std else math.copysign(40, excess)
