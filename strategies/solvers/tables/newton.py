"""The specialised solver of a round with quadratic impact: Newton's method on an augmented Lagrangian.

The kink of each path's overshoot is rounded off over a narrow range of cost, and broken limits are penalised. Each
stage minimises that smooth function, updates the multipliers, and sharpens both, until the duality gap is closed.

Away from the kink a path's part in the objective is a plain quadratic in the levels, and the sum of those is one band
matrix. So a stage steps with the few paths near the kink, and reads them all only once, to see which changed sides.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from execsim.kit import ROUNDING, Array, in_parallel, kernel

from .banded import multiply, newton_step
from .round import BLOCK, Indices, Round, Singles, look_up_slices
from .sweeps import add_squares, cost_gradients, costs_along, kink_along, sum_costs

TOLERANCE = 1e-6
"""The duality gap to reach, as a share of the round's scale."""
ROUGH = 1e-4
"""A gap that is still well inside the noise of the sample."""
LARGE = 5_000_000
"""Paths times intervals beyond which a round with many binding limits settles for that."""
_SLACK = ROUNDING / 2
_MOST_STAGES = 40
_MOST_STEPS = 50
_EASY_STEPS = 8
"""Penalties stiffen only after a stage this short. Stiffening a hard stage makes Newton's method crawl."""
_KINK_PATHS = 1_000
"""Paths within the kink at first: enough to measure its curvature, and few enough to be cheap."""
_NARROWING = 0.2
_STIFFENING = 30
_CELLS_A_TASK = 200_000
_MOST_TASKS = 8


def solve_with_newton(frozen: Round, accuracy: float = TOLERANCE) -> tuple[Array, bool]:
    """Return the best levels, and whether they were shown to be optimal and feasible within the tolerances."""
    slack = _SLACK if accuracy < ROUGH else accuracy / 5
    search = _Search(frozen, slack)
    limits, tolerance = search.limits, accuracy * frozen.scale
    if accuracy < ROUGH:
        limits.add_broken(search.levels, slack, search.broken)
    else:  # start with the tightest limits, broken or not, so that the search stays nearly feasible
        limits.add_broken(search.levels, -1.0, np.arange(1, len(search.levels)))
    stiffest = 1e6 * limits.stiffness
    for _ in range(_MOST_STAGES):
        steps = search.minimise(tolerance / 10)
        breaches = limits.breaches(search.levels)
        limits.multipliers = np.maximum(limits.pressures(search.levels), 0.0)
        held = breaches.max(initial=0.0) <= slack and (limits.multipliers * np.abs(breaches)).sum() <= tolerance / 4
        rounded, strayed = search.gaps()
        closed = rounded + strayed <= tolerance / 2
        if not limits.add_broken(search.levels, slack, search.broken) and held and closed and steps < _MOST_STEPS:
            return search.levels, True
        if accuracy < ROUGH and frozen.places.size > LARGE and len(limits.multipliers) > 2 * len(search.levels):
            return solve_with_newton(frozen, ROUGH)
        if strayed > max(tolerance / 4, rounded):
            search.caution *= 2
        search.recentre_kink(_NARROWING if rounded > max(tolerance / 4, strayed) else 1.0)
        if not held and steps <= _EASY_STEPS:
            limits.stiffness = min(limits.stiffness * _STIFFENING, stiffest)
    return search.levels, False


class _Search:
    """The levels so far, and the smoothed objective around them."""

    def __init__(self, frozen: Round, slack: float) -> None:
        self._frozen, self._impact = frozen, frozen.impact
        self._bounds = np.column_stack(np.broadcast_arrays(-slack, frozen.problem.caps + slack))
        self._paths = frozen.places.shape[1]
        self._aversion = frozen.problem.risk_aversion / self._paths
        self.levels = frozen.start.copy()
        (self._excess, *_), self.broken = self._excess_along(frozen.places, frozen.moves)
        spread = float(self._excess.std()) + frozen.scale / (1 + frozen.problem.risk_aversion)
        self._width = spread * min(2.5 * _KINK_PATHS / self._paths, 0.5)
        self._reach = 4 * self._width
        """Paths this close to the target are near the kink."""
        self.caution = 3.0
        """The reach, as a multiple of how far the last stage moved the paths' costs."""
        self._near = np.zeros(0, np.intp)
        self._multipliers = np.full(self._paths, 0.5)
        self._missed = self._slopes(self._multipliers, self._excess)
        """The slope of each path's smoothed overshoot, as the band has it."""
        self._band = np.zeros((self.levels.size, 2 * self.levels.shape[1]))
        self._linear = np.zeros_like(self.levels)
        self._add(frozen.places, frozen.moves, 1 / self._paths + self._aversion * self._missed)
        self.limits = Limits(frozen, _STIFFENING * float(self._band[:, 0].mean()))

    def minimise(self, tolerance: float) -> int:
        """Take Newton steps until one promises less than `tolerance`, and return how many that took."""
        frozen = self._frozen
        near = self._near = np.flatnonzero(np.abs(self._excess) < self._reach * (self._aversion > 0))
        places, moves = frozen.places.take(near, axis=1), frozen.moves.take(near, axis=1)
        multipliers, missed = self._multipliers[near], self._missed[near]
        steps = 0
        while steps < _MOST_STEPS:
            steps += 1
            smooth = multiply(self._band, self.levels) + self._linear
            step, promise = self._step(places, moves, missed, smooth)
            if not promise > 0:
                break
            terms, _ = self._excess_along(places, moves, step)
            length = self._length(step, promise, smooth, partial(kink_along, terms, multipliers, missed, self._width))
            self.levels += length * step
            slopes = self._slopes(multipliers, terms[0] + length * (terms[1] + length * terms[2]))
            self._add(places, moves, self._aversion * (slopes - missed))
            missed = slopes
            if promise <= tolerance and length > 0.5:
                break
        self._missed[near] = missed
        (excess, *_), self.broken = self._excess_along(frozen.places, frozen.moves)
        self._reach = self.caution * float(np.sqrt(np.square(excess - self._excess).mean()))
        self._excess = excess
        return steps

    def gaps(self) -> tuple[float, float]:
        """How far the objective lies above the Lagrangian: by rounding the kink, and by far paths that crossed it."""
        gaps = self._aversion * ((self._excess > 0) - self._missed) * self._excess
        rounded = float(gaps[self._near].sum())
        return rounded, float(gaps.sum()) - rounded

    def recentre_kink(self, narrowing: float) -> None:
        """Update the multipliers of equation 15, and narrow the kink."""
        self._multipliers = self._slopes(self._multipliers, self._excess)
        self._reach += self._width
        self._width *= narrowing
        slopes = self._slopes(self._multipliers, self._excess)
        self._add(self._frozen.places, self._frozen.moves, self._aversion * (slopes - self._missed))
        self._missed = slopes

    def _slopes(self, multipliers: Array, excess: Array) -> Array:
        """The slope of the smoothed overshoot: 0 well below the target, and 1 well above."""
        return np.clip(multipliers + excess / self._width, 0.0, 1.0)

    def _step(self, places: Singles, moves: Singles, missed: Array, smooth: Array) -> tuple[Array, float]:
        """Return the Newton step, and the rate at which the objective first falls along it."""
        gradient, band = smooth.copy(), self._band.copy()
        self.limits.add_penalty(self.levels, gradient, band)
        on_kink = np.flatnonzero((missed > 0) & (missed < 1))
        picked = np.zeros((len(self.levels), len(on_kink)), np.float32)
        gradients = np.zeros(picked.shape)
        cost_gradients(places, moves, self._impact, self.levels, on_kink, picked, gradients)
        gradients *= np.sqrt(self._aversion / self._width)
        step = newton_step(band, picked, gradients, -gradient, 1e-3)
        return step, -float((gradient * step).sum())

    def _length(self, step: Array, promise: float, smooth: Array, kink: Callable[[float], Sequence[float]]) -> float:
        """Search along a step for the minimum, by Newton's method within a bracket."""
        pressures, rates, stiffness = self.limits.pressures(self.levels), self.limits.rates(step), self.limits.stiffness
        slope, bend = float((smooth * step).sum()), float((multiply(self._band, step) * step).sum())
        low, high, length = 0.0, np.inf, 1.0
        for _ in range(40):
            first, second = kink(length)
            forces = np.maximum(pressures + length * stiffness * rates, 0.0)
            first = slope + length * bend + self._aversion * first + float((forces * rates).sum())
            second = bend + self._aversion * second + stiffness * float(np.square(rates[forces > 0]).sum())
            if abs(first) <= 0.05 * promise or not second > 0:
                break
            low, high = (length, high) if first < 0 else (low, length)
            guess = min(length - first / second, 4 * length)
            length = guess if low < guess < high else (low + min(high, 4 * length)) / 2
        return length

    def _add(self, places: Singles, moves: Singles, weights: Array) -> None:
        """Add the weighted costs of paths to the quadratic."""
        if not weights.all():
            changed = np.flatnonzero(weights != 0)
            places, moves, weights = places.take(changed, axis=1), moves.take(changed, axis=1), weights[changed]
        add, width = partial(sum_costs, places, moves, self._impact), self.levels.shape[1]
        for band, linear in in_parallel(lambda span: add(span.start, weights[span], width), self._spans(len(weights))):
            self._band += band
            self._linear += linear

    def _excess_along(self, places: Singles, moves: Singles, *step: Array) -> tuple[Array, Indices]:
        """Each path's final cost less the target, as a quadratic along a step. With none, also the infeasible rows."""
        terms, line = np.zeros((3, places.shape[1])), np.array([self.levels, *step])
        add = partial(costs_along, places, moves, self._impact, self._bounds, line)
        broken = in_parallel(lambda span: add(span.start, span.stop, terms), self._spans(places.shape[1]))
        terms[0] -= self._frozen.problem.target_cost
        terms[0] -= moves[0]
        return terms, np.flatnonzero(sum(broken))

    def _spans(self, paths: int) -> list[slice]:
        """Split paths into tasks by the size of the work alone, so that sums do not depend on the cores."""
        tasks = min(max(paths * len(self.levels) // _CELLS_A_TASK // 2 * 2, 1), _MOST_TASKS)
        return [slice(paths * task // tasks, paths * (task + 1) // tasks) for task in range(tasks)]


class Limits:
    """The active set of constraints on paths' slices: not negative (equations 18 to 20), and not above the cap."""

    def __init__(self, frozen: Round, stiffness: float) -> None:
        self._frozen = frozen
        self.stiffness = stiffness
        self.multipliers = np.zeros(0)
        self._keys = np.zeros(0, np.intp)
        """Each limit's row, whether it is the cap, and its path, as one number."""
        self._columns, self._parts = np.zeros((2, 0), np.intp), np.zeros((2, 0))
        """Where the holdings before and after each slice lie in the flattened levels."""
        self._signs = self._bounds = np.zeros(0)

    def add_broken(self, levels: Array, slack: float, rows: Indices) -> int:
        """Take in the worst breach between each two regions of these rows, and return how many were new."""
        places, caps = self._frozen.places, self._frozen.problem.caps
        width, paths = levels.shape[1], places.shape[1]
        worst = np.full((len(levels), 2 * width * width), -1)
        in_parallel(lambda k: _worst_paths(places, levels, k, caps[k - 1], slack, worst[k]), rows.tolist())
        found = np.flatnonzero(worst >= 0)
        new = np.setdiff1d(found // width**2 * paths + worst.flat[found], self._keys)
        self._keys, self.multipliers = np.append(self._keys, new), np.append(self.multipliers, np.zeros(len(new)))
        row, capped, path = np.unravel_index(self._keys, (len(levels), 2, paths))
        self._signs, self._bounds, pair = 2.0 * capped - 1, caps[row - 1] * capped, np.array([row - 1, row])
        self._parts, columns = np.modf(places[pair, path].astype(np.float64))
        self._columns = pair * width + columns.astype(np.intp)
        return len(new)

    def rates(self, step: Array) -> Array:
        """How fast each breach grows along a step."""
        flat = step.reshape(-1)
        before, after = flat[self._columns] * (1 - self._parts) + flat[self._columns + 1] * self._parts
        return np.asarray(self._signs * (before - after))

    def breaches(self, levels: Array) -> Array:
        """By how much each limit is broken. Negative is room to spare."""
        return self.rates(levels) - self._bounds

    def pressures(self, levels: Array) -> Array:
        """The derivative of the penalty by each breach, where that is positive."""
        return self.multipliers + self.stiffness * self.breaches(levels)

    def add_penalty(self, levels: Array, gradient: Array, band: Array) -> None:
        """Add the penalty's first and second derivatives."""
        pressures = self.pressures(levels)
        _add_penalty(self._columns, self._parts, self._signs, pressures, self.stiffness, gradient.reshape(-1), band)


@kernel
def _add_penalty(
    columns: Indices, parts: Array, signs: Array, pressures: Array, stiffness: float, gradient: Array, band: Array
) -> None:
    sums = np.ones(6)
    for limit in range(len(signs)):
        if pressures[limit] > 0:
            i, j, a, b = columns[0, limit], columns[1, limit], parts[0, limit], parts[1, limit]
            force = signs[limit] * pressures[limit]
            gradient[i] += force * (1 - a)
            gradient[i + 1] += force * a
            gradient[j] -= force * (1 - b)
            gradient[j + 1] -= force * b
            sums[1], sums[2], sums[3], sums[4], sums[5] = a, b, a * a, a * b, b * b
            add_squares(band, i, j, stiffness, sums)


@kernel
def _worst_paths(places: Singles, levels: Array, k: int, cap: float, slack: float, worst: Indices) -> None:
    """For each pair of regions in rows k - 1 and k, note the paths whose slice is most below zero and above the cap."""
    width, breach = np.float32(levels.shape[1]), np.full(len(worst), slack)
    slices, beyond, cells = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK, np.uint32)
    for first in range(0, places.shape[1], BLOCK):
        before, after, broken = places[k - 1, first : first + BLOCK], places[k, first : first + BLOCK], False
        look_up_slices(places, levels, k, first, slices, beyond)
        for path in range(len(before)):
            beyond[path] = max(-slices[path], slices[path] - cap)
            broken |= beyond[path] > slack
        if broken:
            for path in range(len(before)):
                side = width if slices[path] - cap > -slices[path] else np.float32(0)
                cells[path] = np.int32((side + np.floor(before[path])) * width + np.floor(after[path]))
            for path in range(len(before)):
                if beyond[path] > breach[cells[path]]:
                    breach[cells[path]], worst[cells[path]] = beyond[path], first + path
