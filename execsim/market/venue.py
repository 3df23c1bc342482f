"""The fill model: how much of a slice fills, and at what price, on simulated prices or on real bars."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from execsim.market.prices import PriceProcess
from execsim.model.arrays import Array, Values
from execsim.model.units import ImpactModel, Units, whole_lots


@dataclass(frozen=True)
class Conditions:
    """The true prices, impact and venue. The defaults are the model's own."""

    prices: PriceProcess = field(default_factory=PriceProcess)
    impact: ImpactModel = field(default_factory=ImpactModel)
    latency: float = 0.0
    """The share of an interval, below one, that an order takes to reach the venue."""
    partial_fills: float = 0.0
    """The chance that an order fills only in part, by a uniformly random fraction."""
    halted: frozenset[int] = frozenset()
    """The intervals in which nothing fills, while the price moves on."""


@dataclass(frozen=True)
class BarTape:
    """The bars through which real slices are worked, as (intervals, bars of an interval, paths) arrays."""

    prices: Array
    """How far each bar's average price is from the price as its interval starts."""
    lengths: Array
    """Each bar's share of its interval. It is zero where an interval has fewer bars than the longest."""
    capacities: Array
    """The most shares that each bar can give."""
    liquidity: Array
    """Temporary impact over its forecast."""


@dataclass(frozen=True)
class Tape:
    """Prices, volume and luck as (intervals, paths) arrays."""

    moves: Array
    """The change of the unaffected mid price over each interval."""
    relative_volumes: Array | None = None
    """The market's volume before each interval, over its forecast."""
    offsets: Array | None = None
    """How far the price that a slice meets is from its interval's start, if it is worked or comes late."""
    fill_luck: Array | None = None
    """Uniform draws that decide partial fills."""
    liquidity: Array | None = None
    """Temporary impact over its forecast."""
    bars: BarTape | None = None
    staleness: Array | None = None
    """How far the price that each decision sees is from the true one."""


_HALVINGS = 20


class Fill(NamedTuple):
    lots: Array
    mid: Array
    """The price that the shares met, before their own concession and the spread."""
    concession: Values


class Venue:
    """Fills each interval's order from the tape, under the conditions."""

    def __init__(self, units: Units, conditions: Conditions, tape: Tape) -> None:
        self.units, self.conditions, self.tape = units, conditions, tape

    def fill(self, index: int, lots: Array, mid: Array) -> Fill:
        """Work `lots` in interval `index`, which opens at `mid`."""
        tape, row = self.tape, index - 1
        if tape.bars:
            return self._through_bars(index, lots, mid, tape.bars)
        if tape.offsets is not None:
            mid = mid + tape.offsets[row]
        if index in self.conditions.halted:
            lots = np.zeros_like(lots)
        if tape.fill_luck is not None:
            lots = self._whole(lots * np.minimum(tape.fill_luck[row] / self.conditions.partial_fills, 1.0))
        liquidity = None if tape.liquidity is None else tape.liquidity[row]
        if limit := self.units.limit_price:
            lots = self._within_limit(index, lots, mid, liquidity, limit)
        return Fill(lots, mid, self._concession(index, lots * self.units.lot_size, liquidity))

    def close_out(self, lots: Array, mid: Array, last_slice: Values) -> Fill:
        """Trade what is left at the final mid. Its impact is what it would have added to the last slice's."""
        units, tape = self.units, self.tape
        index = int(np.flatnonzero(units.problem.volume_shares)[-1]) + 1
        liquidity = None if tape.liquidity is None else tape.liquidity[index - 1]
        if tape.bars:  # a market in which nothing trades is calm, but that does not make it cheap
            liquidity = np.maximum(tape.bars.liquidity[index - 1].max(axis=0), 1.0)
        left = lots * units.lot_size
        together, alone = (each * self._concession(index, each, liquidity) for each in (last_slice + left, last_slice))
        added = np.divide(together - alone, left, out=np.zeros_like(left), where=left > 0)
        # The last slice's permanent impact is in the mid already.
        return Fill(lots, mid, added - self.conditions.impact.lasting(units, index, last_slice))

    def _concession(self, index: int, shares: Values, liquidity: Array | None) -> Values:
        concession = self.conditions.impact.concession(self.units, index, shares)
        if liquidity is None:
            return concession
        permanent: Values = self.units.costs.permanent(shares)
        return (concession - permanent) * liquidity + permanent

    def _whole(self, lots: Array) -> Array:
        return whole_lots(lots) if self.units.real else lots

    def _within_limit(self, index: int, lots: Array, mid: Array, liquidity: Array | None, limit: float) -> Array:
        """The largest part of each slice whose price, impact included, keeps to the limit."""
        units = self.units
        room = units.sign * (mid - limit) - units.half_spread

        def keeps(part: Array) -> Array:
            return np.less_equal(self._concession(index, part * units.lot_size, liquidity), room).astype(np.float64)

        part = lots * keeps(lots)
        if ((part < lots) & (room > 0)).any():
            step = lots - part
            for _ in range(_HALVINGS):
                step = step / 2
                part = part + step * keeps(part + step)
        return self._whole(part)

    def _through_bars(self, index: int, lots: Array, mid: Array, bars: BarTape) -> Fill:
        """Share what is left of the slice evenly over the time that is left, so that no fill knows a later bar."""
        units, row = self.units, index - 1
        lengths, left = bars.lengths[row], lots * units.lot_size
        ahead = np.cumsum(lengths[::-1], axis=0)[::-1]
        shares = np.divide(lengths, ahead, out=np.zeros_like(lengths), where=lengths > 0)
        for bar, capacity in enumerate(bars.capacities[row]):
            shares[bar] = np.minimum(left * shares[bar], capacity)
            left = left - shares[bar]
        total = shares.sum(axis=0)
        lots = np.minimum(whole_lots(total / units.lot_size), lots)
        weights = shares / np.where(total > 0, total, 1.0)
        filled = lots * units.lot_size
        # A bar's shares pay the temporary impact of a whole slice that goes at their rate.
        rates = np.divide(weights * filled, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        temporary = self.conditions.impact.concession(units, index, rates) - units.costs.permanent(rates)
        concession = (weights * temporary * bars.liquidity[row]).sum(axis=0) + units.costs.permanent(filled)
        return Fill(lots, mid + (weights * bars.prices[row]).sum(axis=0), concession)
