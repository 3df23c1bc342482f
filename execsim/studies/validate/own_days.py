"""The days in a user's bars, as price paths for the scenario's order."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from execsim.errors import InputError
from execsim.forecasting.days import Day, cut_days, usual_hours
from execsim.market.simulator import replay
from execsim.model.arrays import Array
from execsim.model.hours import format_duration
from execsim.model.units import Units
from execsim.readers.bars import Bars
from execsim.report.wording import count
from execsim.studies.jobs.scores import Candidate, figures_beside_n1

FEWEST_DATES = 10


@dataclass(frozen=True)
class OwnDays:
    """One column for each usable day of each symbol.

    Every day is used once. That is the mean to which drawing days at random would converge, and it keeps the
    interval tied to the number of real dates. Volume is not taken, because impact here follows the forecast: a
    strategy that sped up on busy days would be charged as on quiet ones.
    """

    moves: Array
    """Price changes over each interval, scaled for each symbol so that a day's squares sum to one on average."""
    dates: Array
    """Days of different symbols that share a date are not independent."""
    left_out: int

    @classmethod
    def of(cls, bars: Bars, units: Units) -> Self:
        by_symbol = cut_days(bars)
        parts = [part for symbol, days in by_symbol.items() if (part := _symbol_days(symbol, days, units))]
        total, dates = sum(map(len, by_symbol.values())), {date for part in parts for date in part[1]}
        if len(dates) < FEWEST_DATES:
            raise InputError(
                f"The bars have {count(len(dates), 'usable date')}, and an interval needs at least {FEWEST_DATES}. "
                "A usable day has the usual hours, no long gap and a price that moves. Give more bars, or check "
                "how they are read with `execsim bars`."
            )
        moves, ordinals = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return cls(moves, ordinals, total - len(ordinals))

    @property
    def distinct_dates(self) -> int:
        return len(np.unique(self.dates))

    @property
    def description(self) -> str:
        left_out = f"; {self.left_out:,} short or incomplete left out" if self.left_out else ""
        return (
            f"{count(len(self.dates), 'day')} of the bars on {count(self.distinct_dates, 'date')}, scaled to the "
            f"forecast volatility{left_out}"
        )


def score(days: OwnDays, candidate: Candidate, n1: Candidate, units: Units) -> dict[str, float]:
    """A job: one policy and N1 on every day."""
    prices = units.price + units.risk * np.cumsum(np.insert(days.moves, 0, 0.0, axis=0), axis=0)
    prices = prices if units.problem.slices == "worked" else prices[:-1]  # an instant slice never meets the close
    own, baseline = (replay(one.policy, units, prices) for one in (candidate, n1))
    figures = figures_beside_n1(units, own.costs, baseline.costs, days.dates)
    return figures | {"unfilled": own.unfilled}


def _symbol_days(symbol: str, days: list[Day], units: Units) -> tuple[Array, Array] | None:
    if not days:
        return None
    hours, intervals = usual_hours(day.hours for day in days), units.problem.intervals
    # The order takes the same part of the bars' day as of the scenario's.
    stretch = hours.seconds / (units.timeline.hours.seconds if units.timeline else units.seconds)
    start, seconds = units.start_seconds * stretch, units.seconds * stretch
    if seconds / intervals < days[0].bar_seconds - 1e-6:
        raise InputError(
            f"The bars of {symbol} last {format_duration(days[0].bar_seconds)}, which is longer than an interval "
            f"({format_duration(round(seconds / intervals))}). Give finer bars, or use fewer intervals."
        )
    whole = [day for day in days if day.seconds == hours.seconds and day.fault is None]
    cuts = {day.date: day.cut(intervals, start, start + seconds) for day in whole}
    cuts = {date: cut for date, cut in cuts.items() if np.isfinite(cut.opens).all() and not cut.empty.all()}
    moves = np.array([np.diff(cut.opens, append=cut.close) / cut.opens[0] for cut in cuts.values()]).T
    if not moves.any():
        return None
    ordinals = np.array([date.toordinal() for date in cuts], dtype=np.float64)
    return moves / np.sqrt(np.square(moves).sum(axis=0).mean()), ordinals
