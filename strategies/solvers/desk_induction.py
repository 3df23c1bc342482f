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
from execsim.model.arrays import Array
from execsim.model.schedules import squared_exposure
from execsim.policy.grid import LEAST_HELD, POWER_RANGE, Grid, Sheet
from execsim.progress import progress

from .desk_kernels import choose, resample
from .fixed_schedule import centre_score
from .frontier import cheapest_schedule
from .meshes import Mesh, Resolution, closing_sheet, diffuse


class _Later(NamedTuple):
    """The next interval. `slopes[0]` is the chance of a miss at each node, and `slopes[1]` the slope in the holding."""

    mesh: Mesh
    slopes: Array
    top: float


def usual_resolution(problem: Problem) -> Resolution:
    """With few intervals each shock is large and the policy has sharp corners, and there is time to spare."""
    if problem.intervals <= 8:
        return Resolution(rows=48, columns=96, steps=6, trials=24)
    if problem.intervals <= 40:
        return Resolution(rows=32, columns=48, steps=3, trials=12)
    return Resolution(rows=24, columns=32, steps=2, trials=8, bits=12)


def solve_desk(problem: Problem, resolution: Resolution | None = None) -> Grid:
    """Return the policy with the least objective."""
    resolution = resolution or usual_resolution(problem)
    step = _Step(problem, resolution)
    uncapped = bool((problem.caps[problem.caps > 0] == 1).all())
    # Without caps the table also serves dearer orders, which it sees as larger ones.
    reach = POWER_RANGE ** (1 / problem.impact_exponent) if uncapped else 1.0
    slowest, tops = np.append(1.0, cheapest_schedule(problem)), np.append(1.0, problem.ceilings)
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
    return Grid(problem, step.offsets, sheets)


def _widths(problem: Problem, slowest: Array) -> Array:
    """For each interval, the deviation of the cost to come for each unit held, on the slowest plan."""
    widths = np.full(problem.intervals, 1e-6)
    for path in (slowest, np.append(1.0, cheapest_schedule(problem.replace(max_slice=None)))):  # caps may not bind
        kept, variance = (path[1:] / np.maximum(path[:-1], 1e-300)).tolist(), 0.0
        for k in reversed(range(problem.intervals)):
            variance = kept[k] ** 2 * variance + problem.variance_shares[k] * squared_exposure(problem, 1.0, kept[k])
            widths[k] = max(widths[k], math.sqrt(variance))
    return widths


class _Step:
    """One step back, from the next interval's slopes to this one's."""

    def __init__(self, problem: Problem, resolution: Resolution) -> None:
        self._problem, self._steps = problem, resolution.steps
        self._worked, self._exponent = problem.slices == "worked", problem.impact_exponent
        self._score = centre_score(problem.risk_aversion)
        self._trials = np.linspace(1, 0, resolution.trials)
        self.offsets = offsets = resolution.offsets(self._score)
        self._edges = np.concatenate((offsets[:1], (offsets[1:] + offsets[:-1]) / 2, offsets[-1:]))
        """Each node stands for the average over a cell."""
        self._cells = np.diff(self._edges)
        self._per_span = np.concatenate(([0.0], 1 / (offsets[2:] - offsets[:-2]), [0.0]))

    def back(self, k: int, later: _Later, held: Array, width: float, cap: float) -> tuple[_Later, Array]:
        """Return interval k's slopes, and the fraction to trade at each node."""
        problem, exponent, rows = self._problem, self._exponent, later.mesh.held
        impact, variance, aversion = problem.impact_weights[k], problem.variance_shares[k], problem.risk_aversion
        table = self._tabulate(later.slopes)
        chances, by_cost = later.slopes[0], 1 + aversion * later.slopes[0]
        # The value's bend in cost over its slope. Averaging over a shock cannot raise its peak.
        peaks = aversion * (table[0, 2] / by_cost).max(axis=1) / (later.mesh.width * rows)
        least, most = self._bounds(k, later, later.slopes[1] / by_cost, peaks, held, cap)

        # Where a trial leaves little, the price of holding changes fast, so trials crowd there.
        low, high = least**exponent, most**exponent
        powers = high[:, None] - (high - low)[:, None] * self._trials ** (1 + most / held)[:, None]
        slices = powers ** (1 / exponent)
        before = held[:, None]
        kept = np.maximum(before - slices, 1e-9 * before)
        paid, variances = impact * powers * slices, np.multiply(variance, squared_exposure(problem, before, kept))
        places = np.interp(kept**exponent, rows**exponent, np.arange(len(rows)))
        middles = np.interp(places, np.arange(len(rows)), later.mesh.centres)

        # Centre each row where trading is fastest, by carrying that cost back over the largest trial.
        ridge, peak = (
            np.interp(places[:, -1], np.arange(len(rows)), row) for row in (self._ridge(chances), peaks * rows)
        )
        deviation = np.sqrt(variances[:, -1])
        share = deviation * peak / kept[:, -1]
        margin = self._score * deviation * share / (np.hypot(self._score, share) + self._score + 1e-300)
        centres = (kept[:, -1] * (middles[:, -1] + later.mesh.width * ridge) - paid[:, -1] - margin) / held
        if k == 0:
            centres = Mesh(held, centres, width).through_start(self.offsets, problem.target_cost).centres

        shifts = (((held * centres)[:, None] + paid) / kept - middles) / later.mesh.width
        stretches = before / kept * (width / later.mesh.width)
        tried = np.empty((len(self.offsets), 2, *slices.shape))
        resample(table, self._edges, places, shifts, stretches, tried)
        scaled = (variances / (before * width) ** 2).ravel()
        diffuse(tried.reshape(len(tried), -1), self.offsets, np.concatenate((scaled, scaled)), self._steps)

        # Half the slope of the shock's variance in the holding before and after, as it weighs the density of a miss.
        weight = aversion * variance / (width * before)
        risks = (
            (weight * (2 * before + kept) / 6, weight * (before + 2 * kept) / 6)
            if self._worked
            else (0 * kept, weight * kept)
        )
        slopes, wanted = np.empty((2, len(held), len(self.offsets))), np.empty((len(held), len(self.offsets)))
        capped, forced = most >= cap, least <= held - later.top
        choose(
            tried,
            self._per_span,
            powers,
            risks[0],
            risks[1],
            capped,
            forced,
            most >= held,
            (1 + exponent) * impact,
            aversion,
            slopes,
            wanted,
        )
        sold = np.minimum(np.minimum(wanted, 1e30) ** (1 / exponent) / before, 1.0)
        return _Later(Mesh(held, centres, width), slopes, held[-1]), sold

    def _tabulate(self, slopes: Array) -> Array:
        """For both slopes and each cell: the integral up to the cell, the value as it starts, and its gradient."""
        table = np.zeros((2, 3, *slopes.shape[1:]))
        np.cumsum(slopes[..., :-1] * self._cells[:-1], axis=-1, out=table[:, 0, :, 1:])
        table[:, 2, :, 1:-1] = (slopes[..., 2:] - slopes[..., :-2]) * self._per_span[1:-1]
        table[:, 1] = slopes - table[:, 2] * (self._cells / 2)
        return table

    def _bounds(
        self, k: int, later: _Later, prices: Array, peaks: Array, held: Array, cap: float
    ) -> tuple[Array, Array]:
        """The least and the most that each holding trades at any cost, from the range of each later row's prices."""
        most = np.minimum(held, cap)
        least = np.minimum(np.maximum(held - later.top, 0.0), most)
        if cap == 0 or later.top == 0:
            return least, most
        variance, marginal = self._problem.variance_shares[k], (1 + self._exponent) * self._problem.impact_weights[k]
        kept, dearest = later.mesh.held, prices.max(axis=1)

        def slices_at(price: Array) -> Array:
            return np.asarray(np.minimum(price / marginal, 1e30) ** (1 / self._exponent))

        def within_limits(slices: Array) -> Array:
            found = np.interp(held, np.maximum.accumulate(kept + slices), slices)
            return np.asarray(np.minimum(np.maximum(found, least), most))

        if self._worked:
            steepest = self._score * math.sqrt(variance) / 2
            slices = slices_at(dearest + steepest)
            for _ in range(2):
                slices = slices_at(dearest + np.minimum(steepest, peaks * variance * (kept / 2 + slices / 6)))
        else:
            slices = slices_at(dearest + np.minimum(self._score * math.sqrt(variance), peaks * variance * kept))
        slowest = within_limits(slices_at(prices.min(axis=1)))
        return slowest, np.maximum(within_limits(slices), slowest)

    def _ridge(self, chances: Array) -> Array:
        """For each row, the offset at which holding is dearest for a normal cost."""
        level, rows = math.erfc(self._score / math.sqrt(2)) / 2, np.arange(len(chances))
        node = np.maximum((chances >= level).argmax(axis=1), 1)
        below, above = chances[rows, node - 1], chances[rows, node]
        part = np.maximum(np.minimum((level - below) / np.maximum(above - below, 1e-300), 1.0), 0.0)
        return np.asarray(self.offsets[node - 1] + part * (self.offsets[node] - self.offsets[node - 1]))
