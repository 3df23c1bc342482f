"""From bars or a scenario to a ticket."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from execsim.errors import InputError, suggest
from execsim.files import PathLike
from execsim.fitting import find_strategy, usual_spelling
from execsim.forecasting.history import History, as_bars
from execsim.model.hours import format_clock
from execsim.model.order import exact
from execsim.model.units import window
from execsim.progress import progress
from execsim.readers.bars import Bars, BarSource
from execsim.readers.calendars import TradingCalendar
from execsim.report.wording import listing
from execsim.scenario.file import as_scenario, shipped_scenarios
from execsim.scenario.schema import Scenario
from execsim.studies.calibrate.coming import ComingDay
from execsim.studies.plan.assumptions import assumptions
from execsim.studies.plan.basket import Basket
from execsim.studies.plan.course import Course, alternatives
from execsim.studies.plan.ticket import Ticket
from execsim.studies.terms import Keywords, Terms, lists_keywords

_BARS_ONLY = ("exchange", "hours", "tz", "volume_unit", "lookback", "splits", "orders")
_IN_A_ROW = ("side", "quantity", "urgency", "start", "end", "limit_price", "multiplier")


@lists_keywords
def plan(
    source: Bars | BarSource | Scenario,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    symbol: str | None = None,
    orders: PathLike | pd.DataFrame | None = None,
    strategy: str = "optimal",
    limit_price: float | None = None,
    max_child: float | None = None,
    **keywords: Unpack[Keywords],
) -> Ticket | Basket:
    """Say how to work an order on the coming day, and what it will cost.

    `source` is bars, or a scenario whose keys the keywords override. With `orders`, a table of symbols, sides and
    quantities, each is planned on its own.
    """
    strategy = usual_spelling(strategy)
    given = {**keywords, "limit_price": limit_price, "max_child": max_child}
    if is_scenario(source):
        beside = {"exchange": exchange, "hours": hours, "tz": tz, "symbol": symbol, "orders": orders}
        scenario = _overridden(as_scenario(source), given | beside).replace(strategies=[strategy])  # type: ignore[arg-type]
        unpriced = [] if scenario.units.half_spread else ["No spread is charged. Give one with --half-spread-bps."]
        course = Course.of(scenario, strategy)
        return Ticket(scenario, course, alternatives(scenario, course), assumptions(scenario), scenario.name, unpriced)
    terms = Terms.of(given)
    find_strategy(strategy)
    bars = as_bars(source, exchange, hours, tz, symbol)  # type: ignore[arg-type]
    if orders is None and len(bars.symbols) > 1:
        raise InputError(f"These are bars of {listing(bars.symbols[:8])}. Give --symbol, or a list with --orders.")
    symbols, warnings = terms.read(bars)
    assert bars.calendar
    if orders is None:
        return _ticket(symbols[0], bars.calendar, terms, strategy, warnings)
    if sized := [key for key in ("side", "quantity", "pct_adv") if given.get(key) is not None]:
        raise InputError(f"The list of orders gives each one's side and quantity. Leave out {_flag(sized[0])}.")
    return _basket(orders, symbols, bars.calendar, given, strategy, warnings)


def is_scenario(source: object) -> bool:
    """Whether a source is a scenario, its file or a shipped name, and not bars."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        is_name = not path.suffix and len(path.parts) == 1 and not path.exists()
        return path.suffix.lower() == ".toml" or is_name or (str(source) in shipped_scenarios() and not path.is_file())
    return isinstance(source, Scenario)


def _overridden(scenario: Scenario, keywords: Mapping[str, Any]) -> Scenario:
    given = {key: value for key, value in keywords.items() if value is not None}
    if scenario.order is None or scenario.market is None:
        raise InputError(f"A plan needs real units, but {scenario.name} has no [order] and [market]. Try desk-order.")
    if stray := [key for key in _BARS_ONLY if key in given]:
        raise InputError(f"{_flag(stray[0])} goes with bars, but {scenario.name} is a scenario. Leave it out.")
    if "pct_adv" in given:
        share = Terms.of({key: given.get(key) for key in ("pct_adv", "quantity")}).pct_adv or given["pct_adv"]
        lot, volume = (
            given.get("lot_size", scenario.order.lot_size),
            given.get("daily_volume", scenario.market.daily_volume),
        )
        given["quantity"] = float(round(volume * share / 100 / lot) * exact(lot))
        del given["pct_adv"]
    if "temporary_impact" in given:
        given["impact_source"] = None
    if "intervals" not in given:  # a shorter time keeps the length of an interval
        seconds = scenario.updated(given | {"intervals": 1}).units.seconds
        given["intervals"] = max(round(scenario.order.intervals * seconds / scenario.units.seconds), 1)
    return scenario.updated(given)


def _ticket(
    history: History, calendar: TradingCalendar, terms: Terms, strategy: str, warnings: list[str] | None
) -> Ticket:
    """Plan one order. One of a list, which has no `warnings` of its own, goes without alternatives."""
    if terms.side == "both":
        raise InputError("A plan is for one order. Give --side sell or --side buy.")
    day = ComingDay.find(history, calendar, terms) if history.days else None
    if day and len(day.starts) and not (terms.start or (terms.end and terms.duration)):
        terms = terms.replace(start=format_clock(day.hours.clock(day.ends[-1])))
    coming = ComingDay.of(history, calendar, terms)
    if day and len(day.starts) and window(terms, coming.market.hours)[0] < day.ends[-1]:
        coming.warnings.append("The order starts before the last bar, so some of its time has passed.")
    scenario = Scenario(strategies=(strategy,), order=coming.order, market=coming.market)
    course = Course.of(scenario, strategy)
    others = None if warnings is None else alternatives(scenario, course)
    cautions = terms.cautions(coming.order.quantity / coming.market.daily_volume, coming.market.half_spread_bps)
    notes = [*(warnings or ()), *coming.warnings, *cautions]
    return Ticket(scenario, course, others, assumptions(scenario, terms, coming), coming.basis, notes)


def _basket(
    orders: PathLike | pd.DataFrame,
    symbols: Sequence[History],
    calendar: TradingCalendar,
    given: Mapping[str, Any],
    strategy: str,
    warnings: list[str],
) -> Basket:
    from execsim.readers.fills.orders import read_orders

    rows = read_orders(orders, calendar.zone)
    known = {history.symbol.casefold(): history for history in symbols} | {each.symbol: each for each in symbols}
    tickets, skipped = [], []
    with progress("Planning", len(rows)) as advance:
        for place, row in zip(rows.index, rows.to_dict("records"), strict=True):
            own = {key: row[key] for key in _IN_A_ROW if pd.notna(row.get(key)) and row[key] != ""}
            own |= {"risk_aversion": None} if "urgency" in own else {}
            try:
                if not (history := known.get(row["symbol"]) or known.get(row["symbol"].casefold())):
                    names = [each.symbol for each in symbols]
                    raise InputError(f"There are no bars of this symbol. {suggest(row['symbol'], names[:1000])}"[:200])
                tickets.append(_ticket(history, calendar, Terms.of({**given, **own}), strategy, None))
            except InputError as error:
                skipped.append((f"{row['symbol']} ({place})", str(error)))
            advance(1)
    if not tickets:
        raise InputError(
            f"No order could be planned. {': '.join(skipped[0])}" if skipped else "The list has no orders."
        )
    if unused := [str(name) for name in rows if name not in ("symbol", "id", *_IN_A_ROW)]:
        warnings.append(f"These columns were not used: {listing(unused)}. Give other limits as flags, for all orders.")
    return Basket(tickets, skipped, warnings + list(rows.attrs.get("warnings", ())))


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
