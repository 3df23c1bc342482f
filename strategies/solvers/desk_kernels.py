"""The loops of the desk model's induction. `tried[column, layer, row, trial]` holds the two slopes after a trial."""

import numpy as np
from numpy.typing import NDArray

from execsim.kernels import kernel
from execsim.model.arrays import Array


@kernel
def resample(table: Array, edges: Array, places: Array, shifts: Array, stretches: Array, tried: Array) -> None:
    """Average the later slopes over each cell of this interval's mesh, as each trial maps the one onto the other.

    Cells are averaged by differences of integrals, so that a jump narrower than a cell keeps its exact place.
    """
    rows, cells = table.shape[2:]
    for own in range(len(places)):
        for trial in range(places.shape[1]):
            row = np.uint32(places[own, trial] if places[own, trial] < rows - 2 else rows - 2)
            above, up = np.uint32(row + 1), places[own, trial] - row
            cell = 0
            earlier = missed = dear = 0.0
            for edge in range(cells + 1):
                point = shifts[own, trial] + stretches[own, trial] * edges[edge]
                while cell < cells - 1 and edges[np.uint32(cell + 1)] <= point:
                    cell += 1
                at = np.uint32(cell)
                into = point - edges[at]
                half = into * into / 2
                lower = table[0, 0, row, at] + into * table[0, 1, row, at] + half * table[0, 2, row, at]
                upper = table[0, 0, above, at] + into * table[0, 1, above, at] + half * table[0, 2, above, at]
                misses = lower + up * (upper - lower)
                lower = table[1, 0, row, at] + into * table[1, 1, row, at] + half * table[1, 2, row, at]
                upper = table[1, 0, above, at] + into * table[1, 1, above, at] + half * table[1, 2, above, at]
                dears = lower + up * (upper - lower)
                if edge:
                    per_cell = 1 / (point - earlier)
                    tried[edge - 1, 0, own, trial] = (misses - missed) * per_cell
                    tried[edge - 1, 1, own, trial] = (dears - dear) * per_cell
                earlier, missed, dear = point, misses, dears


@kernel
def choose(
    tried: Array,
    per_span: Array,
    powers: Array,
    risks_before: Array,
    risks_after: Array,
    capped: NDArray[np.bool_],
    forced: NDArray[np.bool_],
    emptied: NDArray[np.bool_],
    marginal: float,
    risk_aversion: float,
    slopes: Array,
    wanted: Array,
) -> None:
    """Write the best slice at each node, to the power of the exponent, and the slopes that it leads to.

    `wanted` runs on past the limits, so that it stays smooth between nodes. `slopes` honours them, which is how
    earlier intervals plan for them.
    """
    columns, _, rows, trials = tried.shape
    for row in range(rows):
        for column in range(columns):
            left, right = column - (column > 0), column + (column < columns - 1)
            power = chance = price = risk = gap = 0.0
            power_was = chance_was = price_was = risk_was = gap_was = 0.0
            for trial in range(trials):
                power_was, chance_was, price_was, risk_was, gap_was = power, chance, price, risk, gap
                power, chance = powers[row, trial], tried[column, 0, row, trial]
                chance = 0.0 if chance < 0 else 1.0 if chance > 1 else chance
                density = (tried[right, 0, row, trial] - tried[left, 0, row, trial]) * per_span[column]
                density = density if density > 0 else 0.0
                per_cost = 1 / (1 + risk_aversion * chance)
                price = (tried[column, 1, row, trial] + risks_after[row, trial] * density) * per_cost
                risk = risks_before[row, trial] * density
                gap = price - marginal * power
                if gap <= 0 and trial:
                    break
            rise = marginal * (power - power_was)
            fall = gap_was - gap
            if gap_was <= 0:
                power, chance, price, risk, gap = power_was, chance_was, price_was, risk_was, gap_was
            elif gap < 0:
                back = gap / fall
                power += back * (power - power_was)
                chance += back * (chance - chance_was)
                risk += back * (risk - risk_was)
                price, gap = marginal * power, 0.0
            # Beyond the trials, the gap closes at least as fast as the marginal impact rises.
            closing = gap * (rise / fall if fall > rise > 0 else 1.0)
            best = power + closing / marginal if marginal > 0 else 0.0
            wanted[row, column] = best if best > 0 else 0.0
            if not (gap > 0 and capped[row]):  # else one more unit would be held, not traded
                price = marginal * power + (0.0 if (forced[row] if gap < 0 else emptied[row]) else closing)
            slopes[0, row, column] = chance
            slopes[1, row, column] = (price if price > 0 else 0.0) * (1 + risk_aversion * chance) + risk
