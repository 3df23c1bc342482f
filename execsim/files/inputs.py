"""Which files work has read. A file is known by its identity on disk, so no spelling or link disguises it."""

import os
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from execsim.errors import InputError

PathLike = str | os.PathLike[str]

_ever_read: set[Hashable] = set()
_protected: ContextVar[set[Hashable] | None] = ContextVar("inputs", default=None)


def note_input(path: PathLike) -> None:
    """Call on opening a user's file. The command under way will not replace it, and no report will remove it."""
    _ever_read.add(_version(path))
    if (protected := _protected.get()) is not None:
        protected.add(_identity(path))


@contextmanager
def protecting(inputs: Iterable[PathLike]) -> Iterator[None]:
    """Refuse to write over these files, which need not exist yet, and over any that is read meanwhile."""
    known = {mark for path in inputs for mark in (_identity(path), _place(path))}
    token = _protected.set(known | (_protected.get() or set()))
    try:
        yield
    finally:
        _protected.reset(token)


def was_read(path: PathLike) -> bool:
    """Whether this process has used the file as it now stands."""
    return _is_protected(path) or _version(path) in _ever_read


def refuse_input(path: PathLike) -> None:
    """Raise if writing here would replace what the work rests on."""
    if _is_protected(path):
        raise InputError(f"{path} is an input of this work, and the output would replace it. Write somewhere else.")


def _is_protected(path: PathLike) -> bool:
    return not {_identity(path), _place(path)}.isdisjoint(_protected.get() or ())


def _place(path: PathLike) -> str:
    return os.path.normcase(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - it never raises


def _identity(path: PathLike) -> Hashable:
    try:
        status = Path(_place(path)).stat()
    except OSError:
        return _place(path)
    return (status.st_dev, status.st_ino) if status.st_ino else _place(path)  # some network drives number no files


def _version(path: PathLike) -> Hashable:
    """A deleted file's number is given out again, so what is remembered for long carries its time too."""
    try:
        return _identity(path), Path(_place(path)).stat().st_mtime_ns
    except OSError:
        return object()
