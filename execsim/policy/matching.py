"""Whether a policy was fitted for the problem that it is about to meet."""

from typing import Any

import numpy as np

from execsim.errors import InputError
from execsim.model.problem import Problem
from execsim.policy.base import Policy


def check_fitted_for(policy: Policy, problem: Problem, name: str) -> None:
    """Refuse a policy, known to the user as `name`, that was fitted for another problem."""
    differences = []
    for key, wanted in problem:
        fitted = getattr(policy.problem, key)
        if not _agree(fitted, wanted, key):
            single = all(isinstance(value, int | float) for value in (fitted, wanted))
            differences.append(f"{key} ({fitted:.6g}, not {wanted:.6g})" if single else key)
    if differences:
        raise InputError(
            f"The policy '{name}' was fitted for a different problem: it differs from the scenario in "
            f"{', '.join(differences)}. Give the scenario that it was fitted for, or fit it again with `execsim fit`."
        )


def _agree(fitted: Any, wanted: Any, key: str) -> bool:
    if fitted is None or wanted is None:
        return fitted is wanted or key == "participation"  # it does not enter the cost
    if isinstance(wanted, str):
        return bool(fitted == wanted)
    return np.shape(fitted) == np.shape(wanted) and np.allclose(fitted, wanted, rtol=1e-9, atol=1e-12)
