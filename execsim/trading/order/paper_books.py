"""The books of an order whose fills never felt it: what was observed, and modelled impact on top."""

from collections import defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal

from execsim.model.books import Books
from execsim.model.impact import ImpactModel
from execsim.model.interval import Interval
from execsim.model.units import Units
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


def at_price(units: Units, price: float) -> Units:
    """Move the units to another arrival price, keeping the problem and so every figure in basis points."""
    scale = price / units.price
    return replace(
        units,
        price=price,
        risk=units.risk * scale,
        permanent_impact=units.permanent_impact * scale,
        half_spread=units.half_spread * scale,
        fee=units.fee * scale,
    )


class PaperBooks:
    """Gathers the children's fills by interval, and hands them to `Books`."""

    def __init__(self, units: Units, impact: ImpactModel | None) -> None:
        self.units, self._impact = units, impact
        self.filled = ZERO
        self.shares: defaultdict[int, Decimal] = defaultdict(Decimal)
        self.cash = 0.0
        # After each interval: the cash that impact has cost, and the lasting and passing displacements of the mid.
        self._modelled = [(0.0, 0.0, 0.0)]

    def enter(self, before: Child | None, after: Child) -> None:
        """Enter what a child has filled since it was last entered."""
        for child, sign in ((before, -1), (after, 1)):
            if child and child.price:
                self.filled += sign * child.filled
                self.shares[child.interval] += sign * child.filled
                self.cash += sign * float(child.filled) * child.price
                del self._modelled[child.interval :]

    def interval(self, index: int, mid: float, relative_volume: float) -> Interval:
        """The event that opens interval `index`, as the simulator would have it."""
        paid, pushed = self._impact_after(index - 1)
        return self._books(self.units, paid).interval(index, mid - self.units.sign * pushed, relative_volume)

    def cost(self, index: int, mid: float) -> RunningCost:
        """The cost once interval `index` has traded."""
        units, free = self.units, replace(self.units, fee=0.0)
        paid, pushed = self._impact_after(index)
        observed, moved, charged = (
            float(shortfall[0]) / units.cash(1.0)
            for shortfall in (
                self._books(free, 0.0).shortfall(mid),
                self._books(free, paid).shortfall(mid - units.sign * pushed),
                self._books(units, paid).shortfall(mid - units.sign * pushed),
            )
        )
        return RunningCost(observed, moved - observed, charged - moved)

    def _books(self, units: Units, impact_cash: float) -> Books:
        books, shares = Books(units), float(self.filled)
        if shares:  # the books are linear, so all fills can go in as one
            books.record(shares / units.lot_size, (self.cash - units.sign * impact_cash) / shares)
        return books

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
