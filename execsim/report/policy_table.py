"""A policy as a table that a desk can read."""

from typing import Any

import numpy as np
import pandas as pd

from execsim.policy.base import Policy
from execsim.policy.table import Table
from execsim.report import formats
from execsim.report.document import Document, Section
from execsim.report.result import Result
from execsim.report.wording import describe, fit_note


class PolicyReport(Result):
    """What `execsim show` prints."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def _document(self) -> Document:
        policy = self.policy
        return Document(
            f"Policy {policy.name}", describe(policy.units), fit_note(policy), [policy_section(policy, "Table")]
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
        }


def in_reported_units(policy: Policy) -> pd.DataFrame:
    """Return the policy's table with costs in bps and quantities in shares, where it has a real order."""
    frame, units = policy.to_frame(), policy.units
    if units.real:
        frame.insert(1, "time", [units.clock(index) for index in frame["interval"]])
        if "cost" in frame:
            frame["cost"] *= units.cost_scale
        for column in frame.columns.intersection(["held", "remaining"]):
            frame[column] = units.in_shares(np.rint(frame[column].to_numpy() * units.lots))
    return frame


def policy_section(policy: Policy, title: str, *, on_page_only: bool = False) -> Section:
    """Lay the table out with a line of costs over a line of decisions, or a line an interval if cost is ignored."""
    frame, units = in_reported_units(policy), policy.units
    decision = "keep" if "keep" in frame else "remaining"

    def amount(value: float) -> str:
        return formats.quantity(value) if units.real else formats.number(value, 4)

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
    return Section(title, text, table, in_terminal=not on_page_only, folded=on_page_only)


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
