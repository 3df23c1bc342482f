"""Reading policy files, and checking that one was fitted for the problem that it is about to meet."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from execsim.errors import InputError, suggest
from execsim.files.reading import PathLike, read_json
from execsim.model.builder import build
from execsim.model.order import Market, Order
from execsim.model.problem import Problem
from execsim.model.settings import NEWEST_VERSION, Integer, Number, Settings
from execsim.policy.base import FORMAT, Policy
from execsim.policy.grid import Grid
from execsim.policy.schedule import Participation, Schedule
from execsim.policy.table import Table

MAX_MEGABYTES = 512
KINDS: dict[str, Callable[..., Policy]] = {
    "schedule": Schedule,
    "table": Table,
    "grid": Grid.from_data,
    "participation": Participation,
}


class _Fit(Settings):
    rounds: Integer | None
    converged: bool | None
    paths: Integer | None
    seed: Integer | None
    parameters: dict[str, Number]


class _Record(Settings):
    format: str
    version: Integer
    strategy: str
    problem: Problem
    order: Order | None
    market: Market | None
    fit: _Fit
    kind: str
    data: dict[str, Any]


def load_policy(path: PathLike) -> Policy:
    """Read a file that `Policy.save` wrote. The policy decides exactly as the saved one did."""
    try:
        record = read_json(path, what="policy file", max_megabytes=MAX_MEGABYTES)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{path} is damaged or is not a policy file ({error}). Write one with `execsim fit`."
        ) from error
    return policy_from_record(record, str(path))


def policy_from_record(record: Any, source: str) -> Policy:
    """Rebuild a policy from its parsed JSON. `source` names where that came from in errors."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f'{source} is not a policy file: it lacks "format": "{FORMAT}". Write one with `execsim fit`.')
    version = record.get("version")
    if isinstance(version, int) and version > NEWEST_VERSION:
        raise InputError(
            f"{source} has format version {version}, newer than the version {NEWEST_VERSION} that this execsim reads. "
            "Upgrade execsim, or fit the policy again."
        )
    try:
        return _build(_Record.from_dict(record))
    except (InputError, TypeError) as error:
        raise InputError(f"{source} is damaged. Fit the policy again, or restore the file.\n{error}") from error


def _build(record: _Record) -> Policy:
    if record.version < 1:
        raise InputError(f"version: there is no version {record.version}.")
    if record.kind not in KINDS:
        raise InputError(f"kind: unknown kind '{record.kind}'. {suggest(record.kind, KINDS)}")
    policy = KINDS[record.kind](record.problem, **record.data)
    # A default must not stand in for what was lost.
    if missing := inspect.signature(KINDS[record.kind]).parameters.keys() - {"problem", *record.data}:
        raise InputError(f"data.{min(missing)}: is missing.")
    policy.name = record.strategy
    for name, value in record.fit:
        setattr(policy, name, value)
    if record.order or record.market:
        if not (record.order and record.market and record.order.intervals == record.problem.intervals):
            raise InputError("order, market and problem do not belong together.")
        policy.units = dataclasses.replace(build(record.order, record.market), problem=record.problem)
    return policy


def differences(policy: Policy, problem: Problem) -> list[str]:
    """Say where a problem differs from the one that the policy was fitted for."""
    found = []
    for key, wanted in problem:
        fitted = getattr(policy.problem, key)
        if not _agree(fitted, wanted, key):
            single = all(isinstance(value, int | float) for value in (fitted, wanted))
            found.append(f"{key} ({fitted:.6g}, not {wanted:.6g})" if single else key)
    return found


def check_fitted_for(policy: Policy, problem: Problem, name: str) -> None:
    """Refuse a policy, known to the user as `name`, that was fitted for another problem."""
    if found := differences(policy, problem):
        raise InputError(
            f"The policy '{name}' was fitted for a different problem: it differs from the scenario in "
            f"{', '.join(found)}. Give the scenario that it was fitted for, or fit it again with `execsim fit`."
        )


def _agree(fitted: Any, wanted: Any, key: str) -> bool:
    if fitted is None or wanted is None:
        return fitted is wanted or key == "participation"  # it does not enter the cost
    if isinstance(wanted, str):
        return bool(fitted == wanted)
    return np.shape(fitted) == np.shape(wanted) and np.allclose(fitted, wanted, rtol=1e-9, atol=1e-12)
