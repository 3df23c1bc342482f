"""The market's real volume, against the forecast that the policy was fitted on."""

from dataclasses import dataclass
from datetime import datetime, timedelta

_TOO_OLD = timedelta(minutes=3)


@dataclass
class VolumeSeen:
    """Volume is counted from the first reading, and each figure is paired with what was forecast by then."""

    source: str = ""
    followed: bool = False
    lapsed: bool = False
    """Whether the forecast has had to stand in for readings that stopped."""
    time: datetime | None = None
    total: float = 0.0
    """The feed's own running total."""
    first_forecast: float = 0.0
    so_far: tuple[float, float] = (0.0, 0.0)
    at_decision: tuple[float, float] = (0.0, 0.0)
    offered: float = 0.0
    """The volume when a child was last sized."""
    spent: float = 0.0
    """The volume that earlier intervals had their share of."""

    def read(self, time: datetime, total: float, forecast: float) -> None:
        """Take the day's running total, with the order's forecast volume up to that time."""
        if self.time is None:
            self.followed, self.total, self.first_forecast = True, total, forecast
        elif total < self.total / 2:  # the feed has begun to count afresh
            self.total = total
        self.so_far = self.so_far[0] + max(total - self.total, 0.0), forecast - self.first_forecast
        self.time, self.total = time, max(total, self.total)

    def is_current(self, now: datetime) -> bool:
        if self.time is None:
            return False
        self.lapsed |= now - self.time > _TOO_OLD
        return now - self.time <= _TOO_OLD

    def open_interval(self, after_gap: bool) -> tuple[float, float]:
        """Return volume over forecast since the start, and since the last decision."""
        (real, forecast), (real_before, forecast_before) = self.so_far, self.at_decision
        self.at_decision = self.so_far
        self.spent = real if after_gap else max(self.offered, real_before)
        return _ratio(real, forecast), _ratio(real - real_before, forecast - forecast_before)

    def unspent(self) -> float:
        """The volume of which this interval may take its share."""
        self.offered = self.so_far[0]
        return self.offered - self.spent


def _ratio(real: float, forecast: float) -> float:
    return real / forecast if forecast > 0 else 1.0
