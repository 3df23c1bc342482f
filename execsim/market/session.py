"""One batch of paths worked from start to end, as SimPy processes. Time is counted in intervals."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import simpy

from execsim.market.venue import Conditions, Fill, Tape, Venue
from execsim.model.arrays import Array, Values
from execsim.model.guard import Guard
from execsim.model.ledger import Ledger
from execsim.model.units import Units
from execsim.policy.base import Policy


@dataclass(frozen=True)
class Trace:
    """Every step of the traced paths, as (intervals, paths) arrays."""

    mid: Array
    """The price as the interval starts, the order's earlier impact included."""
    wanted: Array
    """The share of the order that the policy asked to keep, before the guard."""
    shares: Array
    fill_price: Array
    remaining: Array
    """The share of the order left after the fill."""
    cost: Array
    """C_k, as the interval ends."""
    shortfall: Array
    """The marked-to-market shortfall in cash, as the interval ends."""

    @classmethod
    def empty(cls, intervals: int, paths: int) -> Self:
        return cls(*(np.zeros((intervals, paths)) for _ in fields(cls)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.hstack([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class Outcome:
    """The result of one policy on a set of paths."""

    costs: Array
    """The final standardised cost of each path, from its fills. `Units.reported_cost` converts it."""
    trace: Trace
    clamped_paths: int
    """Paths on which the policy asked at least once to trade backwards."""
    unfilled: float
    """The mean share of the order that was left for the closing trade."""
    unfinished: float
    """The share of paths on which something was."""
    impact: float
    timing: float
    opportunity: float
    """The standardised means of temporary impact, and of the market's move on what was and was not filled."""


Process = Generator[simpy.Event, Any, None]


class Session:
    """The price process opens intervals, the trader answers each with an order, and the venue fills it."""

    def __init__(self, policy: Policy, units: Units, conditions: Conditions, tape: Tape, traced: int) -> None:
        self.policy, self.units, self.conditions, self.tape = policy, units, conditions, tape
        intervals, paths = tape.moves.shape
        self.guard, self.ledger = Guard(units), Ledger(units, paths)
        self.venue = Venue(units, conditions, tape)
        self.mid: Array = np.full(paths, units.price)
        self.filled: Values = 0.0
        """Shares filled in the current interval."""
        self.pushed: Values = 0.0
        """How far the order has moved the mid against itself."""
        self.clamped = np.zeros(paths, dtype=bool)
        self.traced = min(traced, paths)
        self.trace = Trace.empty(intervals, self.traced)
        self.environment = simpy.Environment()
        self.openings, self.orders = simpy.Store(self.environment), simpy.Store(self.environment)

    def run(self) -> Outcome:
        self.environment.process(self._trader())
        self.environment.process(self._venue())
        self.environment.run(self.environment.process(self._prices()))
        units, left = self.units, self.ledger.remaining
        if left.any():
            self._record(self.venue.close_out(left, self.mid, self.filled), is_closing=True)
        self.breakdown = parts = self.ledger.breakdown(self.mid, self.mid)
        means = (float(np.mean(part / units.cost_scale)) for part in (parts.temporary, parts.timing, parts.unfilled))
        unfilled, unfinished = float(np.mean(left / units.lots)), float(np.mean(left > 0))
        return Outcome(self.ledger.cost(self.mid), self.trace, int(self.clamped.sum()), unfilled, unfinished, *means)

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
                shortfall = self.ledger.shortfall(self.mid)
                cost = units.standardise(shortfall, self.ledger.remaining * units.lot_size)
                self._trace(index, cost=cost, shortfall=shortfall)

    def _trader(self) -> Process:
        volumes = self.tape.relative_volumes
        while True:
            index = yield self.openings.get()
            # A copy, because a view would lead a policy to the later rows.
            volume = 1.0 if volumes is None else volumes[index - 1].copy()
            seen = self.mid if self.tape.staleness is None else self.mid + self.tape.staleness[index - 1]
            wanted = self.policy.propose(self.ledger.interval(index, seen, volume))
            remaining = self.ledger.remaining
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
                left = self.ledger.remaining / self.units.lots
                self._trace(index, shares=self.filled, fill_price=price, remaining=left)

    def _record(self, fill: Fill, *, is_closing: bool = False) -> Array:
        units = self.units
        price: Array = fill.mid - units.sign * (fill.concession + units.half_spread)
        self.ledger.record(fill.lots, price, fill.mid + units.sign * self.pushed, is_closing=is_closing)
        return price

    def _trace(self, index: int, **columns: Values) -> None:
        if self.traced:
            for name, values in columns.items():
                getattr(self.trace, name)[index - 1] = values[: self.traced] if np.ndim(values) else values  # type: ignore[index]
