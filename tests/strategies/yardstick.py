"""A plain solver to hold `optimal` against, and a way to measure how far apart two policies are.

It shares no method with the real one: it carries values, not slopes, on one grid of costs for all holdings,
averages by quadrature, and minimises by golden section.
"""

import numpy as np
from scipy.special import ndtr

from execsim import Interval, Problem, Rule
from execsim.kernels import in_parallel, kernel
from execsim.model.schedules import squared_exposure

SHOCKS = np.linspace(-5.5, 5.5, 45)
WEIGHTS = np.exp(-(SHOCKS**2) / 2) / np.exp(-(SHOCKS**2) / 2).sum()


@kernel
def _line(excesses, values, at, node):
    """Interpolate by a parabola, or beyond the grid by a line, searching from `node`."""
    last = len(excesses) - 2
    while node < last and excesses[node + 1] <= at:
        node += 1
    while node > 0 and excesses[node] > at:
        node -= 1
    left, right = excesses[node], excesses[node + 1]
    slope = (values[node + 1] - values[node]) / (right - left)
    value = values[node] + slope * (at - left)
    if 0 < node < last:
        before = (values[node] - values[node - 1]) / (left - excesses[node - 1])
        after = (values[node + 2] - values[node + 1]) / (excesses[node + 2] - right)
        bend = min((slope - before) / (right - excesses[node - 1]), (after - slope) / (excesses[node + 2] - left))
        value += bend * (at - left) * (at - right)
    return value, node


@kernel
def _average(excesses, values, spread):
    result = np.zeros(len(excesses))
    for shock in range(len(SHOCKS)):
        node = 0
        for column in range(len(excesses)):
            value, node = _line(excesses, values, excesses[column] + spread * SHOCKS[shock], node)
            result[column] += WEIGHTS[shock] * value
    return result


@kernel
def _onward(holdings, excesses, values, held, excess, terms, kept, nodes):
    """The value of keeping `kept`, by a parabola through the three nearest rows.

    A worked slice's shock is averaged over here. An instant one's has been already, and its `variance` is zero.
    """
    impact, power, variance = terms
    place = np.sqrt((kept - holdings[0]) / (holdings[-1] - holdings[0])) * (len(holdings) - 1)
    middle = min(max(int(place + 0.5), 1), len(holdings) - 2)
    total = 0.0
    for row in range(middle - 1, middle + 2):
        left = holdings[row]
        mean = excess + impact * (abs(held - left) ** power if power == 2 else max(held - kept, 0.0) ** power)
        value, nodes[row] = _line(excesses, values[row], mean, nodes[row])
        if variance:
            value, node, spread = 0.0, nodes[row], np.sqrt(variance * (held * held + held * left + left * left) / 3)
            for shock in range(len(SHOCKS)):
                shocked, node = _line(excesses, values[row], mean + spread * SHOCKS[shock], node)
                value += WEIGHTS[shock] * shocked
        for other in range(middle - 1, middle + 2):
            if other != row:
                value *= (kept - holdings[other]) / (holdings[row] - holdings[other])
        total += value
    return total


@kernel
def _minimise(holdings, excesses, values, held, terms, cap):
    best, choice, nodes = np.empty(len(excesses)), np.empty(len(excesses)), np.zeros(len(holdings), np.int64)
    for column, excess in enumerate(excesses):
        high = max(min(held, holdings[-1]), holdings[0])
        low = min(max(held - cap, holdings[0]), high)
        inner = low + 0.381966 * (high - low)
        value = _onward(holdings, excesses, values, held, excess, terms, inner, nodes)
        for _ in range(28):
            trial = inner + 0.381966 * ((high if high - inner > inner - low else low) - inner)
            other = _onward(holdings, excesses, values, held, excess, terms, trial, nodes)
            if other < value:
                inner, value, trial = trial, other, inner
            low, high = (low, trial) if trial > inner else (trial, high)
        best[column], choice[column] = value, inner
    return best, choice


@kernel
def _choice(holdings, excesses, choices, held, excess):
    result = np.empty(len(held))
    for path in range(len(held)):
        row = min(max(np.searchsorted(holdings, held[path]) - 1, 0), len(holdings) - 2)
        node = min(max(np.searchsorted(excesses, excess[path]) - 1, 0), len(excesses) - 2)
        up = (held[path] - holdings[row]) / (holdings[row + 1] - holdings[row])
        across = min(max((excess[path] - excesses[node]) / (excesses[node + 1] - excesses[node]), 0.0), 1.0)
        lower = (1 - across) * choices[row, node] + across * choices[row, node + 1]
        upper = (1 - across) * choices[row + 1, node] + across * choices[row + 1, node + 1]
        result[path] = (1 - up) * lower + up * upper
    return result


def plain_optimum(problem, rows=200, columns=800):
    """Return the optimal policy, and its objective as the recursion has it."""
    target, impacts, caps = problem.target_cost, problem.impact_weights, problem.caps
    reach = 6 + 3 * problem.market_power + abs(target)
    excesses = 0.02 * np.sinh(np.linspace(-1, 1, columns + 1) * np.arcsinh(reach / 0.02))
    excesses = np.unique(np.append(excesses[abs(excesses + target) > 1e-5], -target))
    lows, highs = np.maximum(1 - np.append(0, np.cumsum(caps)), 0), np.append(1, problem.ceilings)
    lows = np.minimum(lows, highs)
    grids = [low + max(high - low, 1e-7) * np.linspace(0, 1, rows) ** 2 for low, high in zip(lows, highs, strict=True)]
    last = np.flatnonzero(caps)[-1]
    choices = [np.zeros((rows, len(excesses)))] * problem.intervals
    values = None
    power, worked, variances = 1 + problem.impact_exponent, problem.slices == "worked", problem.variance_shares
    for k in reversed(range(last)):
        spreads = np.sqrt(variances[last] / 3 if worked else variances[k]) * grids[k + 1]
        if values is None:
            means = excesses + impacts[last] * grids[last][:, None] ** power
            values = means + problem.risk_aversion * _overshoot(means, spreads[:, None])
        elif not worked:
            values = np.array(in_parallel(lambda row: _average(excesses, *row), zip(values, spreads, strict=True)))
        terms = (impacts[k], power, variances[k] * worked)
        tasks = [(grids[k + 1], excesses, values, held, terms, caps[k]) for held in grids[k]]
        values, choices[k] = map(np.array, zip(*in_parallel(lambda task: _minimise(*task), tasks), strict=True))

    def decide(interval):
        k = interval.index - 1
        return _choice(grids[k], excesses, choices[k], interval.remaining, interval.cost - target)

    return Rule(problem, decide), None if values is None else target + np.interp(-target, excesses, values[0])


def _overshoot(mean, spread):
    score = mean / np.maximum(spread, 1e-30)
    return mean * ndtr(score) + spread * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)


def paired_losses(policy, pairs, seed=2024):
    """Samples whose mean is the policy's objective, on the same paths for every policy.

    Each is the average of a path and its mirror image. The price moves are left out of the mean cost, where they
    average to zero, and those after the last decision are integrated exactly.
    """
    problem, generator = policy.problem, np.random.default_rng(seed)
    held, cost, impact, variance = np.ones(2 * pairs), np.zeros(2 * pairs), 0.0, 0.0
    last = np.flatnonzero(problem.caps)[-1]
    for k in range(last + 1):
        if 0 < k < last:
            shocks = generator.standard_normal(pairs)
            cost, variance = cost - np.append(shocks, -shocks) * np.sqrt(variance), 0.0
        kept = policy.decide(Interval(k + 1, held, cost))
        paid = problem.impact_weights[k] * (held - kept) ** (1 + problem.impact_exponent)
        variance = variance + problem.variance_shares[k] * squared_exposure(problem, held, kept)
        held, cost, impact = kept, cost + paid, impact + paid
    overshoot = _overshoot(cost - problem.target_cost, np.sqrt(variance))
    return (impact + problem.risk_aversion * overshoot).reshape(2, -1).mean(axis=0)


def random_problem(seed, intervals=(2, 3, 4, 6, 9, 13, 20, 39)):
    """A problem from the whole sensible range, often with caps and lopsided profiles that have empty intervals."""
    generator = np.random.default_rng(seed)
    count = int(generator.choice(intervals))

    def profile():
        if generator.random() < 0.5:
            return None
        weights = generator.lognormal(0, generator.choice([0.3, 1.2]), count)
        weights[generator.random(count) < 0.1] = 0
        return tuple(weights) if np.count_nonzero(weights) > 1 else None

    power = float(np.exp(generator.uniform(np.log(0.005), np.log(2))))
    problem = Problem(
        intervals=count,
        market_power=power,
        risk_aversion=float(np.exp(generator.uniform(np.log(0.25), np.log(50)))),
        target_cost=power * generator.uniform(0, 2) + generator.choice([0.05, 0.5]) * generator.uniform(-1, 1.5),
        volume_profile=profile(),
        variance_profile=profile(),
    )
    if generator.random() < 0.6:
        return problem
    shape = problem.volume_shares if generator.random() < 0.5 else problem.caps / problem.caps.sum()
    return problem.replace(max_slice=tuple(shape * generator.choice([1.05, 1.3, 2.0, 4.0])))


def with_desk_parts(problem, seed):
    """The problem with some or all of the desk model's three parts."""
    generator = np.random.default_rng([seed, 1])
    return problem.replace(
        slices="worked" if seed % 4 else "instant",
        impact_exponent=float(generator.choice([0.2, 0.5, 0.6, 0.6, 1, 1.4, 2])),
        impact_profile=tuple(generator.lognormal(0, 0.4, problem.intervals)) if seed % 2 == 0 else None,
    )


def holdings(frozen, levels):
    """x_k on every path of a round of NS or PS."""
    columns = np.arange(levels.shape[1])
    return np.array([np.interp(places, columns, row) for places, row in zip(frozen.places, levels, strict=True)])


def objective(frozen, levels):
    """Equation 10 for such a round."""
    held = holdings(frozen, levels)
    impacts = frozen.impact[1:, None] * np.abs(np.diff(held, axis=0)) ** (1 + frozen.exponent)
    costs = impacts.sum(axis=0) - (frozen.moves * held).sum(axis=0)
    overshoot = np.maximum(costs - frozen.problem.target_cost, 0.0)
    return float(costs.mean() + frozen.problem.risk_aversion * overshoot.mean())
