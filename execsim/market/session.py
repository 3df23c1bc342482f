"""One batch of paths worked from start to end, as SimPy processes. Time is counted in intervals."""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from execsim.market.conditions import Conditions
from execsim.market.outcome import Ledger, Outcome
from execsim.market.tape import Tape
from execsim.market.venue import Fill, Venue
from execsim.model.arrays import Array, Values
from execsim.model.books import Books
from execsim.model.guard import Guard
from execsim.model.units import Units
from execsim.policy.base import Policy

Process = Generator[simpy.Event, Any, None]


class Session:
    """The price process opens intervals, the trader answers each with an order, and the venue fills it."""

    def __init__(self, policy: Policy, units: Units, conditions: Conditions, tape: Tape, traced: int) -> None:
        self.policy, self.units, self.conditions, self.tape = policy, units, conditions, tape
        intervals, paths = tape.moves.shape
        self.guard, self.books = Guard(units), Books(units, paths)
        self.venue = Venue(units, conditions, tape)
        self.mid: Array = np.full(paths, units.price)
        self.filled: Values = 0.0
        """Shares filled in the current interval."""
        self.timing: Array = np.zeros(paths)
        """What the market's own moves have cost the shares traded: in price times lots, and standardised at the end."""
        self.pushed: Values = 0.0
        """How far the order has moved the mid against itself."""
        self.clamped = np.zeros(paths, dtype=bool)
        self.traced = min(traced, paths)
        self.ledger = Ledger.empty(intervals, self.traced)
        self.environment = simpy.Environment()
        self.openings, self.orders = simpy.Store(self.environment), simpy.Store(self.environment)

    def run(self) -> Outcome:
        self.environment.process(self._trader())
        self.environment.process(self._venue())
        self.environment.run(self.environment.process(self._prices()))
        units, left = self.units, self.books.remaining
        if left.any():
            self._record(self.venue.close_out(left, self.mid, self.filled))
        costs, self.timing = self.books.cost(self.mid), self.timing / (units.lots * units.risk)
        unfilled, impact = float(np.mean(left / units.lots)), float(np.mean(costs - self.timing))
        return Outcome(costs, int(self.clamped.sum()), unfilled, self.ledger, impact, float(np.mean(left > 0)))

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
            self.pushed = self.pushed + pushed
            if self.traced:
                shortfall = self.books.shortfall(self.mid)
                cost = units.standardise(shortfall, self.books.remaining * units.lot_size)
                self._trace(index, cost=cost, shortfall=shortfall)

    def _trader(self) -> Process:
        volumes = self.tape.relative_volumes
        while True:
            index = yield self.openings.get()
            # A copy, because a view would lead a policy to the later rows.
            volume = 1.0 if volumes is None else volumes[index - 1].copy()
            seen = self.mid if self.tape.staleness is None else self.mid + self.tape.staleness[index - 1]
            wanted = self.policy._propose(self.books.interval(index, seen, volume))
            remaining = self.books.remaining
            self.clamped |= self.guard.is_backwards(remaining, wanted)
            self._trace(index, wanted=wanted)
            self.orders.put((index, remaining - self.guard.keep(index, remaining, wanted)))

    def _venue(self) -> Process:
        while True:
            index, lots = yield self.orders.get()
            if self.conditions.latency:
                yield self.environment.timeout(self.conditions.latency)
            fill = self.venue.fill(index, lots, self.mid)
            self.filled, price = fill.lots * self.units.lot_size, self._record(fill)
            if self.traced:
                left = self.books.remaining / self.units.lots
                self._trace(index, shares=self.filled, fill_price=price, remaining=left)

    def _record(self, fill: Fill) -> Array:
        units = self.units
        price: Array = fill.mid - units.sign * (fill.concession + units.half_spread)
        self.books.record(fill.lots, price)
        self.timing += fill.lots * (units.sign * (units.price - fill.mid) - self.pushed)
        return price

    def _trace(self, index: int, **columns: Values) -> None:
        if self.traced:
            for name, values in columns.items():
                getattr(self.ledger, name)[index - 1] = values[: self.traced] if np.ndim(values) else values  # type: ignore[index]
