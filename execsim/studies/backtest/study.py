"""Walk forward through bars: calibrate on earlier days, replay the day, move on."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from execsim.errors import InputError
from execsim.files.reading import PathLike
from execsim.fitting import Strategies
from execsim.forecasting.days import usual_hours
from execsim.forecasting.history import History, as_bars, split_factor
from execsim.model.hours import format_duration
from execsim.model.order import MODELS, OrderSettings
from execsim.model.settings import Integer, without_none
from execsim.model.timeline import checked_window
from execsim.planning.settings import (
    SPLIT_POWERS,
    chosen_strategies,
    count_intervals,
    order_settings,
    read_histories,
    takes_settings,
)
from execsim.readers.bars import Bars, BarSource
from execsim.readers.fills.symbols import matching_symbols
from execsim.report.wording import count, listing
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario, Simulation, folder_of, version_warnings
from execsim.studies.backtest.period import WARM_UP, Fitting, Setup, orders_on, replay_period
from execsim.studies.backtest.result import BacktestResult
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.runner import Job, Runner

Skip = tuple[str, str, str]
"""A symbol, a date and a reason."""


class _Fits(Simulation):
    refit: Annotated[Integer, Field(ge=1)]


@takes_settings
def backtest(
    bars: Bars | BarSource,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    symbol: str | None = None,
    scenario: Scenario | PathLike | None = None,
    strategies: Strategies | None = None,
    refit: int | None = None,
    fit_paths: int | None = None,
    seed: int | None = None,
    decisions: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    cells: PathLike | None = None,
    **keywords: Any,
) -> BacktestResult:
    """Work an order on every day of every symbol, with each strategy, and compare the strategies.

    By default the order sells 5% of trailing daily volume under the desk model, deciding every five minutes.
    Estimates rest on the 20 days before, and policies are refitted when the day has drifted from theirs, and at
    least every 60 days (20 under the classic model). A `scenario` replaces those
    defaults with its model, order, fees, impact and strategies, scaled to each day's market. Finished work is
    kept in the folder `cells`, if one is given.
    """
    base = None if scenario is None else as_scenario(scenario)
    settings = order_settings(keywords, base)
    model = MODELS[settings.model]
    given = {"refit": model.refit_days if refit is None else refit, "fit_paths": fit_paths, "seed": seed}
    fits = _Fits.from_dict((base.simulation.to_dict() if base else {}) | without_none(given))
    names = chosen_strategies(base.strategies if base and strategies is None else strategies)
    plugins = tuple(Plugin.strategy(name, folder_of(base)) for name in names)
    fitting = Fitting(plugins, fits.fit_paths, fits.seed)
    runner = Runner(workers, scheduler, cells)
    bars = as_bars(bars, exchange, hours, tz, symbol)
    is_own = bool(
        base and base.order and len(bars.symbols) == 1 and matching_symbols([base.order.symbol], bars.symbols)
    )
    settings = order_settings(keywords, base, same_symbol=is_own)
    symbols, warnings = read_histories(settings, bars)
    if base and base.forecast and is_own:  # the flags count the first day's shares, and a ticket those of its own day
        factor = split_factor(symbols[0].jumps, base.forecast.date or dt.date.max, ended=True)
        carried = {
            key: power for key, power in SPLIT_POWERS.items() if settings.gives(key) and keywords.get(key) is None
        }
        settings = settings.replace(**{key: getattr(settings, key) / factor**power for key, power in carried.items()})
    warnings += version_warnings(base) if base else []
    if base and base.order and base.order.limit_price:
        warnings.append("The scenario's limit_price belongs to one day, so it is left out.")
    if cut := [each for each in symbols if model.slices == "worked" and each.days and each.days[-1].ends_early]:
        warnings.append(
            f"The bars of {listing([each.symbol for each in cut[:5]])} stop during their last day, which is replayed "
            "as a halt. If the file was only saved early, take that day out."
        )
    usual = usual_hours(day.hours for history in symbols for day in history.days)
    start, end = checked_window(settings, usual)
    intervals = count_intervals(settings, end - start, usual.seconds, min(bars.bar_sizes.values()))
    _check_bar_sizes(bars, end - start, settings.intervals or model.intervals or 1)

    skipped: list[Skip] = []
    work = [
        Job(f"{part.symbol} from {dates[0]}", replay_period, (part, dates, settings, fitting, decisions))
        for history in symbols
        for part, dates in periods(history, settings, fits.refit, skipped)
    ]
    answers = runner.map("Replaying", work)
    for job, answer in zip(work, answers, strict=True):
        skipped += [(job.arguments[0].symbol, date, reason) for date, reason in answer["skipped"]] if answer else []
    replayed = [answer for answer in answers if answer and answer["days"] is not None]
    if not replayed:
        raise InputError(runner.failures[0].error if runner.failures else _why_no_day(skipped, symbols, settings))
    days = pd.concat([answer["days"] for answer in replayed], ignore_index=True)
    spreads = Counter(source for answer in replayed for source in answer["spreads"])
    first = next(history for history in symbols if history.symbol == days["symbol"][0])
    example = orders_on(first, [days["date"][0].date()], settings)[0][0].units
    return BacktestResult(
        Setup(settings, fitting, fits.refit, usual, (start, end), intervals, example, spreads, bars.synthetic),
        days=days,
        steps=[(answer["days"], answer["decisions"]) for answer in replayed],
        skipped=pd.DataFrame(sorted(skipped), columns=["symbol", "date", "reason"]).astype({"date": "datetime64[ns]"}),
        warnings=warnings,
        failures=runner.failures,
    )


def periods(
    history: History, settings: OrderSettings, refit: int, skipped: list[Skip]
) -> list[tuple[History, list[dt.date]]]:
    """Return the dates of each refit period with the history that they need, and add the others to `skipped`."""
    if not history.days:
        skipped.append((history.symbol, "NaT", "no bar within the market's hours"))
    ready = []
    for day in history.days:
        if history.usable_before(day.date) < settings.lookback:
            skipped.append((history.symbol, day.date.isoformat(), day.fault or WARM_UP))
        # An instant slice fills even in a halt, so such a model leaves out a day with a gap in its bars.
        elif day.fault and not (MODELS[settings.model].slices == "worked" and len(day.starts)):
            skipped.append((history.symbol, day.date.isoformat(), day.fault))
        else:
            ready.append(day.date)
    runs = [ready[first : first + refit] for first in range(0, len(ready), refit)]
    return [(history.behind(dates[0], dates[-1], settings.lookback), dates) for dates in runs]


def _check_bar_sizes(bars: Bars, seconds: float, intervals: int) -> None:
    coarsest = max(bars.bar_sizes, key=lambda symbol: bars.bar_sizes[symbol])
    size = bars.bar_sizes[coarsest]
    if size * intervals > seconds:
        fewer = f", or at most --intervals {seconds // size:.0f}" if seconds >= 2 * size else ""
        raise InputError(
            f"The bars of {coarsest} last {format_duration(size)}, which is coarser than the order's intervals of "
            f"{format_duration(seconds / intervals)}. Give finer bars{fewer}."
        )


def _why_no_day(skipped: list[Skip], symbols: Sequence[History], settings: OrderSettings) -> str:
    usable = max(len(history.usable) for history in symbols)
    if usable > settings.lookback:
        faulty = {(history.symbol, day.date.isoformat()) for history in symbols for day in history.days if day.fault}
        reasons = Counter(reason for *day, reason in skipped if reason != WARM_UP and tuple(day) not in faulty)
        return f"No day could be replayed: {reasons.most_common(1)[0][0].rstrip('.')}."
    message = (
        f"The bars have {count(usable, 'usable day')}, but the first {settings.lookback:,} only serve to calibrate. "
        f"Give more days{f', or at most --lookback {usable - 1}' if usable > 1 else ''}."
    )
    if faults := [skip for skip in skipped if skip[2] != WARM_UP]:
        message += (
            f" Too little data left out {count(len(faults), 'day')}, such as {faults[0][1]} ({faults[0][2]}); "
            "check --exchange or --hours, and --tz."
        )
    return message
