"""One simulated path, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.fitting import usual_spelling
from execsim.market.simulator import simulate
from execsim.model.ledger import Breakdown
from execsim.model.schedules import impact_costs
from execsim.policy.base import Strategy
from execsim.report import formats
from execsim.report.document import Axes, Document, Plot, Section
from execsim.report.plots import INK, label_time
from execsim.report.result import Result
from execsim.report.wording import cost_split, describe, model_name, model_note, unit_note
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario
from execsim.studies.breakdown import PARTS, breakdown, order_cautions

MAX_PATH = 1_000


def trace(
    scenario: Scenario | PathLike,
    strategy: str | Strategy,
    *,
    path: int = 1,
    fit_paths: int | None = None,
    seed: int | None = None,
) -> "TraceResult":
    """Follow a strategy along one of the test paths that `run` uses, counted from 1."""
    if not isinstance(path, int | np.integer) or not 1 <= path <= MAX_PATH:
        raise InputError(f"path should be a whole number from 1 to {MAX_PATH:,}, but is {path!r}.")
    scenario = as_scenario(scenario, fit_paths=fit_paths, seed=seed)
    units, strategy = scenario.units, usual_spelling(strategy)
    outcome = simulate(scenario.fit(strategy), units, paths=path, seed=scenario.simulation.seed, traced=path)
    traced = outcome.trace
    indexes = range(1, units.problem.intervals + 1)
    shares = units.in_shares(traced.shares[:, -1] / units.lot_size)
    steps = pd.DataFrame(
        {
            "interval": indexes,
            "time": [units.clock(index) or (index - 1) / len(indexes) for index in indexes],
            "mid": traced.mid[:, -1],
            "cost_seen": np.append(0.0, traced.cost[:-1, -1]) * units.cost_scale,
            "wanted": traced.wanted[:, -1] * units.quantity,
            "quantity": shares,
            "price": np.where(shares > 0, traced.fill_price[:, -1], np.nan),
            "remaining": units.in_shares(traced.remaining[:, -1] * units.lots),
            "cumulative_cost": traced.shortfall[:, -1] / (units.cash(1.0) if units.real else 1.0),
        }
    )
    warnings = order_cautions(scenario, pd.DataFrame([breakdown(units, outcome)], [strategy]))
    title, cost = f"{strategy} on path {path} of {scenario.name}", float(units.reported_cost(outcome.costs[-1]))
    return TraceResult(scenario, title, steps.set_index("interval"), cost, warnings)


class TraceResult(Result):
    """`steps` has a row for each interval: the price and cost seen, the decision, the fill, and the cost after."""

    _tables = ("steps",)

    def __init__(self, scenario: Scenario, title: str, steps: pd.DataFrame, cost: float, warnings: list[str]) -> None:
        self._units, self._title, self.steps = scenario.units, title, steps
        self._cost, self._warnings = cost, warnings
        units, self._left = self._units, float(steps["remaining"].iloc[-1])
        slices = steps["quantity"].to_numpy(copy=True)
        slices[np.flatnonzero(units.problem.volume_shares)[-1]] += self._left  # as the closing trade is charged
        self._parts = Breakdown.modelled(units, float(impact_costs(units.problem, slices / units.quantity).sum()))
        self._timing = cost - self._parts.total

    def _verdict(self) -> list[str]:
        units = self._units
        decimals, unit = formats.cost_decimals(units.cost_unit), " bps" * units.real
        cost, target, timing = (
            formats.number(value, decimals) + unit for value in (self._cost, units.target, abs(self._timing))
        )
        effect = "added" if self._timing > 0 else "saved"
        sentences = [f"This path cost {cost}, against a target of {target}. The market's own moves {effect} {timing}."]
        if units.real:
            sentences.append(cost_split(self._parts._asdict(), units.cash(1.0), "The rest"))
        if self._left:
            left = formats.quantity(self._left)
            sentences.append(f"The limit left {left} unfinished, which is costed as if traded at the close.")
        return sentences + self._warnings

    def _plots(self) -> list[Plot]:
        units, steps = self._units, self.steps
        ends = np.arange(len(steps) + 1)

        def prices(axes: Axes) -> None:
            axes.plot(ends[:-1], steps["mid"], label="mid")
            filled_at = ends[:-1] + (0.5 if units.problem.slices == "worked" else 0.0)
            axes.plot(filled_at, steps["price"], "o", markersize=3, label="fills", clip_on=False)
            if units.limit_price:
                axes.axhline(units.limit_price, color=INK, linestyle="--", linewidth=1, label="limit")
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.legend()
            label_time(axes, units)

        def left(axes: Axes) -> None:
            axes.plot(ends, [units.quantity, *steps["remaining"]])
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_formatter("{x:,.10g}")
            label_time(axes, units)

        return [Plot("Price", prices), Plot("Shares left" if units.real else "Share of the order left", left)]

    def _document(self) -> Document:
        units, steps = self._units, self.steps
        decimals = formats.cost_decimals(units.cost_unit)
        price_decimals = formats.price_decimals(units.price) if units.real else 4

        def numbers(column: str, places: int) -> list[str]:
            return formats.numbers(steps[column], places)

        def quantities(column: str) -> list[str]:
            return [formats.quantity(value) for value in steps[column]] if units.real else numbers(column, 4)

        table = {
            "time": list(steps["time"]) if units.real else numbers("time", 3),
            "mid": numbers("mid", price_decimals),
            "cost\nseen": numbers("cost_seen", decimals),
            "wanted\nto keep": numbers("wanted", 0 if units.real and units.lot_size >= 1 else 4),
            "filled": quantities("quantity"),
            "at price": numbers("price", price_decimals),
            "remaining": quantities("remaining"),
            "cumulative\ncost": numbers("cumulative_cost", decimals),
        }
        notes = [unit_note(units), "Cumulative cost marks what is left to the mid as the interval ends."]
        if units.real:
            notes.append(
                "The cost seen leaves out the spread, fees and permanent impact, which no strategy can change."
            )
        steps_shown = Section(f"Steps{', with costs in bps' * units.real}", table=table)
        subtitle = f"{describe(units)}\n{model_note(units)}"
        return Document(self._title, subtitle, self._verdict(), [steps_shown], notes, picture=self._plots())

    def _content(self) -> dict[str, Any]:
        return {
            "model": model_name(self._units),
            "unit": self._units.cost_unit,
            "cost": self._cost,
            **{column: getattr(self._parts, part) for part, column in PARTS.items()},
            "cost_timing": self._timing,
            "warnings": self._warnings,
            "steps": formats.records(self.steps),
        }
