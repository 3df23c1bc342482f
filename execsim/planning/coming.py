"""The order and the market of the day that the bars lead up to."""

import dataclasses
import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from execsim.errors import InputError
from execsim.forecasting.days import Day, blank_day
from execsim.forecasting.forecast import Forecast
from execsim.forecasting.history import History
from execsim.model.arrays import Array
from execsim.model.order import MODELS, Market, Order, OrderSettings, day_length
from execsim.model.timeline import checked_window
from execsim.planning.settings import count_intervals, forecast_days, half_spread, market_for, order_for, ticket_basis
from execsim.readers.calendars import TradingCalendar
from execsim.report.wording import count
from execsim.scenario.schema import Basis, Scenario

_FEW_DAYS = 10
_LONGEST_HOLIDAY = dt.timedelta(days=40)


@dataclass(frozen=True)
class ComingDay:
    """The next trading day or, under the desk model, the last one if its bars stop well short of the close."""

    day: Day
    forecast: Forecast
    order: Order
    market: Market
    spread_source: str
    warnings: list[str]

    @staticmethod
    def find(history: History, calendar: TradingCalendar, settings: OrderSettings) -> Day:
        last = history.days[-1]
        if MODELS[settings.model].pre_open_forecast and last.ends_early:
            return last
        following = calendar.days(last.date + dt.timedelta(days=1), last.date + _LONGEST_HOLIDAY)
        return blank_day(following[0], calendar.zone, last.bar_seconds)

    @classmethod
    def of(cls, history: History, calendar: TradingCalendar, settings: OrderSettings) -> Self:
        if not history.usable:
            seen = f"{history.days[-1].date} has {history.days[-1].fault}" if history.days else "none is in the hours"
            raise InputError(
                f"No day has enough bars to calibrate {history.symbol} on; {seen}. Give whole days of bars, "
                "and check --exchange or --hours, and --tz."
            )
        day, price = cls.find(history, calendar, settings), float(history.days[-1].closes[-1])
        if price <= 0:
            raise InputError(f"The last price of {history.symbol} is {price:g}, where basis points mean nothing.")
        (forecast,) = forecast_days(settings, history, [day])
        forecast = dataclasses.replace(
            forecast,
            volatility=digits(forecast.volatility),
            volume=digits(forecast.volume),
            trailing_volume=digits(forecast.trailing_volume),
        )
        hours = day.hours if MODELS[settings.model].pre_open_forecast else forecast.hours
        start, end = checked_window(settings, hours)
        intervals = count_intervals(settings, end - start, day.seconds, day.bar_seconds)
        order = order_for(settings, history.symbol, forecast, intervals)
        spread, source = half_spread(settings, price, forecast)
        market = market_for(settings, price, forecast, hours).replace(
            half_spread_bps=spread if settings.gives("half_spread_bps") else digits(spread, 3),
            volume_profile=_percent(forecast.volume_profile) if forecast.volume else None,
            variance_profile=_percent(forecast.variance_profile),
        )
        return cls(day, forecast, order, market, source, _warnings(history, day, forecast, market))

    def scenario(self, settings: OrderSettings, strategies: Sequence[str], date: dt.date | None = None) -> Scenario:
        """The order and the market, with what they rest on."""
        ratio = self.forecast.volume / self.forecast.trailing_volume if self.forecast.volume else 1.0
        ratio = 1.0 if settings.daily_volume else digits(ratio, 10)
        basis = ticket_basis(settings, Basis(date=date, volume_ratio=ratio))
        return Scenario(strategies=tuple(strategies), order=self.order, market=self.market, forecast=basis)

    @property
    def basis(self) -> str:
        """Say what the figures rest on."""
        dates = self.forecast.dates
        text = f"{count(len(dates), 'full day')} of {self.order.symbol}, {dates[0]} to {dates[-1]}"
        if not MODELS[self.market.model].pre_open_forecast:
            return text
        if math.isnan(self.forecast.gap):
            return f"{text}, for {self.day.date}, which has not opened"
        gap = math.expm1(self.forecast.gap * self.forecast.trailing_volatility)
        return f"{text}, and the gap of {gap:+.2%} with which {self.day.date} opened"


def digits(value: float, kept: int = 4) -> float:
    """Keep the digits that mean something."""
    return float(f"{value:.{kept}g}")


def _percent(profile: Array) -> tuple[float, ...]:
    return tuple(digits(100 * share, 3) for share in profile)


def _warnings(history: History, coming: Day, forecast: Forecast, market: Market) -> list[str]:
    warnings = []
    if len(coming.starts):
        warnings.append(f"The bars stop during the day ({coming.date}: {coming.fault}), so that is the day forecast.")
    if market.full_day:
        warnings.append(
            f"{coming.date} is a short day ({market.hours}), so it is given {day_length(market):.0%} of a full day's "
            "volume and variance."
        )
    if faulty := [day for day in history.days if forecast.dates[0] < day.date < coming.date and day.fault]:
        examples = "; ".join(f"{day.date}: {day.fault}" for day in faulty[-3:])
        warnings.append(f"Left out {count(len(faulty), 'day')} with too little data ({examples}).")
    if len(forecast.dates) < _FEW_DAYS:
        warnings.append(f"The estimates rest on {count(len(forecast.dates), 'day')}, so they are rough.")
    return warnings
