"""What a policy would do on three plain days: the price holds, or moves steadily against the order or for it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from execsim.market.simulator import replay
from execsim.model.arrays import Array
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.report import formats
from execsim.report.document import Axes, Plot, Section
from execsim.report.plots import INK, clock_axis, colour

_MOVES = (0.0, -1.0, 1.0)
"""Over the order's whole time, in standard deviations. A positive move favours the order."""


def caps_of(units: Units) -> Array | None:
    """The most that each interval may trade, in the order's own units, if anything limits it."""
    return units.in_shares(units.caps) if (units.problem.caps < 1).any() else None


def amount_format(units: Units) -> Callable[[float], str]:
    """How to write a quantity: as shares, or as a share of a standardised order."""
    return formats.quantity if units.real else lambda share: formats.number(share, 4)


class Course:
    """`steady` has a row for each interval of a day on which the price holds."""

    def __init__(self, policy: Policy) -> None:
        self._units = units = policy.units
        self.adapts = "cost" in policy.to_frame()
        count = units.problem.intervals
        moves = np.outer(np.cumsum((0.0, *units.problem.variance_shares)), _MOVES)
        left = replay(policy, units, units.price + units.sign * units.risk * moves).trace.remaining
        lots = np.vstack([np.ones(len(_MOVES)), left]) * units.lots
        lots = np.rint(lots) if units.real else lots
        self._held = units.in_shares(lots)
        self._edges = [units.clock(index) or str(index - 1) for index in range(1, count + 2)]
        columns = {
            "interval": np.arange(1, count + 1),
            "time": self._edges[:-1] if units.real else None,
            "quantity": units.in_shares(lots[:-1, 0] - lots[1:, 0]),
            "cap": caps_of(units),
            "remaining": self._held[1:, 0],
        }
        self.steady = pd.DataFrame({name: values for name, values in columns.items() if values is not None})

    def verdict(self) -> list[str]:
        amount, steady, held = amount_format(self._units), self.steady, self._held
        halfway = np.flatnonzero(held[:, 0] <= held[0, 0] / 2)
        half = f"half the order is done by {self._when(halfway[0])}" if len(halfway) else "under half is done"
        day = "If the price holds" if self.adapts else "On a day as forecast"
        sentences = [f"{day}, the first slice is {amount(steady['quantity'].iloc[0])} and {half}."]
        if self.adapts and (gaps := np.ptp(held[:-1], axis=1)).any():
            holds, against, favoured = map(amount, held[gaps.argmax()])
            sentences.append(
                f"By {self._when(gaps.argmax())}, {holds} is left. If the price moves steadily by {self._move()} over "
                f"the order's time, that is {against} when the move is against you and {favoured} when it is for you."
            )
        if self._units.real and held[-1, 1] > 0:
            sentences.append(
                f"A steady move of {self._move()} against you would leave {amount(held[-1, 1])} beyond the limit price."
            )
        if "cap" in steady:
            bound = (np.isclose(steady["quantity"], steady["cap"], rtol=1e-9, atol=0) & (steady["cap"] > 0)).sum()
            sentences.append(f"{day}, the cap is reached in {bound or 'none'} of the {len(steady):,} intervals.")
        return sentences

    def section(self) -> Section:
        table = self.steady.rename(columns={"quantity": "slice"})
        for name in table.columns.intersection(["slice", "cap", "remaining"]):
            table[name] = table[name].map(amount_format(self._units))
        return Section("Slices if the price holds" if self.adapts else "Slices", table=table)

    def plot(self) -> Plot:
        return Plot("Left to trade", self._draw, wide=True, height=3.0)

    def _draw(self, axes: Axes) -> None:
        move = self._move()
        lines = (("price holds", INK), (f"{move} against you", colour(1)), (f"{move} for you", colour(0)))
        for held, (label, shade) in zip(self._held.T, lines if self.adapts else lines[:1], strict=False):
            axes.plot(held, label=label, color=shade, zorder=2 + (shade == INK))
        axes.set(xlim=(0, len(self._held) - 1), ylim=(0, None))
        if self.adapts:
            axes.legend()
        if self._units.real:
            clock_axis(axes, self._edges)
            axes.yaxis.set_major_formatter(lambda value, _: formats.quantity(round(value, 8)))
        else:
            axes.set(xlabel="intervals done", ylabel="share of the order")
            axes.locator_params("x", integer=True)

    def _move(self) -> str:
        units = self._units
        return f"{units.cost_scale:,.0f} bps" if units.real else "one standard deviation"

    def _when(self, done: int | np.integer) -> str:
        return self._edges[done] if self._units.real else f"the end of interval {done}"
