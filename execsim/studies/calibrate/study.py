"""From bars, and fills if there are any, to a scenario."""

from dataclasses import replace
from typing import Any

from execsim.errors import InputError
from execsim.fitting import Strategies
from execsim.forecasting.history import as_bars, split_factor
from execsim.forecasting.impact import impact_from_fills
from execsim.forecasting.regression import FEWEST_DAYS, ImpactFit
from execsim.model.builder import build
from execsim.model.costs import impact_source
from execsim.model.order import MODELS, Market, Order, OrderSettings
from execsim.planning.coming import ComingDay, digits
from execsim.planning.settings import chosen_strategies, order_settings, read_histories, size_cautions, takes_settings
from execsim.readers.bars import Bars, BarSource
from execsim.readers.fills.reader import Fills, FillSource
from execsim.report.wording import count, impact_warning, listing, rate_warning
from execsim.scenario.schema import check_strategies
from execsim.studies.calibrate.result import NOT_IDENTIFIED, Calibration


@takes_settings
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
    strategies: Strategies | None = None,
    **keywords: Any,
) -> Calibration:
    """Forecast the coming day's market from the last `lookback` (20) usable days of one symbol's bars.

    The result's `scenario` holds that market and an order: by default a sale of 5% of daily volume under the desk
    model, deciding every five minutes. Impact is what you give, else a regression on `fills`, else Almgren's (2005).
    """
    settings = order_settings(keywords)
    if settings.side == "both":
        raise InputError("A scenario holds one order. Give --side sell or --side buy.")
    bars = as_bars(bars, exchange, hours, tz, symbol)
    if len(bars.symbols) > 1:
        raise InputError(f"A scenario holds one symbol, but these are {listing(bars.symbols[:8])}. Give --symbol.")
    (history,), warnings = read_histories(settings, bars)
    assert bars.calendar
    coming = ComingDay.of(history, bars.calendar, settings)
    order, market, fit = coming.order, coming.market, None
    warnings += coming.warnings
    if fills is not None:
        fit = impact_from_fills(
            fills,
            history.days,
            bars.calendar,
            order,
            market,
            tz=fills_tz,
            columns=fills_columns,
            half_spread_bps=settings.half_spread_bps if settings.gives("half_spread_bps") else None,
            split_scale=lambda date: coming.forecast.split_factor / split_factor(history.jumps, date, ended=True),
        )
        warnings += fit.warnings
        market = _with_fit(order, market, fit, settings, warnings)
    market = market.replace(impact_source=impact_source(market))
    scenario = replace(coming, market=market).scenario(settings, chosen_strategies(strategies))
    size, share = scenario.units.share_of_volume, scenario.units.problem.participation or 0.0
    warnings += size_cautions(size, market.half_spread_bps) + impact_warning(scenario.units)
    warnings += rate_warning(share, "Even following the volume, the order", daily_share=size)
    check_strategies(scenario)
    return Calibration(scenario, coming, fit, warnings)


def _with_fit(order: Order, market: Market, fit: ImpactFit, settings: OrderSettings, warnings: list[str]) -> Market:
    """Take from the regression what it identifies and the user has not given."""
    if fit.doubt:
        instead = "Your own figure" if settings.temporary_impact else f"Instead, {impact_source(settings)}"
        warnings.append(f"{NOT_IDENTIFIED}: {fit.doubt}. {instead} is used.")
        return market
    if fit.days < FEWEST_DAYS:
        warnings.append(f"The fills span {count(fit.days, 'day')}, so their errors leave out how days differ.")
    found: dict[str, Any] = {}
    instead = "as it would be without them" if MODELS[settings.model].permanent_coefficient else "at zero"
    for key, estimate in fit.estimates.items():
        if settings.gives(key) or (key in ("temporary_impact", "permanent_impact") and settings.impact_scale != 1):
            warnings.append(f"Your {key if settings.gives(key) else 'impact_scale'} is used, not the regression's.")
        elif estimate.identified:
            found[key] = digits(estimate.value)
        else:
            warnings.append(f"{key} is not identified by these fills, and is left {instead}.")
    if "temporary_impact" in found:
        found["impact_source"] = fit.source
    if "permanent_impact" in found:
        try:
            build(order, market.replace(**found))
        except InputError:
            del found["permanent_impact"]
            warnings.append("permanent_impact is left at zero: the fills put it so high that speed would be free.")
    return market.replace(**found)
