"""Finished jobs on disk: a JSON file each, named by a digest of everything that its answer depends on."""

import base64
import dataclasses
import datetime
import hashlib
import importlib.metadata
import importlib.util
import io
import json
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from execsim.files.reading import PathLike
from execsim.files.writing import Kind, make_folder, write_file
from execsim.model.order import OrderSettings
from execsim.model.settings import Settings
from execsim.policy.base import Policy, Rule

FORMAT = "execsim-cell"
VERSION = 1
_CELL = Kind("a cell", lambda _: True)  # nothing else is named by a job's key, and a damaged one must be replaced
_PLAIN = (str, bytes, int, float, type(None), np.generic, datetime.date, datetime.time, datetime.timedelta)


class Store:
    """A folder of answers. Any number of jobs may share one, and any file in it may be deleted."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = make_folder(folder)

    def load(self, key: str) -> str | None:
        """Return the encoded answer, or None if it is missing, damaged, or in a version that is not known."""
        try:
            record = json.loads((self.folder / f"{key}.json").read_bytes())
            answer = json.dumps(record["answer"])
            found = record["format"], record["version"], record["checksum"]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None
        return answer if found == (FORMAT, VERSION, _checksum(key, answer)) else None

    def save(self, key: str, label: str, answer: str) -> None:
        """Keep an encoded answer."""
        record = {"format": FORMAT, "version": VERSION, "label": label, "checksum": _checksum(key, answer)}
        text = f'{json.dumps(record)[:-1]}, "answer": {answer}}}\n'
        write_file(self.folder / f"{key}.json", text, _CELL, durable=False)  # the checksum guards against a power cut


def encode(answer: Any) -> str:
    """Write an answer as JSON that holds every number exactly, with arrays as NPY and DataFrames as Parquet."""
    return json.dumps(answer, default=_packed)


def decode(text: str) -> Any:
    """Read what `encode` wrote."""
    return json.loads(text, object_hook=_unpacked)


def _checksum(key: str, answer: str) -> str:
    return hashlib.sha256((key + answer).encode()).hexdigest()


def _packed(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    buffer = io.BytesIO()
    if isinstance(value, np.ndarray):
        np.save(buffer, value, allow_pickle=False)
        return {"$npy": base64.b64encode(buffer.getvalue()).decode()}
    if isinstance(value, pd.DataFrame):
        value.to_parquet(buffer)
        return {"$parquet": base64.b64encode(buffer.getvalue()).decode()}
    raise TypeError(f"a cell's answer cannot hold a {type(value).__name__}")


def _unpacked(entries: dict[str, Any]) -> Any:
    if entries.keys() == {"$npy"}:
        return np.load(io.BytesIO(base64.b64decode(entries["$npy"])), allow_pickle=False)
    if entries.keys() == {"$parquet"}:
        return pd.read_parquet(io.BytesIO(base64.b64decode(entries["$parquet"])))
    return entries


class OpaqueError(Exception):
    """A live object, whose behaviour no digest can vouch for."""


def job_key(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str | None:
    """Digest the call, execsim's version and source, and the versions of its numerical libraries.

    Arguments may be plain values, containers, arrays, pandas objects, policies, and execsim's own settings and
    dataclasses. With anything else among them there is no key, and the job is computed every time.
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
