"""The specialised solver of a round with quadratic impact: Newton's method on an augmented Lagrangian.

The kink of each path's overshoot is rounded off over a narrow range of cost, and broken limits are penalised. Each
stage minimises that smooth function, updates the multipliers, and sharpens both, until the duality gap is closed.

Away from the kink a path's part in the objective is a plain quadratic in the levels, and the sum of those is one band
matrix. So a stage steps with the few paths near the kink, and reads them all only once, to see which changed sides.
"""

import numpy as np

from execsim.kit import ROUNDING, Array, in_parallel

from .banded import multiply, newton_step
from .limits import Limits
from .round import Round, Singles
from .sweeps import add_costs, cost_gradients, costs_along, kink_along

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
    search = _Search(frozen)
    limits, tolerance = search.limits, accuracy * frozen.scale
    # A rough search takes in the limits that might break before they do, and so never strays far.
    slack = _SLACK if accuracy < ROUGH else accuracy / 5
    limits.add_broken(search.levels, slack if accuracy < ROUGH else -1.0)
    stiffest = 1e6 * limits.stiffness
    for _ in range(_MOST_STAGES):
        steps = search.minimise(tolerance / 10)
        breaches = limits.breaches(search.levels)
        limits.multipliers = np.maximum(limits.pressures(search.levels), 0.0)
        held = breaches.max(initial=0.0) <= slack and (limits.multipliers * np.abs(breaches)).sum() <= tolerance / 4
        rounded, strayed = search.gaps()
        closed = rounded + strayed <= tolerance / 2
        if not limits.add_broken(search.levels, slack) and held and closed and steps < _MOST_STEPS:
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

    def __init__(self, frozen: Round) -> None:
        self._frozen, self._impact = frozen, frozen.impact
        self._paths = frozen.places.shape[1]
        self._aversion = frozen.problem.risk_aversion / self._paths
        self.levels = frozen.start.copy()
        self._excess = self._excess_along(frozen.places, frozen.moves, np.zeros_like(self.levels))[0]
        """Each path's final cost less the target."""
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
            pressures = self.limits.pressures(self.levels)
            step, promise = self._step(places, moves, missed, smooth, pressures)
            if not promise > 0:
                break
            terms = self._excess_along(places, moves, step)
            length = self._length(step, promise, smooth, pressures, terms, multipliers, missed)
            self.levels += length * step
            slopes = self._slopes(multipliers, terms[0] + length * (terms[1] + length * terms[2]))
            self._add(places, moves, self._aversion * (slopes - missed))
            missed = slopes
            if promise <= tolerance and length > 0.5:
                break
        self._missed[near] = missed
        excess = self._excess_along(frozen.places, frozen.moves, np.zeros_like(self.levels))[0]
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

    def _step(
        self, places: Singles, moves: Singles, missed: Array, smooth: Array, pressures: Array
    ) -> tuple[Array, float]:
        """Return the Newton step, and the rate at which the objective first falls along it."""
        gradient, band = smooth.copy(), self._band.copy()
        self.limits.add_penalty(pressures, gradient, band)
        on_kink = np.flatnonzero((missed > 0) & (missed < 1))
        picked = np.zeros((len(self.levels), len(on_kink)), np.float32)
        gradients = np.zeros(picked.shape)
        cost_gradients(places, moves, self._impact, self.levels, on_kink, picked, gradients)
        gradients *= np.sqrt(self._aversion / self._width)
        step = newton_step(band, picked, gradients, -gradient, 1e-3)
        return step, -float((gradient * step).sum())

    def _length(
        self,
        step: Array,
        promise: float,
        smooth: Array,
        pressures: Array,
        terms: Array,
        multipliers: Array,
        missed: Array,
    ) -> float:
        """Find the minimum along a step, by Newton's method within a bracket."""
        rates, stiffness = self.limits.rates(step), self.limits.stiffness
        slope, bend = float((smooth * step).sum()), float((multiply(self._band, step) * step).sum())
        low, high, length = 0.0, np.inf, 1.0
        for _ in range(40):
            first, second = kink_along(terms, multipliers, missed, self._width, length)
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
        changed = np.flatnonzero(weights)

        def add(span: slice) -> tuple[Array, Array]:
            band, linear = np.zeros_like(self._band), np.zeros_like(self._linear)
            add_costs(places, moves, self._impact, changed[span], weights[changed[span]], band, linear)
            return band, linear

        for band, linear in in_parallel(add, self._spans(len(changed))):
            self._band += band
            self._linear += linear

    def _excess_along(self, places: Singles, moves: Singles, step: Array) -> Array:
        """The three coefficients of each path's final cost less the target, along a step."""
        lines, terms = np.zeros((*step.shape, 4)), np.empty((3, places.shape[1]))
        lines[..., 0], lines[..., 1] = self.levels, step
        lines[:, :-1, 2:] = lines[:, 1:, :2] - lines[:, :-1, :2]
        in_parallel(
            lambda span: costs_along(places, moves, self._impact, lines, span.start, span.stop, terms),
            self._spans(places.shape[1]),
        )
        terms[0] -= self._frozen.problem.target_cost
        terms[0] -= moves[0]
        return terms

    def _spans(self, paths: int) -> list[slice]:
        """Split paths into tasks by the size of the work alone, so that sums do not depend on the cores."""
        tasks = min(max(paths * len(self.levels) // _CELLS_A_TASK // 2 * 2, 1), _MOST_TASKS)
        return [slice(paths * task // tasks, paths * (task + 1) // tasks) for task in range(tasks)]
