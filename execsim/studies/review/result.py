"""A review's tables."""

import datetime as dt
from typing import Any

import pandas as pd

from execsim.readers.fills.columns import OWN
from execsim.readers.fills.reader import Fills
from execsim.report import formats
from execsim.report.document import Document
from execsim.report.result import Result
from execsim.studies.review import costs, luck
from execsim.studies.review.document import Findings, document, problem_lines
from execsim.studies.review.grouping import MIXED
from execsim.studies.review.tape import BarIndex

_TOTALS = ["symbol", "side", "start", "end", "fills", "quantity", "average_price"]
_COLUMNS = [
    *_TOTALS,
    *(f"{name}_bps" for name in costs.BENCHMARKS),
    *("id", "date", "value", "currency", "arrival_cash", "fees", "fee_bps", "participation", "share_of_day"),
    *(f"after_{minutes}m_bps" for minutes in costs.MARKOUTS),
    *(f"{name}_price" for name in (*costs.BENCHMARKS, *(f"after_{minutes}m" for minutes in costs.MARKOUTS))),
    *luck.COLUMNS,
]
_LISTED = ["ordered", "unfilled", "decided", "decision_price", "shortfall_cash", "shortfall_bps"]
_LISTED += [f"shortfall_{part}_bps" for part in costs.SHORTFALL]


class Review(Result):
    """`orders` has a row for each parent order, and `summary` one for all of them and for each group.

    `executions` are the fills as they were read, each with the `order` that is its row in `orders`. `problems` says
    why any order has no benchmarks. Costs are in bps, and positive when they hurt.
    """

    _tables = ("orders", "summary")

    def __init__(
        self,
        table: pd.DataFrame,
        summary: pd.DataFrame,
        fills: pd.DataFrame,
        read: Fills,
        tape: BarIndex | None,
        zone: dt.tzinfo | None,
        strategy: str,
        warnings: list[str],
        *,
        has_list: bool,
    ) -> None:
        def local(times: "pd.Series[Any]") -> "pd.Series[Any]":
            return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times

        table = table.assign(**{name: local(table[name]) for name in ("start", "end", "decided")})
        names = [*_COLUMNS, *_LISTED * (has_list or bool(read.traded)), "outlier", "problem"]
        own = {
            name if name.removeprefix(OWN) in names else name.removeprefix(OWN): table[name]
            for name in table.columns
            if name.startswith(OWN) and (table[name] != MIXED).any()
        }
        self.orders = table[names].assign(date=table["date"].dt.date, **own)
        self.summary, self.warnings, self.problems = summary, list(dict.fromkeys(warnings)), problem_lines(table)
        self.executions = fills[["order", "time", "symbol", "quantity", "price", "fee"]].assign(
            time=local(fills["time"])
        )
        self._findings = Findings(table, summary, fills, read.notes, tape, strategy, self.warnings, has_list)

    def _document(self) -> Document:
        return document(self._findings)

    def _content(self) -> dict[str, Any]:
        filled = self.orders["fills"] > 0
        return {
            "orders": formats.records(self.orders[filled]),
            "never_filled": formats.records(self.orders[~filled]),
            "summary": formats.records(self.summary),
            "strategy": self._findings.strategy,
            "problems": self.problems,
            "warnings": self.warnings,
        }
