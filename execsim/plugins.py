"""Finding plugins, by entry point or as `file.py:Name`."""

import hashlib
import inspect
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from execsim.errors import ExecsimError, InputError, is_out_of_memory, suggest

_IN_FILE = re.compile(r"(?P<file>.+?\.py)(?::.*)?")
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def split_name(name: str) -> tuple[str | None, str, list[str]]:
    """Split a name such as "ps:6" or "my_file.py:Mine:speed=2" into its file, its key and its settings."""
    file = plugin_file(name)
    key, *arguments = (part.strip() for part in name.strip().removeprefix(f"{file}:" if file else "").split(":"))
    return file, key, arguments


def plugin_file(name: str) -> str | None:
    """Return the file in a name such as "my_file.py:MyStrategy", if it has one."""
    match = _IN_FILE.fullmatch(name.strip())
    return match["file"] if match else None


def keywords_for(factory: Callable[..., Any], arguments: list[str]) -> dict[str, Any]:
    """Match "6" and "alpha=0.1" to the constructor's parameters."""
    known = list(inspect.signature(factory).parameters)
    keywords: dict[str, Any] = {}
    for position, argument in enumerate(arguments):
        key, _, text = (part.strip() for part in argument.rpartition("="))
        if not known or (not key and position >= len(known)):
            raise InputError(f"'{argument}' is one setting too many. It takes {', '.join(known) or 'none'}.")
        key = key or known[position]
        if key not in known:
            raise InputError(f"it has no setting '{key}'. {suggest(key, known)}")
        if key in keywords:
            raise InputError(f"'{key}' is set twice.")
        keywords[key] = literal(text)
    return keywords


def literal(text: str) -> bool | int | float | str:
    """Read a typed word as the number or truth value that it spells, if it does."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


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
        module = run_file(path, path.read_bytes())
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise InputError(f"{file} defines no '{name}'. {suggest(name, own) if own else ''}".strip())
    return getattr(module, name)


def import_root(path: Path) -> Path:
    """The folder that a user's file imports from: its own, as for a script, or the one that holds its package."""
    return next((folder for folder in path.parents if not (folder / "__init__.py").is_file()), path.parent)


@cache
def run_file(path: Path, source: bytes) -> ModuleType:
    """Run a file's text as a module, once."""
    module = ModuleType(f"_execsim_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    root = import_root(path)
    module.__package__ = ".".join(path.parent.relative_to(root).parts)
    if str(root) not in sys.path:
        sys.path.append(str(root))
    exec(compile(source, path, "exec"), vars(module))
    return module


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Turn whatever a plugin raises into an input error that names the plugin and the line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from error
    except (Exception, SystemExit) as error:
        if isinstance(error, ExecsimError) or is_out_of_memory(error):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        own = f"{Path(__file__).parent}{os.sep}"
        theirs = [frame for frame in frames if not frame.filename.startswith((own, "<", *_LIBRARIES))]
        where = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        raise InputError(f"{culprit}: {type(error).__name__}: {error}{where}") from error
