"""From a user's settings and a forecast to the order and the market of one day."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast, get_args

from makefun import create_function

from execsim.errors import InputError
from execsim.fitting import Strategies, strategy_names
from execsim.forecasting.days import SLACK, Day
from execsim.forecasting.forecast import PRE_OPEN, TRAILING, Forecast, Method, forecasts
from execsim.forecasting.history import History, data_warnings, histories
from execsim.forecasting.measured import stretch_seconds
from execsim.model.hours import DAY, Hours, format_duration
from execsim.model.order import (
    MODELS,
    REPLACES,
    Costs,
    ForecastSettings,
    Instructions,
    Market,
    Order,
    OrderSettings,
    order_keywords,
    round_to_lots,
)
from execsim.model.problem import MAX_INTERVALS
from execsim.model.settings import Flag, declared, stated, without_none
from execsim.readers.bars import Bars
from execsim.scenario.schema import Basis, FixedKey, Scenario, has_window_curve

Function = TypeVar("Function", bound=Callable[..., Any])

PCT_ADV = 5.0
STRATEGIES = ("uniform", "vwap", "n1", "ps:6", "optimal")
YOUR_SPREAD = "the figure that you gave"
FLAGS = declared(OrderSettings, Flag)
SPLIT_POWERS = {name: flag.split_power for name, flag in FLAGS.items() if flag.split_power}
"""The settings that are figures of one symbol."""
_ROUND_THE_CLOCK_STEP = 900
_FINEST_LOTS_A_DAY = 1e6
_LARGE_ORDER = 0.5


def takes_settings(function: Function) -> Function:
    """Replace a function's `**keywords` by the order settings, each of which defaults to None."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, (kind, _) in order_keywords(function.__name__).items()
    ]
    return cast(Function, create_function(signature.replace(parameters=[*own, *shared]), function))


def order_settings(
    keywords: Mapping[str, Any], scenario: Scenario | None = None, *, same_symbol: bool = False
) -> OrderSettings:
    """Take the keywords that are not None. A scenario fills in the others, scaled to each day's market.

    On bars of the `same_symbol`, the figures that its ticket was given hold as they are.
    """
    given = without_none(keywords)
    if scenario is None:
        return OrderSettings.from_dict(given)
    order, market, basis = scenario.order, scenario.market, scenario.forecast
    if order is None or market is None:
        raise InputError(f"This needs a scenario in real units, but {scenario.name} has no [order] and [market].")
    if market.temporary_impact and given.get("impact_scale", 1) != 1:
        raise InputError(f"--impact-scale multiplies the default impact, but {scenario.name} sets temporary_impact.")
    values = {
        key: value for key, value in (*order, *market) if key in FLAGS.keys() - SPLIT_POWERS and key != "quantity"
    }
    ratio = basis.volume_ratio if basis and "daily_volume" not in (*basis.fixed, *given) else 1.0
    values |= {"pct_adv": 100 * order.quantity / (market.daily_volume / ratio), "reference": market}
    values |= {"window_curve": has_window_curve(scenario)}
    if "half_spread_bps" not in market.model_fields_set and not (basis and "half_spread_bps" in basis.fixed):
        del values["half_spread_bps"]
    if basis and same_symbol:
        # Another daily volume resizes the order, so impact must then be scaled with it.
        fixed = () if "daily_volume" in given and "quantity" not in given else basis.fixed
        values |= stated(basis, ForecastSettings) | {key: getattr(market, key) for key in fixed}
        values |= {"impact_source": market.impact_source} if "temporary_impact" not in given else {}
    elif basis:
        values["lookback"] = basis.lookback
    replaced = set(map(REPLACES.get, given))
    return OrderSettings.from_dict({key: value for key, value in values.items() if key not in replaced} | given)


def ticket_basis(settings: OrderSettings, earlier: Basis | None) -> Basis | None:
    """What a scenario must carry of these settings beside its order and market, if anything."""
    fixed = [key for key in get_args(FixedKey) if settings.gives(key) or (earlier and key in earlier.fixed)]
    basis = (earlier or Basis()).replace(fixed=fixed, **stated(settings, ForecastSettings))
    return basis if basis.to_dict() else None


def read_histories(settings: OrderSettings, bars: Bars) -> tuple[list[History], list[str]]:
    """Return each symbol's history, and the warnings that a report on them must give."""
    for key in SPLIT_POWERS:
        if getattr(settings, key) and len(bars.symbols) > 1:
            mend = ", or put it in a --scenario, whose impact is scaled to each market" if "impact" in key else ""
            raise InputError(
                f"{key} is a figure of one symbol, but there are {len(bars.symbols):,}. Give --symbol{mend}."
            )
    symbols = histories(bars, settings.splits, settings.volume_unit)
    return symbols, data_warnings(bars, symbols, volume_is_settled=bool(settings.volume_unit or settings.daily_volume))


def forecast_days(
    settings: OrderSettings, history: History, days: Sequence[Day], method: Method | None = None
) -> list[Forecast]:
    """What is expected of each day as it opens, by default under the model's method."""
    method = method or (PRE_OPEN if MODELS[settings.model].pre_open_forecast else TRAILING)
    return forecasts(history, days, settings.lookback, method, spread=_estimates_spread(settings))


def count_intervals(settings: OrderSettings, seconds: float, day_seconds: int, bar_seconds: int) -> int:
    """How many decisions an order of so many seconds has."""
    if intervals := settings.intervals or MODELS[settings.model].intervals:
        return intervals
    step = stretch_seconds(bar_seconds)
    if day_seconds > DAY / 2:
        step *= math.ceil(_ROUND_THE_CLOCK_STEP / step)
    return min(max(math.floor(seconds / step + SLACK), 1), MAX_INTERVALS)


def chosen_strategies(strategies: Strategies | None) -> tuple[str, ...]:
    """The names of the strategies to work on bars."""
    try:
        return strategy_names(STRATEGIES if strategies is None else strategies)
    except InputError as error:
        raise InputError(f"strategies: {error}") from None


def sides(settings: OrderSettings) -> tuple[str, ...]:
    return ("sell", "buy") if settings.side == "both" else (settings.side,)


def order_for(
    settings: OrderSettings, symbol: str, forecast: Forecast, intervals: int, split_factor: float = 1.0
) -> Order:
    """The order, on the first of its sides. `split_factor` turns the user's shares into the day's."""
    volume = _volume(settings, forecast.trailing_volume, split_factor)
    finest = 10.0 ** math.floor(math.log10(volume / _FINEST_LOTS_A_DAY))
    lot = settings.lot_size if settings.gives("lot_size") or not forecast.fractional else min(finest, 1.0)
    quantity = settings.quantity
    if not quantity or split_factor != 1:
        wanted = quantity * split_factor if quantity else volume * (settings.pct_adv or PCT_ADV) / 100
        if not (quantity := round_to_lots(wanted, lot)):
            raise InputError(f"The order is {wanted:.3g} shares, under one lot of {lot:g}. Lower --lot-size.")
    block = {"symbol": symbol, "side": sides(settings)[0], "quantity": quantity, "intervals": intervals}
    return Order.from_dict(stated(settings, Instructions) | block | {"lot_size": lot})


def market_for(
    settings: OrderSettings, price: float, forecast: Forecast, hours: Hours, split_factor: float = 1.0
) -> Market:
    """The market at `price`, on a day of these hours."""
    if not 0 < forecast.volatility <= 1:
        moved = "do not move" if forecast.volatility == 0 else f"move by {forecast.volatility:.0%} a day"
        raise InputError(f"The prices that volatility is estimated from {moved}. Check the bars.")
    volume = _volume(settings, forecast.volume, split_factor)
    values: dict[str, Any] = {
        "price": price,
        "daily_volatility": forecast.volatility,
        "daily_volume": volume,
        "variance_profile": forecast.variance_profile,
        "volume_profile": forecast.volume_profile,
        "hours": str(hours),
        "model": settings.model,
        "half_spread_bps": half_spread(settings, price, forecast)[0],
    }
    if hours.seconds < forecast.hours.seconds:
        values["full_day"] = format_duration(forecast.hours.seconds)
    if known := settings.reference:
        scale = price * forecast.volatility / volume / (known.price * known.daily_volatility / known.daily_volume)
        if "permanent_impact" in known.model_fields_set:
            values["permanent_impact"] = known.permanent_impact * scale
        if known.shares_outstanding:
            values["shares_outstanding"] = known.shares_outstanding * volume / known.daily_volume
        if known.temporary_impact and not settings.temporary_impact:
            values |= {"temporary_impact": known.temporary_impact * scale, "impact_source": known.impact_source}
    for key, value in stated(settings, Costs).items():
        values[key] = value * split_factor ** SPLIT_POWERS[key] if value and key in SPLIT_POWERS else value
    return Market.from_dict(values)


def half_spread(settings: OrderSettings, price: float, forecast: Forecast) -> tuple[float, str]:
    """The half-spread in bps, and where it is from."""
    return forecast.spread.half_bps(price) if _estimates_spread(settings) else (settings.half_spread_bps, YOUR_SPREAD)


def size_cautions(share_of_volume: float, half_spread_bps: float) -> list[str]:
    """What a user should check about an order of this share of daily volume."""
    cautions = [] if half_spread_bps else ["No spread is charged. Give one with --half-spread-bps."]
    if share_of_volume > _LARGE_ORDER:
        cautions.append(
            f"The order is {share_of_volume:.0%} of daily volume. "
            "If the bars count volume in lots or cover one venue, give --volume-unit or --daily-volume."
        )
    return cautions


def _estimates_spread(settings: OrderSettings) -> bool:
    return MODELS[settings.model].estimates_spread and not settings.gives("half_spread_bps")


def _volume(settings: OrderSettings, in_bars: float, split_factor: float) -> float:
    if not (settings.daily_volume or in_bars):
        raise InputError("The bars give no volume. Say how many shares trade in a day with --daily-volume.")
    return settings.daily_volume * split_factor if settings.daily_volume else in_bars
