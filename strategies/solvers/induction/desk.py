"""Backward induction for the desk model.

As in classic.py, the value function's two slopes are carried back. But a worked slice's price risk depends on its size,
so no single expectation serves all decisions. Instead each holding tries a few slices, between bounds on its best one.
The next interval's slopes are averaged over each trial's own shock, in `tried[column, layer, row, trial]`. The best
slice lies between the two trials at which the price of holding falls below the marginal impact.

Slices and holdings are interpolated in their power `impact_exponent`, in which marginal impact is a straight line.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from execsim import Problem
from execsim.kit import ROUNDING, Array, Sheet, kernel, progress, squared_exposure

from ..fixed_schedule import Frontier, centre_score, cheapest_schedule, normal_tail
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


def solve_desk(problem: Problem, resolution: Resolution | None) -> tuple[Array, list[Sheet]]:
    """Return the offsets and sheets of the optimal policy."""
    shares = problem.volume_shares
    if problem.max_slice is None and ((shares > 0) & (shares < ROUNDING)).any():
        # Treat near-empty intervals as closed: even a rounding error traded in one would have a large impact.
        problem = problem.replace(volume_profile=tuple(shares * (shares >= ROUNDING)))
    score, frontier = centre_score(problem.risk_aversion), Frontier(problem)
    slowest, tops = np.append(1.0, frontier.schedule()), np.append(1.0, problem.ceilings)
    if resolution is None:
        resolution = _usual_resolution(problem, score, frontier)
        if problem.max_slice:  # each cap puts a corner in the price of holding, somewhere between two rows
            resolution = resolution._replace(rows=max(resolution.rows, 48))
    step = _Step(problem, resolution, score)
    uncapped = bool((problem.caps[problem.caps > 0] == 1).all())
    # Multiplying impact by a is the same as multiplying size by a**(1/exponent), so one grid serves nearby impacts.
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
    return step.offsets, sheets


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
        """Finer, because an urgent order's first slice leaves very little, and how little matters."""
        self.offsets = offsets = resolution.offsets(score)
        self._edges = np.concatenate((offsets[:1], (offsets[1:] + offsets[:-1]) / 2, offsets[-1:]))
        """Each node stands for the average over a cell."""
        hessian = [[1 / 3, 1 / 6], [1 / 6, 1 / 3]] if self._worked else [[0, 0], [0, 1.0]]
        self._by_holdings = np.array(hessian)[..., None, None]
        """Half the second derivatives of the squared exposure, in the holdings before and after."""

    def back(self, k: int, later: _Later, held: Array, width: float, cap: float) -> tuple[_Later, Array]:
        """Return interval k's slopes, and the fraction to trade at each node."""
        problem, exponent, columns = self._problem, self._exponent, len(self.offsets)
        impact, variance, aversion = problem.impact_weights[k], problem.variance_shares[k], problem.risk_aversion
        rows, centres, later_width = later.mesh
        table, facts = np.empty((len(rows), columns, 2, 3)), np.empty((4, len(rows)))
        survey(later.slopes, self.offsets, self._edges, aversion, normal_tail(self._score), table, facts)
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

        The interval's own risk premium is bounded both by that of a normal cost and by the row's peak curvature.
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


@kernel
def survey(
    slopes: Array, offsets: Array, edges: Array, risk_aversion: float, level: float, table: Array, facts: Array
) -> None:
    """Tabulate the next interval's slopes for `resample`, and summarise each row.

    `table[row, cell, layer]` gets the integral up to the cell, the value as the cell starts, and its gradient.
    `facts[:, row]` gets the least and the most price of holding, the peak curvature in cost relative to the slope,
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
