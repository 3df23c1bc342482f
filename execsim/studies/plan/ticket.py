"""The plan for one order as a trader reads it, and where its figures came from."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.model.costs import YOUR_IMPACT
from execsim.model.hours import format_duration
from execsim.model.order import OrderSettings
from execsim.planning.coming import ComingDay
from execsim.planning.plan import ExecutionPlan
from execsim.policy.base import policy_text
from execsim.report.document import Axes, Document, Figure, Plot, Section
from execsim.report.formats import number, percent, price_decimals, quantity, records
from execsim.report.plots import INK, MUTED, colour, label_time
from execsim.report.result import Result
from execsim.report.wording import COST_PARTS, impact_warning, listing, model_note, rate_warning
from execsim.scenario.schema import Scenario, scenario_text, version_warnings

_HALF_HOUR, _MOST_ROWS = 1800, 14
_BAND = "10th to 90th percentile"
YOURS, ESTIMATED, RULE, DEFAULT = "yours", "estimated", "rule of thumb", "default"
_NO_SPREAD = DEFAULT, "no spread"


class Ticket(Result):
    """`schedule` has a row for each interval and `alternatives` one for each other way to work the order.
    `scenario` and `policy` are ready for `trade`, and `summary` holds the figures."""

    _tables = ("schedule", "alternatives")

    def __init__(
        self,
        scenario: Scenario,
        plan: ExecutionPlan,
        alternatives: pd.DataFrame | None,
        assumptions: Mapping[str, list[str]],
        basis: str,
        warnings: list[str],
        average_volume: float = math.nan,
    ) -> None:
        (order, market), units = plan.units.real_order(), plan.units
        self.scenario, self.policy, self.schedule = scenario, plan.policy, plan.schedule
        self.alternatives, self._assumptions, self._basis, self._plan = alternatives, assumptions, basis, plan
        share, peak = units.share_of_volume, float(self.schedule["participation"].max())
        self.warnings = warnings + rate_warning(peak, daily_share=share) + version_warnings(scenario)
        self.warnings += impact_warning(units)
        self.summary: dict[str, Any] = {
            "symbol": order.symbol,
            "side": order.side,
            "quantity": order.quantity,
            "price": market.price,
            "value": units.cash(1e4),
            "share_of_volume": share,
            "strategy": plan.policy.name,
            "model": market.model,
            **plan.figures,
            **{f"{part}_bps": getattr(plan.breakdown, part) for part in COST_PARTS},
            "peak_participation": peak,
            "share_of_average_volume": order.quantity / average_volume,
            **plan.breakdown.columns(),
            "date": scenario.forecast and scenario.forecast.date,
        }

    def _content(self) -> dict[str, Any]:
        others = None if self.alternatives is None else records(self.alternatives)[1:]
        return self.summary | {
            "schedule": records(self.schedule),
            "alternatives": others,
            "assumptions": dict(self._assumptions),
            "basis": self._basis,
            "warnings": self.warnings,
        }

    def _files(self) -> dict[str, str]:
        return ticket_files(self)

    def _document(self) -> Document:
        row, units = self.summary, self._plan.units
        expected, low, high = (row[key] for key in ("expected_cost_bps", "forecast_p05_bps", "forecast_p95_bps"))
        parts = ", ".join(
            f"{label} {number(row[f'{part}_bps'], 1)} ({cash(units.cash(row[f'{part}_bps']))})"
            for part, label in COST_PARTS.items()
            if row[f"{part}_bps"]
        )
        in_cash, target = f"{cash(units.cash(low))} to {cash(units.cash(high))}", number(row["target_bps"], 1)
        answer = [
            f"Expect to pay {number(expected, 1)} bps, or {cash(row['expected_cost_cash'])}: {parts}.",
            f"Nine days in ten it costs {cost_span(low, high)} bps ({in_cash}). "
            f"The chance of missing the target of {target} bps is {percent(row['miss_probability'], 0)}.",
        ]
        limit = units.limit_price
        if limit:
            beyond = ", which the price is already beyond," * (units.sign * (units.price - limit) < 0)
            answer.append(
                f"The chance that the limit of {limit:,.10g}{beyond} leaves it unfinished is "
                f"{percent(row['unfinished_probability'], 0)}. The costs count what is left as traded at the close."
            )
        figures = [
            Figure("Expected cost", f"{number(expected, 1)} bps", f"{cash(row['expected_cost_cash'])} in cash"),
            Figure("90% range", f"{cost_span(low, high)} bps", in_cash),
            Figure("Chance of a miss", percent(row["miss_probability"], 0), f"target {target} bps"),
            Figure("Half done by", self._plan.done_by(0.5), f"90% by {self._plan.done_by(0.9)}"),
        ]
        title = f"Schedule{', while the limit allows' * bool(limit)}{': the median day' * self._plan.adapts}"
        sections = [Section(title, table=self._folded()), *self._adapting()]
        if self.alternatives is not None:
            others = self.alternatives
            table = {"": others.index, **cost_columns(others), "half done": list(others["half_done_by"])}
            sections.append(Section("Alternatives", table=table))
        price = number(row["price"], price_decimals(row["price"])).rstrip("0").rstrip(".")
        share, average = (
            f"{quantity(float(f'{100 * row[key]:.2g}'))}%" for key in ("share_of_volume", "share_of_average_volume")
        )
        both = f", and {average} of the trailing average" * (row["share_of_average_volume"] > 0 and average != share)
        step = format_duration(max(round(units.seconds / len(self.schedule)), 1))
        return Document(
            f"{row['side'].capitalize()} {quantity(row['quantity'])} {row['symbol']}",
            f"Worth {cash(row['value'])} at {price}; {share} of forecast daily volume{both}. Strategy "
            f"{row['strategy']}, {row['model']} model, a decision every {step}.",
            answer,
            sections,
            [*self._sources(), *self.warnings],
            figures,
            [Plot("How far done", self._draw_done), Plot("Participation", self._draw_rate)],
        )

    def _sources(self) -> list[str]:
        labels = {ESTIMATED: f"Estimated from {self._basis}", RULE: "From the Almgren (2005) model"}
        lines = [
            f"{labels.get(kind, kind.capitalize())}: {listing(texts)}." for kind, texts in self._assumptions.items()
        ]
        return lines + [model_note(self._plan.units, "use --model desk")] * (self.summary["model"] == "classic")

    def _adapting(self) -> list[Section]:
        if not (fastest := self._plan.fastest_slice()):
            return []
        units, costs = self._plan.units, [number(cost, 0) for cost in fastest.costs_bps]
        sizes = np.rint(fastest.shares / units.lot_size).clip(0) * units.lot_size
        text = f"The plan speeds up when the cost so far is near {costs[1]} bps, and slows down far above or below."
        sent = [quantity(float(f"{size:.2g}")) for size in sizes]
        table = {"cost so far, bps": costs, f"shares at {units.clock(fastest.interval)}": sent}
        return [Section("How it adapts", text, table)]

    def _folded(self) -> pd.DataFrame:
        """The schedule by the half hour, or by the hour or more on a long day."""
        units, rows = self._plan.units, self.schedule
        step = (
            _HALF_HOUR * math.ceil(units.seconds / _HALF_HOUR / _MOST_ROWS) if units.seconds > _HALF_HOUR * 2 else 300
        )
        assert units.timeline
        groups = rows.groupby((units.timeline.edges[:-1] + 1e-6) // step)
        last, shares = groups.last(), units.in_shares(np.rint(groups["quantity"].sum().to_numpy() / units.lot_size))
        table = {
            "time": [f"{start}-{end}" for start, end in zip(groups["start"].first(), last["end"], strict=True)],
            "shares": [quantity(each) for each in shares],
            "participation": [percent(each) for each in shares / groups["market_volume"].sum()],
            "done": [percent(each, 0) for each in last["done"]],
        }
        if self._plan.adapts:
            bands = zip(last["done_low"], last["done_high"], strict=True)
            table[_BAND] = [f"{100 * low:.0f}-{percent(high, 0)}" if low < 1 else "" for low, high in bands]
        return pd.DataFrame(table)

    def _draw_done(self, axes: Axes) -> None:
        rows, units = self.schedule, self._plan.units
        median, low, high = (100 * np.append(0.0, rows[name]) for name in ("done", "done_low", "done_high"))
        if self._plan.adapts:
            axes.fill_between(range(len(median)), low, high, color=colour(0), alpha=0.18, linewidth=0, label=_BAND)
        axes.plot(median, color=colour(0), label=f" {self.policy.name}")
        volume = 100 * np.append(0.0, units.problem.volume_shares.cumsum())
        axes.plot(volume, "--", color=MUTED, linewidth=1, label="the market's volume")
        axes.set(ylim=(0, 102), ylabel="% of the order")
        axes.legend(loc="lower right")
        label_time(axes, units)

    def _draw_rate(self, axes: Axes) -> None:
        order = self._plan.units.order
        axes.stairs(100 * self.schedule["participation"], fill=True, alpha=0.8, color=colour(0))
        if order and order.max_participation:
            axes.axhline(100 * order.max_participation, color=INK, linewidth=1, linestyle="--")
        axes.set_ylabel("% on the median day")
        label_time(axes, self._plan.units)


def ticket_files(ticket: Ticket) -> dict[str, str]:
    """The files that `trade` runs, by name."""
    files = {"scenario.toml": scenario_text(ticket.scenario)}
    with contextlib.suppress(InputError):  # a policy that is code; the scenario names its strategy
        files["policy.json"] = policy_text(ticket.policy)
    return files


def cash(amount: float) -> str:
    """Cash to the three digits that a forecast deserves."""
    return number(float(f"{amount:.3g}"), 0 if abs(amount) >= 100 or not amount else 2)


def cost_span(low: float, high: float) -> str:
    """A range of costs in bps."""
    decimals = 0 if high - low > 20 else 1
    return f"{number(low, decimals)} to {number(high, decimals)}"


def cost_columns(rows: pd.DataFrame) -> dict[str, list[str]]:
    """The formatted cost, range and chance of a miss of several plans."""
    spans = zip(rows["forecast_p05_bps"], rows["forecast_p95_bps"], strict=True)
    columns = {
        "bps": [number(cost, 1) for cost in rows["expected_cost_bps"]],
        "cash": [cash(cost) for cost in rows["expected_cost_cash"]],
        "90% range": [cost_span(*span) for span in spans],
        "miss": [percent(chance, 0) for chance in rows["miss_probability"]],
    }
    if rows["unfinished_probability"].any():
        columns["unfinished"] = [percent(chance, 0) for chance in rows["unfinished_probability"]]
    return columns


def assumptions(
    scenario: Scenario, settings: OrderSettings | None = None, coming: ComingDay | None = None
) -> dict[str, list[str]]:
    """Sort the figures by where they came from. Without `settings` and the `coming` day, all are a scenario's."""
    (order, market), units = scenario.units.real_order(), scenario.units

    def given(*keys: str) -> bool:
        if settings:
            return any(map(settings.gives, keys))
        return not (order.model_fields_set | market.model_fields_set).isdisjoint(keys)

    measured = ESTIMATED if coming else YOURS
    cap, scale = (settings or order).max_participation, (settings or market).impact_scale  # before rows share them
    aversion = order.risk_aversion
    urgency = f"{order.urgency or 'medium'} urgency" if aversion is None else f"risk aversion {aversion:g}"
    target = f"target {number(units.target, 1)} bps"
    volume = number(market.daily_volume, 0 if market.daily_volume > 100 else 3)
    spread = YOURS, f"half-spread {market.half_spread_bps:.3g} bps"
    if not given("half_spread_bps"):
        spread = (
            (ESTIMATED, f"{spread[1]} ({coming.spread_source})") if coming and market.half_spread_bps else _NO_SPREAD
        )
    shaped = bool(market.volume_profile or market.variance_profile)
    stated = "" if not market.temporary_impact or units.impact_source == YOUR_IMPACT else f" ({units.impact_source})"
    sources = [
        (YOURS if given("side") else DEFAULT, "the side"),
        (YOURS if given("quantity", "pct_adv") else DEFAULT, "the size"),
        (YOURS if given("urgency", "risk_aversion") else DEFAULT, urgency),
        (YOURS, target) if given("target_bps") else (DEFAULT, f"{target} (what an even pace costs)"),
        (YOURS, order.limit_price and f"limit {order.limit_price:,.10g}"),
        (YOURS, cap and f"at most {100 * cap:g}% of volume"),
        (measured, f"volatility {market.daily_volatility:.2%} a day"),
        (YOURS if given("daily_volume") else measured, f"volume {volume}"),
        (measured, "their shape through the day") if shaped else (DEFAULT, "an even day"),
        spread,
        (YOURS, f"fees {market.fee_bps:g} bps") if market.fee_bps else (DEFAULT, "no fees"),
        (YOURS, scale != 1 and f"{scale:g} times the default impact"),
        (YOURS if market.temporary_impact else RULE, f"temporary impact{stated}"),
        (YOURS if given("permanent_impact") else RULE, units.permanent_impact and "permanent impact"),
    ]
    grouped: dict[str, list[str]] = {YOURS: [], ESTIMATED: [], RULE: [], DEFAULT: []}
    for source, text in sources:
        grouped[source] += [str(text)] if text else []
    return {source: texts for source, texts in grouped.items() if texts}
