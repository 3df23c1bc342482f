"""Placing an order on the broker's clock."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from execsim.errors import InputError
from execsim.model.hours import DAY, Hours, format_clock, format_duration
from execsim.model.order import Order
from execsim.model.units import Units
from execsim.trading.brokers.base import Clock


@dataclass(frozen=True)
class Window:
    """The time in which an order will really be worked."""

    times: tuple[datetime, ...]
    seconds: float
    """Its trading time."""
    order: Order
    """The order with that time in place of the scenario's, wherever that changes the problem."""
    notes: tuple[str, ...]


class _Day:
    """Trading time from the scenario's open, running on before it and after its close, as the broker's day may."""

    def __init__(self, hours: Hours, moment: datetime) -> None:
        self.hours, self.opens, self.closes = hours, hours.periods[0][0], hours.periods[-1][1]
        moment = moment.astimezone(timezone(moment.utcoffset() or timedelta()))
        self.midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        if (moment - self.midnight).total_seconds() + DAY < self.closes:  # a day that began last evening
            self.midnight -= timedelta(days=1)

    def elapsed(self, moment: datetime) -> float:
        clock = (moment - self.midnight).total_seconds()
        inside = min(max(clock, self.opens), self.closes)
        return self.hours.traded_by(inside) + clock - inside

    def moment(self, elapsed: float) -> datetime:
        return self.midnight + timedelta(seconds=self.hours.clock(elapsed))


def place(units: Units, clock: Clock) -> Window:
    """Start as soon as the order and the market allow, and end by the order's end or the close."""
    order, market = units.order, units.market
    assert order
    assert market
    begins = clock.now if clock.is_open else clock.next_open
    day = _Day(Hours.parse(market.hours), begins)
    first, close = day.elapsed(begins), day.elapsed(clock.next_close)
    has_start = bool(order.start or (order.end and order.duration))
    start = max(first, units.start_seconds) if has_start else first
    if order.end or order.duration:
        wanted_end = (units.start_seconds if order.start or order.end else start) + units.seconds
    else:
        wanted_end = close
    end = min(wanted_end, close)
    if end <= start:
        raise InputError(
            f"The order has no time left: it would start at {day.moment(start):%H:%M:%S} by the broker's clock and "
            f"end at {day.moment(end):%H:%M:%S}. Change order.start or order.end, or run it on another day."
        )
    seconds, count = end - start, order.intervals
    times = [day.moment(start + seconds * k / count) for k in range(count)]
    times.append(day.moment(end - 1e-3) + timedelta(seconds=1e-3))  # before a break, not after it
    notes = []
    if abs(seconds - units.seconds) >= min(1.0, units.seconds / 100):
        causes = []
        if start > units.start_seconds and (has_start or not order.duration):
            causes.append(f"it starts late, at {times[0]:%H:%M:%S}")
        if end == close and (close < wanted_end or close != day.hours.seconds):
            causes.append(f"the market closes at {times[-1]:%H:%M:%S}")
        notes.append(
            f"The order has {format_duration(round(seconds, 1))}, not the scenario's {format_duration(units.seconds)}, "
            f"because {' and '.join(causes) or 'the market opens earlier'}. It keeps its {count} intervals."
        )
    uneven = bool(market.volume_profile or market.variance_profile)
    if abs(seconds - units.seconds) > 1e-3 or (uneven and start != units.start_seconds):
        length = max(round(min(seconds, day.hours.seconds), 3), 0.001)
        offset = math.floor(min(max(start, 0), day.hours.seconds - length))
        clock_time = format_clock(day.hours.clock(offset))
        order = order.replace(start=clock_time, end=None, duration=format_duration(length))
        if uneven:
            notes.append(f"Volume and variance follow the scenario's profiles from {clock_time}.")
    return Window(tuple(times), seconds, order, tuple(notes))
