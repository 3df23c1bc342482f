"""Finished cells on disk: a JSON file each, named by its key."""

import base64
import hashlib
import io
import json
from typing import Any

import numpy as np
import pandas as pd

from execsim.files import Kind, PathLike, make_folder, write_file

FORMAT = "execsim-cell"
VERSION = 1
_CELL = Kind("a cell", lambda _: True)  # nothing else is named by a cell's key, and a damaged one must be replaced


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
