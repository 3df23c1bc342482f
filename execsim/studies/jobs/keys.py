"""The key of a cell: a digest of everything that its answer depends on."""

import dataclasses
import datetime
import hashlib
import importlib.metadata
import importlib.util
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from execsim.model.order import OrderSettings
from execsim.model.settings import Settings
from execsim.policy.base import Policy
from execsim.policy.rule import Rule

_PLAIN = (str, bytes, int, float, type(None), np.generic, datetime.date, datetime.time, datetime.timedelta)


class OpaqueError(Exception):
    """A live object, whose behaviour no digest can vouch for."""


def job_key(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str | None:
    """Digest the call, execsim's version and source, and the versions of its numerical libraries.

    Arguments may be plain values, containers, arrays, pandas objects, policies, and execsim's own settings and
    dataclasses. With anything else among them there is no key, and the cell is computed every time.
    """
    digest = hashlib.sha256()
    try:
        for piece in _pieces((_environment(), function.__module__, function.__qualname__, arguments)):
            digest.update(len(piece).to_bytes(8) + piece)
    except OpaqueError:
        return None
    return digest.hexdigest()[:32]


@cache
def execsim_version() -> str:
    """The installed version."""
    return importlib.metadata.version("execsim")


@cache
def package_digest(name: str) -> str:
    """Digest the source of an installed package, which in a checkout changes while its version does not."""
    spec = importlib.util.find_spec(name)
    if spec is None:
        return ""
    files = [file for folder in spec.submodule_search_locations or () for file in sorted(Path(folder).rglob("*.py"))]
    sources = (file.read_bytes() for file in files or [Path(spec.origin or "")] if file.is_file())
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


@cache
def _environment() -> tuple[str, ...]:
    libraries = map(importlib.metadata.version, ("numpy", "scipy", "numba", "pandas"))
    return (execsim_version(), package_digest("execsim"), *libraries)


def _pieces(value: Any) -> Iterator[bytes]:
    kind = type(value)
    yield kind.__qualname__.encode()
    if isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        frame = value if isinstance(value, pd.DataFrame) else value.to_frame()
        yield repr((list(frame.dtypes.items()), frame.index.dtype, frame.index.names)).encode()
        yield pd.util.hash_pandas_object(frame).to_numpy().tobytes()
    else:
        inside = parts(value)
        yield str(len(inside)).encode()
        for part in inside:
            yield from _pieces(part)


def is_data(value: Any) -> bool:
    """Whether a value is a plain one, an array of them or a pandas object, and so has no parts to look into."""
    numbers = isinstance(value, np.ndarray) and value.dtype.kind != "O"
    return numbers or isinstance(value, (*_PLAIN, pd.DataFrame, pd.Series, pd.Index))


def parts(value: Any) -> list[Any]:
    """Return what a container or one of execsim's own objects is made of. Raise `OpaqueError` for anything else."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, np.ndarray):
        return [value.tolist()]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, Mapping):
        return list(value.items())
    if type(value).__module__.partition(".")[0] == "execsim":
        if isinstance(value, Settings):
            return [*dict(value).values(), value.model_fields_set if isinstance(value, OrderSettings) else ()]
        if isinstance(value, Policy) and not isinstance(value, Rule):
            return [value.name, value.problem, value.units, value.to_dict()["data"]]
        if dataclasses.is_dataclass(value):
            return [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
    raise OpaqueError
