"""From bars or a scenario to a ticket."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from execsim.errors import InputError, suggest
from execsim.files.reading import PathLike
from execsim.fitting import find_strategy, usual_spelling
from execsim.forecasting.history import History, as_bars
from execsim.model.costs import impact_source
from execsim.model.hours import format_clock
from execsim.model.order import REPLACES, ForecastSettings, OrderSettings, round_to_lots
from execsim.model.settings import NEWEST_VERSION, flag_type, without_none
from execsim.planning.coming import ComingDay
from execsim.planning.plan import ExecutionPlan, alternatives
from execsim.planning.settings import FLAGS, order_settings, read_histories, size_cautions, takes_settings, ticket_basis
from execsim.policy.base import Strategy
from execsim.progress import progress
from execsim.readers.bars import Bars, BarSource
from execsim.readers.calendars import TradingCalendar
from execsim.report.wording import listing
from execsim.scenario.file import as_scenario, shipped_scenarios
from execsim.scenario.schema import Scenario, has_window_curve
from execsim.studies.plan.order_list import OrderListPlan, overlaps, share_cap, share_impact
from execsim.studies.plan.ticket import Ticket, assumptions

_BARS_ONLY = ("exchange", "hours", "tz", "orders", *ForecastSettings.model_fields)
# A list often has a column of percent of volume beside the quantity, for information.
_IN_A_ROW = [key for key in FLAGS if key not in (*_BARS_ONLY, "pct_adv", "model")]


@takes_settings
def plan(
    source: Bars | BarSource | Scenario,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    symbol: str | None = None,
    orders: PathLike | pd.DataFrame | None = None,
    strategy: str | Strategy = "optimal",
    **keywords: Any,
) -> Ticket | OrderListPlan:
    """Say how to work an order on the coming day, and what it will cost.

    `source` is bars, or a scenario whose keys the keywords override. With `orders`, a table of symbols, sides and
    quantities, each row gets a plan. Rows that trade one symbol at the same time share their impact and their cap.
    """
    name, given = usual_spelling(strategy), without_none(keywords)
    if is_scenario(source):
        beside = {"exchange": exchange, "hours": hours, "tz": tz, "symbol": symbol, "orders": orders}
        scenario = _overridden(as_scenario(source), given | beside).replace(strategies=[name])  # type: ignore[arg-type]
        unpriced = size_cautions(0.0, scenario.units.half_spread)
        chosen = ExecutionPlan.of(scenario, name)
        return Ticket(scenario, chosen, alternatives(scenario, chosen), assumptions(scenario), scenario.name, unpriced)
    settings = order_settings(given)
    find_strategy(name)
    bars = as_bars(source, exchange, hours, tz, symbol)  # type: ignore[arg-type]
    if orders is None and len(bars.symbols) > 1:
        raise InputError(f"These are bars of {listing(bars.symbols[:8])}. Give --symbol, or a list with --orders.")
    symbols, warnings = read_histories(settings, bars)
    assert bars.calendar
    if orders is None:
        return _ticket(*_placed(symbols[0], bars.calendar, settings, name), warnings)
    if sized := [key for key in ("side", "quantity", "pct_adv") if key in given]:
        raise InputError(f"The list of orders gives each one's side and quantity. Leave out {_flag(sized[0])}.")
    return _plan_list(orders, symbols, bars.calendar, given, name, warnings)


def is_scenario(source: object) -> bool:
    """Whether a source is a scenario, its file or a shipped name, and not bars."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        is_name = not path.suffix and len(path.parts) == 1 and not path.exists()
        return path.suffix.lower() == ".toml" or is_name or (str(source) in shipped_scenarios() and not path.is_file())
    return isinstance(source, Scenario)


def _overridden(scenario: Scenario, keywords: Mapping[str, Any]) -> Scenario:
    given = without_none(keywords)
    if scenario.order is None or scenario.market is None:
        raise InputError(f"A plan needs real units, but {scenario.name} has no [order] and [market]. Try desk-order.")
    if stray := [key for key in _BARS_ONLY if key in given]:
        raise InputError(f"{_flag(stray[0])} goes with bars, but {scenario.name} is a scenario. Leave it out.")
    if "pct_adv" in given:
        share = order_settings({key: given.get(key) for key in ("pct_adv", "quantity")}).pct_adv or given["pct_adv"]
        volume = given.get("daily_volume", scenario.market.daily_volume)
        given["quantity"] = round_to_lots(volume * share / 100, given.get("lot_size", scenario.order.lot_size))
        del given["pct_adv"]
    if "temporary_impact" in given:
        given["impact_source"] = None
    if "model" in given and not has_window_curve(scenario):  # it has no desk figures to keep
        scenario = scenario.replace(version=NEWEST_VERSION)
    if "intervals" not in given:  # a shorter time keeps the length of an interval
        seconds = scenario.updated(given | {"intervals": 1}).units.seconds
        given["intervals"] = max(round(scenario.units.problem.intervals * seconds / scenario.units.seconds), 1)
    basis = ticket_basis(OrderSettings.model_construct(**given), scenario.forecast)
    return scenario.updated(given).replace(forecast=basis)


class _Placed(NamedTuple):
    """An order on the coming day, before it is planned."""

    scenario: Scenario
    settings: OrderSettings
    coming: ComingDay


def _placed(history: History, calendar: TradingCalendar, settings: OrderSettings, strategy: str) -> _Placed:
    if settings.side == "both":
        raise InputError("A plan is for one order. Give --side sell or --side buy.")
    day = ComingDay.find(history, calendar, settings) if history.days else None
    if day and len(day.starts) and not (settings.start or (settings.end and settings.duration)):
        settings = settings.replace(start=format_clock(day.hours.clock(day.ends[-1])))
    coming = ComingDay.of(history, calendar, settings)
    scenario = coming.scenario(settings, [strategy], coming.day.date)
    if day and len(day.starts) and scenario.units.start_seconds < day.ends[-1]:
        coming.warnings.append("The order starts before the last bar, so some of its time has passed.")
    return _Placed(scenario, settings, coming)


def _ticket(
    scenario: Scenario, settings: OrderSettings, coming: ComingDay, warnings: list[str] | None = None
) -> Ticket:
    """Plan one order. One of a list, which has no `warnings` of its own, goes without alternatives."""
    chosen, market = ExecutionPlan.of(scenario, scenario.strategies[0]), coming.market
    others = None if warnings is None else alternatives(scenario, chosen)
    cautions = size_cautions(scenario.units.share_of_volume, market.half_spread_bps)
    notes = [*(warnings or ()), *coming.warnings, *cautions]
    average = settings.daily_volume or coming.forecast.trailing_volume
    return Ticket(scenario, chosen, others, assumptions(scenario, settings, coming), coming.basis, notes, average)


def _plan_list(
    orders: PathLike | pd.DataFrame,
    symbols: Sequence[History],
    calendar: TradingCalendar,
    given: Mapping[str, Any],
    strategy: str,
    warnings: list[str],
) -> OrderListPlan:
    from execsim.readers.fills.orders import read_orders

    rows = read_orders(orders, calendar.zone, settings={key: flag_type(OrderSettings, key) for key in _IN_A_ROW})
    if "duration" in rows:  # a word there is a time in force, such as DAY
        rows["duration"] = rows["duration"].where(rows["duration"].str.contains(r"\d"))
    keys = [key for key in _IN_A_ROW if key in rows and rows[key].notna().any()]
    known = {history.symbol.casefold(): history for history in symbols} | {each.symbol: each for each in symbols}
    groups: dict[tuple[str, str], dict[str, _Placed]] = defaultdict(dict)
    tickets: list[Ticket] = []
    skipped: list[tuple[str, str]] = []

    @contextmanager
    def skipping(label: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            skipped.append((label, str(error)))

    for place, row in zip(rows.index, rows.to_dict("records"), strict=True):
        own = {key: row[key] for key in keys if pd.notna(row.get(key)) and row[key] != ""}
        with skipping(label := f"{row['symbol']} ({place})"):
            if not (history := known.get(row["symbol"]) or known.get(row["symbol"].casefold())):
                names = [each.symbol for each in symbols]
                raise InputError(f"There are no bars of this symbol. {suggest(row['symbol'], names[:1000])}"[:200])
            settings = order_settings({**given, **{REPLACES[key]: None for key in own.keys() & REPLACES}, **own})
            groups[history.symbol, row["side"]][label] = _placed(history, calendar, settings, strategy)
    with progress("Planning", sum(map(len, groups.values()))) as advance:
        for (symbol, side), group in groups.items():
            capped = {}
            for label, placed in group.items():
                with skipping(label):
                    capped[label] = share_cap(placed.scenario, [each.scenario for each in group.values()])
            if any(overlaps(one.units, other.units) for one, other in combinations(capped.values(), 2)):
                warnings.append(
                    f"Rows that {side} {symbol} at the same time share their impact, and any cap. A row keeps its "
                    "part of the cap to its own end, so split a row that outlasts the others."
                )
            if side == "sell" and groups.get((symbol, "buy")):
                warnings.append(f"The list both buys and sells {symbol}, and each side pays in full. Net them first.")
            with skipping(", ".join(capped)):
                shared = zip(capped, share_impact(list(capped.values()), strategy), strict=True)
                tickets += [_ticket(*group[label]._replace(scenario=scenario)) for label, scenario in shared]
            advance(len(group))
    if not tickets:
        raise InputError(
            f"No order could be planned. {': '.join(skipped[0])}" if skipped else "The list has no orders."
        )
    if used := [key for key in keys if key not in ("side", "quantity")]:
        warnings.append(f"These columns set each row's order, in place of any flag: {listing(used)}.")
    if unused := [str(name) for name in rows if name not in ("symbol", "id", *keys)]:
        warnings.append(
            f"These columns were not used: {listing(unused)}. To set a row's limit, head a column with its key "
            "and write it as for the flag, such as 0.1 under max_participation."
        )
    warnings += rows.attrs.get("warnings", ())
    return OrderListPlan(tickets, skipped, warnings, impact_source(order_settings(given)))


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
