"""The plans for a list of orders. Rows that trade one symbol one way at the same time share impact and cap."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.costs import DEFAULT_EXPONENT
from execsim.model.units import Units
from execsim.planning.coming import digits
from execsim.planning.plan import ExecutionPlan
from execsim.report.document import Axes, Document, Figure, Plot, Section
from execsim.report.formats import number, percent, quantity
from execsim.report.plots import colour
from execsim.report.result import Result
from execsim.report.wording import COST_PARTS, cost_split, count, model_note
from execsim.scenario.schema import Scenario
from execsim.studies.plan.ticket import Ticket, cash, cost_columns, ticket_files

_MOST_DRAWN = 20
_ROUNDS = 2


class OrderListPlan(Result):
    """`orders` has a row for each order, the dearest in bps first, and `tickets` their plans in the same sequence.
    `schedule` holds all their schedules, and `skipped` the orders that could not be planned."""

    _tables = ("orders", "schedule", "skipped")

    def __init__(
        self, tickets: Sequence[Ticket], skipped: Sequence[tuple[str, str]], warnings: list[str], impact_source: str
    ) -> None:
        self._impact_source = impact_source
        self.tickets = sorted(tickets, key=lambda ticket: -ticket.summary["expected_cost_bps"])
        self.orders = pd.DataFrame([ticket.summary for ticket in self.tickets])
        self.orders.index = pd.RangeIndex(1, len(tickets) + 1, name="order")
        schedules = {(at, each.summary["symbol"]): each.schedule for at, each in enumerate(self.tickets, 1)}
        self.schedule = pd.concat(schedules, names=["order", "symbol", None]).reset_index([0, 1]).reset_index(drop=True)
        self.skipped = pd.DataFrame(skipped, columns=["order", "reason"])
        self.warnings = warnings + [
            f"{each.summary['symbol']}: {note}" for each in self.tickets for note in each.warnings
        ]
        if (dates := self.orders["date"]).nunique() > 1:
            self.warnings.insert(0, f"The bars end on different days, so the total mixes {min(dates)} to {max(dates)}.")
        value, cost = self.orders["value"].sum(), self.orders["expected_cost_cash"].sum()
        self.total = {"value": value, "expected_cost_cash": cost, "expected_cost_bps": 1e4 * cost / value}

    def _content(self) -> dict[str, Any]:
        orders = [json.loads(ticket.to_json()) for ticket in self.tickets]
        return {
            "orders": orders,
            "total": self.total,
            "skipped": self.skipped.to_dict("records"),
            "warnings": self.warnings,
        }

    def _files(self) -> dict[str, str]:
        return {
            f"{at}-{re.sub(r'[^A-Za-z0-9]+', '_', ticket.summary['symbol'])[:40]}-{name}": text
            for at, ticket in enumerate(self.tickets, 1)
            for name, text in ticket_files(ticket).items()
        }

    def _document(self) -> Document:
        rows, total, first = self.orders, self.total, self.tickets[0]
        table = pd.DataFrame(
            {
                "order": self._labels(),
                **({"date": list(map(str, rows["date"]))} if rows["date"].nunique() > 1 else {}),
                "value": [cash(value) for value in rows["value"]],
                "of daily\nvolume": [percent(share) for share in rows["share_of_volume"]],
            }
            | cost_columns(rows)
        )
        sums = {"order": "total", "value": cash(total["value"]), "cash": cash(total["expected_cost_cash"])}
        table.loc[len(table)] = dict.fromkeys(table, "") | sums | {"bps": number(total["expected_cost_bps"], 1)}
        parts = {part: float(rows[f"{part}_bps"] @ rows["value"] / total["value"]) for part in COST_PARTS}
        verdict = [cost_split(parts, total["value"] / 1e4), f"The hardest is {self._labels()[0]}."]
        sections = [Section("Expected cost, hardest first", table=table)]
        if len(self.skipped):
            verdict.append(f"{count(len(self.skipped), 'order')} could not be planned, and the total leaves that out.")
            sections.append(Section("Not planned", table=self.skipped))
        notes = [
            model_note(first.policy.units, "use --model desk"),
            f"Volatility, volume and spread are from each symbol's bars, and impact from {self._impact_source}.",
            "The total has no range, since the orders' prices move together. It takes all prices for one currency.",
        ]
        figures = [
            Figure(
                "Expected cost",
                f"{number(total['expected_cost_bps'], 1)} bps",
                f"{cash(total['expected_cost_cash'])} in cash",
            ),
            Figure("Value", cash(total["value"]), count(len(rows), "order")),
        ]
        picture = [
            Plot("Expected cost by part", self._draw, wide=True, height=1.3 + 0.25 * min(len(rows), _MOST_DRAWN))
        ]
        title, subtitle = f"Plan for {count(len(rows), 'order')}", f"Strategy {first.policy.name}."
        subtitle += f" For {first.summary['date']}." * (rows["date"].nunique() == 1)
        return Document(title, subtitle, verdict, sections, notes + self.warnings, figures, picture)

    def _labels(self) -> list[str]:
        """Rows of one symbol are told apart by their start."""
        rows, starts = self.orders, [ticket.schedule["start"].iloc[0] for ticket in self.tickets]
        labels = rows["side"] + " " + rows["quantity"].map(quantity) + " " + rows["symbol"]
        return list(labels.mask(rows["symbol"].duplicated(keep=False), labels + " from " + starts))

    def _draw(self, axes: Axes) -> None:
        rows = self.orders.head(_MOST_DRAWN)
        left = 0 * rows["value"]
        for position, (part, label) in enumerate(COST_PARTS.items()):
            axes.barh(range(len(rows)), rows[f"{part}_bps"], left=left, color=colour(position), label=label)
            left += rows[f"{part}_bps"]
        axes.set_yticks(range(len(rows)), self._labels()[: len(rows)])
        axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="bps")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def overlaps(one: Units, other: Units) -> bool:
    return (
        one.start_seconds < other.start_seconds + other.seconds
        and other.start_seconds < one.start_seconds + one.seconds
    )


def share_cap(scenario: Scenario, group: Sequence[Scenario]) -> Scenario:
    """Give an order the part of its cap that is its part of the group's participation, when that is highest."""
    units, others = scenario.units, [each.units for each in group if overlaps(scenario.units, each.units)]
    if not (units.order and (cap := units.order.max_participation)) or len(others) == 1:
        return scenario
    peak = max(
        sum(each.problem.participation or 0 for each in others if 0 <= moment - each.start_seconds < each.seconds)
        for moment in {max(each.start_seconds, units.start_seconds) for each in others}
    )
    try:
        return scenario.updated({"max_participation": cap * (units.problem.participation or 0) / peak})
    except InputError:
        raise InputError(
            f"Together with the rows that overlap it, the order needs {peak:.1%} of the volume, in whole lots, which "
            f"the cap of {cap:.1%} does not allow. Give the rows separate times, lower them or raise the cap."
        ) from None


def share_impact(group: Sequence[Scenario], strategy: str) -> list[Scenario]:
    """Raise each order's impact to what it meets beside the others' schedules, which respond to that in turn."""
    shared = list(group)
    for _ in range(_ROUNDS if len(group) > 1 else 0):
        plans = [ExecutionPlan.of(scenario, strategy) for scenario in shared]
        shared = [_among(alone, plan, plans) for alone, plan in zip(group, plans, strict=True)]
    return shared


def _among(alone: Scenario, plan: ExecutionPlan, plans: Sequence[ExecutionPlan]) -> Scenario:
    (_, market), timeline, problem = alone.units.real_order(), plan.units.timeline, plan.units.problem
    assert timeline
    if sum(overlaps(plan.units, each.units) for each in plans) == 1:
        return alone
    own, joint = (np.diff(sum(_done_by(each, timeline.edges) for each in some)) for some in ([plan], plans))
    if not own.any():  # a limit price that is out of reach
        return alone
    # The cost of a share grows with size to this power, so that equal rows cost what one row of their sum does.
    power, exponent = 1.0 if market.temporary_impact else DEFAULT_EXPONENT, problem.impact_exponent
    weights = problem.impact_weights * own ** (1 + exponent - power)
    temporary = float(weights @ joint**power / (weights @ own**power))
    permanent = float(own @ (joint.cumsum() - joint / 2) / (own @ (own.cumsum() - own / 2)))
    key = "temporary_impact" if market.temporary_impact else "impact_scale"
    changes = {
        key: digits(getattr(market, key) * temporary, 6),
        "permanent_impact": market.permanent_impact * permanent,
    }
    return alone.replace(market=market.replace(**changes))


def _done_by(plan: ExecutionPlan, times: Array) -> Array:
    assert plan.units.timeline
    done = np.append(0.0, 1 - plan.distribution.remaining.mean(axis=1)) * plan.units.quantity
    shares: Array = np.interp(times, plan.units.timeline.edges, np.maximum.accumulate(done))
    return shares
