"""Plugins in a form that can travel to a worker and be part of a job's key."""

import ast
import contextlib
import sys
import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Self

from execsim import plugins
from execsim.fitting import GROUP, NamedStrategy, find_strategy, fit_as, usual_spelling
from execsim.model.problem import Problem
from execsim.plugins import plugin_file
from execsim.policy.base import Policy, Strategy
from execsim.studies.jobs.store import package_digest

Sources = tuple[tuple[str, bytes], ...]
"""Python files as (path within their folder, text), the plugin's own first."""

_imported: dict[Path, Sources] = {}


@dataclass(frozen=True)
class Plugin:
    """A name such as "ps:6" or "my_file.py:MyStrategy", with the code that it stood for when the job began."""

    name: str
    release: str = ""
    """The version and source digest of an installed plugin."""
    sources: Sources = ()
    """A user's file, and the neighbours that it imports."""
    folder: Path | None = field(default=None, compare=False)
    built_in: bool = False
    instance: Strategy | None = None
    """A strategy that was given as an object. No key can vouch for it, so its jobs are never kept."""

    @classmethod
    def strategy(cls, name: str | Strategy, folder: Path | None = None) -> Self:
        """Pin a strategy, or refuse a bad name. A file is looked for in `folder` first."""
        if isinstance(name := usual_spelling(name), NamedStrategy):
            return cls(str(name), instance=name.strategy)
        if plugin_file(name):
            plugin = cls.in_file(name, folder)
            find_strategy(plugin.local_name(), folder)
            return plugin
        find_strategy(name)
        entry = plugins.installed(GROUP)[name.partition(":")[0]]
        release = f"{entry.dist and entry.dist.version} {package_digest(entry.module.partition('.')[0])}"
        return cls(name, release, built_in=bool(entry.dist and entry.dist.name == "execsim"))

    @classmethod
    def in_file(cls, name: str, folder: Path | None = None) -> Self:
        """Pin anything that is named as "file.py:Name"."""
        path = plugins.find_file(plugin_file(name) or name, folder)
        with plugins.blaming(f"{path.name} could not be loaded"):
            return cls(name, sources=_with_neighbours(path), folder=plugins.import_root(path))

    def fit(self, problem: Problem, paths: int, seed: int) -> Policy:
        """Fit the strategy, in whichever process this is."""
        return fit_as(self.name, self.instance or find_strategy(self.local_name()), problem, paths, seed)

    def local_name(self) -> str:
        """The name with its file's full path, or that of a copy if this machine lacks the same text there."""
        if self.folder is None:
            return self.name
        folder = self.folder
        if not all((folder / file).is_file() and (folder / file).read_bytes() == text for file, text in self.sources):
            folder = Path(_copied(self.sources).name)
        path = folder / self.sources[0][0]
        if _imported.setdefault(path, self.sources) != self.sources:
            _forget(self.sources)
            _imported[path] = self.sources
        return f"{path}{self.name.strip().removeprefix(plugin_file(self.name) or '')}"


def _with_neighbours(path: Path) -> Sources:
    folder, found = plugins.import_root(path), [path]
    if folder != path.parent:  # relative imports can reach any of its package
        found += sorted(set(_package(folder / path.relative_to(folder).parts[0])) - {path})
    for file in found:  # grows as imports are met
        for module in _imports(file):
            for neighbour in (folder / f"{module}.py", *sorted(_package(folder / module))):
                if neighbour.is_file() and neighbour not in found:
                    found.append(neighbour)
    return tuple((file.relative_to(folder).as_posix(), file.read_bytes()) for file in found)


def _package(folder: Path) -> list[Path]:
    return [] if folder.name == "execsim" else list(folder.rglob("*.py"))


def _imports(file: Path) -> list[str]:
    names = []
    with contextlib.suppress(SyntaxError, ValueError):  # loading the file reports it better
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return [name.partition(".")[0] for name in names]


@cache
def _copied(sources: Sources) -> "tempfile.TemporaryDirectory[str]":
    copy = tempfile.TemporaryDirectory(prefix="execsim-")
    for file, text in sources:
        path = Path(copy.name, file)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text)
    return copy


def _forget(sources: Sources) -> None:
    """A notebook or a worker outlives edits. Its stale modules must not answer under the key of the new text."""
    stale = {Path(file).parts[0].removesuffix(".py") for file, _ in sources[1:]}
    for name in [name for name in sys.modules if name.partition(".")[0] in stale]:
        del sys.modules[name]
    plugins.run_file.cache_clear()
