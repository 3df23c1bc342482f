"""The Newton solver's linear algebra, in plain loops so that no count of BLAS threads can change a digit.

A symmetric band matrix is stored by columns: `band[i, d]` is the entry (i + d, i).
"""

import math

import numpy as np

from execsim.kit import Array, kernel

from .round import Singles, column_of, look_up, vector_kernel

_MOST_PRODUCTS = 200


def newton_step(band: Array, places: Singles, gradients: Array, residual: Array, accuracy: float) -> Array:
    """Solve (band + G G') step = residual for the rows 1 to K - 1, where G has a column for each path given.

    Conjugate gradients need few products, because the band with the diagonal blocks of G G' is nearly the matrix.
    """
    shape = residual.shape
    factor, step = band.copy(), np.zeros(shape)
    _add_diagonal_blocks(factor, places, gradients, shape[1])
    inner = factor[shape[1] : -shape[1]]
    _factorise(inner)

    def precondition(vector: Array) -> Array:
        result = np.zeros(shape)
        result[1:-1] = vector[1:-1]
        _substitute(inner, result[1:-1].reshape(-1))
        return result

    direction = precondition(residual)
    error = initial = (residual * direction).sum()
    for _ in range(_MOST_PRODUCTS):
        if not error > accuracy * initial:
            break
        image = multiply(band, direction)
        _add_outer_product(places, gradients, direction, image)
        curvature = (direction * image).sum()
        if not curvature > 0:
            break
        step += error / curvature * direction
        residual = residual - error / curvature * image
        correction = precondition(residual)
        error, previous = (residual * correction).sum(), error
        direction = correction + error / previous * direction
    return step


@kernel
def multiply(band: Array, levels: Array) -> Array:
    """Return the band matrix times the flattened levels, in their shape."""
    vector, result = levels.reshape(-1), np.zeros(len(band))
    for i in range(len(band)):
        total = band[i, 0] * vector[i]
        for d in range(1, min(band.shape[1], len(band) - i)):
            total += band[i, d] * vector[i + d]
            result[i + d] += band[i, d] * vector[i]
        result[i] += total
    return result.reshape(levels.shape)


@kernel
def _factorise(band: Array) -> None:
    """Overwrite the band with its Cholesky factor, whose diagonal is stored inverted.

    An unknown that nothing determines, such as a level that no path reaches, gets a zero and so never moves.
    """
    floor = band[:, 0].copy()
    for i in range(len(band)):
        reach = min(band.shape[1], len(band) - i)
        inverse = 1 / math.sqrt(band[i, 0]) if band[i, 0] > max(1e-14 * floor[i], 0.0) else 0.0
        band[i, 0] = inverse
        for d in range(1, reach):
            band[i, d] *= inverse
        for d in range(1, reach):
            column, later, entry = band[i, d:reach], band[i + d], band[i, d]
            if entry != 0:
                for e in range(len(column)):
                    later[e] -= entry * column[e]


@kernel
def _substitute(factor: Array, vector: Array) -> None:
    for i in range(len(factor)):
        value = vector[i] = vector[i] * factor[i, 0]
        for d in range(1, min(factor.shape[1], len(factor) - i)):
            vector[i + d] -= factor[i, d] * value
    for i in range(len(factor) - 1, -1, -1):
        value = vector[i]
        for d in range(1, min(factor.shape[1], len(factor) - i)):
            value -= factor[i, d] * vector[i + d]
        vector[i] = value * factor[i, 0]


@kernel
def _add_diagonal_blocks(band: Array, places: Singles, gradients: Array, width: int) -> None:
    for path in range(places.shape[1]):  # paths outermost, so that no sum waits for the one before
        for k in range(np.uint64(1), np.uint64(len(places) - 1)):
            column = column_of(places[k, path])
            upper = gradients[k, path] * (places[k, path] - column)
            lower = gradients[k, path] - upper
            i = k * np.uint64(width) + column
            band[i, 0] += lower * lower
            band[i, 1] += lower * upper
            band[i + np.uint64(1), 0] += upper * upper


@vector_kernel
def _add_outer_product(places: Singles, gradients: Array, vector: Array, result: Array) -> None:
    totals, values = np.zeros(places.shape[1]), np.empty(places.shape[1])
    for k in range(1, len(places) - 1):
        look_up(places[k], vector[k], values)
        for path in range(len(totals)):
            totals[path] += gradients[k, path] * values[path]
    for path in range(len(totals)):
        for k in range(np.uint64(1), np.uint64(len(places) - 1)):
            column, whole = column_of(places[k, path]), gradients[k, path] * totals[path]
            upper = whole * (places[k, path] - np.floor(places[k, path]))
            result[k, column] += whole - upper
            result[k, column + np.uint64(1)] += upper
