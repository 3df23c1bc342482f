"""The books of an order whose fills never felt it: what was observed, and modelled impact on top."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from execsim.market.venue import Venue
from execsim.model.ledger import Breakdown, Interval, Ledger
from execsim.model.order import exact
from execsim.model.units import ImpactModel, Units
from execsim.trading.order.messages import ZERO, Child


@dataclass(frozen=True)
class RunningCost:
    """Shortfall against the arrival price, in basis points of the whole order. Positive hurts."""

    observed_bps: float
    """From the fills as they were, with what is left marked at the last mid."""
    impact_bps: float
    """Modelled."""
    fee_bps: float
    """Modelled, from the scenario."""

    @property
    def cost_bps(self) -> float:
        return self.observed_bps + self.impact_bps + self.fee_bps


class PaperBooks:
    """Gathers the children's fills by interval, and enters them in a `Ledger`."""

    def __init__(self, units: Units, impact: ImpactModel | None) -> None:
        self.units, self._impact = units, impact
        self.filled = ZERO
        self.shares: defaultdict[int, Decimal] = defaultdict(Decimal)
        self.cash = self._cash_at_mid = 0.0
        # After each interval: the cash that impact has cost, and the lasting and passing displacements of the mid.
        self._modelled = [(0.0, 0.0, 0.0)]

    def enter(self, before: Child | None, after: Child) -> None:
        """Enter what a child has filled since it was last entered."""
        for child, sign in ((before, -1), (after, 1)):
            if child and child.price:
                self.filled += sign * child.filled
                self.shares[child.interval] += sign * child.filled
                self.cash += sign * float(child.filled) * child.price
                self._cash_at_mid += sign * float(child.filled) * child.mid
                del self._modelled[child.interval :]

    def interval(self, index: int, mid: float, relative_volume: float) -> Interval:
        """The event that opens interval `index`, as the simulator would have it."""
        paid, pushed = self._impact_after(index - 1)
        return self._ledger(paid).interval(index, mid - self.units.sign * pushed, relative_volume)

    def breakdown(self, index: int, mid: float, venue: Venue | None = None) -> Breakdown:
        """The cost once interval `index` has traded. The rest is marked at `mid`, unless a `venue` closes it out."""
        units = self.units
        paid, pushed = self._impact_after(index)
        ledger, moved = self._ledger(paid), units.sign * pushed
        if venue and ledger.remaining > 0:
            fill = venue.close_out(ledger.remaining, np.array([mid]), float(self.shares[units.problem.intervals]))
            price = fill.mid - moved - units.sign * (fill.concession + units.half_spread)
            ledger.record(fill.lots, price, fill.mid, is_closing=True)
        parts = Breakdown(*(float(part[0]) for part in ledger.breakdown(mid - moved, mid)))
        if self._impact is None:  # whatever impact there was is in the fills, and counts as timing
            return parts._replace(temporary=0.0, permanent=0.0)
        return parts

    def _ledger(self, impact_cash: float) -> Ledger:
        ledger, sign, shares = Ledger(self.units), self.units.sign, float(self.filled)
        if shares:  # the ledger is linear, so all fills can go in as one
            lots = float(self.filled / exact(self.units.lot_size))
            ledger.record(lots, (self.cash - sign * impact_cash) / shares, self._cash_at_mid / shares)
            ledger.count_slippage(lots, sign * (self._cash_at_mid - self.cash) / shares)
        return ledger

    def _impact_after(self, last: int) -> tuple[float, float]:
        """Return the cash that impact has cost by the end of an interval, and how far it has pushed the mid."""
        units, impact = self.units, self._impact
        if impact is None:
            return 0.0, 0.0
        for index in range(len(self._modelled), last + 1):
            paid, lasting, passing = self._modelled[-1]
            shares = float(self.shares[index])
            paid += shares * (float(impact.concession(units, index, shares)) + lasting + passing)
            lasting += float(impact.lasting(units, index, shares))
            self._modelled.append((paid, lasting, float(impact.decaying(units, index, passing, shares))))
        paid, lasting, passing = self._modelled[last]
        return paid, lasting + passing
