"""The public surface as lines of text. `python -m tests.surface` records it."""

import importlib.metadata
import inspect
import typing
from pathlib import Path

import typer

import execsim
from execsim.cli.main import build_app
from execsim.model.settings import Settings

RECORD = Path(__file__).parent / "fixtures" / "public_surface.txt"
MODULES = ("execsim", "execsim.kit", "execsim.trading.brokers")


def surface():
    lines = set(_commands()) | set(_keys("scenario", execsim.Scenario))
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            lines |= set(_described(f"{module.__name__}.{name}", getattr(module, name)))
    for group in ("execsim.strategies", "execsim.brokers"):
        for entry in importlib.metadata.distribution("execsim").entry_points.select(group=group):
            lines.add(f"{group}: {entry.name}")
            if group == "execsim.strategies":
                settings = enumerate(inspect.signature(entry.load()).parameters.values())
                lines |= {f"{group}: {entry.name} {place} {each.name}={each.default!r}" for place, each in settings}
    return lines


def _described(name, thing):
    yield name
    is_built = inspect.isclass(thing) and not (issubclass(thing, Exception) or inspect.isabstract(thing))
    if is_built or inspect.isfunction(thing):
        yield from _parameters(name, thing)
    for owner in getattr(thing, "__mro__", ()):
        members = vars(owner).items() if owner.__module__.startswith("execsim") else ()
        for key, member in members:
            if not key.startswith(("_", "model_")):
                yield f"{name}.{key}"
                if inspect.isfunction(member):
                    yield from _parameters(f"{name}.{key}", member)


def _parameters(name, function):
    """A line for each parameter, so that a new keyword leaves the old lines standing."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(parameters):
        where = "*" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else place
        plain = isinstance(each.default, int | float | str | tuple | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        yield f"{name}({where} {each.name}{default})"


def _commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            for spelling in (*parameter.opts, *parameter.secondary_opts):
                yield f"command {name} {spelling}{' (required)' if parameter.required else ''}"


def _keys(path, settings):
    for name, field in settings.model_fields.items():
        key = f"{path}.{field.alias or name}"
        yield f"key {key}"
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(kind) and issubclass(kind, Settings):
                yield from _keys(key, kind)


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(surface())), encoding="utf-8")
