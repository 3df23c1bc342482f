"""The Newton solver's loops over paths. Arrays are laid out as in `Round`."""

import numpy as np

from execsim.kit import Array, kernel

from .round import BLOCK, Indices, Singles, look_up, vector_kernel


@vector_kernel
def costs_along(
    places: Singles, moves: Singles, impact: Array, bounds: Array, line: Array, first: int, last: int, terms: Array
) -> Array:
    """Add to `terms` the three coefficients of each path's final cost at the levels line[0] + t * line[1].

    Given only line[0], add only the cost there, and flag the rows in which a slice is outside its `bounds`.
    """
    broken = np.zeros(len(places))
    for begin in range(first, last, BLOCK):
        block = slice(begin, min(begin + BLOCK, last))
        held, held_step, kept, kept_step = np.ones(BLOCK), np.zeros(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
        value, slope, bend = terms[0, block], terms[1, block], terms[2, block]
        for k in range(1, len(places)):
            move, weight, least, most, breaks = moves[k, block], impact[k], bounds[k - 1, 0], bounds[k - 1, 1], False
            look_up(places[k, block], line[0, k], kept)
            if len(line) == 1:
                for path in range(len(move)):
                    size, held[path] = held[path] - kept[path], kept[path]
                    value[path] += weight * size * size - move[path] * kept[path]
                    breaks |= (size < least) | (size > most)
                broken[k] += breaks
                continue
            look_up(places[k, block], line[1, k], kept_step)
            for path in range(len(move)):
                size, change = held[path] - kept[path], held_step[path] - kept_step[path]
                value[path] += weight * size * size - move[path] * kept[path]
                slope[path] += 2 * weight * size * change - move[path] * kept_step[path]
                bend[path] += weight * change * change
            held, held_step, kept, kept_step = kept, kept_step, held, held_step
    return broken


@kernel
def sum_costs(
    places: Singles, moves: Singles, impact: Array, start: int, weights: Array, width: int
) -> tuple[Array, Array]:
    """Return the weighted final costs of the paths from `start` on, as levels' band levels / 2 + linear' levels.

    Paths that pass between the same two regions share their terms, so a path only adds to eight sums.
    """
    band, linear = np.zeros((len(places) * width, 2 * width)), np.zeros((len(places), width))
    sums, parts, cells = np.zeros((width * width, 8)), np.empty((2, BLOCK)), np.empty(BLOCK, np.uint32)
    for k in range(1, len(places)):
        for first in range(0, len(weights), BLOCK):
            weight = weights[first : first + BLOCK]
            s, t, move = places[k - 1, start + first :], places[k, start + first :], moves[k, start + first :]
            for path in range(len(weight)):
                parts[0, path], parts[1, path] = s[path] - np.floor(s[path]), t[path] - np.floor(t[path])
                cells[path] = np.int32(np.floor(s[path]) * np.float32(width) + np.floor(t[path]))
            for path in range(len(weight)):
                w, a, b = weight[path], parts[0, path], parts[1, path]
                cell, wa, wb, gain = sums[cells[path]], w * a, w * b, w * move[path]
                for term, value in enumerate((w, wa, wb, wa * a, wa * b, wb * b, gain, gain * b)):
                    cell[term] += value
        for before in range(width - 1):
            for after in range(width - 1):
                cell = sums[before * width + after]
                linear[k, after] -= cell[6] - cell[7]
                linear[k, after + 1] -= cell[7]
                add_squares(band, (k - 1) * width + before, k * width + after, 2 * impact[k], cell)
                for term in range(8):
                    cell[term] = 0.0
    return band, linear


@kernel
def add_squares(band: Array, i: int, j: int, weight: float, sums: Array) -> None:
    """Add outer products of the slice (1 - a) y[i] + a y[i+1] - (1 - b) y[j] - b y[j+1] to a band.

    `sums` holds the sums of 1, a, b, aa, ab and bb. `band[i, d]` is the matrix's entry (i + d, i).
    """
    one, a, b = weight * sums[0], weight * sums[1], weight * sums[2]
    aa, ab, bb = weight * sums[3], weight * sums[4], weight * sums[5]
    band[i, 0] += one - 2 * a + aa
    band[i, 1] += a - aa
    band[i + 1, 0] += aa
    band[j, 0] += one - 2 * b + bb
    band[j, 1] += b - bb
    band[j + 1, 0] += bb
    band[i, j - i] -= one - a - b + ab
    band[i, j - i + 1] -= b - ab
    band[i + 1, j - i - 1] -= a - ab
    band[i + 1, j - i] -= ab


@kernel
def cost_gradients(
    places: Singles, moves: Singles, impact: Array, levels: Array, paths: Indices, picked: Singles, gradients: Array
) -> None:
    """Write some paths' places, and add the derivative of their final cost by each x_k to zeroed `gradients`."""
    held, kept = np.ones(len(paths)), np.empty(len(paths))
    for k in range(1, len(places)):
        for entry in range(len(paths)):
            path = np.uint32(paths[entry])
            picked[k, entry], gradients[k, entry] = places[k, path], moves[k, path]
        look_up(picked[k], levels[k], kept)
        for entry in range(len(paths)):
            pull, held[entry] = 2 * impact[k] * (held[entry] - kept[entry]), kept[entry]
            gradients[k - 1, entry] += pull
            gradients[k, entry] = -pull - gradients[k, entry]


@vector_kernel
def kink_along(terms: Array, multipliers: Array, missed: Array, width: float, t: float) -> tuple[float, float]:
    """Return what changes in `missed` add to the first two derivatives of the summed overshoot at t along a line."""
    value, slope, bend = terms[0], terms[1], terms[2]
    first, second, per_width = 0.0, 0.0, 1 / width
    for path in range(len(missed)):
        rate = slope[path] + 2 * t * bend[path]
        share = multipliers[path] + (value[path] + t * (slope[path] + t * bend[path])) * per_width
        change = min(max(share, 0.0), 1.0) - missed[path]
        first += change * rate
        second += 2 * change * bend[path] + per_width * rate * rate * (abs(share - 0.5) < 0.5)
    return first, second
