"""The specialised solver of a round: Newton's method on an augmented Lagrangian.

The kink of each path's overshoot is rounded off over a narrow range of cost, and broken limits are penalised. Each
stage minimises that smooth function, updates the multipliers, and sharpens both, until the duality gap is closed.

Away from the kink a path's cost is a plain quadratic in the levels. The sum of those is kept as one band matrix and
corrected only for paths that change sides, so a step reads all paths just once, for its line search.
"""

import itertools

import numpy as np

from execsim.kernels import in_parallel
from execsim.model.arrays import Array
from execsim.model.problem import ROUNDING

from .banded import multiply, newton_step
from .frozen import Round
from .limits import Limits
from .sweeps import Indices, add_costs, cost_gradients, costs_along, slope_along

TOLERANCE = 1e-6
"""The duality gap to reach, as a share of the round's scale."""
_SLACK = ROUNDING / 2
_MOST_STAGES = 60
_MOST_STEPS = 50
_KINK_PATHS = 1_000
"""Paths within the kink at first: enough to measure its curvature, and few enough to be cheap."""
_CELLS_A_TASK = 200_000
_MOST_TASKS = 8


def solve_with_newton(frozen: Round) -> tuple[Array, bool]:
    """Return the best levels, and whether they were shown to be optimal and feasible within the tolerances."""
    search = _Search(frozen)
    limits, tolerance = search.limits, TOLERANCE * frozen.scale
    limits.add_broken(search.levels, _SLACK)
    stiffest = 1e7 * limits.stiffness
    for _ in range(_MOST_STAGES):
        settled = search.minimise(tolerance / 100)
        breaches = limits.breaches(search.levels)
        limits.multipliers = np.maximum(limits.pressures(search.levels), 0.0)
        held = breaches.max(initial=0.0) <= _SLACK and (limits.multipliers * np.abs(breaches)).sum() <= tolerance / 4
        sharp = search.kink_gap() <= tolerance / 2
        if not limits.add_broken(search.levels, _SLACK) and held and sharp and settled:
            return search.levels, True
        search.recentre_kink(1.0 if sharp else 0.2)
        if not held:
            limits.stiffness = min(limits.stiffness * 10, stiffest)
    return search.levels, False


class _Search:
    """The levels so far, and the smoothed objective around them."""

    def __init__(self, frozen: Round) -> None:
        self._frozen, self._impact = frozen, frozen.impact
        self._aversion = frozen.problem.risk_aversion
        self.levels = frozen.start.copy()
        paths = frozen.places.shape[1]
        self._terms = np.empty((3, paths))
        self._look_along(np.zeros_like(self.levels))
        self._excess = self._terms[0] - frozen.problem.target_cost
        near = min(_KINK_PATHS, paths // 4)
        spread = float(self._excess.std()) + frozen.scale / (1 + self._aversion)
        self._width = max(min(2 * np.partition(np.abs(self._excess), near)[near], spread / 2), 1e-4 * spread)
        self._multipliers = np.full(paths, 0.5)
        self._weights = np.zeros(paths)
        self._band = np.zeros((self.levels.size, 2 * self.levels.shape[1]))
        self._linear = np.zeros_like(self.levels)
        self._reweigh(self._missed())
        self.limits = Limits(frozen, float(self._band[:, 0].mean()))

    def minimise(self, tolerance: float) -> bool:
        """Take Newton steps until one promises less than `tolerance`, and return whether that happened."""
        for _ in range(_MOST_STEPS):
            missed = self._missed()
            self._reweigh(missed)
            gradient, band = multiply(self._band, self.levels) + self._linear, self._band.copy()
            pressures = self.limits.pressures(self.levels)
            self.limits.add_penalty(pressures, gradient, band)
            on_kink = np.flatnonzero((missed > 0) & (missed < 1) & (self._aversion > 0))
            places = np.zeros((len(self.levels), len(on_kink)), np.float32)
            gradients = np.zeros(places.shape)
            frozen = self._frozen
            cost_gradients(frozen.places, frozen.moves, self._impact, self.levels, on_kink, places, gradients)
            gradients *= np.sqrt(self._aversion / (self._width * len(missed)))
            step = newton_step(band, places, gradients, -gradient, 1e-3)
            promise = -float((gradient * step).sum())
            if not promise > 0:
                return True
            length = self._move_along(step, pressures, promise)
            if promise <= tolerance and length > 0.5:
                return True
        return False

    def kink_gap(self) -> float:
        """How far the objective lies above the Lagrangian, in which a path's overshoot counts by `_missed`."""
        return self._aversion * float((((self._excess > 0) - self._missed()) * self._excess).mean())

    def recentre_kink(self, narrowing: float) -> None:
        """Update the multipliers of equation 15, and narrow the kink."""
        self._multipliers = self._missed()
        self._width *= narrowing

    def _missed(self) -> Array:
        """The slope of each path's smoothed overshoot: 0 well below the target, and 1 well above."""
        return np.clip(self._multipliers + self._excess / self._width, 0.0, 1.0)

    def _reweigh(self, missed: Array) -> None:
        weights = (1 + self._aversion * missed) / len(missed)
        changed = np.flatnonzero(weights != self._weights)

        def add(span: tuple[int, int]) -> tuple[Array, Array]:
            paths: Indices = changed[span[0] : span[1]]
            band, linear, change = np.zeros_like(self._band), np.zeros_like(self._linear), weights[paths]
            change -= self._weights[paths]
            add_costs(self._frozen.places, self._frozen.moves, self._impact, paths, change, band, linear)
            return band, linear

        for band, linear in in_parallel(add, self._spans(len(changed))):
            self._band += band
            self._linear += linear
        self._weights = weights

    def _look_along(self, step: Array) -> None:
        lines = np.zeros((*step.shape, 4))
        lines[..., 0], lines[..., 1] = self.levels, step
        lines[:, :-1, 2:] = lines[:, 1:, :2] - lines[:, :-1, :2]
        places, moves = self._frozen.places, self._frozen.moves
        in_parallel(
            lambda span: costs_along(places, moves, self._impact, lines, span[0], span[1], self._terms),
            self._spans(places.shape[1]),
        )

    def _move_along(self, step: Array, pressures: Array, promise: float) -> float:
        """Move to the minimum along a step, found by Newton's method within a bracket, and return its length."""
        self._look_along(step)
        value, slope, bend = self._terms
        value -= self._frozen.problem.target_cost
        rates, stiffness = self.limits.rates(step), self.limits.stiffness
        low, high, length = 0.0, np.inf, 1.0
        for _ in range(40):
            first, second = slope_along(self._terms, self._multipliers, 1 / self._width, self._aversion, length)
            forces = np.maximum(pressures + length * stiffness * rates, 0.0)
            first += float((forces * rates).sum())
            second += stiffness * float(np.square(rates[forces > 0]).sum())
            if abs(first) <= 0.05 * promise or not second > 0:
                break
            low, high = (length, high) if first < 0 else (low, length)
            guess = min(length - first / second, 4 * length)
            length = guess if low < guess < high else (low + min(high, 4 * length)) / 2
        self.levels += length * step
        self._excess = value + length * (slope + length * bend)
        return length

    def _spans(self, paths: int) -> list[tuple[int, int]]:
        """Split paths into tasks by the size of the work alone, so that sums do not depend on the cores."""
        tasks = min(max(paths * len(self.levels) // _CELLS_A_TASK // 2 * 2, 1), _MOST_TASKS)
        return list(itertools.pairwise(paths * task // tasks for task in range(tasks + 1)))
