"""How an order follows the market's real volume, wherever it is given any."""

import math
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from execsim.model.order import exact
from execsim.policy.base import Policy
from execsim.policy.participation import Participation
from execsim.policy.rule import Rule
from execsim.trading.progress import Progress

_TOO_OLD = timedelta(minutes=3)
_MEMORY = timedelta(seconds=60)  # some feeds count only once a minute


class VolumeRules:
    """Without a current reading, the forecast that the policy was fitted on stands in."""

    def __init__(self, policy: Policy, progress: Progress) -> None:
        problem, order = policy.units.problem, policy.units.order
        assert order
        self._progress, self._cap, self._is_paced = progress, order.max_participation, problem.slices == "worked"
        self._is_pov = isinstance(policy, Participation)
        self.are_needed = bool(self._cap) or isinstance(policy, Participation | Rule)
        self.forecast = np.cumsum([0.0, *problem.volume_shares]) * order.quantity / (problem.participation or 1)
        """The market's volume by the end of each interval."""

    def read(self, time: datetime, total: float, position: float) -> None:
        """Take the day's running total, so many intervals into the order."""
        seen, forecast = self._progress.volume, float(np.interp(position, np.arange(len(self.forecast)), self.forecast))
        if seen.time is None or not (position or self._progress.interval):  # earlier volume is not the order's
            seen.total, seen.first_forecast = total, forecast
        elif total < seen.total / 2:  # the feed has begun to count afresh
            seen.total = total
        seen.so_far = seen.so_far[0] + max(total - seen.total, 0.0), forecast - seen.first_forecast
        seen.time, seen.total = time, max(total, seen.total)

    def open_interval(self, now: datetime) -> tuple[float, float]:
        """Return the volume so far over its forecast, and the factor on the cap that the policy was fitted under."""
        if not self._is_current(now):
            return 1.0, 1.0
        seen = self._progress.volume
        (real, forecast), (real_before, forecast_before) = seen.so_far, seen.at_decision
        seen.at_decision = seen.so_far
        # An instant slice can only go by the last interval. A paced one is held to the volume as it comes.
        lately = _ratio(real - real_before, forecast - forecast_before)
        if self._is_paced:
            lately = max(lately, 1.0) if self._is_pov else 1.0
        return _ratio(real, forecast), lately

    def allow(self, now: datetime, filled: Decimal, interval: timedelta, smallest: Decimal) -> Decimal:
        """Return the shares that the cap allows a paced order now.

        What is not used fades, down to two children's worth, so that a busy open is no licence for a quiet hour.
        """
        if not (self._cap and self._is_paced and self._is_current(now)):
            return Decimal("Infinity")
        seen = self._progress.volume
        then, volume_then, filled_then = seen.credited or (now, 0.0, float(filled))
        age = (now - then) / max(min(interval, _MEMORY), timedelta(seconds=1))
        unused, earned = seen.credit - (float(filled) - filled_then), self._cap * (seen.so_far[0] - volume_then)
        faded = min(unused, unused * math.exp(-max(age, 0.0))) + earned / max(age, 1.0)
        seen.credit = max(faded, min(unused + earned, 2 * float(smallest)))
        seen.credited = now, seen.so_far[0], float(filled)
        return exact(seen.credit)

    def _is_current(self, now: datetime) -> bool:
        seen = self._progress.volume
        if seen.time is None:
            return False
        seen.lapsed |= now - seen.time > _TOO_OLD
        return now - seen.time <= _TOO_OLD


def _ratio(real: float, forecast: float) -> float:
    return real / forecast if forecast > 0 else 1.0
