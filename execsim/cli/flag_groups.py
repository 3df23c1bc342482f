"""Sets of flags that several commands share, each declared once as a dataclass."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

Command = Callable[..., Any]


def flag(metavar: str, text: str) -> Any:
    """Declare one flag of a group."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


def flag_group(parameter: str, group: type) -> Callable[[Command], Command]:
    """Make a decorator that gives a command the group's fields as flags, and passes it the group as `parameter`."""
    flags = inspect.signature(group).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> Any:
            values = group(**{name: given.pop(name) for name in flags})
            return command(**given, **{parameter: values})

        own = [each for each in inspect.signature(command).parameters.values() if each.name != parameter]
        keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*own, *flags.values())]
        with_flags.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in keywords}
        return with_flags

    return decorate
