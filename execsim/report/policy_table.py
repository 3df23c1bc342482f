"""A policy as a table that a desk can read, and what it would do on three simple days."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from execsim.market.simulator import replay
from execsim.model.arrays import Array
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.policy.table import Table
from execsim.report import formats
from execsim.report.document import Axes, Document, Plot, Section
from execsim.report.plots import INK, clock_axis, colour
from execsim.report.result import Result
from execsim.report.wording import describe, fit_note, model_note

_MOST_INTERVALS_PRINTED = 26
_MOVES = (0.0, -1.0, 1.0)
"""Over the order's whole time, in standard deviations. A positive move favours the order."""


class PolicyReport(Result):
    """What `execsim show` prints."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._days = _SimpleDays(policy)

    def _document(self) -> Document:
        policy, days = self.policy, self._days
        sections = [days.section()]
        if days.adapts:
            step = math.ceil(policy.problem.intervals / (_MOST_INTERVALS_PRINTED / 2))
            if policy.problem.intervals > _MOST_INTERVALS_PRINTED:
                sections.append(policy_section(policy, "Table, in part", every=step))
            sections.append(policy_section(policy, "Table", on_page_only=len(sections) > 1))
        notes = [model_note(policy.units), *fit_note(policy)]
        return Document(
            f"Policy {policy.name}", describe(policy.units), days.verdict(), sections, notes, picture=[days.plot()]
        )

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"policy": in_reported_units(self.policy)}

    def _content(self) -> dict[str, Any]:
        policy = self.policy
        return {
            "strategy": policy.name,
            "unit": policy.units.cost_unit,
            "problem": policy.problem.to_dict(),
            "rounds": policy.rounds,
            "converged": policy.converged,
            "parameters": policy.parameters,
            "table": formats.records(in_reported_units(policy)),
            "schedule": formats.records(self._days.steady),
        }


def in_reported_units(policy: Policy) -> pd.DataFrame:
    """Return the policy's table with costs in bps and quantities in shares, where it has a real order."""
    frame, units = policy.to_frame(), policy.units
    if units.real:
        frame.insert(1, "time", frame["interval"].map(cache(units.clock)))
        if "cost" in frame:
            frame["cost"] *= units.cost_scale
        for column in frame.columns.intersection(["held", "remaining"]):
            frame[column] = units.in_shares(np.rint(frame[column].to_numpy() * units.lots))
    if (caps := caps_of(units)) is not None:
        frame["cap"] = caps[frame["interval"] - 1]
    return frame


def policy_section(policy: Policy, title: str, *, on_page_only: bool = False, every: int = 1) -> Section:
    """Lay the table out with a line of costs over a line of decisions, or a line an interval if cost is ignored."""
    frame, units = in_reported_units(policy), policy.units
    frame = frame[(frame["interval"] - 1) % every == 0]
    decision = "keep" if "keep" in frame else "remaining"

    amount = amount_format(units)

    def cost(value: float) -> str:
        return "any" if np.isnan(value) else "higher" if np.isinf(value) else formats.number(value, decimals)

    decimals = 1 if units.real else 3
    decided = frame[decision].map(formats.percent if decision == "keep" else amount)
    labels = frame["interval"].astype(str) + (" at " + frame["time"] if units.real else "")
    if "cost" not in frame:
        table, text = pd.DataFrame({"interval": labels, decision: decided}), "What to hold after each interval's slice."
    else:
        holdings = "of " + frame["held"].map(amount) + ", " if "held" in frame else pd.Series("  ", frame.index)
        rows = []
        for (label, holding), lines in frame.groupby([labels, holdings], sort=False):
            rows += [
                [f"{label}: cost", *map(cost, lines["cost"])],
                [f"{holding}{'hold' if decision == 'remaining' else decision}", *decided[lines.index]],
            ]
        width = max(map(len, rows))
        columns = ["interval", *(f"point {number}" for number in range(1, width))]
        table = pd.DataFrame([row + [""] * (width - len(row)) for row in rows], columns=columns)
        text = _how_to_read(policy, decision)
    if every > 1:
        text += f" Only one interval in {every} is here: --out and --json have them all."
    return Section(title, text, table, in_terminal=not on_page_only, folded=on_page_only, on_page=every == 1)


def _how_to_read(policy: Policy, decision: str) -> str:
    what = "the fraction of what is left to keep" if decision == "keep" else "what should remain after the slice"
    if isinstance(policy, Table) and policy.steps:
        between = "Take the first column whose cost is at or above yours."
    elif isinstance(policy, Table):
        between = "Interpolate between columns, and use the end column beyond them."
    else:
        between = "This is an extract, from a few holdings; the policy itself is finer."
    text = f"As an interval starts, find the cost so far. Below it is {what}. {between}"
    if policy.units.real:
        text += (
            " Cost is in bps of the order's value at arrival: the shortfall with what is left marked to the mid, less "
            "the spread, fees and permanent impact so far."
        )
    return text + " Never trade backwards or beyond a cap."


def caps_of(units: Units) -> Array | None:
    """The most that each interval may trade, in the order's own units, if anything limits it."""
    return units.in_shares(units.caps) if (units.problem.caps < 1).any() else None


def amount_format(units: Units) -> Callable[[float], str]:
    """How to write a quantity: as shares, or as a share of a standardised order."""
    return formats.quantity if units.real else lambda share: formats.number(share, 4)


class _SimpleDays:
    """The price holds, or moves steadily against the order or for it. `steady` has the slices of the first day."""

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
