"""Reading policy files."""

import dataclasses
from collections.abc import Callable
from typing import Any

from execsim.errors import InputError, suggest
from execsim.files import PathLike, read_json
from execsim.model.order import Market, Order
from execsim.model.problem import Problem
from execsim.model.settings import Integer, Number, Settings
from execsim.model.units import Units
from execsim.model.versions import NEWEST
from execsim.policy.base import FORMAT, Policy
from execsim.policy.grid import Grid
from execsim.policy.participation import Participation
from execsim.policy.schedule import Schedule
from execsim.policy.table import Table

MAX_MEGABYTES = 512
KINDS: dict[str, Callable[..., Policy]] = {
    Schedule._kind: Schedule,
    Table._kind: Table,
    Grid._kind: Grid.from_data,
    Participation._kind: Participation,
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
    if isinstance(version, int) and version > NEWEST:
        raise InputError(
            f"{source} has format version {version}, newer than the version {NEWEST} that this execsim reads. "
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
    if missing := policy._data().keys() - record.data.keys():  # a default must not stand in for what was lost
        raise InputError(f"data.{min(missing)}: is missing.")
    policy.name = record.strategy
    for name, value in record.fit:
        setattr(policy, name, value)
    if record.order or record.market:
        if not (record.order and record.market and record.order.intervals == record.problem.intervals):
            raise InputError("order, market and problem do not belong together.")
        policy.units = dataclasses.replace(Units.of(record.order, record.market), problem=record.problem)
    return policy
