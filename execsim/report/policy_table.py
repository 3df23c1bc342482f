"""A policy as a table that a desk can read."""

import math
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from execsim.policy.base import Policy
from execsim.policy.table import Table
from execsim.report import formats
from execsim.report.document import Document, Section
from execsim.report.policy_course import Course, amount_format, caps_of
from execsim.report.result import Result
from execsim.report.wording import describe, fit_note, model_note

_MOST_INTERVALS_PRINTED = 26


class PolicyReport(Result):
    """What `execsim show` prints."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._course = Course(policy)

    def _document(self) -> Document:
        policy, course = self.policy, self._course
        sections = [course.section()]
        if course.adapts:
            step = math.ceil(policy.problem.intervals / (_MOST_INTERVALS_PRINTED / 2))
            if policy.problem.intervals > _MOST_INTERVALS_PRINTED:
                sections.append(policy_section(policy, "Table, in part", every=step))
            sections.append(policy_section(policy, "Table", on_page_only=len(sections) > 1))
        notes = [model_note(policy.units), *fit_note(policy)]
        return Document(
            f"Policy {policy.name}", describe(policy.units), course.verdict(), sections, notes, picture=[course.plot()]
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
            "schedule": formats.records(self._course.steady),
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
