"""Skill or luck: each order against that morning's plan, and against strategies replayed on its day."""

import dataclasses
import datetime as dt
import math
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.forecasting.history import History, histories
from execsim.model.hours import format_clock
from execsim.model.order import exact
from execsim.model.units import Units
from execsim.policy.schedule import Schedule
from execsim.progress import progress
from execsim.readers.bars import Bars
from execsim.report.wording import count
from execsim.scenario.schema import Simulation
from execsim.studies.backtest.day import DayOrder
from execsim.studies.backtest.period import Fitted, Fitting, fits_for, replayed
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.outlook import Outlook
from execsim.studies.review.tape import Tape
from execsim.studies.terms import Terms

COLUMNS = [
    *("expected_bps", "forecast_p05_bps", "forecast_p95_bps", "percentile"),
    *("schedule_expected_bps", "schedule_percentile", "replay_vwap_bps", "replay_policy_bps"),
    "modelled_impact_bps",
]
_FEWEST_DAYS = 5


def skill_or_luck(
    orders: pd.DataFrame, fills: pd.DataFrame, bars: Bars, tape: Tape, terms: Terms, plugin: Plugin, warnings: list[str]
) -> pd.DataFrame:
    """Return `COLUMNS` for those of the orders that can be planned, and say why the others cannot."""
    wanted = [tape.symbols[code] for code in orders["code"].unique()]
    few = dataclasses.replace(bars, frame=bars.frame[bars.frame["symbol"].isin(wanted)])
    by_symbol = {history.symbol: history for history in histories(few, terms.splits, terms.volume_unit)}
    of_order = dict(iter(fills[fills["order"].isin(orders.index)].groupby("order")))
    fitting = Fitting((), Simulation().fit_paths, Simulation().seed)
    vwap = Plugin.strategy("vwap")
    jobs: dict[str, list[tuple[Any, ...]]] = {"sell": [], "buy": []}
    figures, skipped = {}, list[str]()
    with progress("Replaying orders", len(orders)) as advance:
        for number, row in zip(orders.index, orders.to_dict("records"), strict=True):
            try:
                order = _placed(row, by_symbol[tape.symbols[row["code"]]], tape, terms)
                fits = [fits_for([order], each, fitting)[0] for each in (vwap, plugin)]
            except InputError as error:
                skipped.append(str(error).rstrip("."))
            else:
                schedule = _schedule(order, of_order[number])
                own = Fitted(schedule, order.day.date, Outlook.of(schedule, order.units, fitting.seed))
                jobs[row["side"]].append((number, row, order, *fits, own))
            advance(1)
    for side in (side for side in jobs if jobs[side]):
        _, _, placed, *fitted = zip(*jobs[side], strict=True)
        days = replayed(placed, fitted, [side])[0].to_dict("records")
        for job, following, planned, as_traded in zip(jobs[side], days[::3], days[1::3], days[2::3], strict=True):
            number, row, order, _, plan, own = job
            # The plan's range and the replays include impact, which paper fills never felt.
            cost = row["arrival_bps"] + (as_traded["impact_bps"] if row["is_paper"] else 0.0)
            figures[number] = {"modelled_impact_bps": as_traded["impact_bps"] if row["is_paper"] else math.nan}
            for prefix, fit in (("", plan), ("schedule_", own)):
                figures[number][f"{prefix}expected_bps"] = order.units.reported_cost(fit.outlook.mean(order.units))
                figures[number][f"{prefix}percentile"] = _percentile(cost, fit.outlook, order.units)
            figures[number] |= {name: planned[name] for name in ("forecast_p05_bps", "forecast_p95_bps")}
            figures[number] |= {"replay_vwap_bps": following["cost_bps"], "replay_policy_bps": planned["cost_bps"]}
    for reason, number in pd.Series(skipped, dtype=object).value_counts().head(3).items():
        warnings.append(f"No plan for {count(number, 'order')}: {reason}.")
    return pd.DataFrame.from_dict(figures, "index", float, COLUMNS) if figures else pd.DataFrame(columns=COLUMNS)


def _placed(row: dict[Any, Any], history: History, tape: Tape, terms: Terms) -> DayOrder:
    """What was filled, from the bar of its arrival to its deadline, or else to the bar of its last fill."""
    first, last = row["first_bar"], row["last_bar"]
    if tape.days[first] != tape.days[last]:
        raise InputError("a plan is for one day, and the fills span several")
    date: dt.date = pd.Timestamp(tape.sessions.dates[tape.days[first]]).date()
    day = next((day for day in history.days if day.date == date), None)
    if day is None or np.isnan(bounds := day.elapsed(tape.starts[[first, last]])).any():
        raise InputError("a plan is for the regular hours, and there are fills outside them")
    if history.usable_before(date) < _FEWEST_DAYS:
        raise InputError(f"a forecast takes bars of {_FEWEST_DAYS} earlier days, and better 20")
    forecast, quantity = terms.forecast(history, day), row["quantity"]
    lot = 1.0 if quantity % 1 == 0 else 10.0 ** (math.floor(math.log10(quantity)) - 6)
    end = format_clock(day.hours.clock(bounds[1]) + day.bar_seconds)
    changes = {"start": format_clock(day.hours.clock(bounds[0])), "end": max(row["deadline"], end), "lot_size": lot}
    changes |= {"quantity": float(round(quantity / lot) * exact(lot)) / forecast.split_factor, "pct_adv": None}
    if row["urgency"]:
        changes |= {"urgency": row["urgency"], "risk_aversion": None}
    return DayOrder.of(history.symbol, day, forecast, terms.replace(**changes))


def _schedule(order: DayOrder, fills: pd.DataFrame) -> Schedule:
    """The fills in the plan's intervals, as if that schedule had been fixed in the morning."""
    starts = order.day.instants(order.intervals.moments)
    intervals = (np.searchsorted(starts, fills["time"].to_numpy(), side="right") - 1).clip(0)
    done = np.cumsum(np.bincount(intervals, fills["quantity"], len(starts)))
    return Schedule(order.units.problem, 1 - done / done[-1])


def _percentile(cost_bps: float, outlook: Outlook, units: Units) -> float:
    costs = units.reported_cost(outlook.real(units))
    return float(100 * (np.count_nonzero(costs < cost_bps) + 0.5) / (len(costs) + 1))
