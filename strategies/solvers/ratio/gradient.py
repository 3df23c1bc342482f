"""The gradient of the objective in a ratio table's entries, by reverse-mode differentiation along paths."""

import math

import numpy as np
from numpy.typing import NDArray

from execsim.kit import Array, kernel

BLOCK = 128
"""Paths run at a time, so that their history stays in the cache."""
BY_KEEP, BY_COST, CURVATURE, WEIGHT, MARGINAL = range(5)


@kernel
def gradient_sums(
    table: tuple[Array, Array, Array],
    day: tuple[Array, Array, Array, Array],
    terms: tuple[float, float, float, bool],
    shocks: Array,
    blocks: int,
    starts: NDArray[np.int64],
) -> tuple[float, Array]:
    """Return the sample's objective, and five sums over paths for each breakpoint, indexed by the constants above.

    `table` holds the costs, the fractions kept, and the usual marginal cost at each breakpoint. The last is a
    control variate: a shock times anything known before it has mean zero, so subtracting it cuts noise without bias.
    The rows stop before the closing slice, and the shocks after the last decision are integrated exactly.
    Interval k reads its shocks from `shocks[starts[k]:]`.
    """
    costs, keeps, hedges = table
    impacts, deviations, caps, ceilings = day
    risk_aversion, target, exponent, worked = terms
    rows, size = costs.shape
    loss, sums = 0.0, np.zeros((rows, size, 5))
    per_gap, slopes = np.empty((rows, size)), np.empty((rows, size))
    for k in range(rows):
        for cell in range(size - 1):
            per_gap[k, cell] = 1 / (costs[k, cell + 1] - costs[k, cell])
            slopes[k, cell] = (keeps[k, cell + 1] - keeps[k, cell]) * per_gap[k, cell]
    held, parts, cells = np.ones((rows + 1, BLOCK)), np.empty((rows, BLOCK)), np.empty((rows, BLOCK), np.uint32)
    eaches, exposures = np.empty((rows, BLOCK)), np.empty((rows, BLOCK))
    cost, by_held, by_cost = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    by_earlier = np.empty(BLOCK)  # of the last two shocks' deviation, through the holding before the last decision
    for block in range(blocks):
        for path in range(BLOCK):
            cost[path] = 0.0
        for k in range(rows):
            moves, cell_of = shocks[starts[k] + block * BLOCK :], cells[k]
            impact, cap, ceiling = impacts[k], caps[k], ceilings[k]
            deviation = deviations[k] if k < rows - 1 else 0.0
            for path in range(BLOCK):
                cell_of[path] = 0
            for edge in costs[k, 1:-1]:
                for path in range(BLOCK):
                    cell_of[path] += np.uint32(cost[path] > edge)
            for path in range(BLOCK):
                cell, before = cell_of[path], held[k, path]
                part = min(max((cost[path] - costs[k, cell]) * per_gap[k, cell], 0.0), 1.0)
                keep = keeps[k, cell] + part * (keeps[k, cell + 1] - keeps[k, cell])
                after = max(min(keep * before, ceiling), before - cap)
                parts[k, path], held[k + 1, path] = part, after
                eaches[k, path], exposures[k, path] = before - after, after
            if exponent != 1:
                for path in range(BLOCK):
                    eaches[k, path] = abs(eaches[k, path]) ** exponent
            if worked:
                for path in range(BLOCK):
                    before, after = held[k, path], held[k + 1, path]
                    exposures[k, path] = math.sqrt((before * (before + after) + after * after) / 3) + 1e-100
            for path in range(BLOCK):
                paid = impact * (eaches[k, path] * (held[k, path] - held[k + 1, path]))
                cost[path] += paid - deviation * moves[path] * exposures[k, path]
        for path in range(BLOCK):
            before, left, deviation = held[rows - 1, path], held[rows, path], deviations[rows - 1]
            spread, by_left, by_before = deviation * left, deviation, 0.0
            if worked:
                variance, last = deviation * deviation, deviations[rows] ** 2 / 3
                spread = math.sqrt(variance * exposures[rows - 1, path] ** 2 + last * left * left) + 1e-100
                by_left = (variance * (before + 2 * left) / 6 + last * left) / spread
                by_before = variance * (2 * before + left) / 6 / spread
            each = impacts[rows] * (left if exponent == 1 else left**exponent)
            closing = each * left
            excess = cost[path] + closing - target
            score = excess / max(spread, 1e-100)
            chance = math.erfc(-score / math.sqrt(2)) / 2
            density = math.exp(-min(score * score, 200.0) / 2) / math.sqrt(2 * math.pi)
            loss += closing + risk_aversion * (excess * chance + spread * density)
            by_cost[path] = 1 + risk_aversion * chance
            by_held[path] = (1 + exponent) * each * by_cost[path] + risk_aversion * by_left * density
            by_earlier[path] = risk_aversion * by_before * density
        for k in range(rows - 1, -1, -1):
            moves = shocks[starts[k] + block * BLOCK :]
            impact, cap, ceiling = impacts[k], caps[k], ceilings[k]
            deviation = deviations[k] if k < rows - 1 else 0.0
            for path in range(BLOCK):
                cell, part, marginal = cells[k, path], parts[k, path], by_cost[path]
                before, after = held[k, path], held[k + 1, path]
                hedge = hedges[k, cell] + part * (hedges[k, cell + 1] - hedges[k, cell])
                loss += impact * (eaches[k, path] * (before - after))
                saving = (1 + exponent) * impact * eaches[k, path] * marginal
                gain = deviation * moves[path] * (marginal - hedge)
                if worked:
                    gain /= 6 * exposures[k, path]
                    by_kept = by_held[path] - saving - gain * (before + 2 * after)
                    saving += by_earlier[path] if k == rows - 1 else -gain * (2 * before + after)
                else:
                    by_kept = by_held[path] - saving - gain
                keep = keeps[k, cell] + part * (keeps[k, cell + 1] - keeps[k, cell])
                capped = after <= before - cap
                free = not capped and keep * before <= ceiling
                by_keep = by_kept * before * free
                feedback = by_keep * slopes[k, cell] * (0 < part < 1)
                by_held[path] = saving + by_kept * (keep * free + capped)
                by_cost[path] = marginal + feedback
                for side, share in ((np.uint64(cell), 1 - part), (cell + np.uint64(1), part)):
                    sums[k, side, BY_KEEP] += share * by_keep
                    sums[k, side, BY_COST] -= share * feedback
                    sums[k, side, CURVATURE] += share * before * before
                    sums[k, side, WEIGHT] += share * before
                    sums[k, side, MARGINAL] += share * before * marginal
    return loss / (blocks * BLOCK), sums
