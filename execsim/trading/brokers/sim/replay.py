"""A real day as the simulated broker's market, set up just as a backtest would set it up."""

import copy
import datetime as dt
import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from execsim.errors import InputError, suggest
from execsim.files import PathLike
from execsim.fitting import find_strategy, fit_as, usual_spelling
from execsim.forecasting import morning
from execsim.forecasting.days import Day
from execsim.forecasting.forecast import Forecast
from execsim.forecasting.history import History
from execsim.forecasting.spread import PENNY_EXCHANGES
from execsim.market.conditions import Conditions
from execsim.market.tape import Tape
from execsim.market.venue import Venue
from execsim.model.arrays import Values
from execsim.model.hours import DAY, Hours
from execsim.model.impact import ImpactModel
from execsim.model.order import Market
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.readers.bars import Bars, read_bars
from execsim.readers.fills.symbols import matching_symbols
from execsim.scenario.schema import Scenario
from execsim.studies.backtest.batch import _bars
from execsim.studies.backtest.day import DayOrder, order_on
from execsim.studies.terms import Terms
from execsim.trading.brokers.sim.broker import SimMarket
from execsim.trading.order.messages import Instrument

_INSTANT, _FURTHEST_EAST = 1e-4, 13 * 3600
_FAR_OFF = 30
"""No ordinary change in a stock's volume is this large."""
_ZONES = ("UTC", "America/New_York", "America/Chicago", "Europe/London", "Europe/Paris", "Asia/Shanghai", "Asia/Tokyo")


class ReplayedDay(SimMarket):
    """A decision at a bar's edge sees the last price. A child within the bar fills at the bar's average price."""

    def __init__(
        self, scenario: Scenario, source: Bars | PathLike, date: dt.date | str | None, volume_unit: float | None
    ) -> None:
        order, history, notes = _order_on(scenario, source, date, volume_unit)
        self.cautions = tuple(_mismatches(scenario, history, volume_unit or 1.0))
        if history.exchange in PENNY_EXCHANGES:
            self.instrument = Instrument(ticks=((0, 0.0001), (1, 0.01)))
        day, intervals, slots = order.day, order.intervals, order.slots
        self.hours, self.midnight, self._scenario = day.hours, _midnight(day), scenario
        self.units = replace(order.units, seconds=float(intervals.edges[-1] - intervals.edges[0]))
        if slots:
            self._edges, self._marks, self._prices, volumes = slots.edges, slots.marks, slots.prices, slots.volumes
            self._is_shut = slots.offered(self.units.sign, None, 1.0)[0] <= 0
            self._is_locked = slots.locks == self.units.sign
        else:
            self._edges, self._marks = np.append(intervals.moments, intervals.edges[-1]), intervals.marks
            self._prices, volumes, self._is_shut = self._marks, intervals.volumes, np.zeros(len(self._marks), bool)
            self._is_locked = self._is_shut
        self._volumes = np.cumsum([0.0, *volumes])
        self.impact = _RealLiquidity(order) if slots else ImpactModel()
        clocks = [*map(day.hours.clock, intervals.moments), day.hours.clock(intervals.edges[-1] - 1e-3) + 1e-3]
        self.times = tuple(self.midnight + dt.timedelta(seconds=float(clock)) for clock in clocks)
        self.name = f"{day.date} #{zlib.crc32(np.round(self._marks, 8).tobytes()):08x}"
        """Tells this day's bars from any others, so that a journal is not resumed on those."""
        self.notes = tuple(notes)

    def policy(self, chosen: str | Policy) -> Policy:
        """Fit a strategy on this day's forecast, or check that a saved policy can work it."""
        problem, simulation = self.units.problem, self._scenario.simulation
        if isinstance(chosen, str):
            found = find_strategy(chosen, self._scenario._folder)
            chosen = fit_as(usual_spelling(chosen), found, problem, simulation.fit_paths, simulation.seed)
        elif chosen.problem.intervals != problem.intervals:
            raise InputError(
                f"The policy has {chosen.problem.intervals} intervals, but that day's bars allow only "
                f"{problem.intervals}. Give --strategy instead, or finer bars."
            )
        policy = copy.copy(chosen)
        policy.units = self.units
        return policy

    def mid(self, seconds: float) -> float:
        slot, is_edge = self._slot(seconds)
        return float((self._marks if is_edge else self._prices)[slot])

    def standstill(self, seconds: float) -> str:
        slot, is_edge = self._slot(seconds)
        if is_edge or not self._is_shut[slot]:
            return ""
        return "the price is locked at its daily limit" if self._is_locked[slot] else "the bars show no trade"

    def volume(self, seconds: float) -> float | None:
        total = float(np.interp(self.hours.traded_by(seconds), self._edges, self._volumes))
        return total if self._volumes[-1] > 0 else None

    def _slot(self, seconds: float) -> tuple[int, bool]:
        elapsed = self.hours.traded_by(seconds)
        slot = max(int(np.searchsorted(self._edges, elapsed + _INSTANT)) - 1, 0)
        return slot, slot == len(self._edges) - 1 or elapsed < self._edges[slot] + _INSTANT


class _RealLiquidity(ImpactModel):
    """Charges a slice what the backtest's venue would, on the liquidity that its bars really had."""

    def __init__(self, order: DayOrder) -> None:
        moves = np.diff(order.intervals.marks)[:, None]
        self._tape = Tape(moves, bars=_bars([order], [order.units.sign], np.zeros(1, int)))

    def concession(self, units: Units, index: int, shares: Values) -> Values:
        lots = np.atleast_1d(shares / units.lot_size)
        return float(np.ravel(Venue(units, Conditions(), self._tape).fill(index, lots, np.zeros(1)).concession)[0])


def _order_on(
    scenario: Scenario, source: Bars | PathLike, date: dt.date | str | None, volume_unit: float | None
) -> tuple[DayOrder, History, list[str]]:
    order, market = scenario.order, scenario.market
    assert order
    assert market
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
    terms = Terms.of(given, scenario)
    (history,), warnings = terms.read(bars)
    day = _day(history, wanted)
    if history.usable_before(day.date):
        placed, basis = order_on(history, day.date, terms), "forecast from the days before, as in a backtest"
    else:
        terms = Terms.of(given | {"half_spread_bps": market.half_spread_bps}, scenario)
        placed = DayOrder.of(history.symbol, day, _scenario_forecast(market, day), terms)
        basis = "the scenario's, because the bars have no whole day before it"
    calendar = f" ({bars.calendar.name})" if bars.calendar else ""
    return (
        placed,
        history,
        [
            f"Replayed on {history.symbol}'s bars of {day.date}{calendar}. Volatility and volume are {basis}.",
            *warnings,
        ],
    )


def _mismatches(scenario: Scenario, history: History, unit: float) -> Iterator[str]:
    """Say so if the bars seem to be of another symbol than the scenario, or to count volume otherwise."""
    assert scenario.order
    assert scenario.market
    symbol, expected = scenario.order.symbol, scenario.market.daily_volume
    if not matching_symbols([symbol], [history.symbol]):
        yield f"Check the bars: the scenario is for {symbol}, but they are named {history.symbol}."
    totals = [total for day in history.days if (total := float(np.nansum(day.volumes))) > 0]
    volume = float(np.median(totals)) if totals else expected
    if not 1 / _FAR_OFF < volume / expected < _FAR_OFF:
        power = 10.0 ** max(round(abs(math.log10(volume / expected))), 2)
        if volume < expected:
            mend = f"If they count lots, give --volume-unit {unit * power:g}"
        else:
            mend = "Check --volume-unit" if unit != 1 else "If the scenario counts lots, plan again with --volume-unit"
        yield (
            f"Check the volume: the bars trade {volume:,.0f} a day, about {power:,.0f} times "
            f"{'less' if volume < expected else 'more'} than the scenario's {expected:,.0f}, and impact rests on "
            f"that. {mend}."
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
        fractional=False,
        variance_profile=variances / variances.sum(),
        volume_profile=volumes / volumes.sum(),
        split_factor=1.0,
        dates=(),
        usual_volatility=market.daily_volatility,
        usual_volume=market.daily_volume,
        signals=morning.signals(np.ones(1), np.ones(1), [], None),
        gap=None,
    )


def _midnight(day: Day) -> dt.datetime:
    """The midnight before the day's open, on the exchange's clock."""
    opening = day.opening.astype("datetime64[s]").item().replace(tzinfo=dt.UTC)
    midnight: dt.datetime = opening - dt.timedelta(seconds=day.hours.periods[0][0])
    ahead = (dt.datetime.combine(day.date, dt.time(), dt.UTC) - midnight).total_seconds()
    ahead -= DAY * max(math.ceil((ahead - _FURTHEST_EAST) / DAY), 0)  # a day may begin on an earlier evening
    return midnight.astimezone(dt.timezone(dt.timedelta(seconds=ahead)))
