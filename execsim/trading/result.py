"""The cost report of an order that was traded."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from execsim.market.simulator import replay
from execsim.model.hours import format_duration
from execsim.report import formats
from execsim.report.document import Document, Plot, Section
from execsim.report.plots import MUTED
from execsim.report.result import Result
from execsim.report.wording import count, unit_note
from execsim.trading.plan import Plan
from execsim.trading.working_order import WorkingOrder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_IN_TERMINAL = 40
_CHILD_COLUMNS = ["id", "interval", "time", "quantity", "filled", "price", "mid", "state"]
_FILL_COLUMNS = ["time", "symbol", "side", "quantity", "price", "mid", "seconds", "order_id"]


class TradeResult(Result):
    """How an order went: `status`, `filled`, `remaining` and `reason`, and the tables `summary`, `intervals`,
    `children`, `fills` and `events`.

    "Planned" is what the policy would do if the price never moved. Costs are in basis points of the whole order at
    the arrival price.
    """

    def __init__(
        self,
        plan: Plan,
        order: WorkingOrder,
        events: Sequence[tuple[datetime, str]],
        *,
        trouble: str = "",
        dry_run: bool = False,
    ) -> None:
        self._plan, self._units = plan, order._books.units
        self.status = "dry-run" if dry_run else order.status
        self.filled, self.remaining = order.filled, order.remaining
        self.reason = order.reason if order.finished else trouble
        self._open_child, self._arrival = order.open_child, order._progress.arrival
        units, intervals = self._units, plan.order.intervals
        flat = replay(order._policy, units, np.full((intervals, 1), units.price))
        rows = [[getattr(child, name) for name in _CHILD_COLUMNS] for child in order.children]
        self.children = pd.DataFrame(rows, columns=_CHILD_COLUMNS)
        self.children = self.children.astype(dict.fromkeys(["quantity", "filled", "price", "mid"], float))
        self.children["time"] = [_utc(child.time) for child in order.children]
        traded = self.children[self.children["filled"] > 0].reset_index(drop=True)
        self.fills = traded.assign(
            symbol=plan.order.symbol,
            side=plan.order.side,
            quantity=traded["filled"],
            seconds=plan.seconds / intervals,
            order_id=plan.order_id,
        )[_FILL_COLUMNS]
        self.events = pd.DataFrame([(_utc(time), text) for time, text in events], columns=["time", "event"])
        index = pd.RangeIndex(1, intervals + 1, name="interval")
        done = pd.Series([float(order._books.shares[k]) for k in index], index)
        by_interval = traded.assign(cash=traded["filled"] * traded["price"]).groupby("interval")
        self.intervals = pd.DataFrame(
            {
                "start": [_utc(time) for time in plan.times[:-1]],
                "planned": flat.ledger.shares[:, 0].round(10),
                "done": done,
                "mid": by_interval["mid"].first(),
                "price": by_interval["cash"].sum() / done,
            },
            index,
        )
        cost, value = order.cost, units.cash(1.0)
        spread = float((units.sign * (traded["mid"] - traded["price"]) * traded["filled"]).sum()) / value
        self.summary = pd.Series(
            {
                "arrival_price": self._arrival,
                "average_price": order._books.cash / float(order.filled) if order.filled else None,
                "timing_bps": cost.observed_bps - spread,
                "spread_bps": spread,
                "observed_bps": cost.observed_bps,
                "impact_bps": cost.impact_bps,
                "fee_bps": cost.fee_bps,
                "cost_bps": cost.cost_bps,
                "planned_cost_bps": float(units.reported_cost(flat.costs)[0]),
                "target_bps": units.reported_cost(units.problem.target_cost),
            },
            dtype=float,
        )

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"fills": self.fills, "children": self.children, "intervals": self.intervals, "events": self.events}

    def _content(self) -> dict[str, Any]:
        plan = self._plan
        return {
            "order_id": plan.order_id,
            "symbol": plan.order.symbol,
            "side": plan.order.side,
            "strategy": plan.strategy,
            "broker": plan.broker,
            "status": self.status,
            "reason": self.reason,
            "quantity": plan.order.quantity,
            "filled": float(self.filled),
            "remaining": float(self.remaining),
            **{str(name): value for name, value in self.summary.items()},
            "intervals": formats.records(self.intervals),
            "children": formats.records(self.children),
            "notes": list(plan.notes),
        }

    def _document(self) -> Document:
        plan, order = self._plan, self._plan.order
        subtitle = (
            f"{plan.strategy} through {plan.broker}, in {count(order.intervals, 'interval')} over "
            f"{format_duration(round(plan.seconds, 1))} from {plan.times[0]:%Y-%m-%d %H:%M:%S}."
        )
        sections = [self._progress_section()]
        notes = [*plan.notes]
        if self._arrival:
            subtitle += f" Arrival price {self._arrival:,.7g}."
            if abs(self._arrival / plan.market.price - 1) > 0.05:
                notes.append(
                    f"The scenario's price is {plan.market.price:,.7g}. Its volatility, impact and charges were kept "
                    "in basis points at the arrival price."
                )
        if self.filled:
            sections.append(self._cost_section())
            notes += [
                unit_note(self._units),
                "Paper fills never felt the order, and one order's cost is mostly luck: it tests the connection, "
                "not the strategy or the impact model.",
            ]
        if len(self.events):
            sections.append(Section("Events, in UTC", table=self.events, in_terminal=False, folded=True))
        title = f"{order.side.capitalize()} {formats.quantity(order.quantity)} {order.symbol}"
        return Document(title, subtitle, [self._verdict()], sections, notes)

    def _progress_section(self) -> Section:
        rows = self.intervals
        table = pd.DataFrame(
            {
                "interval": rows.index.astype(str),
                "start": [f"{time:%H:%M:%S}" for time in self._plan.times[:-1]],
                "planned": rows["planned"].map(formats.quantity),
            }
        )
        if self.status != "dry-run":
            decimals = formats.price_decimals(self._units.price)
            table["done"] = rows["done"].map(formats.quantity)
            for name in ("mid", "price"):
                table[name] = [formats.number(price, decimals) for price in rows[name]]
        return Section(
            "Planned" if self.status == "dry-run" else "Planned against done",
            "The plan is what the policy does if the price never moves.",
            table,
            [Plot("Left to trade", self._draw_remaining), Plot("Price", self._draw_prices)][: 2 if self.filled else 1],
            in_terminal=len(table) <= _MOST_ROWS_IN_TERMINAL or self.status == "dry-run",
        )

    def _cost_section(self) -> Section:
        labels = {
            "timing_bps": "Price moves" + (", on what is left too" if self.remaining else ""),
            "spread_bps": "Spread and slippage",
            "observed_bps": "Observed cost",
            "impact_bps": "Modelled impact",
            "fee_bps": "Modelled fees",
            "cost_bps": "Total",
            "planned_cost_bps": "Planned",
            "target_bps": "Target",
        }
        rows = [
            (label, formats.number(self.summary[key], 2), formats.number(self._units.cash(self.summary[key]), 2))
            for key, label in labels.items()
        ]
        return Section("Cost", table=pd.DataFrame(rows, columns=["", "bps", "cash"]))

    def _verdict(self) -> str:
        order, figures = self._plan.order, self.summary
        if self.status == "dry-run":
            return f"Dry run: nothing was sent. The plan would cost {figures['planned_cost_bps']:,.2f} bps."
        done = f"{'Sold' if order.side == 'sell' else 'Bought'} {formats.quantity(float(self.filled))} {order.symbol}"
        if self.filled:
            done += f" at an average of {figures['average_price']:,.7g}"
        if self.status == "filled":
            return (
                f"{done}. Observed cost {figures['observed_bps']:z,.2f} bps; {figures['cost_bps']:z,.2f} bps with "
                "modelled impact and fees."
            )
        return f"{done}. {self._shortfall_text()}"

    def _shortfall_text(self) -> str:
        """Say how much is left, why, and what to do."""
        left = f"Not finished: {formats.quantity(float(self.remaining))} left, because {self.reason}."
        if self.status not in ("working", "stopping"):
            return f"{left} The order stays {self.status}; the rest needs a new order and journal."
        child = f" {self._open_child.id} may be open at the broker." if self._open_child else ""
        return f"{left}{child} Run the same command to {'carry on' if self.status == 'working' else 'settle it'}."

    def _draw_remaining(self, axes: "Axes") -> None:
        for name in ("planned", "done")[: 1 if self.status == "dry-run" else 2]:
            left = self._plan.order.quantity - np.cumsum([0.0, *self.intervals[name]])
            axes.plot(left, "--" if name == "planned" else "-", label=name)
        axes.set(xlabel="after interval", ylabel="shares")
        axes.yaxis.set_major_formatter(lambda shares, _: formats.quantity(shares))
        axes.legend()

    def _draw_prices(self, axes: "Axes") -> None:
        axes.plot(self.intervals["mid"], label="mid")
        axes.plot(self.intervals["price"], "o", markersize=3.5, label="average fill")
        axes.axhline(self._units.price, color=MUTED, linestyle=":", label="arrival")
        axes.set(xlabel="interval")
        axes.legend()


def _utc(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
