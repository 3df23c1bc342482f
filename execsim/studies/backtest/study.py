"""Walk forward through bars: calibrate on earlier days, replay the day, move on."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import pandas as pd
from pydantic import Field

from execsim.data.bars import Bars, BarSource
from execsim.data.days import hours_text, usual_hours
from execsim.data.history import History, as_bars, data_warnings, histories
from execsim.data.terms import Terms
from execsim.errors import InputError
from execsim.files import PathLike
from execsim.model.hours import format_duration
from execsim.model.order import Market, Order
from execsim.model.settings import Integer, Settings
from execsim.model.units import Units
from execsim.report.wording import count
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario
from execsim.studies.backtest.period import Fitting, replay_period
from execsim.studies.backtest.result import BacktestResult
from execsim.studies.backtest.setup import WARM_UP, Setup
from execsim.studies.calibrate.study import strategy_names
from execsim.studies.cells.plugins import Plugin
from execsim.studies.cells.runner import Cell, Runner

REFIT = 20

Skip = tuple[str, str, str]
"""A symbol, a date and a reason."""


class _Cadence(Settings):
    refit: Annotated[Integer, Field(ge=1)]


def backtest(
    bars: Bars | BarSource,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    symbol: str | None = None,
    scenario: Scenario | PathLike | None = None,
    strategies: Sequence[str] | str | None = None,
    side: str | None = None,
    quantity: float | None = None,
    pct_adv: float | None = None,
    intervals: int | None = None,
    start: str | None = None,
    end: str | None = None,
    duration: str | None = None,
    risk_aversion: float | None = None,
    urgency: str | None = None,
    target_bps: float | None = None,
    lot_size: float | None = None,
    max_participation: float | None = None,
    temporary_impact: float | None = None,
    permanent_impact: float | None = None,
    half_spread_bps: float | None = None,
    fee_bps: float | None = None,
    daily_volume: float | None = None,
    volume_unit: float | None = None,
    lookback: int | None = None,
    splits: str | None = None,
    refit: int | None = None,
    fit_paths: int | None = None,
    seed: int | None = None,
    decisions: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    cells: PathLike | None = None,
) -> BacktestResult:
    """Work an order on every day of every symbol, with each strategy, and compare the strategies.

    By default the order sells 5% of trailing daily volume in 13 intervals, estimates rest on the 20 days before,
    and policies are refitted every 20 days. A `scenario` replaces those defaults with its order, charges, impact
    and strategies, scaled to each day's market. Finished work is kept in the folder `cells`, if one is given.
    """
    keywords = dict(locals())
    base = None if scenario is None else as_scenario(scenario)
    terms = Terms.among(keywords, base)
    refit = _Cadence(refit=REFIT if refit is None else refit).refit
    runner = Runner(workers, scheduler, cells)
    bars = as_bars(bars, exchange, hours, tz, symbol)
    symbols = histories(bars, terms)
    nominal = _nominal(terms, symbols)
    changes = {"fit_paths": fit_paths, "seed": seed}
    chosen = (base or nominal).updated({key: value for key, value in changes.items() if value is not None})
    if strategies is not None or not base:
        chosen = chosen.replace(strategies=strategy_names(strategies))
    plugins = tuple(Plugin.strategy(name, chosen._folder) for name in chosen.strategies)
    fitting = Fitting(plugins, chosen.simulation.fit_paths, chosen.simulation.seed)
    _check(bars, symbols, terms, nominal.units)

    skipped: list[Skip] = []
    work = [cell for history in symbols for cell in _periods(history, terms, refit, fitting, decisions, skipped)]
    answers = runner.map("Replaying", work)
    for cell, answer in zip(work, answers, strict=True):
        skipped += [(cell.arguments[0], date, reason) for date, reason in answer["skipped"]] if answer else []
    replayed = [answer for answer in answers if answer and answer["days"] is not None]
    if not replayed:
        raise InputError(runner.failures[0].error if runner.failures else _why_no_day(skipped, symbols, terms))
    return BacktestResult(
        Setup(terms, chosen.strategies, nominal.units, refit, fitting.paths, fitting.seed, bars.synthetic),
        days=pd.concat([answer["days"] for answer in replayed], ignore_index=True),
        decisions=pd.concat([answer["decisions"] for answer in replayed], ignore_index=True),
        skipped=pd.DataFrame(sorted(skipped), columns=["symbol", "date", "reason"]).astype({"date": "datetime64[ns]"}),
        warnings=data_warnings(bars, terms, symbols),
        failures=runner.failures,
    )


def _nominal(terms: Terms, symbols: Sequence[History]) -> Scenario:
    """An order of any size on a usual day. It refuses a window outside the hours, and says what the terms imply."""
    timing = {key: getattr(terms, key) for key in ("intervals", "start", "end", "duration", "risk_aversion", "urgency")}
    hours = hours_text(usual_hours(day.hours for history in symbols for day in history.days))
    market = Market(price=1, daily_volatility=0.01, daily_volume=1, hours=hours)
    return Scenario(order=Order(symbol="any", side="sell", quantity=1, **timing), market=market)


def _check(bars: Bars, symbols: Sequence[History], terms: Terms, usual: Units) -> None:
    coarsest = max(bars.bar_sizes, key=lambda symbol: bars.bar_sizes[symbol])
    size = bars.bar_sizes[coarsest]
    if size * terms.intervals > usual.seconds:
        fewer = f", or at most --intervals {usual.seconds // size:.0f}" if usual.seconds >= 2 * size else ""
        raise InputError(
            f"The bars of {coarsest} last {format_duration(size)}, which is coarser than the order's intervals of "
            f"{format_duration(usual.seconds / terms.intervals)}. Give finer bars{fewer}."
        )
    for key in ("temporary_impact", "permanent_impact", "daily_volume"):
        if getattr(terms, key) and len(symbols) > 1:
            mend = ", or put it in a --scenario, whose impact is scaled to each market" if "impact" in key else ""
            raise InputError(f"{key} is a figure of one symbol, but there are {len(symbols):,}. Give --symbol{mend}.")


def _periods(
    history: History, terms: Terms, refit: int, fitting: Fitting, decisions: bool, skipped: list[Skip]
) -> list[Cell]:
    """Return a cell for each refit period, and add the days that are in none to `skipped`."""
    if not history.days:
        skipped.append((history.symbol, "NaT", "no bar within the market's hours"))
    ready = []
    for day in history.days:
        reason = day.fault or (WARM_UP if history.usable_before(day.date) < terms.lookback else None)
        if reason:
            skipped.append((history.symbol, day.date.isoformat(), reason))
        else:
            ready.append((day, history.forecast(day.date, terms.lookback)))
    periods = [ready[first : first + refit] for first in range(0, len(ready), refit)]
    return [
        Cell(
            f"{history.symbol} from {days[0][0].date}", replay_period, (history.symbol, days, terms, fitting, decisions)
        )
        for days in periods
    ]


def _why_no_day(skipped: list[Skip], symbols: Sequence[History], terms: Terms) -> str:
    usable = max(len(history.usable) for history in symbols)
    if usable > terms.lookback:
        faulty = {(history.symbol, day.date.isoformat()) for history in symbols for day in history.days if day.fault}
        reasons = Counter(reason for *day, reason in skipped if reason != WARM_UP and tuple(day) not in faulty)
        return f"No day could be replayed: {reasons.most_common(1)[0][0].rstrip('.')}."
    message = (
        f"The bars have {count(usable, 'usable day')}, but the first {terms.lookback:,} only serve to calibrate. "
        f"Give more days{f', or at most --lookback {usable - 1}' if usable > 1 else ''}."
    )
    if faults := [skip for skip in skipped if skip[2] != WARM_UP]:
        message += (
            f" Too little data left out {count(len(faults), 'day')}, such as {faults[0][1]} ({faults[0][2]}); "
            "check --exchange or --hours, and --tz."
        )
    return message
