"""One batch of paths worked from start to end, as SimPy processes. Time is counted in intervals."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from execsim.market.conditions import Conditions
from execsim.market.outcome import Ledger, Outcome
from execsim.model.arrays import Array, Values
from execsim.model.books import Books
from execsim.model.guard import Guard
from execsim.model.units import Units
from execsim.policy.base import Policy

Process = Generator[simpy.Event, Any, None]


@dataclass(frozen=True)
class Tape:
    """What will happen to a batch, as (intervals, paths) arrays. Only the market's processes read it."""

    moves: Array
    """The change of the unaffected mid price over each interval."""
    relative_volumes: Array | None = None
    """The market's volume before each interval, over its forecast."""
    latency_noise: Array | None = None
    """Standard normal draws for the price on the way through an interval."""
    fill_luck: Array | None = None
    """Uniform draws that decide partial fills."""
    averages: Array | None = None
    """For worked slices: how far the interval's average price is from its start."""


class Session:
    """The price process opens intervals, the trader answers each with an order, and the venue fills it."""

    def __init__(self, policy: Policy, units: Units, conditions: Conditions, tape: Tape, traced: int) -> None:
        self.policy, self.units, self.conditions, self.tape = policy, units, conditions, tape
        intervals, paths = tape.moves.shape
        self.guard, self.books = Guard(units), Books(units, paths)
        self.mid: Array = np.full(paths, units.price)
        self.filled: Values = 0.0
        """Shares filled in the current interval."""
        self.clamped = np.zeros(paths, dtype=bool)
        self.traced = min(traced, paths)
        self.ledger = Ledger.empty(intervals, self.traced)
        self.environment = simpy.Environment()
        self.openings, self.orders = simpy.Store(self.environment), simpy.Store(self.environment)

    def run(self) -> Outcome:
        self.environment.process(self._trader())
        self.environment.process(self._venue())
        self.environment.run(self.environment.process(self._prices()))
        unfilled = float(self.books.remaining.mean()) / self.units.lots
        if unfilled:
            self._close_out()
        return Outcome(self.books.cost(self.mid), int(self.clamped.sum()), unfilled, self.ledger)

    def _prices(self) -> Process:
        units, impact = self.units, self.conditions.impact
        carried: Values = 0.0
        for index, move in enumerate(self.tape.moves, 1):
            self._trace(index, mid=self.mid)
            self.openings.put(index)
            yield self.environment.timeout(1)
            decaying = impact.decaying(units, index, carried, self.filled)
            pushed = impact.lasting(units, index, self.filled) + decaying - carried
            self.mid, carried = self.mid + move - units.sign * pushed, decaying
            if self.traced:
                self._trace(index, cost=self.books.cost(self.mid), shortfall=self.books.shortfall(self.mid))

    def _trader(self) -> Process:
        volumes = self.tape.relative_volumes
        while True:
            index = yield self.openings.get()
            # A copy, because a view would lead a policy to the later rows.
            volume = 1.0 if volumes is None else volumes[index - 1].copy()
            wanted = self.policy._propose(self.books.interval(index, self.mid, volume))
            remaining = self.books.remaining
            self.clamped |= self.guard.is_backwards(remaining, wanted)
            self._trace(index, wanted=wanted)
            self.orders.put((index, remaining - self.guard.keep(index, remaining, wanted)))

    def _venue(self) -> Process:
        while True:
            index, lots = yield self.orders.get()
            if self.conditions.latency:
                yield self.environment.timeout(self.conditions.latency)
            lots = self._fillable(index, lots)
            self.filled = lots * self.units.lot_size
            price = self._fill_price(index, self._mid_on_arrival(index), self.filled)
            self.books.record(lots, price)
            if self.traced:
                left = self.books.remaining / self.units.lots
                self._trace(index, shares=self.filled, fill_price=price, remaining=left)

    def _fillable(self, index: int, lots: Array) -> Array:
        if index in self.conditions.halted:
            return np.zeros_like(lots)
        if self.tape.fill_luck is None:
            return lots
        part: Array = lots * np.minimum(self.tape.fill_luck[index - 1] / self.conditions.partial_fills, 1.0)
        return np.floor(part) if self.units.real else part

    def _mid_on_arrival(self, index: int) -> Array:
        """A late order meets a Brownian bridge, so that the interval still ends where it would have."""
        if self.tape.averages is not None:
            average: Array = self.mid + self.tape.averages[index - 1]
            return average
        if self.tape.latency_noise is None:
            return self.mid
        delay, row = self.conditions.latency, index - 1
        spread = self.units.risk * math.sqrt(delay * (1 - delay) * self.units.problem.variance_shares[row])
        mid: Array = self.mid + delay * self.tape.moves[row] + self.units.sign * spread * self.tape.latency_noise[row]
        return mid

    def _fill_price(self, index: int, mid: Array, shares: Values) -> Array:
        concession = self.conditions.impact.concession(self.units, index, shares)
        return mid - self.units.sign * (concession + self.units.half_spread)

    def _close_out(self) -> None:
        """Trade what is left at the final mid. Its impact is what it would have added to the last slice's."""
        units, lots, filled = self.units, self.books.remaining, self.filled
        last_with_volume = int(np.flatnonzero(units.problem.volume_shares)[-1]) + 1
        left = lots * units.lot_size
        together, alone = (
            shares * self.conditions.impact.concession(units, last_with_volume, shares)
            for shares in (filled + left, filled)
        )
        added = np.divide(together - alone, left, out=np.zeros_like(left), where=left > 0)
        # The last slice's permanent impact is in the mid already.
        added -= self.conditions.impact.lasting(units, last_with_volume, filled)
        self.books.record(lots, self.mid - units.sign * (added + units.half_spread))

    def _trace(self, index: int, **columns: Values) -> None:
        if self.traced:
            for name, values in columns.items():
                getattr(self.ledger, name)[index - 1] = np.atleast_1d(values)[: self.traced]
