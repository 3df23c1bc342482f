"""The loops of the desk model's induction. `tried[column, layer, row, trial]` holds the two slopes after a trial."""

import numpy as np
from numpy.typing import NDArray

from execsim.kit import Array, kernel


@kernel
def survey(
    slopes: Array, offsets: Array, edges: Array, risk_aversion: float, level: float, table: Array, facts: Array
) -> None:
    """Describe the later slopes.

    `table[row, cell, layer]` gets the integral up to the cell, the value as the cell starts, and its gradient.
    `facts[:, row]` gets the least and the most price of holding, the peak of the value's bend in cost over its slope,
    and the offset at which the chance of a miss reaches `level`.
    """
    _, rows, columns = slopes.shape
    for row in range(rows):
        for layer in range(2):
            total = 0.0
            for cell in range(columns):
                value, size, gradient = slopes[layer, row, cell], edges[cell + 1] - edges[cell], 0.0
                if 0 < cell < columns - 1:
                    gradient = (slopes[layer, row, cell + 1] - slopes[layer, row, cell - 1]) / (2 * size)
                table[row, cell, layer, 0] = total
                table[row, cell, layer, 1] = value - gradient * size / 2
                table[row, cell, layer, 2] = gradient
                total += value * size
        least, most, peak, ridge, before = np.inf, 0.0, 0.0, 0.0, 1.0
        for cell in range(columns):
            chance = slopes[0, row, cell]
            per_cost = 1 / (1 + risk_aversion * chance)
            price, bend = slopes[1, row, cell] * per_cost, risk_aversion * table[row, cell, 0, 2] * per_cost
            least = price if price < least else least
            most = price if price > most else most
            peak = bend if bend > peak else peak
            if before < level <= chance:
                ridge = offsets[cell] - (offsets[cell] - offsets[cell - 1]) * (chance - level) / (chance - before)
            before = chance
        facts[0, row], facts[1, row], facts[2, row], facts[3, row] = least, most, peak, ridge


@kernel
def resample(table: Array, edges: Array, places: Array, shifts: Array, stretches: Array, tried: Array) -> None:
    """Average the later slopes over each cell of this interval's mesh, as each trial maps the one onto the other.

    Cells are averaged by differences of integrals, so that a jump narrower than a cell keeps its exact place.
    """
    rows, cells, _, _ = table.shape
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
                lower = table[row, at, 0, 0] + into * table[row, at, 0, 1] + half * table[row, at, 0, 2]
                upper = table[above, at, 0, 0] + into * table[above, at, 0, 1] + half * table[above, at, 0, 2]
                misses = lower + up * (upper - lower)
                lower = table[row, at, 1, 0] + into * table[row, at, 1, 1] + half * table[row, at, 1, 2]
                upper = table[above, at, 1, 0] + into * table[above, at, 1, 1] + half * table[above, at, 1, 2]
                dears = lower + up * (upper - lower)
                if edge:
                    per_cell = 1 / (point - earlier)
                    tried[edge - 1, 0, own, trial] = (misses - missed) * per_cell
                    tried[edge - 1, 1, own, trial] = (dears - dear) * per_cell
                earlier, missed, dear = point, misses, dears


@kernel
def choose(
    tried: Array,
    edges: Array,
    powers: Array,
    risks: Array,
    limits: NDArray[np.bool_],
    marginal: float,
    risk_aversion: float,
    slopes: Array,
    wanted: Array,
) -> None:
    """Write the best slice at each node, to the power of the exponent, and the slopes that it leads to.

    `risks` is what the density of a miss adds to the slopes in the holding before and after a trial. `limits` says
    whether a row's trials end at the cap, start at the least that lets it finish, and end with all that it holds.
    `wanted` runs on past those, to stay smooth. `slopes` honours them, so earlier intervals plan for them.
    """
    columns, _, rows, trials = tried.shape
    for row in range(rows):
        for column in range(columns):
            left, right = column - (column > 0), column + (column < columns - 1)
            per_span = 0.5 / (edges[column + 1] - edges[column])
            power = chance = price = risk = gap = 0.0
            power_was = chance_was = price_was = risk_was = gap_was = 0.0
            for trial in range(trials):
                power_was, chance_was, price_was, risk_was, gap_was = power, chance, price, risk, gap
                power, chance = powers[row, trial], tried[column, 0, row, trial]
                chance = 0.0 if chance < 0 else 1.0 if chance > 1 else chance
                density = (tried[right, 0, row, trial] - tried[left, 0, row, trial]) * per_span
                density = density if density > 0 else 0.0
                per_cost = 1 / (1 + risk_aversion * chance)
                price = (tried[column, 1, row, trial] + risks[1, row, trial] * density) * per_cost
                risk = risks[0, row, trial] * density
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
            if not (gap > 0 and limits[0, row]):  # else one more unit would be held, not traded
                price = marginal * power + (0.0 if limits[1 if gap < 0 else 2, row] else closing)
            slopes[0, row, column] = chance
            slopes[1, row, column] = (price if price > 0 else 0.0) * (1 + risk_aversion * chance) + risk
