"""A real day as the simulated broker's market, set up just as a backtest would set it up."""

import datetime as dt
import math
import zlib
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

import numpy as np

from execsim.errors import InputError, suggest
from execsim.files.reading import PathLike
from execsim.forecasting.days import Day
from execsim.forecasting.forecast import Forecast
from execsim.forecasting.history import History
from execsim.forecasting.measured import PENNY_EXCHANGES
from execsim.market.venue import Conditions, Fill, Tape, Venue
from execsim.model.arrays import Values
from execsim.model.hours import DAY, Hours
from execsim.model.order import Market, OrderSettings, exact
from execsim.model.timeline import Timeline
from execsim.model.units import ImpactModel, Units, whole_lots
from execsim.planning.day import DayOrder, bar_tape, order_on
from execsim.planning.settings import order_settings, read_histories
from execsim.policy.base import Policy
from execsim.readers.bars import Bars, read_bars
from execsim.readers.fills.symbols import matching_symbols
from execsim.report.wording import listing
from execsim.scenario.schema import Scenario, fit_in
from execsim.trading.brokers.sim.broker import SimMarket
from execsim.trading.order.messages import ZERO, Instrument

_INSTANT, _FURTHEST_EAST = 1e-4, 13 * 3600
_FAR_OFF = 5
"""A stock's median volume seldom differs from a forecast by this factor."""
_ZONES = ("UTC", "America/New_York", "America/Chicago", "Europe/London", "Europe/Paris", "Asia/Shanghai", "Asia/Tokyo")


class ReplayedDay(SimMarket):
    """A decision at a bar's edge sees the last price. A child within the bar fills at the bar's average price.

    Journals before version 3 were not `bar_limited`: a bar that traded at all gave them any number of shares.
    """

    def __init__(
        self,
        scenario: Scenario,
        source: Bars | PathLike,
        date: dt.date | str | None,
        volume_unit: float | None,
        *,
        bar_limited: bool = True,
    ) -> None:
        order, history, settings, notes = _order_on(scenario, source, date, volume_unit)
        self.cautions = tuple(_mismatches(scenario, history, settings))
        if history.exchange in PENNY_EXCHANGES:
            self.instrument = Instrument(ticks=((0, 0.0001), (1, 0.01)))
        day, slots, units = order.day, order.slots, order.units
        assert units.timeline
        self.date, self.hours, self.midnight, self.units = day.date, day.hours, _midnight(day), units
        self._scenario, self._slots, self._capacities = scenario, slots, None
        decisions = np.append(order.moments, units.timeline.edges[-1])
        self.times = Timeline(day.hours, decisions).times(self.midnight)
        bars = bar_tape([order], [units.sign], np.zeros(1, int)) if slots else None
        self.venue = Venue(units, Conditions(), Tape(np.diff(order.marks)[:, None], bars=bars))
        self.impact = _BarImpact(self.venue, bar_limited=bar_limited) if slots else ImpactModel()
        if slots:
            self._edges, self._marks, self._prices, volumes = slots.edges, slots.marks, slots.prices, slots.volumes
        else:
            self._edges, self._marks, self._prices, volumes = decisions, order.marks, order.marks, order.scaled_volumes
        if bars and bar_limited:  # a backtest rounds to lots once an interval
            totals = whole_lots(bars.capacities[..., 0].cumsum(axis=1) / units.lot_size)
            self._capacities = np.diff(totals, prepend=0.0)[bars.lengths[..., 0] > 0]
        self._volumes, self.last_price = np.cumsum([0.0, *volumes]), float(self._marks[-1])
        self.name = f"{day.date} #{zlib.crc32(np.round(self._marks, 8).tobytes()):08x}"
        """Tells this day's bars from any others, so that a journal is not resumed on those."""
        self.notes = tuple(notes)

    def policy(self, chosen: str | Policy) -> Policy:
        """Fit a strategy on this day's forecast, or check that a saved policy can work it."""
        problem = self.units.problem
        if isinstance(chosen, str):
            return fit_in(self._scenario, chosen, problem)
        if chosen.problem.intervals != problem.intervals:
            raise InputError(
                f"The policy has {chosen.problem.intervals} intervals, but that day's bars allow only "
                f"{problem.intervals}. Give --strategy instead, or finer bars."
            )
        return chosen

    def capacity(self, seconds: float) -> tuple[int, Decimal] | None:
        slot, is_edge = self._slot(seconds)
        if self._capacities is None or (is_edge and slot < len(self._capacities)):
            return None  # a decision must not see the coming bar
        return slot, int(self._capacities[slot]) * exact(self.units.lot_size) if slot < len(self._capacities) else ZERO

    def mid(self, seconds: float) -> float:
        slot, is_edge = self._slot(seconds)
        return float((self._marks if is_edge else self._prices)[slot])

    def standstill(self, seconds: float) -> str:
        slot, is_edge = self._slot(seconds)
        if is_edge or not self._slots:
            return ""
        if self._slots.locks[slot] == self.units.sign:
            return "the price is limit-up or limit-down"
        return "" if self._slots.volumes[slot] > 0 else "the bars show no trade"

    def volume(self, seconds: float) -> float | None:
        total = float(np.interp(self.hours.traded_by(seconds), self._edges, self._volumes))
        return total if self._volumes[-1] > 0 else None

    def _slot(self, seconds: float) -> tuple[int, bool]:
        elapsed = self.hours.traded_by(seconds)
        slot = max(int(np.searchsorted(self._edges, elapsed + _INSTANT)) - 1, 0)
        return slot, slot == len(self._edges) - 1 or elapsed < self._edges[slot] + _INSTANT


class _BarImpact(ImpactModel):
    """Charges a slice what the backtest's venue would, on the liquidity that its bars really had."""

    def __init__(self, venue: Venue, *, bar_limited: bool) -> None:
        self._venue, self._bar_limited = venue, bar_limited

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        def fill(lots: float) -> Fill:
            return self._venue.fill(index, np.array([float(lots)]), np.zeros(1))

        lots = round(float(shares) / units.lot_size)
        if self._bar_limited and fill(lots).lots < lots:  # thin bars cut a larger slice down to these shares
            lots += bisect_left(range(lots, int(units.lots)), lots, key=lambda larger: fill(larger).lots[0])
        return float(np.ravel(fill(lots).concession)[0])


def _order_on(
    scenario: Scenario, source: Bars | PathLike, date: dt.date | str | None, volume_unit: float | None
) -> tuple[DayOrder, History, OrderSettings, list[str]]:
    order, market = scenario.units.real_order()
    wanted = None if date is None else _as_date(date)
    bars = source if isinstance(source, Bars) else _read(source, market.hours)
    if len(bars.symbols) > 1:
        if order.symbol not in bars.symbols:
            raise InputError(
                f"The bars have none of order.symbol, {order.symbol}. {suggest(order.symbol, bars.symbols)}"
            )
        bars = bars.select(order.symbol)
    given: dict[str, object] = {
        "quantity": order.quantity,
        "limit_price": order.limit_price,
        "volume_unit": volume_unit,
    }
    if not bars.frame["volume"].sum() > 0:
        given["daily_volume"] = market.daily_volume
    settings = order_settings(given, scenario, same_symbol=True)
    (history,), warnings = read_histories(settings, bars)
    day = _day(history, wanted)
    if history.usable_before(day.date):
        placed, basis = order_on(history, day.date, settings), "forecast from the days before, as in a backtest"
    else:
        settings = settings.replace(half_spread_bps=market.half_spread_bps)
        placed = DayOrder.of(history.symbol, day, _scenario_forecast(market, day), settings)
        basis = "the scenario's, because the bars have no whole day before it"
    calendar = f" ({bars.calendar.name})" if bars.calendar else ""
    notes = [f"Replayed on {history.symbol}'s bars of {day.date}{calendar}. Volatility and volume are {basis}."]
    if scenario.forecast and scenario.forecast.fixed:
        notes.append(f"These are the ticket's own: {listing(list(scenario.forecast.fixed))}.")
    return placed, history, settings, notes + warnings


def _mismatches(scenario: Scenario, history: History, settings: OrderSettings) -> Iterator[str]:
    """Say so if the bars seem to be of another symbol than the scenario, or to count volume otherwise."""
    order, market = scenario.units.real_order()
    symbol, expected, unit = order.symbol, market.daily_volume, settings.volume_unit or 1.0
    if not matching_symbols([symbol], [history.symbol]):
        yield f"Check the bars: the scenario is for {symbol}, but they are named {history.symbol}."
    totals = [total for day in history.days if (total := float(np.nansum(day.volumes))) > 0]
    volume = float(np.median(totals)) if totals else expected
    times = max(volume / expected, expected / volume)
    if times >= _FAR_OFF and not settings.daily_volume:
        power = 10.0 ** round(math.log10(times))
        if power < 100:
            mend = "If the bars cover one venue, plan again with --daily-volume"
        elif volume < expected:
            mend = f"If they count lots, give --volume-unit {unit * power:g}"
        else:
            mend = "Check --volume-unit" if unit != 1 else "If the scenario counts lots, plan again with --volume-unit"
        yield (
            f"Check the volume: the bars trade {volume:,.0f} a day, about {power if power >= 100 else times:,.0f} "
            f"times {'less' if volume < expected else 'more'} than the scenario's {expected:,.0f}, and impact rests "
            f"on that. {mend}."
        )


def _read(path: PathLike, hours: str) -> Bars:
    """Bars that name no calendar take the scenario's hours, if they run from its open to its close on some clock."""
    with suppress(InputError):
        if (bars := read_bars(path)).calendar:
            return bars
    bars, periods = read_bars(path, tz="UTC"), Hours.parse(hours).periods
    for zone in _ZONES:
        local = bars.frame["start"].dt.tz_convert(zone).dt
        clock = local.hour * 3600 + local.minute * 60
        if max(abs(clock.min() - periods[0][0]), abs(clock.max() - periods[-1][1])) <= bars.bar_seconds:
            return read_bars(path, tz="UTC", hours=f"{hours} {zone}")
    return read_bars(path)


def _day(history: History, date: dt.date | None) -> Day:
    days = {day.date: day for day in history.days if len(day.starts)}
    if date and date not in days:
        nearest = min(days, key=lambda other: abs(other - date))
        raise InputError(f"There are no bars of {history.symbol} on {date}. The nearest --date is {nearest}.")
    return days[date or max(days)]


def _as_date(date: dt.date | str) -> dt.date:
    try:
        return dt.date.fromisoformat(date.strip() if isinstance(date, str) else date.isoformat()[:10])
    except ValueError:
        raise InputError(f"--date should be a date such as 2025-03-31, not '{date}'.") from None


def _scenario_forecast(market: Market, day: Day) -> Forecast:
    variances, volumes = (np.array(each or (1.0,)) for each in (market.variance_profile, market.volume_profile))
    return Forecast(
        hours=day.hours,
        volatility=market.daily_volatility,
        volume=market.daily_volume,
        variance_profile=variances / variances.sum(),
        volume_profile=volumes / volumes.sum(),
        trailing_volatility=market.daily_volatility,
        trailing_volume=market.daily_volume,
    )


def _midnight(day: Day) -> dt.datetime:
    """The midnight before the day's open, on the exchange's clock."""
    opening = day.opening.astype("datetime64[s]").item().replace(tzinfo=dt.UTC)
    midnight: dt.datetime = opening - dt.timedelta(seconds=day.hours.periods[0][0])
    ahead = (dt.datetime.combine(day.date, dt.time(), dt.UTC) - midnight).total_seconds()
    ahead -= DAY * max(math.ceil((ahead - _FURTHEST_EAST) / DAY), 0)  # a day may begin on an earlier evening
    return midnight.astimezone(dt.timezone(dt.timedelta(seconds=ahead)))
