"""Finding plugins, by entry point or as `file.py:Name`."""

import hashlib
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from execsim.errors import ExecsimError, InputError, suggest

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """Return the plugins registered under an entry-point group, by name."""
    return {entry.name: entry for entry in sorted(entry_points(group=group), key=lambda entry: entry.name)}


def load_installed(group: str, name: str, *, what: str) -> Any:
    """Load the plugin registered under `name`. `what` names the kind of plugin in errors."""
    known = installed(group)
    entry = known.get(name) or known.get(name.lower())
    if entry is None:
        raise InputError(f"Unknown {what} '{name}'. {suggest(name, known)}")
    with blaming(f"The {what} '{name}' could not be loaded"):
        return entry.load()


def find_file(file: str, folder: Path | None) -> Path:
    """Look for a user's file in `folder`, which is their scenario's, and then in the working directory."""
    places = [place / Path(file).expanduser() for place in (folder, Path.cwd()) if place]
    for path in places:
        if path.is_file():
            return path.resolve()
    raise InputError(f"Cannot find {file}. Looked for {' and '.join(dict.fromkeys(map(str, places)))}.")


def load_from_file(file: str, name: str, folder: Path | None = None) -> Any:
    """Run a user's Python file, once for each version of its text, and return the object called `name`."""
    path = find_file(file, folder)
    with blaming(f"{file} could not be loaded"):
        module = _run_file(path, path.read_bytes())
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise InputError(f"{file} defines no '{name}'. {suggest(name, own) if own else ''}".strip())
    return getattr(module, name)


@cache
def _run_file(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"_execsim_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # as for a script, its neighbours can be imported
    exec(compile(source, path, "exec"), vars(module))
    return module


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Turn whatever a plugin raises into an input error that names the plugin and the line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from error
    except (ExecsimError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = f"{Path(__file__).parent}{os.sep}"
        theirs = [frame for frame in frames if not frame.filename.startswith((own, "<", *_LIBRARIES))]
        where = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        raise InputError(f"{culprit}: {type(error).__name__}: {error}{where}") from error
