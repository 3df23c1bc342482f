"""Fixed schedules, which every solver starts from: the Almgren-Chriss efficient frontier, and the best point on it.

A fixed schedule's cost is normal, and the objective rises with both its mean and its variance. So the best one
minimises mean + penalty * variance, for the penalty at which the objective trades the two off as the frontier does.
"""

import math

import numpy as np

from execsim import Problem
from execsim.kit import ROUNDING, Array, kernel, proportional_schedule, sums_after

_LOG_PENALTIES = (-45.0, 90.0)
"""The range searched, in units of market power: from risk-neutral to trading everything at once."""
_TOLERANCE = 1e-10
_MOST_TRIALS = 200
_MOST_STEPS = 500
_GAP = 1e-22
"""The duality gap to reach, as a share of the objective. A slice can be off by its square root."""
_TO_BOUND = 0.995
"""The share of the way to a bound that one step may go."""


def best_schedule(problem: Problem) -> Array:
    """Return the x_1 ... x_K that minimise equation 9 of the paper under the caps."""
    frontier = Frontier(problem)
    low, high = _LOG_PENALTIES
    log = _log_penalty(problem, *frontier.move_to(0.0))
    if log <= low:
        return frontier.schedule()
    tried = gap_tried = math.nan
    for trial in range(1, _MOST_TRIALS):  # a bracketed secant search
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


def normal_tail(score: float) -> float:
    """The chance that a standard normal variable is above `score`."""
    return math.erfc(score / math.sqrt(2)) / 2


def miss_probability(problem: Problem, mean: float, std: float) -> float:
    """The chance that a normal cost is over the target."""
    return normal_tail(-_score(problem, mean, std))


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
        density = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
        score = risk_aversion * density / (1 + risk_aversion * normal_tail(score))
    return score


def _log_penalty(problem: Problem, mean: float, std: float) -> float:
    relative = implied_penalty(problem, mean, std) / problem.market_power
    return min(math.log(max(relative, 1e-300)), _LOG_PENALTIES[1])


def _score(problem: Problem, mean: float, std: float) -> float:
    excess = mean - problem.target_cost
    return excess / std if abs(excess) < 40 * std else math.copysign(40, excess)


def cheapest_schedule(problem: Problem) -> Array:
    """The x_1 ... x_K of least mean cost. Without an impact profile it is VWAP."""
    shares = problem.volume_shares
    if problem.impact_profile:
        impacts = np.where(shares > 0, problem.impact_profile, np.inf)
        shares = shares * np.maximum(impacts.min() / impacts, 1e-20) ** (1 / problem.impact_exponent)
    return proportional_schedule(problem, shares)


class Frontier:
    """The schedules that minimise mean + penalty * variance. Each search is warm-started from the last."""

    def __init__(self, problem: Problem) -> None:
        self._problem, caps = problem, problem.caps
        self._cheapest = cheapest_schedule(problem)
        self._slices = np.maximum(np.append(1.0, self._cheapest[:-1]) - self._cheapest, 1e-100) * (caps > 0)
        self._free = caps.sum() > 1 + ROUNDING
        self._inside = self._slices.copy()
        if (self._slices > 0.99 * caps).any():
            self._inside += 0.1 * (caps / caps.sum() - self._slices)
        self._penalty = 0.0

    def move_to(self, penalty: float) -> tuple[float, float]:
        """Find the schedule for a penalty, and return its cost's mean and deviation. Zero may only come first."""
        problem, retreat = self._problem, 0.0
        if self._free and penalty > 0:
            retreat = max((1 - min(penalty, self._penalty) / max(penalty, self._penalty)) ** 4, 1e-6)
            self._slices += retreat * (self._inside - self._slices)
            self._penalty = penalty
        day = (problem.impact_weights, problem.variance_shares, problem.caps)
        terms = (problem.impact_exponent, float(problem.slices == "worked"), float(penalty))
        mean, variance = _minimise(day, terms, self._inside, retreat, self._slices, np.empty((7, problem.intervals)))
        return mean, math.sqrt(variance)

    def schedule(self) -> Array:
        """x_1 ... x_K at the latest penalty."""
        if self._penalty == 0:
            return self._cheapest
        return np.minimum(sums_after(self._slices / self._slices.sum()), self._problem.ceilings)


@kernel
def _minimise(
    day: tuple[Array, ...], terms: tuple[float, ...], weights: Array, retreat: float, slices: Array, work: Array
) -> tuple[float, float]:
    """Improve `slices` in place, and return their cost's mean and variance. If `retreat` is 0, only measure them.

    This is a primal-dual interior-point method. Slices interact only through the holding, so a Newton step is one
    sweep back and one forward. Each slice's barrier has its own weight, so that thin intervals converge as others do.
    """
    (impacts, variances, caps), (exponent, worked, penalty) = day, terms
    rooms, floors, roofs = work[0], work[1], work[2]  # the room under each cap, and the two bounds' multipliers
    own, passed, moves, curves = work[3], work[4], work[5], work[6]
    count = len(slices)
    mean = variance = held = 0.0
    for k in range(count - 1, -1, -1):
        mean += impacts[k] * slices[k] ** (1 + exponent)
        variance += variances[k] * (held * held + worked * slices[k] * (held + slices[k] / 3))
        held += slices[k]
    barrier = 0.1 * retreat * (mean + penalty * variance)
    for k in range(count):
        rooms[k] = caps[k] - slices[k] + 1e-100
        floors[k], roofs[k] = barrier * weights[k] / slices[k], barrier * weights[k] / rooms[k]
    barrier *= 0.1
    for _ in range(_MOST_STEPS if retreat > 0 else 0):
        # Riccati recursion: the cost-to-go's two derivatives by the holding, and each slice's linear response.
        mean = variance = held = slope = bend = 0.0
        for k in range(count - 1, -1, -1):
            size, risk = slices[k], 2 * penalty * variances[k]
            variance += variances[k] * (held * held + worked * size * (held + size / 3))
            slope += risk * (held + worked * size / 2)
            bend += risk
            if caps[k] > 0:
                each, per_size, per_room = impacts[k] * size**exponent, 1 / size, 1 / rooms[k]
                mean += each * size
                marginal, cross = (1 + exponent) * each, worked * risk / 2
                by_size = marginal + barrier * weights[k] * (per_room - per_size) + cross * (held + size / 1.5)
                curve = curves[k] = (exponent * marginal + floors[k]) * per_size + roofs[k] * per_room + cross / 1.5
                if held == 0:  # the closing slice takes whatever comes
                    own[k], passed[k], slope, bend = 0.0, 1.0, by_size, curve
                else:
                    per_total = 1 / (curve + bend - 2 * cross)
                    own[k], passed[k] = (slope - by_size) * per_total, (bend - cross) * per_total
                    rest = (curve - cross) * per_total
                    slope, bend = by_size * passed[k] + slope * rest, curve * passed[k] + cross * rest
            held += size
        extra = promise = gap = 0.0
        primal = dual = 1 / _TO_BOUND
        for k in range(count):
            if caps[k] > 0:
                move = moves[k] = own[k] + passed[k] * extra
                extra -= move
                promise += curves[k] * move * move
                own[k] = (barrier * weights[k] - floors[k] * move) / slices[k] - floors[k]
                passed[k] = (barrier * weights[k] + roofs[k] * move) / rooms[k] - roofs[k]
                primal = -slices[k] / move if primal * move < -slices[k] else primal
                primal = rooms[k] / move if primal * move > rooms[k] else primal
                dual = -floors[k] / own[k] if dual * own[k] < -floors[k] else dual
                dual = -roofs[k] / passed[k] if dual * passed[k] < -roofs[k] else dual
        primal, dual = primal * _TO_BOUND, dual * _TO_BOUND
        for k in range(count):
            if caps[k] > 0:
                slices[k] += primal * moves[k]
                rooms[k] -= primal * moves[k]
                floors[k] += dual * own[k]
                roofs[k] += dual * passed[k]
                gap += floors[k] * slices[k] + roofs[k] * rooms[k]
        if gap + promise < _GAP * (mean + penalty * variance):
            break
        barrier = gap / 2 * (1e-5 + 0.5 * (1 - primal * dual) ** 2) + 0.01 * (promise if promise < gap else gap)
    return mean, variance
