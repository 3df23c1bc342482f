"""One day's order: what is known as it arrives, and what a policy makes of the day's prices."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from execsim.data.days import Cut, Day
from execsim.data.forecast import Forecast
from execsim.data.terms import Terms
from execsim.errors import InputError
from execsim.market.simulator import replay
from execsim.model.arrays import Array
from execsim.model.hours import DAY, format_clock, parse_clock, parse_duration
from execsim.model.units import BPS, Units
from execsim.policy.base import Policy

_MOST_EMPTY = 0.5


@dataclass(frozen=True)
class DayOrder:
    """A day in intervals, with the order's units on each side."""

    symbol: str
    day: Day
    cut: Cut
    units: dict[str, Units]
    relative_volumes: Array
    vwap: float
    twap: float

    @classmethod
    def of(cls, symbol: str, day: Day, forecast: Forecast, terms: Terms) -> Self:
        """Set the order up, or raise the reason why the day is skipped."""
        start, end = _window(day, terms)
        intervals = min(terms.intervals, math.floor((end - start) / day.bar_seconds + 1e-9))
        if intervals < 1:
            raise InputError("the market was shut at the order's time")
        cut = day.cut(intervals, start, end)
        if cut.empty[0]:
            raise InputError("no bar in the first interval, so no arrival price")
        if cut.empty.mean() > _MOST_EMPTY:
            raise InputError("most intervals have no bar (use fewer --intervals)")
        volume = forecast.share_before(forecast.volume_profile, day, cut.edges)
        variance = forecast.share_before(forecast.variance_profile, day, cut.edges)
        # The intervals' shares of a full day are known exactly, though half days and bar edges make them uneven.
        # So the market's day is laid out as one second for each interval, and one more for all the rest.
        market = terms.market(float(cut.opens[0]), forecast, forecast.split_factor).replace(
            hours=f"00:00-{format_clock(intervals + 1)}",
            volume_profile=_with_rest(np.diff(volume)),
            variance_profile=_with_rest(np.diff(variance)),
        )
        order = terms.order(symbol, forecast, forecast.split_factor)
        order = order.replace(intervals=intervals, start=None, end=None, duration=f"{intervals}s")
        units = {side: Units.of(order.replace(side=side), market) for side in terms.sides}
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = cut.volumes_before / ((volume[:-1] - volume[0]) * forecast.volume)
        return cls(symbol, day, cut, units, np.where(np.isfinite(relative), relative, 1.0), *day.benchmarks(start, end))

    @property
    def any_units(self) -> Units:
        """The two sides share their standardised problem, and so their policies."""
        return next(iter(self.units.values()))

    def work(self, policy: Policy, side: str) -> tuple[dict[str, Any], dict[str, Array]]:
        """Replay the day. Return the order's figures, and its decisions as columns."""
        units, cut = self.units[side], self.cut
        assert units.market
        outcome = replay(policy, units, cut.opens[:, None], self.relative_volumes[:, None])
        ledger = outcome.ledger
        shares, fills = units.in_shares(ledger.shares[:, 0] / units.lot_size), ledger.fill_price[:, 0]

        def against(worse: Array | float, better: Array | float) -> float:
            return float(np.sum(shares * (better - worse))) * units.sign / (units.quantity * units.price * BPS)

        cost = float(units.reported_cost(outcome.costs)[0])
        traded = cut.volumes > 0
        figures = {
            "cost_bps": cost,
            "timing_bps": against(cut.opens, units.price),
            "impact_bps": against(fills, cut.opens) - units.market.half_spread_bps,
            "spread_bps": units.market.half_spread_bps + units.market.fee_bps,
            "vwap_slippage_bps": cost - against(self.vwap, units.price),
            "twap_slippage_bps": cost - against(self.twap, units.price),
            "target_bps": units.reported_cost(units.problem.target_cost),
            "risk_bps": units.cost_scale,
            "quantity": units.quantity,
            "arrival_price": units.price,
            "daily_volume": units.market.daily_volume,
            "daily_volatility": units.market.daily_volatility,
            "intervals": len(shares),
            "empty_intervals": int(cut.empty.sum()),
            "peak_participation": float((shares[traded] / cut.volumes[traded]).max()) if traded.any() else math.nan,
            "clamped": bool(outcome.clamped_paths),
        }
        decisions = {
            "bar_price": cut.opens,
            "relative_volume": self.relative_volumes,
            "shortfall_bps": np.append(0.0, ledger.shortfall[:-1, 0]) / units.cash(1.0),
            "quantity": shares,
            "price": np.where(shares > 0, fills, np.nan),
            "remaining": units.in_shares(np.rint(ledger.remaining[:, 0] * units.lots)),
        }
        return figures, decisions


def _window(day: Day, terms: Terms) -> tuple[float, float]:
    """The order's start and end in the day's trading time. A short day cuts them short."""
    opens = day.hours.periods[0][0]

    def elapsed(text: str | None, otherwise: float, *, closing: bool) -> float:
        if text is None:
            return otherwise
        clock = parse_clock(text)
        if day.hours.periods[-1][1] >= DAY and (clock < opens or (closing and clock == opens)):
            clock += DAY
        return day.hours.traded_by(clock)

    start, end = elapsed(terms.start, 0, closing=False), elapsed(terms.end, day.seconds, closing=True)
    if terms.duration is None:
        return start, end
    length = parse_duration(terms.duration)
    return (max(end - length, 0), end) if terms.end else (start, min(start + length, end))


def _with_rest(shares: Array) -> tuple[float, ...]:
    return (*shares.tolist(), max(1 - float(shares.sum()), 0.0))
