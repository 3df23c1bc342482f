"""Backward induction on (remaining, cost) for the classic model.

The value function is convex, so its two partial derivatives determine every decision, and are carried back in its
place as `slopes[column, row]`. The one by cost is 1 + risk_aversion * (the chance of missing the target), and is stored
as that chance. The one by the holding, divided by the first, is the price of holding: the marginal cost of keeping one
more unit. Their expectation over a normal shock solves the heat equation along the cost.

Costs are measured from the target for each unit held, so the grid narrows as the order runs down. Each row is centred
on the cost at which trading is fastest, where the policy bends most, and its columns crowd there.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from execsim import Problem
from execsim.kit import Array, Sheet, in_parallel, kernel, progress, proportional_schedule, sums_after

from ..fixed_schedule import centre_score, normal_tail
from .meshes import LEAST_HELD, Mesh, Resolution, closing_sheet, diffuse

_CHUNKS = 4
_TOLERANCE = 1e-4
_NEGLIGIBLE = 1e-5
"""A slice below this share of the holding does not move the price of holding, so it needs no search."""
_MOST_TRIALS = 60


def _usual_resolution(problem: Problem) -> Resolution:
    """With few intervals each shock is large and the policy has sharp corners, and there is time to spare."""
    if problem.intervals <= 8:
        return Resolution(rows=48, columns=192, steps=12)
    if problem.intervals <= 40:
        return Resolution(rows=32, columns=128, steps=8)
    return Resolution(rows=32, columns=128, steps=6, thinning=2 if problem.intervals <= 500 else 4, bits=12)


def solve_classic(problem: Problem, resolution: Resolution | None) -> tuple[Array, list[Sheet]]:
    """An instant slice's shock depends only on what it leaves, so each row is averaged once for all decisions."""
    resolution = resolution or _usual_resolution(problem)
    aversion, impacts, caps = problem.risk_aversion, problem.impact_weights, problem.caps
    score = centre_score(aversion)
    offsets = resolution.offsets(score)
    slowest = np.append(1.0, proportional_schedule(problem, problem.volume_shares))
    widths = _widths(problem, slowest)
    tops, fastest = np.append(1.0, problem.ceilings), 1 - np.append(0.0, np.cumsum(caps))

    last = int(np.flatnonzero(tops > LEAST_HELD)[-1])
    held = resolution.holdings(fastest[last], slowest[last], tops[last])
    mesh = Mesh(held, -impacts[last] * held, widths[last])
    slopes = np.empty((len(offsets), len(held), 2))
    slopes[..., 0] = np.heaviside(offsets, 0.5)[:, None]
    slopes[..., 1] = 2 * impacts[last] * held * (1 + aversion * slopes[..., 0])

    columns = offsets[:: resolution.thinning].copy()
    sheets = [closing_sheet(len(columns))] * problem.intervals
    with progress("Solving backwards", last) as advance:
        for k in reversed(range(last)):
            variance = problem.variance_shares[k]
            diffuse(slopes.reshape(len(offsets), -1), offsets, variance / mesh.width**2, resolution.steps)
            price_holding(slopes, offsets, aversion, variance / mesh.width)
            held = resolution.holdings(fastest[k], slowest[k], tops[k])
            ridge = contour(slopes, offsets, normal_tail(score))
            earlier = Mesh(held, _centres(held, mesh, *ridge, impacts[k], caps[k]), widths[k])
            if k == 0:
                earlier = earlier.through_start(columns, problem.target_cost)
            prices = slopes
            slopes, sold = np.empty((len(offsets), len(held), 2)), np.empty((len(held), len(offsets)))
            terms = (impacts[k], caps[k], aversion)
            edges = [len(held) * chunk // _CHUNKS for chunk in range(_CHUNKS + 1)]
            in_parallel(partial(choose, offsets, (*mesh, prices), (*earlier,), terms, slopes, sold), pairwise(edges))
            mesh, sheets[k] = earlier, Sheet(*earlier, resolution.stored(sold))
            advance(1)
    return columns, sheets


def _widths(problem: Problem, slowest: Array) -> list[float]:
    """For each interval, the deviation of VWAP's cost for each unit held, from the shock before it to the end."""
    variances, deviations = problem.variance_shares, []
    for path in (slowest, np.append(1.0, sums_after(problem.volume_shares))):  # the caps may bind, or not
        ahead = np.append(np.cumsum((variances * path[1:] ** 2)[::-1])[::-1], 0.0)
        deviations.append(np.sqrt(ahead / np.maximum(path, LEAST_HELD) ** 2 + np.append(0.0, variances)))
    widths: list[float] = np.maximum(np.maximum(*deviations), 1e-6).tolist()
    return widths


def _centres(held: Array, later: Mesh, offsets: Array, prices: Array, impact: float, cap: float) -> Array:
    """Each row's centre: the cost from which the best slice leads to the next interval's highest price of holding."""
    kept = held
    if cap > 0:
        slices = np.minimum(prices / (2 * impact), cap)
        kept = np.clip(held - np.interp(held, np.maximum.accumulate(later.held + slices), slices), 0.0, later.held[-1])
    excess = kept * np.interp(kept, later.held, later.centres + later.width * offsets)
    centres: Array = (excess - impact * (held - kept) ** 2) / held
    return centres


@kernel
def price_holding(slopes: Array, offsets: Array, risk_aversion: float, exposure: float) -> None:
    """Add the shock's own risk to the slope in the holding, and divide by the slope in cost, in place."""
    size, rows, _ = slopes.shape
    for node in range(size):
        before, after = max(node - 1, 0), min(node + 1, size - 1)
        scale = risk_aversion * exposure / (offsets[after] - offsets[before]) if after - before == 2 else 0.0
        for row in range(rows):
            slope = slopes[node, row, 1] + scale * (slopes[after, row, 0] - slopes[before, row, 0])
            slopes[node, row, 1] = max(slope, 0.0) / (1 + risk_aversion * max(slopes[node, row, 0], 0.0))


@kernel
def contour(slopes: Array, offsets: Array, chance: float) -> tuple[Array, Array]:
    """Return, for each row, the offset at which the chance of a miss reaches `chance`, and the price there."""
    size, rows, _ = slopes.shape
    where, price = np.empty(rows), np.empty(rows)
    for row in range(rows):
        node = 0
        while node < size - 2 and slopes[node + 1, row, 0] < chance:
            node += 1
        rise = max(slopes[node + 1, row, 0] - slopes[node, row, 0], 1e-300)
        part = min(max((chance - slopes[node, row, 0]) / rise, 0.0), 1.0)
        where[row] = offsets[node] + part * (offsets[node + 1] - offsets[node])
        price[row] = slopes[node, row, 1] + part * (slopes[node + 1, row, 1] - slopes[node, row, 1])
    return where, price


@kernel
def _walk(axis: Array, point: float, cell: int) -> tuple[int, float]:
    """Return a point's cell and how far through it the point lies, searching from a cell nearby."""
    while cell < len(axis) - 2 and axis[cell + 1] <= point:
        cell += 1
    while cell > 0 and axis[cell] > point:
        cell -= 1
    return cell, min(max((point - axis[cell]) / (axis[cell + 1] - axis[cell]), 0.0), 1.0)


@kernel
def _blend(values: Array, node: int, across: float, row: int, up: float, layer: int) -> float:
    left = values[node, row, layer] + up * (values[node, row + 1, layer] - values[node, row, layer])
    right = values[node + 1, row, layer] + up * (values[node + 1, row + 1, layer] - values[node + 1, row, layer])
    blended: float = left + across * (right - left)
    return blended


@kernel
def choose(
    offsets: Array,
    later: tuple[Array, Array, float, Array],
    now: tuple[Array, Array, float],
    terms: tuple[float, float, float],
    slopes: Array,
    sold: Array,
    span: tuple[int, int],
) -> None:
    """Fill a span of the rows of `slopes` and `sold` with the best slice from each state.

    The best slice is where the price of holding on equals the marginal impact. A secant search inside a bracket
    finds it, starting from the answers at the neighbouring costs. `sold` ignores the cap, so that it stays smooth
    between nodes; `slopes` honours it, which is how earlier intervals plan for it.
    """
    rows, centres, width, prices = later
    holdings, own_centres, own_width = now
    impact, cap, risk_aversion = terms
    per_width = 1 / width
    for own_row in range(span[0], span[1]):
        held = holdings[own_row]
        most, least = min(held, rows[-1]), min(held - cap, rows[-1])
        row, node = len(rows) - 2, len(offsets) // 2
        previous, trend, gradient = most, 0.0, 4 * impact
        for column in range(len(offsets)):
            excess = held * (own_centres[own_row] + own_width * offsets[column])
            low, high = -1e-9 * held, most + 1e-9 * held
            kept = min(max(previous + trend, 0.5 * previous), most) if cap > 0 else most
            settled, wanted = cap == 0, held
            tried = gap_tried = chance = price = 0.0
            for trial in range(_MOST_TRIALS + 1):
                row, up = _walk(rows, kept, row)
                centre = centres[row] + up * (centres[row + 1] - centres[row])
                offset = ((excess + impact * (held - kept) ** 2) / max(kept, LEAST_HELD) - centre) * per_width
                node, across = _walk(offsets, offset, node)
                chance, price = _blend(prices, node, across, row, up, 0), _blend(prices, node, across, row, up, 1)
                if settled:
                    break
                if kept == held and price < 2 * impact * held * _NEGLIGIBLE:
                    wanted, previous, trend = held - min(price / (2 * impact), cap), held, 0.0
                    break
                gap = price - 2 * impact * (held - kept)
                if gap > 0:
                    high = kept
                else:
                    low = kept
                if trial > 0 and (gap - gap_tried) * (kept - tried) > 0:
                    gradient = (gap - gap_tried) / (kept - tried)
                tried, gap_tried = kept, gap
                step = min(max(kept - gap / gradient, 0.0), most)
                close = _TOLERANCE * min(kept, held - kept) + 1e-9 * held
                at_ceiling = kept == most and gap <= 0
                if at_ceiling or abs(gap) <= 2 * impact * close or high - low <= close or trial == _MOST_TRIALS - 1:
                    kept = min(max(step, low), high)
                    wanted = held - price / (2 * impact) if at_ceiling else kept
                    trend, previous = kept - previous if column else 0.0, kept
                    if kept >= least:
                        break
                    settled, kept = True, least  # the cap binds, so look the slopes up once more, there
                elif low < step < high and trial % 4 != 3:
                    kept = step
                else:
                    kept = (max(low, 0.0) + min(high, most)) / 2
            marginal = 2 * impact * (held - kept)
            if kept == held or 0 < kept <= least * (1 + 1e-9):  # one more unit would be held, not traded
                marginal = max(marginal, price)
            chance = min(max(chance, 0.0), 1.0)
            slopes[column, own_row, 0] = chance
            slopes[column, own_row, 1] = marginal * (1 + risk_aversion * chance)
            sold[own_row, column] = min(max(1 - wanted / held, 0.0), 1.0)
