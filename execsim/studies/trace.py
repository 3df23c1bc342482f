"""One simulated path, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.files import PathLike
from execsim.market.simulator import simulate
from execsim.report import formats
from execsim.report.document import Document, Section
from execsim.report.result import Result
from execsim.report.wording import describe, unit_note
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario

MAX_PATH = 1_000


def trace(
    scenario: Scenario | PathLike,
    strategy: str,
    *,
    path: int = 1,
    fit_paths: int | None = None,
    seed: int | None = None,
) -> "TraceResult":
    """Follow a strategy along one of the test paths that `run` uses, counted from 1."""
    if not isinstance(path, int | np.integer) or not 1 <= path <= MAX_PATH:
        raise InputError(f"path should be a whole number from 1 to {MAX_PATH:,}, but is {path!r}.")
    scenario = as_scenario(scenario, fit_paths=fit_paths, seed=seed)
    units = scenario.units
    ledger = simulate(scenario.fit(strategy), units, paths=path, seed=scenario.simulation.seed, traced=path).ledger
    indexes = range(1, units.problem.intervals + 1)
    shares = units.in_shares(ledger.shares[:, -1] / units.lot_size)
    steps = pd.DataFrame(
        {
            "interval": indexes,
            "time": [units.clock(index) or (index - 1) / len(indexes) for index in indexes],
            "mid": ledger.mid[:, -1],
            "cost_seen": np.append(0.0, ledger.cost[:-1, -1]) * units.cost_scale,
            "wanted": ledger.wanted[:, -1] * units.quantity,
            "quantity": shares,
            "price": np.where(shares > 0, ledger.fill_price[:, -1], np.nan),
            "remaining": units.in_shares(ledger.remaining[:, -1] * units.lots),
            "cumulative_cost": ledger.shortfall[:, -1] / (units.cash(1.0) if units.real else 1.0),
        }
    )
    return TraceResult(scenario, f"{strategy} on path {path} of {scenario.name}", steps.set_index("interval"))


class TraceResult(Result):
    """`steps` has a row for each interval: the price and cost seen, the decision, the fill, and the cost after."""

    def __init__(self, scenario: Scenario, title: str, steps: pd.DataFrame) -> None:
        self._units, self._title, self.steps = scenario.units, title, steps

    def _document(self) -> Document:
        units, steps = self._units, self.steps
        decimals = formats.cost_decimals(units.cost_unit)
        price_decimals = formats.price_decimals(units.price) if units.real else 4

        def numbers(column: str, places: int) -> list[str]:
            return formats.numbers(steps[column], places)

        def quantities(column: str) -> list[str]:
            return [formats.quantity(value) for value in steps[column]] if units.real else numbers(column, 4)

        table = pd.DataFrame(
            {
                "time": list(steps["time"]) if units.real else numbers("time", 3),
                "mid": numbers("mid", price_decimals),
                "cost\nseen": numbers("cost_seen", decimals),
                "wanted\nto keep": numbers("wanted", 0 if units.real and units.lot_size >= 1 else 4),
                "filled": quantities("quantity"),
                "at price": numbers("price", price_decimals),
                "remaining": quantities("remaining"),
                "cumulative\ncost": numbers("cumulative_cost", decimals),
            }
        )
        notes = [unit_note(units), "Cumulative cost marks what is left to the mid as the interval ends."]
        if units.real:
            notes.append(
                "The cost seen leaves out the spread, fees and permanent impact, which no strategy can change."
            )
        return Document(
            self._title,
            describe(units),
            sections=[Section(f"Steps{', with costs in bps' * units.real}", table=table)],
            notes=notes,
        )

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"steps": self.steps}

    def _content(self) -> dict[str, Any]:
        return {"unit": self._units.cost_unit, "steps": formats.records(self.steps)}
