"""Several policies in one batch."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from execsim.model.arrays import Array
from execsim.model.ledger import Interval
from execsim.policy.base import Policy
from execsim.policy.schedule import Schedule


class PolicyBatch(Policy):
    """Hands each path to its own policy. `owners` has, for each path, the place of its policy in `policies`."""

    def __init__(self, policies: Sequence[Policy], owners: Sequence[int] | NDArray[np.int_]) -> None:
        super().__init__(policies[0].problem)
        self._fixed = np.zeros((self.problem.intervals, len(owners)))
        self._asked = []
        for place, policy in enumerate(policies):
            paths = np.flatnonzero(np.equal(owners, place))
            if type(policy) is Schedule:
                self._fixed[:, paths] = policy.remaining[:, None]
            else:
                self._asked.append((policy, paths))

    def _propose(self, interval: Interval) -> Array:
        wanted: Array = self._fixed[interval.index - 1].copy()
        seen = interval.remaining, interval.cost, interval.relative_volume
        for policy, paths in self._asked:
            own = [values[paths] if isinstance(values, np.ndarray) else np.array(values) for values in seen]
            for values in own:
                values.flags.writeable = False
            wanted[paths] = policy.propose(Interval(interval.index, *own))
        return wanted

    def _data(self) -> NoReturn:
        raise NotImplementedError

    to_frame = _data
