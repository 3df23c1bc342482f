"""The figures of an order that was traded."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from execsim.report import formats
from execsim.report.document import Document
from execsim.report.result import Result
from execsim.trading.plan import Plan, planned
from execsim.trading.report import Report
from execsim.trading.working_order import WorkingOrder

_CHILD_COLUMNS = ["id", "interval", "time", "quantity", "filled", "price", "mid", "state", "limit"]
_FILL_COLUMNS = ["time", "symbol", "side", "quantity", "price", "mid", "seconds", "order_id", "child_id"]


class TradeResult(Result):
    """How an order went: `status`, `filled`, `remaining` and `reason`, and the tables `summary`, `intervals`,
    `children`, `fills` and `events`.

    "Planned" is what the policy would do if the price never moved. Costs are in basis points of the whole order at
    the arrival price.
    """

    _tables = ("fills", "children", "intervals", "events")

    def __init__(
        self,
        plan: Plan,
        order: WorkingOrder,
        events: Sequence[tuple[datetime, str]],
        *,
        trouble: str = "",
        dry_run: bool = False,
    ) -> None:
        self._plan, self._order = plan, order
        self.status = "dry-run" if dry_run else order.status
        self.filled, self.remaining = order.filled, order.remaining
        self.reason = order.reason if order.finished else trouble
        units, intervals = order._books.units, plan.order.intervals
        slices, planned_cost = planned(order)
        rows = [[getattr(child, name) for name in _CHILD_COLUMNS] for child in order.children]
        self.children = pd.DataFrame(rows, columns=_CHILD_COLUMNS)
        self.children = self.children.astype(dict.fromkeys(["quantity", "filled", "price", "mid", "limit"], float))
        self.children["time"] = [_utc(child.time) for child in order.children]
        traded = self.children[self.children["filled"] > 0].reset_index(drop=True)
        by_interval = traded.assign(cash=traded["filled"] * traded["price"]).groupby("interval")
        # A paced child has its part of the interval, so that quantity over seconds is the rate of trading.
        part = traded["filled"] / by_interval["filled"].transform("sum") if order._is_paced else 1
        self.fills = traded.assign(
            symbol=plan.order.symbol,
            side=plan.order.side,
            quantity=traded["filled"],
            seconds=plan.seconds / intervals * part,
            order_id=plan.order_id,
            child_id=traded["id"],
        )[_FILL_COLUMNS]
        self.events = pd.DataFrame([(_utc(time), text) for time, text in events], columns=["time", "event"])
        index = pd.RangeIndex(1, intervals + 1, name="interval")
        done = pd.Series([float(order._books.shares[k]) for k in index], index)
        self.intervals = pd.DataFrame(
            {
                "start": [_utc(time) for time in plan.times[:-1]],
                "planned": slices,
                "done": done,
                "mid": by_interval["mid"].first(),
                "price": by_interval["cash"].sum() / done,
            },
            index,
        )
        cost, filled, per_bp = order.cost, float(order.filled), units.cash(1.0) / units.multiplier
        spread = float((units.sign * (traded["mid"] - traded["price"]) * traded["filled"]).sum()) / per_bp
        permanent = units.permanent_impact * filled * (units.quantity - filled / 2) / per_bp
        self.summary = pd.Series(
            {
                "arrival_price": order._progress.arrival,
                "average_price": order._books.cash / filled if filled else None,
                "timing_bps": cost.observed_bps - spread,
                "spread_bps": spread,
                "observed_bps": cost.observed_bps,
                "temporary_bps": cost.impact_bps - permanent,
                "permanent_bps": permanent,
                "impact_bps": cost.impact_bps,
                "fee_bps": cost.fee_bps,
                "cost_bps": cost.cost_bps,
                "planned_cost_bps": planned_cost,
                "target_bps": units.reported_cost(units.problem.target_cost),
            },
            dtype=float,
        )

    def _content(self) -> dict[str, Any]:
        plan, progress = self._plan, self._order._progress
        return {
            "order_id": plan.order_id,
            "symbol": plan.order.symbol,
            "side": plan.order.side,
            "strategy": plan.strategy,
            "broker": plan.broker,
            "model": plan.market.model,
            "status": self.status,
            "reason": self.reason,
            "quantity": plan.order.quantity,
            "filled": float(self.filled),
            "remaining": float(self.remaining),
            "unknown": float(sum(child.quantity for child in self._order.children if child.state == "unknown")),
            "start": _utc(progress.start or plan.times[0]),
            "end": _utc(plan.times[-1]),
            "urgency": plan.order.urgency,
            "replay": plan.replay,
            "last_mid": progress.mid,
            "volume": progress.volume.source if progress.volume.followed else "forecast",
            **{str(name): value for name, value in self.summary.items()},
            "intervals": formats.records(self.intervals),
            "children": formats.records(self.children),
            "notes": [*Report(self).notes(), *plan.cautions],
        }

    def _document(self) -> Document:
        return Report(self).document()

    def _shortfall_text(self) -> str:
        return Report(self).shortfall()


def _utc(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
