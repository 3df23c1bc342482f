"""From bars, and fills if there are any, to a scenario."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from typing import Any

from execsim.data.bars import Bars, BarSource
from execsim.data.fills.children import child_orders
from execsim.data.fills.reader import Fills, FillSource, read_fills
from execsim.data.fills.regression import FEWEST_DAYS, ImpactFit, fit_impact
from execsim.data.forecast import Forecast
from execsim.data.history import History, as_bars, data_warnings, histories
from execsim.data.terms import Terms
from execsim.errors import InputError
from execsim.model.arrays import Array
from execsim.model.order import Market, Order
from execsim.model.units import RULE_OF_THUMB, Units
from execsim.report.wording import count, listing
from execsim.scenario.schema import Scenario
from execsim.studies.calibrate.result import NOT_IDENTIFIED, Calibration

STRATEGIES = ("uniform", "vwap", "n1", "ps:6", "optimal")
_FEW_DAYS = 10


def calibrate(
    bars: Bars | BarSource,
    *,
    exchange: str | None = None,
    hours: str | None = None,
    tz: str | None = None,
    symbol: str | None = None,
    fills: FillSource | Fills | None = None,
    fills_tz: str | None = None,
    fills_columns: str | None = None,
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
) -> Calibration:
    """Estimate the next day's market from the last `lookback` (20) usable days of one symbol's bars.

    The result's `scenario` holds that market and an order: by default a sale of 5% of daily volume in 13
    intervals. Impact is what you give, else a regression on `fills`, else the rule of thumb.
    """
    terms = Terms.among(locals())
    if terms.side == "both":
        raise InputError("A scenario holds one order. Give --side sell or --side buy.")
    bars = as_bars(bars, exchange, hours, tz, symbol)
    if len(bars.symbols) > 1:
        raise InputError(f"A scenario holds one symbol, but these are {listing(bars.symbols[:8])}. Give --symbol.")
    (history,) = histories(bars, terms)
    warnings = data_warnings(bars, terms, [history])
    forecast = _latest_forecast(history, terms, warnings)
    order = terms.order(history.symbol, forecast)
    market = _rounded(terms.market(float(history.days[-1].closes[-1]), forecast), forecast)
    market = market.replace(impact_source="the figures that you gave" if terms.temporary_impact else None)
    fit = None
    if fills is not None and bars.calendar:
        if not isinstance(fills, Fills):
            fills = read_fills(fills, bars.calendar.zone, tz=fills_tz, columns=fills_columns)
        warnings += fills.warnings
        children = child_orders(fills, history, bars.calendar, forecast, warnings)
        fit = fit_impact(children, market, terms.half_spread_bps)
        market = _with_fit(order, market, fit, terms, warnings)
    market = market.replace(impact_source=Units.of(order, market).impact_source)
    warnings += terms.cautions(order.quantity / market.daily_volume, market.half_spread_bps)
    scenario = Scenario(strategies=strategy_names(strategies), order=order, market=market)
    scenario._check_strategies()
    return Calibration(scenario, forecast, fit, warnings)


def strategy_names(strategies: Sequence[str] | str | None) -> tuple[str, ...]:
    """Take a list of names, or the text of the flag."""
    if strategies is None:
        return STRATEGIES
    return tuple(strategies.split(",") if isinstance(strategies, str) else strategies)


def _latest_forecast(history: History, terms: Terms, warnings: list[str]) -> Forecast:
    last = history.days[-1]
    if not history.usable:
        raise InputError(
            f"No day has enough bars to calibrate on; {last.date} has {last.fault}. Give whole days of bars, "
            "and check --exchange or --hours, and --tz."
        )
    forecast = history.forecast(last.date + dt.timedelta(days=1), terms.lookback)
    if faulty := [day for day in history.days if day.date > forecast.dates[0] and day.fault]:
        examples = "; ".join(f"{day.date}: {day.fault}" for day in faulty[-3:])
        warnings.append(f"Left out {count(len(faulty), 'day')} with too little data ({examples}).")
    if len(forecast.dates) < _FEW_DAYS:
        warnings.append(f"The estimates rest on {count(len(forecast.dates), 'day')}, so they are rough.")
    return dataclasses.replace(forecast, volume=_digits(forecast.volume))


def _digits(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _rounded(market: Market, forecast: Forecast) -> Market:
    """Keep the digits that mean something, and write the profiles in percent of the day."""

    def percent(profile: Array) -> tuple[float, ...]:
        return tuple(_digits(100 * share, 3) for share in profile)

    return market.replace(
        daily_volatility=_digits(market.daily_volatility),
        volume_profile=percent(forecast.volume_profile) if forecast.volume else None,
        variance_profile=percent(forecast.variance_profile),
    )


def _with_fit(order: Order, market: Market, fit: ImpactFit, terms: Terms, warnings: list[str]) -> Market:
    """Take from the regression what it identifies and the user has not given."""
    if fit.doubt:
        instead = "Your own figure" if terms.temporary_impact else f"Instead, {RULE_OF_THUMB}"
        warnings.append(f"{NOT_IDENTIFIED}: {fit.doubt}. {instead} is used.")
        return market
    if fit.days < FEWEST_DAYS:
        warnings.append(f"The fills span {count(fit.days, 'day')}, so their errors leave out how days differ.")
    found: dict[str, Any] = {}
    for key, estimate in fit.estimates.items():
        if getattr(terms, key) is not None:
            warnings.append(f"Your {key} is used, not the regression's.")
        elif estimate.identified:
            found[key] = _digits(estimate.value)
        else:
            warnings.append(f"{key} is not identified by these fills, and is left at zero.")
    if "temporary_impact" in found:
        found["impact_source"] = fit.source
    if "permanent_impact" in found:
        try:
            Units.of(order, market.replace(**found))
        except InputError:
            del found["permanent_impact"]
            warnings.append("permanent_impact is left at zero: the fills put it so high that speed would be free.")
    return market.replace(**found)
