"""The plans for a list of orders."""

import json
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from execsim.report.document import Axes, Document, Figure, Plot, Section
from execsim.report.formats import number, percent, quantity
from execsim.report.plots import colour
from execsim.report.result import Result
from execsim.report.wording import COST_PARTS, cost_split, count, model_note
from execsim.studies.plan.ticket import Ticket, cash, cost_columns, ticket_files

_MOST_DRAWN = 20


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
