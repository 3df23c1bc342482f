"""The figures and the report of an order that was traded."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from execsim.model.hours import format_duration
from execsim.report import formats
from execsim.report.document import Document, Figure, Plot, Section
from execsim.report.plots import MUTED, clock_axis, colour
from execsim.report.result import Result
from execsim.report.wording import count, listing, model_note, rate_warning, unit_note
from execsim.trading.loop.journal import ParentOrder, planned
from execsim.trading.order.messages import shares
from execsim.trading.order.working_order import WorkingOrder

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_CHILD_COLUMNS = ["id", "interval", "time", "quantity", "filled", "price", "mid", "state", "limit"]
_FILL_COLUMNS = ["time", "symbol", "side", "quantity", "price", "mid", "seconds", "order_id", "child_id"]
_MOST_ROWS_IN_TERMINAL, _MOST_EVENTS_ON_PAGE = 40, 400
_COST_LABELS = {
    "timing_bps": "Price moves",
    "spread_bps": "Spread and slippage",
    "observed_bps": "Observed cost",
    "temporary_bps": "Modelled impact, temporary",
    "permanent_bps": "Modelled impact, permanent",
    "fee_bps": "Modelled fees",
    "cost_bps": "Total",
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
        order: WorkingOrder,
        events: Sequence[tuple[datetime, str]],
        *,
        trouble: str = "",
        dry_run: bool = False,
    ) -> None:
        self._parent, self._order = parent, order
        self.status = "dry-run" if dry_run else order.status
        self.filled, self.remaining = order.filled, order.remaining
        self.reason = order.reason if order.finished else trouble
        units, intervals = order._books.units, parent.order.intervals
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
            symbol=parent.order.symbol,
            side=parent.order.side,
            quantity=traded["filled"],
            seconds=parent.seconds / intervals * part,
            order_id=parent.order_id,
            child_id=traded["id"],
        )[_FILL_COLUMNS]
        self.events = pd.DataFrame([(_utc(time), text) for time, text in events], columns=["time", "event"])
        index = pd.RangeIndex(1, intervals + 1, name="interval")
        done = pd.Series([float(order._books.shares[k]) for k in index], index)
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
        cost, filled, per_bp = order.cost, float(order.filled), units.cash(1.0) / units.multiplier
        spread = float((units.sign * (traded["mid"] - traded["price"]) * traded["filled"]).sum()) / per_bp
        permanent = units.permanent_impact * filled * (units.quantity - filled / 2) / per_bp
        self.summary = pd.Series(
            {
                "arrival_price": order._state.arrival,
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
        parent, progress = self._parent, self._order._state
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
            "unknown": float(sum(child.quantity for child in self._order.children if child.state == "unknown")),
            "start": _utc(progress.start or parent.times[0]),
            "end": _utc(parent.times[-1]),
            "urgency": parent.order.urgency,
            "replay": parent.replay,
            "last_mid": progress.mid,
            "volume": progress.volume.source if progress.volume.followed else "forecast",
            **{str(name): value for name, value in self.summary.items()},
            "intervals": formats.records(self.intervals),
            "children": formats.records(self.children),
            "notes": [*_TradeReport(self).notes(), *parent.cautions],
        }

    def _document(self) -> Document:
        return _TradeReport(self).document()

    def _shortfall_text(self) -> str:
        return _TradeReport(self).shortfall()


def _utc(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class _TradeReport:
    def __init__(self, result: "TradeResult") -> None:
        self._result, self._parent, self._order = result, result._parent, result._order
        assert self._order._timetable
        self._units, self._timetable = self._order._books.units, self._order._timetable
        self._is_dry = result.status == "dry-run"
        self._cash = self._parent.currency or "cash"

    def document(self) -> Document:
        result, parent, order, arrival = self._result, self._parent, self._parent.order, self._order._state.arrival
        subtitle = (
            f"{parent.strategy} through {parent.broker}, in {count(order.intervals, 'interval')} over "
            f"{format_duration(round(parent.seconds, 1))} from {parent.times[0]:%Y-%m-%d %H:%M:%S}."
        )
        notes, sections, picture = self.notes(), [self._intervals()], [Plot("Left to trade", self._draw_remaining)]
        if arrival:
            subtitle += f" Arrival price {arrival:,.7g}."
            if abs(arrival / parent.market.price - 1) > 0.05:
                notes.append(
                    f"The scenario's price is {parent.market.price:,.7g}. Its volatility, impact and charges were kept "
                    "in basis points at the arrival price."
                )
        if self._order._volume.are_needed and self._order.children and not self._order._state.volume.source:
            notes.append("Volume was the scenario's forecast, because the broker gave none.")
        notes += [model_note(self._units), *self._rate_warning()]
        if result.filled:
            sections.insert(0, self._costs())
            picture.append(Plot("Fills", self._draw_prices))
            notes += [
                unit_note(self._units),
                "Paper fills never felt the order, and one order's cost is mostly luck: it tests the connection, "
                "not the strategy or the impact model.",
            ]
        if len(result.events):
            cut = f"The last {_MOST_EVENTS_ON_PAGE}; events.csv has all." * (len(result.events) > _MOST_EVENTS_ON_PAGE)
            events = result.events.tail(_MOST_EVENTS_ON_PAGE)
            sections.append(Section("Events, in UTC", cut, events, in_terminal=False, diagnostic=True))
        title = f"{order.side.capitalize()} {formats.quantity(order.quantity)} {order.symbol}"
        verdict = [self._verdict(), *parent.cautions]
        return Document(title, subtitle, verdict, sections, notes, figures=self._figures(), picture=picture)

    def notes(self) -> list[str]:
        """What was particular to this run."""
        progress, notes = self._order._state, list(self._parent.notes)
        if progress.delayed:
            notes.append("Quotes were delayed: decisions, the arrival price and the cost rest on prices minutes old.")
        if progress.volume.followed:
            lapse = " The forecast stood in while that did not come." if progress.volume.lapsed else ""
            notes.append(f"Volume was the market's own, from {progress.volume.source}.{lapse}")
        elif progress.volume.source:
            notes.append(f"Volume was the scenario's forecast, as {progress.volume.source} is not the whole market.")
        return notes

    def shortfall(self) -> str:
        """Say how much is left, why, and what to do."""
        result, child = self._result, self._order.open_child
        left = f"Not finished: {shares(result.remaining)} left, because {result.reason}."
        if result.status in ("working", "stopping"):
            doubt = f" {child.id} may be open at the broker." if child else ""
            return f"{left}{doubt} Run the same command to {'carry on' if result.status == 'working' else 'settle it'}."
        if unknown := [f"{one.id} ({shares(one.quantity)})" for one in self._order.children if one.state == "unknown"]:
            return (
                f"{left} The fate of {listing(unknown)} is unknown: it may still trade, and is counted in what is "
                "left. Run the same command to look it up again, and check the account before you place the rest."
            )
        return f"{left} The order stays {result.status}; the rest needs a new order and journal."

    def _verdict(self) -> str:
        result, order, figures = self._result, self._parent.order, self._result.summary
        if self._is_dry:
            return (
                "Dry run: nothing was sent. If the price never moves, the plan costs "
                f"{figures['planned_cost_bps']:,.2f} bps. Its expected cost can differ from that."
            )
        done = f"{'Sold' if order.side == 'sell' else 'Bought'} {shares(result.filled)} {order.symbol}"
        if result.filled:
            done += f" at an average of {figures['average_price']:,.7g}"
        if result.status != "filled":
            return f"{done}. {self.shortfall()}"
        return (
            f"{done}. Observed cost {figures['observed_bps']:z,.2f} bps; {figures['cost_bps']:z,.2f} bps with "
            "modelled impact and fees."
        )

    def _figures(self) -> list[Figure]:
        result, traded = self._result, [child for child in self._order.children if child.filled]
        if not traded:
            return []
        children = "1 child" if len(traded) == 1 else f"{len(traded):,} children"
        costs = (("Cost", result.summary["cost_bps"]), ("Target", result.summary["target_bps"]))
        return [
            Figure("Done", shares(result.filled), f"in {children}, the last at {traded[-1].time:%H:%M:%S}"),
            *(
                Figure(name, f"{bps:z,.1f} bps", f"{self._units.cash(bps):z,.0f} in {self._cash}")
                for name, bps in costs
            ),
        ]

    def _rate_warning(self) -> list[str]:
        sizes, forecast = (
            self._result.intervals["planned" if self._is_dry else "done"],
            np.diff(self._order._volume.forecast),
        )
        return rate_warning(float((sizes[forecast > 0] / forecast[forecast > 0]).max()), "The order")

    def _intervals(self) -> Section:
        rows = self._result.intervals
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
        summary = self._result.summary
        rows = [
            (label, formats.number(summary[key], 2), formats.number(self._units.cash(summary[key]), 2))
            for key, label in _COST_LABELS.items()
        ]
        text = "What is left is marked at the last mid." if self._result.remaining else ""
        return Section("Cost", text, pd.DataFrame(rows, columns=["", "bps", self._cash]))

    def _draw_remaining(self, axes: "Axes") -> None:
        whole, children = self._parent.order.quantity, self._order.children
        left = whole - np.cumsum([0.0, *self._result.intervals["planned"]])
        style = "default" if self._order._is_paced else "steps-pre"
        axes.plot(left, "--", label="plan if the price never moves", zorder=3, drawstyle=style)
        if not self._is_dry:
            places = [0.0, *(self._timetable.position(child.time) for child in children), len(left) - 1]
            done = np.cumsum([0.0, *(float(child.filled) for child in children), 0.0])
            axes.plot(places, whole - done, label="actual", drawstyle="steps-post")
        axes.set(ylabel="shares left", ylim=(0, None))
        axes.yaxis.set_major_formatter(lambda amount, _: formats.quantity(amount))
        self._finish(axes)

    def _draw_prices(self, axes: "Axes") -> None:
        traded = [child for child in self._order.children if child.filled]
        places, prices = [self._timetable.position(one.time) for one in traded], [one.price or 0 for one in traded]
        axes.plot(places, prices, "o", markersize=3.5 if len(traded) < 100 else 1.5, color=colour(1), label="fill")
        axes.axhline(self._units.price, color=MUTED, linestyle=":", label="arrival")
        if limit := self._parent.order.limit_price:
            axes.axhline(limit, color=colour(0), linestyle="--", linewidth=1, label="limit")
        axes.ticklabel_format(axis="y", useOffset=False)
        self._finish(axes)

    def _finish(self, axes: "Axes") -> None:
        form = "%H:%M" if self._parent.seconds / self._parent.order.intervals >= 60 else "%H:%M:%S"
        clock_axis(axes, [time.strftime(form) for time in self._parent.times])
        axes.legend()
