"""The guard that turns what a policy wants into what can be done."""

import numpy as np

from execsim.model.arrays import Array, Values, sums_after
from execsim.model.problem import ROUNDING
from execsim.model.units import Units


class Guard:
    """Keeps decisions on the lot grid, within the caps, able to finish, and never backwards.

    It counts in lots, which are whole numbers for a real order, so that no rounding error builds up. A
    standardised order is a single lot that can be split at will.
    """

    def __init__(self, units: Units) -> None:
        self._lots = units.lots
        self._whole = units.real
        self._caps, self._ceilings = units.caps, sums_after(units.caps)
        self._is_capped = np.less(self._caps, units.lots).reshape(len(self._caps), -1).sum(axis=1) > 0

    def keep(self, index: int, remaining: Values, wanted: Values) -> Values:
        """Return the lots to keep, given the lots `remaining` and the share of the order `wanted`.

        An order that has fallen behind catches up no faster than the cap, even if it then cannot finish.
        """
        kept: Values = np.minimum(np.minimum(self._in_lots(wanted), self._ceilings[index - 1]), remaining)
        if not self._is_capped[index - 1]:
            return np.maximum(kept, 0.0)
        floor: Values = remaining - self._caps[index - 1]
        return np.maximum(kept, floor * (floor > ROUNDING) + 0.0)

    def follow(self, schedule: Array) -> Array:
        """Return the lots left after each interval of one order that follows a schedule."""
        if not self._is_capped.any():
            kept: Array = np.minimum.accumulate(np.minimum(self._in_lots(schedule), self._ceilings))
            return kept.clip(0.0, self._lots)
        held = [self._lots]
        for index, wanted in enumerate(schedule.tolist(), 1):
            held.append(float(self.keep(index, held[-1], wanted)))
        return np.array(held[1:])

    def is_backwards(self, remaining: Values, wanted: Values) -> Values:
        """Whether the policy asked to hold more than is left."""
        return np.greater(self._in_lots(wanted - ROUNDING), remaining)

    def _in_lots(self, share: Values) -> Values:
        return np.rint(share * self._lots) if self._whole else share
