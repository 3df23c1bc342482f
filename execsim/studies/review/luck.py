"""Skill or luck: each order against its plan, and against strategies replayed on its day."""

import dataclasses
import datetime as dt
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.forecasting.history import History, histories
from execsim.model.hours import parse_clock
from execsim.model.ledger import COST_COLUMNS, Breakdown
from execsim.model.order import OrderSettings, round_to_lots
from execsim.planning.day import DayOrder, order_on
from execsim.planning.distribution import CostDistribution
from execsim.policy.schedule import Schedule
from execsim.progress import progress
from execsim.readers.bars import Bars
from execsim.report.wording import count
from execsim.scenario.schema import Simulation
from execsim.studies.backtest.period import Fitted, Fitting, fits_for, replayed
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.review.tape import BarIndex

Row = dict[Any, Any]
COLUMNS = [
    *("expected_bps", "forecast_p05_bps", "forecast_p95_bps", "percentile"),
    *("schedule_expected_bps", "schedule_percentile", "replay_vwap_bps", "replay_policy_bps"),
    *("modelled_impact_bps", "judged_bps", *COST_COLUMNS),
]
_FEWEST_DAYS = 5


def skill_or_luck(
    orders: pd.DataFrame,
    fills: pd.DataFrame,
    bars: Bars,
    tape: BarIndex,
    settings_for: Callable[[Row], OrderSettings],
    plugin: Plugin,
    warnings: list[str],
) -> pd.DataFrame:
    """Return `COLUMNS` for those of the orders that have a ticket or can be planned, and say why the others cannot."""
    known: dict[tuple[Any, ...], History] = {}
    of_order = dict(iter(fills[fills["order"].isin(orders.index)].groupby("order")))
    fitting, vwap = Fitting((), Simulation().fit_paths, Simulation().seed), Plugin.strategy("vwap")
    alike: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
    rows, skipped = dict(zip(orders.index, orders.to_dict("records"), strict=True)), list[str]()
    figures = {number: _against_ticket(row["ticket"]) for number, row in rows.items() if row["ticket"]}
    with progress("Replaying orders", len(orders)) as advance:
        for number, row in rows.items():
            settings, symbol = settings_for(row), tape.symbols[row["code"]]
            if (key := (symbol, settings.splits, settings.volume_unit)) not in known:
                own_bars = dataclasses.replace(bars, frame=bars.frame[bars.frame["symbol"] == symbol])
                known[key] = histories(own_bars, settings.splits, settings.volume_unit)[0]
            try:
                order = _placed(row, known[key], tape, settings)
                fits = [fits_for([order], each, fitting)[0] for each in (vwap, plugin)]
            except InputError as error:
                skipped.append(f"{'replay' if row['ticket'] else 'plan'} for {{}}: {str(error).rstrip('.')}")
            else:
                schedule = _schedule(order, of_order[number])
                own = Fitted(schedule, order.day.date, CostDistribution.of(schedule, order.units, fitting.seed))
                batch = row["side"], order.units.problem.slices, order.units.problem.impact_exponent
                alike.setdefault(batch, []).append((number, order, *fits, own))
            advance(1)
    for (side, *_), group in alike.items():
        _, placed, *fitted = zip(*group, strict=True)
        days = replayed(placed, fitted, [side])[0].to_dict("records")
        for (number, order, _, plan, own), *replays in zip(group, days[::3], days[1::3], days[2::3], strict=True):
            (following, planned, as_traded), row = replays, rows[number]
            if not row["ticket"]:
                figures[number] = _costs(row, as_traded) | plan.distribution.cost_range(order.units)
            found, judged = figures[number], {} if row["ticket"] else {"": plan}
            if not (row["ticket"] and row["unfilled"]):  # else the cost is of more shares than the schedule has
                judged["schedule_"] = own
            for prefix, fit in judged.items():
                costs = order.units.reported_cost(fit.distribution.real(order.units))
                found[f"{prefix}expected_bps"] = fit.distribution.breakdown(order.units).total
                cheaper = np.count_nonzero(costs < found["judged_bps"])
                found[f"{prefix}percentile"] = 100 * (cheaper + 0.5) / (len(costs) + 1)
            found |= {"replay_vwap_bps": following["cost_bps"], "replay_policy_bps": planned["cost_bps"]}
    for reason, number in pd.Series(skipped, dtype=object).value_counts().head(3).items():
        warnings.append(f"No {str(reason).replace('{}', count(number, 'order'), 1)}.")
    return pd.DataFrame(list(figures.values()), list(figures), COLUMNS, float)


def _against_ticket(ticket: Row) -> dict[str, float]:
    """`trade` has costed the whole order as its ticket did."""
    parts, quantiles = Breakdown(*(ticket[name] for name in COST_COLUMNS)), ticket["quantiles_bps"]
    percentiles = (np.arange(len(quantiles)) + 0.5) * 100 / len(quantiles)
    return parts.columns() | {
        **{name: ticket[name] for name in ("forecast_p05_bps", "forecast_p95_bps")},
        "expected_bps": ticket["expected_cost_bps"],
        "percentile": float(np.interp(parts.total, quantiles, percentiles)),
        "modelled_impact_bps": parts.temporary + parts.permanent,
        "judged_bps": parts.total,
    }


def _costs(row: Row, as_traded: Row) -> dict[str, float]:
    """Fills show only their total, so spread and impact are the model's for that schedule, and timing is the rest."""
    added = as_traded["impact_bps"] if row["is_paper"] else 0.0  # paper fills never felt their impact
    spread, temporary, permanent = (as_traded[f"cost_{part}"] for part in ("spread", "temporary", "permanent"))
    judged, filled = row["arrival_bps"] + added, row["quantity"] / (row["quantity"] + row["unfilled"])
    rebased = row["decision_price"] / row["arrival_price"]
    parts = Breakdown(
        spread * filled,
        row["shortfall_fees_bps"] * rebased,
        temporary * filled,
        permanent * filled,
        (judged - spread - temporary - permanent) * filled,
        row["shortfall_unfilled_bps"] * rebased,
    )
    return parts.columns() | {"modelled_impact_bps": added if row["is_paper"] else math.nan, "judged_bps": judged}


def _placed(row: Row, history: History, tape: BarIndex, settings: OrderSettings) -> DayOrder:
    """The order from the bar of its arrival to its deadline, or else to the bar of its last fill.

    Without a ticket, it is for the shares that were filled.
    """
    first, last = int(row["first_bar"]), int(row["last_bar"])
    if tape.days[first] != tape.days[last]:
        raise InputError("a plan is for one day, and the fills span several")
    date: dt.date = pd.Timestamp(tape.sessions.dates[tape.days[first]]).date()
    day = next((day for day in history.days if day.date == date), None)
    if day is None or np.isnan(bounds := day.elapsed(tape.starts[[first, last]])).any():
        raise InputError("a plan is for the regular hours, and there are fills outside them")
    if history.usable_before(date) < _FEWEST_DAYS:
        raise InputError(f"a forecast takes bars of {_FEWEST_DAYS} earlier days, and better 20")
    deadline = day.hours.elapsed(parse_clock(row["deadline"]), closing=True) if row["deadline"] else 0.0
    span = float(bounds[0]), min(max(deadline, float(bounds[1]) + day.bar_seconds), day.seconds)
    changes = {"urgency": row["urgency"], "risk_aversion": None} if row["urgency"] else {}
    if not row["ticket"]:
        lot = 1.0 if row["quantity"] % 1 == 0 else 10.0 ** (math.floor(math.log10(row["quantity"])) - 6)
        changes |= {"quantity": round_to_lots(row["quantity"], lot), "pct_adv": None, "lot_size": lot}
    return order_on(history, date, settings.replace(**changes), span)


def _schedule(order: DayOrder, fills: pd.DataFrame) -> Schedule:
    """The fills in the plan's intervals, as if that schedule had been fixed before the open."""
    starts = order.day.instants(order.moments)
    intervals = (np.searchsorted(starts, fills["time"].to_numpy(), side="right") - 1).clip(0)
    done = np.cumsum(np.bincount(intervals, fills["quantity"], len(starts)))
    return Schedule(order.units.problem, 1 - done / done[-1])
