"""From fills, and bars if there are any, to what each order cost."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.forecasting.history import as_bars
from execsim.model.order import OrderSettings
from execsim.planning.settings import order_settings
from execsim.policy.base import Strategy
from execsim.progress import progress
from execsim.readers.bars import Bars, BarSource
from execsim.readers.calendars import TradingCalendar, trading_calendar
from execsim.readers.fills.orders import read_orders
from execsim.readers.fills.reader import Fills, FillSource, read_fills
from execsim.readers.fills.symbols import matching_symbols
from execsim.readers.tables.notes import warnings_from
from execsim.readers.tables.zones import Times, find_zone, to_utc
from execsim.report.wording import count, listing
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario, version_warnings
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.review import across, checks, costs, luck
from execsim.studies.review.grouping import SIMULATED, group, on_the_clock, with_traded
from execsim.studies.review.result import Review
from execsim.studies.review.tape import BarIndex, Sessions, dates_without_calendar

_FROM_BARS = [
    *(f"{name}_price" for name in (*costs.BENCHMARKS, "decision", *(f"after_{n}m" for n in costs.MARKOUTS))),
    *("participation", "share_of_day", "first_bar", "last_bar", "risk"),
]
_EARLIEST = np.timedelta64(14, "h")
"""How long before its open a trading day may begin."""
# A scenario lends its costs and its urgency. The size and the time are each order's own.
_NOT_LENT = dict.fromkeys(("duration", "start", "end", "intervals", "target_bps", "max_participation", "max_child"))


def review(
    fills: FillSource,
    bars: Bars | BarSource | None = None,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    symbol: str | None = None,
    orders: PathLike | pd.DataFrame | None = None,
    fills_tz: str | None = None,
    fills_columns: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    by: Sequence[str] | str | None = None,
    strategy: str | Strategy = "optimal",
    scenario: Scenario | PathLike | None = None,
    replays: int = 100,
    multiplier: float | None = None,
    volume_unit: float | None = None,
) -> Review:
    """Gather fills into parent orders, and say what each cost and why.

    With `bars` come the benchmarks, and for the `replays` largest orders the range that a plan with `strategy` would
    have given, under the costs of `scenario` if there is one. An order that `trade` worked is
    judged against its own ticket. `orders` lists decision times and ordered sizes. An
    order that the bars do not fit keeps its totals, and its `problem` says why.
    """
    given, lender = {"multiplier": multiplier, "volume_unit": volume_unit}, as_scenario(scenario) if scenario else None
    settings, plugin = order_settings(given, lender), Plugin.strategy(strategy)
    if not isinstance(replays, int) or replays < 0:
        raise InputError(f"--replays cannot be {replays}. Give a number of orders, from 0 up.")
    if bars is not None:
        bars = as_bars(bars, exchange, hours, tz, symbol)
        bars.trading_days()  # refuses bars without a calendar
    calendar = trading_calendar(exchange, hours, tz or fills_tz) if bars is None else bars.calendar
    zone = calendar.zone if calendar else find_zone(fills_tz) if fills_tz else None
    formats: dict[str, Any] = {"tz": fills_tz, "date_order": date_order, "decimal": decimal, "encoding": encoding}

    with progress("Reading the fills"):
        listed = None if orders is None else read_orders(orders, zone, **formats)
        read = read_fills(fills, zone, columns=fills_columns, orders=listed, **formats)
    warnings = list(read.warnings)
    frame = on_the_clock(_of_symbol(read, symbol, bars, listed), read.traded, zone)
    is_local = zone is None and (read.zone_assumed or _is_all_simulated(read))
    frame = frame.assign(date=_dates(frame["time"].to_numpy(), calendar, dt.UTC if is_local else zone))
    if orders is not None:
        listed = read_orders(orders, zone, on=_only_date(frame), **formats)
        warnings += listed.attrs["warnings"]
        if symbol:
            listed = listed[listed["symbol"].isin(matching_symbols(listed["symbol"].tolist(), [symbol]))]
    frame, table = group(frame, listed, zone or dt.UTC, warnings)
    table = with_traded(table, frame, read.traded, zone or dt.UTC, add_idle=orders is None and not symbol)
    table = _timed(table, calendar, zone, warnings)
    table["side"] = np.where(table["sign"] > 0, "sell", "buy")
    table["multiplier"] = multiplier or table["multiplier"].fillna(settings.multiplier)

    if lender:
        table = table.assign(scenario=None, ticket=None)

    def settings_for(row: luck.Row) -> OrderSettings:
        own = Scenario.from_dict(row["scenario"]) if row["scenario"] else lender
        if own and row["ticket"]:
            return order_settings(given | {"quantity": own.units.quantity}, own, same_symbol=True)
        is_own = bool(own and own.order and matching_symbols([row["symbol"]], [own.order.symbol]))
        return order_settings(given, own, same_symbol=is_own).replace(**_NOT_LENT, fee_bps=0.0)

    tape, figures = None, pd.DataFrame(np.nan, table.index, _FROM_BARS)
    if bars is not None and calendar:
        # One unit serves all the bars, so the tickets' holds only if they agree.
        lent = table if lender and lender.forecast else table[table["scenario"].notna()]
        if len(units := {settings_for(row).volume_unit for row in lent.to_dict("records")}) == 1:
            given["volume_unit"] = volume_unit = units.pop()
        warnings += warnings_from(bars.notes, volume_is_settled=bool(volume_unit))
        warnings += ["The bars are synthetic, so none of this says anything about a real market."] * bars.synthetic
        moments = [frame["time"], table["arrived"].dropna(), bars.frame["start"].dt.tz_convert(None)]
        tape = BarIndex(bars, Sessions(calendar, pd.concat(moments).to_numpy("datetime64[ns]")), volume_unit or 1.0)
        frame, table = _checked(frame, table, bars, tape, read, fills_tz, warnings)
        if len(priced := table[(table["problem"] == "") & table["arrived"].notna()]):
            figures = costs.market_figures(priced, tape).reindex(table.index)
    table = costs.with_costs(table.assign(**figures, problem=table.get("problem", "")))

    is_priced = table["arrival_bps"].notna()
    judged = table[is_priced].nlargest(replays, "value")
    plans = pd.DataFrame(columns=luck.COLUMNS)
    if bars is not None and tape and len(judged):
        plans = luck.skill_or_luck(judged, frame, bars, tape, settings_for, plugin, warnings)
        if len(judged) < is_priced.sum():
            warnings.append(f"Only the {count(replays, 'largest order')} were set against a plan (--replays).")
    table = table.join(plans.astype(float))
    table["judged_bps"] = table["judged_bps"].fillna(table["arrival_bps"])
    table["outlier"] = across.outliers(table)
    warnings += _cautions(table) + (version_warnings(lender) if lender else [])
    names = [name.strip() for name in by.split(",")] if isinstance(by, str) else list(by or ())
    summary = across.summary(table[is_priced if is_priced.any() else table["fills"] > 0], names)
    shown_in = None if is_local else zone or dt.UTC
    return Review(table, summary, frame, read, tape, shown_in, plugin.name, warnings, has_list=orders is not None)


def _of_symbol(read: Fills, symbol: str | None, bars: Bars | None, listed: pd.DataFrame | None) -> pd.DataFrame:
    """Name fills that have no symbol, if only one is in question, and keep those of `symbol`."""
    frame, known = read.frame, bars.symbols if bars is not None else [] if listed is None else [*set(listed["symbol"])]
    if (frame["symbol"] == "").all() and (symbol or len(known) == 1):
        return frame.assign(symbol=frame["symbol"] + (symbol or known[0]))
    if not symbol:
        return frame
    names = sorted(set(frame["symbol"]))
    if not (own := matching_symbols(names, [symbol])):
        raise InputError(f"{read.name} has no fills of {symbol}, only of {listing(names[:8])}. Check --symbol.")
    return frame[frame["symbol"].isin(own)].reset_index(drop=True)


def _is_all_simulated(read: Fills) -> bool:
    return bool(read.frame["order_id"].isin([order.id for order in read.traded if order.is_simulated]).all())


def _dates(times: Times, calendar: TradingCalendar | None, zone: dt.tzinfo | None) -> Times:
    if calendar is None:
        return dates_without_calendar(times, zone)
    sessions = Sessions(calendar, times)
    days = sessions.day_of(times)
    is_holiday = sessions.opens[days] - times > _EARLIEST
    return np.where(is_holiday, dates_without_calendar(times, calendar.zone), sessions.dates[days])


def _only_date(fills: pd.DataFrame) -> dt.date | None:
    return fills["date"].iloc[0].date() if fills["date"].nunique() == 1 else None


def _timed(
    table: pd.DataFrame, calendar: TradingCalendar | None, zone: dt.tzinfo | None, warnings: list[str]
) -> pd.DataFrame:
    """Settle when each order arrived: as listed, else at its first fill, else when it was decided, else on its date."""
    late = (table["arrived"] > table["start"]) | (table["decided"] > table["start"])
    if late.any():
        warnings.append(
            f"Orders: {count(int(late.sum()), 'order')} had fills before the listed time, which was ignored (first "
            f"at {table['place'][late].iloc[0]}). Check the list's time zone."
        )
    dates = table["listed_date"].fillna(table["date"].iloc[0] if table["date"].nunique() == 1 else pd.NaT)
    mornings = pd.Series(to_utc(dates.to_numpy(), zone or dt.UTC), table.index)
    arrived = table["arrived"].mask(late).fillna(table["start"]).fillna(table["decided"]).fillna(mornings)
    table = table.assign(arrived=arrived, decided=table["decided"].mask(table["decided"] > table["start"]))
    if (idle := table["date"].isna() & arrived.notna()).any():
        table.loc[idle, "date"] = _dates(arrived[idle].to_numpy(), calendar, zone or dt.UTC)
    if over := int((table["quantity"] > table["ordered"] * (1 + 1e-9)).sum()):
        warnings.append(f"Orders: {count(over, 'order')} filled more than was listed; what filled counts.")
    return table


def _checked(
    fills: pd.DataFrame,
    table: pd.DataFrame,
    bars: Bars,
    tape: BarIndex,
    read: Fills,
    fills_tz: str | None,
    warnings: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Find each fill's bar, and each order's `problem`."""
    names = table["symbol"].unique().tolist()
    pairs = matching_symbols(names, tape.symbols)
    is_named = any(note.topic == "symbol" and note.text.startswith("from ") for note in bars.notes) or not bars.notes
    if not pairs and not table["is_simulated"].all() and len(names) == len(tape.symbols) == 1 and not is_named:
        pairs = {names[0]: tape.symbols[0]}
        warnings.append(
            f"The fills are of {names[0]} and the bars' file is {tape.symbols[0]}; these were taken to be one."
        )
    table = table.assign(code=pd.Index(tape.symbols).get_indexer(pd.Index(table["symbol"].map(pairs))))
    codes = table["code"].mask(table["is_simulated"], -1).to_numpy()[fills["order"]]
    fills = fills.assign(code=codes, bar=tape.bar_of(codes, fills["time"].to_numpy()))
    zone = checks.better_zone(fills, tape, find_zone(fills_tz) if fills_tz else tape.sessions.zone)
    hint = ""
    if zone and (read.zone_assumed or fills_tz):
        hint = f" The fills' times fit the bars far better in {zone}: give --fills-tz {zone}."
    elif zone:
        hint = " The fills fit the bars far better some hours away. Check the zones of both (--tz for the bars)."
    problems = checks.problems(table, fills, tape, hint)
    if hint and read.zone_assumed:
        problems = problems.mask((problems == "") & (table["fills"] > 0), hint.strip())
    elif hint:
        warnings.append(hint.strip())
    return fills, table.assign(problem=problems.mask(table["is_simulated"], SIMULATED))


def _cautions(table: pd.DataFrame) -> list[str]:
    cautions = []
    if len(currencies := sorted(set(table["currency"]) - {""})) > 1:
        cautions.append(f"The orders are in {listing(currencies[:6])}, which totals and weights add up unconverted.")
    if (most := table["participation"].max()) > 1 and math.isfinite(most):
        cautions.append(
            f"An order is {most:.3g} times the volume of its bars. If they count lots, give --volume-unit; if they "
            "cover one venue, participation and the plan's impact are too high."
        )
    return cautions
