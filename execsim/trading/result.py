"""The figures and the report of an order that was traded."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from execsim.model.hours import format_duration
from execsim.readers.fills.journal import fills_table
from execsim.report import formats
from execsim.report.document import Axes, Document, Figure, Plot, Section
from execsim.report.plots import MUTED, clock_axis, colour
from execsim.report.result import Result
from execsim.report.wording import ALL_PARTS, count, impact_warning, listing, model_note, rate_warning, unit_note
from execsim.trading.loop.journal import ParentOrder
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.messages import shares

_CHILD_COLUMNS = ["id", "interval", "time", "quantity", "filled", "price", "mid", "state", "limit"]
_MOST_ROWS_IN_TERMINAL, _MOST_EVENTS_ON_PAGE = 40, 400
_COST_LABELS = {
    "observed_bps": "Observed cost",
    "impact_bps": "Modelled impact",
    "cost_bps": "Total, with fees",
    **{f"cost_{part}": f"  {label}" for part, label in ALL_PARTS.items()},
    "planned_cost_bps": "Plan if the price never moves",
    "target_bps": "Target",
}


class TradeResult(Result):
    """How an order went: `status`, `filled`, `remaining` and `reason`, and the tables `summary`, `intervals`,
    `children`, `fills` and `events`.

    "Planned" is what the policy would do if the price never moved. Costs are in basis points of the whole order at
    the arrival price.
    """

    _tables = ("fills", "children", "intervals", "events")

    def __init__(
        self,
        parent: ParentOrder,
        order: ManagedOrder,
        events: Sequence[tuple[datetime, str]],
        *,
        trouble: str = "",
        dry_run: bool = False,
        ticket: dict[str, Any] | None = None,
    ) -> None:
        snapshot, children = order.snapshot(), order.children
        self._parent, self._snapshot, self._children, self._timetable = parent, snapshot, children, order.timetable
        self._units, self._is_dry, self._cash = snapshot.units, dry_run, parent.currency or "cash"
        self._ticket = ticket
        self.status = "dry-run" if dry_run else order.status
        self.filled, self.remaining = order.filled, order.remaining
        self.reason = order.reason if order.finished else trouble
        units, intervals = snapshot.units, parent.order.intervals
        slices, planned_cost = order.planned()
        rows = [[getattr(child, name) for name in _CHILD_COLUMNS] for child in children]
        self.children = pd.DataFrame(rows, columns=_CHILD_COLUMNS)
        self.children = self.children.astype(dict.fromkeys(["quantity", "filled", "price", "mid", "limit"], float))
        self.children["time"] = [_utc(child.time) for child in children]
        traded = self.children[self.children["filled"] > 0].reset_index(drop=True)
        by_interval = traded.assign(cash=traded["filled"] * traded["price"]).groupby("interval")
        self.fills = fills_table(parent.model_dump(exclude={"policy"}), self.children)
        self.events = pd.DataFrame([(_utc(time), text) for time, text in events], columns=["time", "event"])
        index = pd.RangeIndex(1, intervals + 1, name="interval")
        exact_shares = pd.Series([child.filled for child in children], self.children["interval"], dtype=object)
        done = exact_shares.groupby(level=0).sum().reindex(index, fill_value=0).astype(float)
        self.intervals = pd.DataFrame(
            {
                "start": [_utc(time) for time in parent.times[:-1]],
                "planned": slices,
                "done": done,
                "mid": by_interval["mid"].first(),
                "price": by_interval["cash"].sum() / done,
            },
            index,
        )
        observed, parts, filled = order.cost.observed_bps, order.breakdown(), float(order.filled)
        timing = parts.timing + parts.unfilled
        self.summary = pd.Series(
            {
                "arrival_price": snapshot.state.arrival,
                "average_price": snapshot.cash / filled if filled else None,
                "timing_bps": timing,
                "spread_bps": observed - timing,
                "observed_bps": observed,
                "temporary_bps": parts.temporary,
                "permanent_bps": parts.permanent,
                "impact_bps": parts.temporary + parts.permanent,
                "fee_bps": parts.fees,
                "cost_bps": parts.total,
                "planned_cost_bps": planned_cost,
                "target_bps": units.target,
                **parts.columns(),
            },
            dtype=float,
        )

    def _content(self) -> dict[str, Any]:
        parent, state = self._parent, self._snapshot.state
        return {
            "order_id": parent.order_id,
            "symbol": parent.order.symbol,
            "side": parent.order.side,
            "strategy": parent.strategy,
            "broker": parent.broker,
            "model": parent.market.model,
            "status": self.status,
            "reason": self.reason,
            "quantity": parent.order.quantity,
            "filled": float(self.filled),
            "remaining": float(self.remaining),
            "unknown": float(sum(child.quantity for child in self._children if child.state == "unknown")),
            "start": _utc(state.start or parent.times[0]),
            "end": _utc(parent.times[-1]),
            "urgency": parent.order.urgency,
            "replay": parent.replay,
            "last_mid": state.mid,
            "volume": state.volume.source if state.volume.followed else "forecast",
            **{str(name): value for name, value in self.summary.items()},
            "intervals": formats.records(self.intervals),
            "children": formats.records(self.children),
            "notes": [*self._notes(), *parent.cautions],
            "ticket": self._ticket,
        }

    def _document(self) -> Document:
        parent, order, arrival = self._parent, self._parent.order, self._snapshot.state.arrival
        subtitle = (
            f"{parent.strategy} through {parent.broker}, in {count(order.intervals, 'interval')} over "
            f"{format_duration(round(parent.seconds, 1))} from {parent.times[0]:%Y-%m-%d %H:%M:%S}."
        )
        notes, sections, picture = self._notes(), [self._intervals()], [Plot("Left to trade", self._draw_remaining)]
        if arrival:
            subtitle += f" Arrival price {arrival:,.7g}."
            if abs(arrival / parent.market.price - 1) > 0.05:
                notes.append(
                    f"The scenario's price is {parent.market.price:,.7g}. Its volatility, impact and fees were kept "
                    "in basis points at the arrival price."
                )
        if self._snapshot.follows_volume and self._children and not self._snapshot.state.volume.source:
            notes.append("Volume was the scenario's forecast, because the broker gave none.")
        notes += [model_note(self._units), *self._rate_warning(), *impact_warning(self._units)]
        if self.filled:
            sections.insert(0, self._costs())
            picture.append(Plot("Fills", self._draw_prices))
            notes += [
                unit_note(self._units),
                "Paper fills never felt the order, and one order's cost is mostly luck: it tests the connection, "
                "not the strategy or the impact model.",
            ]
        if len(self.events):
            cut = f"The last {_MOST_EVENTS_ON_PAGE}; events.csv has all." * (len(self.events) > _MOST_EVENTS_ON_PAGE)
            events = self.events.tail(_MOST_EVENTS_ON_PAGE)
            sections.append(Section("Events, in UTC", cut, events, in_terminal=False, diagnostic=True))
        title = f"{order.side.capitalize()} {formats.quantity(order.quantity)} {order.symbol}"
        verdict = [self._verdict(), *parent.cautions]
        return Document(title, subtitle, verdict, sections, notes, figures=self._figures(), picture=picture)

    def _notes(self) -> list[str]:
        """What was particular to this run."""
        state, notes = self._snapshot.state, list(self._parent.notes)
        if state.delayed:
            notes.append("Quotes were delayed: decisions, the arrival price and the cost rest on prices minutes old.")
        if state.volume.followed:
            lapse = " The forecast stood in while that did not come." if state.volume.lapsed else ""
            notes.append(f"Volume was the market's own, from {state.volume.source}.{lapse}")
        elif state.volume.source:
            notes.append(f"Volume was the scenario's forecast, as {state.volume.source} is not the whole market.")
        return notes

    def why_unfinished(self) -> str:
        """Say how much is left, why, and what to do."""
        child = next(iter(self._snapshot.open_children), None)
        left = f"Not finished: {shares(self.remaining)} left, because {self.reason}."
        if self.status in ("working", "stopping"):
            doubt = f" {child.id} may be open at the broker." if child else ""
            return f"{left}{doubt} Run the same command to {'carry on' if self.status == 'working' else 'settle it'}."
        if unknown := [f"{one.id} ({shares(one.quantity)})" for one in self._children if one.state == "unknown"]:
            return (
                f"{left} The fate of {listing(unknown)} is unknown: it may still trade, and is counted in what is "
                "left. Run the same command to look it up again, and check the account before you place the rest."
            )
        return f"{left} The order stays {self.status}; the rest needs a new order and journal."

    def _verdict(self) -> str:
        order, figures = self._parent.order, self.summary
        if self._is_dry:
            return (
                "Dry run: nothing was sent. If the price never moves, the plan costs "
                f"{figures['planned_cost_bps']:,.2f} bps. Its expected cost can differ from that."
            )
        done = f"{'Sold' if order.side == 'sell' else 'Bought'} {shares(self.filled)} {order.symbol}"
        if self.filled:
            done += f" at an average of {figures['average_price']:,.7g}"
        if self.status != "filled":
            return f"{done}. {self.why_unfinished()}"
        return (
            f"{done}. Observed cost {figures['observed_bps']:z,.2f} bps; {figures['cost_bps']:z,.2f} bps with "
            "modelled impact and fees."
        )

    def _figures(self) -> list[Figure]:
        traded = [child for child in self._children if child.filled]
        if not traded:
            return []
        children = "1 child" if len(traded) == 1 else f"{len(traded):,} children"
        costs = (("Cost", self.summary["cost_bps"]), ("Target", self.summary["target_bps"]))
        return [
            Figure("Done", shares(self.filled), f"in {children}, the last at {traded[-1].time:%H:%M:%S}"),
            *(
                Figure(name, f"{bps:z,.1f} bps", f"{self._units.cash(bps):z,.0f} in {self._cash}")
                for name, bps in costs
            ),
        ]

    def _rate_warning(self) -> list[str]:
        sizes, forecast = self.intervals["planned" if self._is_dry else "done"], self._units.market_volumes
        return rate_warning(float((sizes[forecast > 0] / forecast[forecast > 0]).max()), "The order")

    def _intervals(self) -> Section:
        rows = self.intervals
        table = pd.DataFrame(
            {
                "interval": rows.index.astype(str),
                "start": [f"{time:%H:%M:%S}" for time in self._parent.times[:-1]],
                "planned": rows["planned"].map(formats.quantity),
            }
        )
        if not self._is_dry:
            table["done"] = rows["done"].map(formats.quantity)
            for name in ("mid", "price"):
                table[name] = formats.numbers(rows[name], formats.price_decimals(self._units.price))
        is_long = len(table) > _MOST_ROWS_IN_TERMINAL and not self._is_dry
        title = "Planned" if self._is_dry else "Planned against done"
        text = "The plan is what the policy does if the price never moves."
        return Section(title, text, table, in_terminal=not is_long, folded=is_long)

    def _costs(self) -> Section:
        summary = self.summary
        rows = [
            (label, formats.number(summary[key], 2), formats.number(self._units.cash(summary[key]), 2))
            for key, label in _COST_LABELS.items()
        ]
        text = "The total is split into its parts, of which spread includes slippage."
        if self.status == "expired" and self._parent.replay and self._parent.bar_limited:
            text += " What is left is charged as in a backtest, as if it traded at the last price."
        elif self.remaining:
            text += " What is left is marked at the last mid."
        return Section("Cost", text, pd.DataFrame(rows, columns=["", "bps", self._cash]))

    def _draw_remaining(self, axes: Axes) -> None:
        whole, children = self._parent.order.quantity, self._children
        left = whole - np.cumsum([0.0, *self.intervals["planned"]])
        style = "default" if self._units.problem.slices == "worked" else "steps-pre"
        axes.plot(left, "--", label="plan if the price never moves", zorder=3, drawstyle=style)
        if not self._is_dry:
            places = [0.0, *(self._timetable.position(child.time) for child in children), len(left) - 1]
            done = np.cumsum([0.0, *(float(child.filled) for child in children), 0.0])
            axes.plot(places, whole - done, label="actual", drawstyle="steps-post")
        axes.set(ylabel="shares left", ylim=(0, None))
        axes.yaxis.set_major_formatter(lambda amount, _: formats.quantity(amount))
        self._finish(axes)

    def _draw_prices(self, axes: Axes) -> None:
        traded = [child for child in self._children if child.filled]
        places, prices = [self._timetable.position(one.time) for one in traded], [one.price or 0 for one in traded]
        axes.plot(places, prices, "o", markersize=3.5 if len(traded) < 100 else 1.5, color=colour(1), label="fill")
        axes.axhline(self._units.price, color=MUTED, linestyle=":", label="arrival")
        if limit := self._parent.order.limit_price:
            axes.axhline(limit, color=colour(0), linestyle="--", linewidth=1, label="limit")
        axes.ticklabel_format(axis="y", useOffset=False)
        self._finish(axes)

    def _finish(self, axes: Axes) -> None:
        form = "%H:%M" if self._parent.seconds / self._parent.order.intervals >= 60 else "%H:%M:%S"
        clock_axis(axes, [time.strftime(form) for time in self._parent.times])
        axes.legend()


def _utc(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
