"""The errors that execsim raises on purpose. The command line prints them without a traceback."""

import difflib
import importlib
import sys
from collections.abc import Iterable
from types import ModuleType


class ExecsimError(Exception):
    """Work that could not be done although the input was sound. Exit status 1."""

    _exit_status = 1


class InputError(ExecsimError, ValueError):
    """Bad input. The message names the cause and the mend. Exit status 2."""

    _exit_status = 2


class StorageError(InputError):
    """A disk that is full or failing. It is caught like any other fault of a path, but the exit status is 1."""

    _exit_status = 1


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word nearest to `word`, or else all of them."""
    choices = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean '{choices[nearest[0]]}'?"
    return f"Choose from: {', '.join(choices.values())}."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that an optional extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs execsim's '{extra}' extra ({error}). "
            f'Install it with: {sys.executable} -m pip install "execsim[{extra}]"'
        ) from error
