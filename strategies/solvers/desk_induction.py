"""Backward induction for the desk model.

As in induction.py, the value's two slopes are carried back. But a worked slice's shock depends on the slice, so no
one average over it serves all decisions. Instead each holding tries a few slices, between bounds that its best one
must keep at any cost. The next interval's slopes are averaged over each trial's own shock, and the best slice lies
between the two trials at which holding on turns from dearer than trading to cheaper.

Slices and holdings are interpolated in their power `impact_exponent`, in which marginal impact is a straight line.
"""

import math
from typing import NamedTuple

import numpy as np

from execsim import Problem
from execsim.kit import ROUNDING, Array, Grid, Sheet, progress, squared_exposure

from .desk_kernels import choose, resample, survey
from .fixed_schedule import centre_score
from .frontier import Frontier, cheapest_schedule
from .meshes import LEAST_HELD, Mesh, Resolution, closing_sheet, diffuse

_POWER_RANGE = 2.0
"""Without caps, the table also serves market powers within this factor of its own."""


class _Later(NamedTuple):
    """The next interval. `slopes[0]` is the chance of a miss at each node, and `slopes[1]` the slope in the holding."""

    mesh: Mesh
    slopes: Array
    top: float


def _usual_resolution(problem: Problem, score: float, frontier: Frontier) -> Resolution:
    """The fewer the intervals and the more urgent the order, the sharper the policy's corners."""
    if problem.intervals <= 8:
        return Resolution(rows=48, columns=96, steps=6, trials=24)
    slowest = fastest = frontier.move_to(0.0)[1]
    for _ in range(3 if score and slowest else 0):  # toward the schedule of least mean + score * deviation
        fastest = frontier.move_to(score / (2 * max(fastest, 1e-9)))[1]
    urgency = slowest / max(fastest, 1e-300)
    bits = 12 if problem.intervals > 40 else 24
    if problem.risk_aversion > 10:
        return Resolution(rows=32, columns=64, steps=3, trials=16, bits=bits)
    if problem.intervals <= 40 or urgency > 4:
        return Resolution(rows=32, columns=48, steps=3, trials=12, bits=bits)
    if problem.intervals > 120 or urgency > 2.5 or problem.risk_aversion > 3 or problem.max_slice:
        return Resolution(rows=24, columns=32, steps=2, trials=8, bits=bits)
    return Resolution(rows=16, columns=20, steps=1, trials=6, bits=bits)


def solve_desk(problem: Problem, resolution: Resolution | None = None) -> Grid:
    """Return the policy with the least objective."""
    asked, shares = problem, problem.volume_shares
    if problem.max_slice is None and ((shares > 0) & (shares < ROUNDING)).any():
        # In a trickle of volume, even a stored fraction's rounding error would be dear.
        problem = problem.replace(volume_profile=tuple(shares * (shares >= ROUNDING)))
    score, frontier = centre_score(problem.risk_aversion), Frontier(problem)
    slowest, tops = np.append(1.0, frontier.schedule()), np.append(1.0, problem.ceilings)
    if resolution is None:
        resolution = _usual_resolution(problem, score, frontier)
        if problem.max_slice:  # each cap puts a corner in the price of holding, somewhere between two rows
            resolution = resolution._replace(rows=max(resolution.rows, 48))
    step = _Step(problem, resolution, score)
    uncapped = bool((problem.caps[problem.caps > 0] == 1).all())
    # A dearer order looks like a larger one.
    reach = _POWER_RANGE ** (1 / problem.impact_exponent) if uncapped else 1.0
    fastest = np.zeros(len(tops)) if uncapped else 1 - np.append(0.0, np.cumsum(problem.caps))
    caps = np.where(problem.caps > 0, 2 * reach, 0.0) if uncapped else problem.caps
    widths, last = _widths(problem, slowest), int(np.flatnonzero(tops > LEAST_HELD)[-1])
    power = min(problem.impact_exponent / 2, 0.5)

    slopes = np.zeros((2, 2, len(step.offsets)))
    slopes[0] = np.heaviside(step.offsets, 0.5)
    later = _Later(Mesh(np.array([LEAST_HELD, 1.0]), np.zeros(2), 1e-6), slopes, 0.0)
    sheets = [closing_sheet(len(step.offsets))] * problem.intervals
    with progress("Solving backwards", last + 1) as advance:
        for k in range(last, -1, -1):
            held = resolution.holdings(fastest[k], reach * slowest[k], reach * tops[k], power)
            if k == 0:
                held[np.abs(held - 1).argmin()] = 1.0
            later, sold = step.back(k, later, held, float(widths[k]), float(caps[k]))
            if k < last:
                sheets[k] = Sheet(*later.mesh, resolution.stored(sold))
            advance(1)
    return Grid(asked, step.offsets, sheets)


def _widths(problem: Problem, slowest: Array) -> Array:
    """For each interval, the deviation of the cost to come for each unit held, on the slowest plan."""
    widths = np.full(problem.intervals, 1e-6)
    unbound = [np.append(1.0, cheapest_schedule(problem.replace(max_slice=None)))] if problem.max_slice else []
    for path in (slowest, *unbound):  # the caps may bind, or not
        kept, variance = (path[1:] / np.maximum(path[:-1], 1e-300)).tolist(), 0.0
        for k in reversed(range(problem.intervals)):
            variance = kept[k] ** 2 * variance + problem.variance_shares[k] * squared_exposure(problem, 1.0, kept[k])
            widths[k] = max(widths[k], math.sqrt(variance))
    return widths


class _Step:
    """One step back, from the next interval's slopes to this one's."""

    def __init__(self, problem: Problem, resolution: Resolution, score: float) -> None:
        self._problem, self._steps, self._score = problem, resolution.steps, score
        self._worked, self._exponent = problem.slices == "worked", problem.impact_exponent
        self._trials = np.linspace(1, 0, resolution.trials)
        self._first_trials = np.linspace(1, 0, 8 * resolution.trials)
        """An urgent order's first slice may leave a sliver, whose size matters."""
        self.offsets = offsets = resolution.offsets(score)
        self._edges = np.concatenate((offsets[:1], (offsets[1:] + offsets[:-1]) / 2, offsets[-1:]))
        """Each node stands for the average over a cell."""
        self._by_holdings = np.array([[1 / 3, 1 / 6], [1 / 6, 1 / 3]] if self._worked else [[0, 0], [0, 1.0]])[
            ..., None, None
        ]
        """Half the second derivatives of the squared exposure, in the holdings before and after."""

    def back(self, k: int, later: _Later, held: Array, width: float, cap: float) -> tuple[_Later, Array]:
        """Return interval k's slopes, and the fraction to trade at each node."""
        problem, exponent, columns = self._problem, self._exponent, len(self.offsets)
        impact, variance, aversion = problem.impact_weights[k], problem.variance_shares[k], problem.risk_aversion
        rows, centres, later_width = later.mesh
        table, facts = np.empty((len(rows), columns, 2, 3)), np.empty((4, len(rows)))
        survey(
            later.slopes, self.offsets, self._edges, aversion, math.erfc(self._score / math.sqrt(2)) / 2, table, facts
        )
        cheapest, dearest, peaks, ridges = facts
        peaks /= later_width
        least, most = self._bounds(k, later, cheapest, dearest, peaks, held, cap)

        # Where a trial leaves little, the price of holding changes fast, so trials crowd there.
        before, high = held[:, None], most[:, None] ** exponent
        trials = self._trials if k else self._first_trials
        powers = high - (high - least[:, None] ** exponent) * trials ** (1 + most / held)[:, None]
        slices = powers ** (1 / exponent)
        kept = np.maximum(before - slices, 1e-9 * before)
        paid, variances = impact * powers * slices, np.multiply(variance, squared_exposure(problem, before, kept))
        numbers = np.arange(float(len(rows)))
        places = np.interp(kept**exponent, rows**exponent, numbers)

        # Centre each row where trading is fastest, by carrying that cost back over the largest trial and its shock.
        left, deviations = kept[:, -1], np.sqrt(variances[:, -1])
        shares = deviations * np.interp(places[:, -1], numbers, peaks) / left
        margins = self._score * deviations * shares / (np.hypot(self._score, shares) + (self._score + 1e-300))
        excess = left * np.interp(places[:, -1], numbers, centres + later_width * ridges) - paid[:, -1] - margins
        mesh = Mesh(held, excess / held, width)
        if k == 0:
            mesh = mesh.through_start(self.offsets, problem.target_cost)

        shifts = ((before * mesh.centres[:, None] + paid) / kept - np.interp(places, numbers, centres)) / later_width
        tried = np.empty((columns, 2, *slices.shape))
        resample(table, self._edges, places, shifts, before * (width / later_width) / kept, tried)
        scaled = (variances / (before * width) ** 2).ravel()
        diffuse(tried.reshape(columns, -1), self.offsets, np.concatenate((scaled, scaled)), self._steps)

        risks = aversion * variance / width * (self._by_holdings[0] + self._by_holdings[1] * (kept / before))
        limits = np.array((most >= cap, least <= held - later.top, most >= held))
        slopes, wanted = np.empty((2, len(held), columns)), np.empty((len(held), columns))
        choose(tried, self._edges, powers, risks, limits, (1 + exponent) * impact, aversion, slopes, wanted)
        return _Later(mesh, slopes, held[-1]), np.minimum(wanted / before**exponent, 1.0) ** (1 / exponent)

    def _bounds(
        self, k: int, later: _Later, cheapest: Array, dearest: Array, peaks: Array, held: Array, cap: float
    ) -> tuple[Array, Array]:
        """The least and the most that each holding trades at any cost, from the range of each later row's prices.

        The shock's own risk adds to the price at most what a normal cost would, and at most what the row's peak allows.
        """
        most = np.minimum(held, cap)
        least = np.minimum(np.maximum(held - later.top, 0.0), most)
        if cap == 0 or later.top == 0:
            return least, most
        variance, marginal = self._problem.variance_shares[k], (1 + self._exponent) * self._problem.impact_weights[k]
        kept, steepest, bends = later.mesh.held, self._score * math.sqrt(variance), peaks * variance

        def slices_at(prices: Array) -> Array:
            return np.asarray(np.minimum(prices / marginal, 1e30) ** (1 / self._exponent))

        def within(slices: Array, floor: Array) -> Array:
            found = np.interp(held, np.maximum.accumulate(kept + slices), slices)
            return np.asarray(np.minimum(np.maximum(found, floor), most))

        if self._worked:
            slices = slices_at(dearest + steepest / 2)
            slices = slices_at(dearest + np.minimum(steepest / 2, bends * (0.5 + slices / (6 * kept))))
        else:
            slices = slices_at(dearest + np.minimum(steepest, bends))
        least = within(slices_at(cheapest), least)
        return least, within(slices, least)
