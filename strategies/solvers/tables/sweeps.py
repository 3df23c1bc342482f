"""The Newton solver's loops over paths. Arrays are laid out as in `Round`."""

import numpy as np
from numpy.typing import NDArray

from execsim.kit import Array, kernel

from .round import Singles, column_of, look_up

Indices = NDArray[np.intp]

_BLOCK = 1024
"""Paths taken through all rows together, so that their running sums stay in the nearest cache."""


@kernel
def costs_along(
    places: Singles, moves: Singles, impact: Array, lines: Array, first: int, last: int, terms: Array
) -> None:
    """Write the three coefficients of each path's final cost at levels + t * step, a quadratic in t.

    `lines[k, s]` holds the level and the step in column s, and the rise of each to the next column.
    """
    work = np.empty((2, 2, _BLOCK))
    for begin in range(first, last, _BLOCK):
        end = min(begin + _BLOCK, last)
        value, slope, bend = terms[0, begin:end], terms[1, begin:end], terms[2, begin:end]
        for path in range(end - begin):
            value[path] = slope[path] = bend[path] = work[0, 1, path] = 0.0
            work[0, 0, path] = 1.0
        for k in range(1, len(places)):
            place, move, line, weight = places[k, begin:end], moves[k, begin:end], lines[k], impact[k]
            held, held_step, kept, kept_step = work[1 - k % 2, 0], work[1 - k % 2, 1], work[k % 2, 0], work[k % 2, 1]
            for path in range(end - begin):
                column = column_of(place[path])
                part = place[path] - np.floor(place[path])
                kept[path] = line[column, 0] + part * line[column, 2]
                kept_step[path] = line[column, 1] + part * line[column, 3]
            for path in range(end - begin):
                size, change = held[path] - kept[path], held_step[path] - kept_step[path]
                value[path] += weight * size * size - move[path] * kept[path]
                slope[path] += 2 * weight * size * change - move[path] * kept_step[path]
                bend[path] += weight * change * change


@kernel
def add_costs(
    places: Singles, moves: Singles, impact: Array, paths: Indices, weights: Array, band: Array, linear: Array
) -> None:
    """Add the weighted final costs of some paths to the quadratic form levels' band levels / 2 + linear' levels.

    Paths that pass between the same two regions share their terms, so a path only adds to eight sums.
    """
    width = linear.shape[1]
    sums = np.zeros((width, width, 8))
    for k in range(1, len(places)):
        for entry in range(len(paths)):
            path, weight = np.uint32(paths[entry]), weights[entry]
            s, t = column_of(places[k - 1, path]), column_of(places[k, path])
            a, b, move = np.float64(places[k - 1, path]) - s, np.float64(places[k, path]) - t, moves[k, path]
            sums[s, t, 0] += weight
            sums[s, t, 1] += weight * a
            sums[s, t, 2] += weight * b
            sums[s, t, 3] += weight * a * a
            sums[s, t, 4] += weight * a * b
            sums[s, t, 5] += weight * b * b
            sums[s, t, 6] += weight * move
            sums[s, t, 7] += weight * move * b
        for before in range(width - 1):
            for after in range(width - 1):
                cell = sums[before, after]
                linear[k, after] -= cell[6] - cell[7]
                linear[k, after + 1] -= cell[7]
                add_squares(band, (k - 1) * width + before, k * width + after, 2 * impact[k], cell)
                for term in range(8):
                    cell[term] = 0.0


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
    held = np.ones(len(paths))
    for k in range(1, len(places)):
        for entry in range(len(paths)):
            place = picked[k, entry] = places[k, paths[entry]]
            column = column_of(place)
            kept = levels[k, column] + (place - column) * (levels[k, column + 1] - levels[k, column])
            pull = 2 * impact[k] * (held[entry] - kept)
            gradients[k - 1, entry] += pull
            gradients[k, entry] -= pull + moves[k, paths[entry]]
            held[entry] = kept


@kernel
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


@kernel
def worst_paths(places: Singles, levels: Array, cap: float, slack: float, worst: Indices) -> None:
    """For each pair of regions in two rows, note the paths whose slice is furthest below zero and above the cap."""
    breach = np.full(worst.shape, slack)
    held, kept = np.empty(_BLOCK), np.empty(_BLOCK)
    for begin in range(0, places.shape[1], _BLOCK):
        before, after = places[0, begin : begin + _BLOCK], places[1, begin : begin + _BLOCK]
        look_up(before, levels[0], held)
        look_up(after, levels[1], kept)
        for path in range(len(before)):
            size = held[path] - kept[path]
            beyond = max(-size, size - cap)
            if beyond > slack:
                cell = int(size - cap > -size), column_of(before[path]), column_of(after[path])
                if beyond > breach[cell]:
                    breach[cell], worst[cell] = beyond, begin + path
