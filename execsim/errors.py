"""The errors that execsim raises on purpose. The command line prints them without a traceback."""

import difflib
import importlib
import re
import sys
from collections.abc import Iterable
from types import ModuleType

_LONGEST_WORD = 200
_NO_MEMORY = ("failed to map segment", "Cannot allocate memory", "can't start new thread", "bad_alloc")
_SMALLER = {
    "Reading": "Split the data by year or by symbol, and give a part at a time.",
    "Fitting": "Lower --fit-paths, or use fewer intervals.",
    "Simulating": "Lower --test-paths, or batch_size under [simulation].",
    "Writing": "Its tables are too large: make the job smaller, or give a backtest --no-decisions.",
}


class ExecsimError(Exception):
    """Work that could not be done although the input was sound. Exit status 1."""


class InputError(ExecsimError, ValueError):
    """Bad input. The message names the cause and the mend. Exit status 2."""


class StorageError(InputError):
    """A disk that is full or failing. It is caught like any other fault of a path, but the exit status is 1."""


def exit_status(error: ExecsimError) -> int:
    return 2 if isinstance(error, InputError) and not isinstance(error, StorageError) else 1


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is a slip of the fingers from, or the only one that it is a whole part of."""
    choices, word = {choice.lower(): choice for choice in known}, word[:_LONGEST_WORD].lower()
    holders = [choice for choice in choices if re.search(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", choice)]
    alike = [choice for choice in choices if choice[:1] == word[:1]]  # the first letter is seldom the slip
    close = (
        difflib.get_close_matches(word, choices, n=1, cutoff=0.85)
        or difflib.get_close_matches(word, alike, n=1, cutoff=0.75)
        or (holders if len(holders) == 1 else [])
    )
    return choices[close[0]] if close else None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers a known word that is close to `word`, or else all of them."""
    choices = list(dict.fromkeys(known))
    meant = nearest(word, choices)
    return f"Did you mean '{meant}'?" if meant else f"Choose from: {', '.join(choices)}."


def is_out_of_memory(error: BaseException) -> bool:
    """Under a limit, memory also runs out as a library that cannot load or a thread that cannot start."""
    text = f"{error} {error.__cause__} {error.__context__}"
    return isinstance(error, MemoryError) or (
        isinstance(error, ImportError | OSError | RuntimeError) and any(sign in text for sign in _NO_MEMORY)
    )


def out_of_memory(error: BaseException) -> str:
    """Say which task ran out of memory, from the notes that `progress` left on the error, and what would need less."""
    tasks = getattr(error, "__notes__", [])
    task = next((task for task in tasks if task.split()[0] in _SMALLER), tasks[-1] if tasks else "")
    during = f" while {task[0].lower()}{task[1:]}" if task else ""
    mend = _SMALLER.get(task.partition(" ")[0], "Allow more memory, or make the job smaller.")
    if not isinstance(error, MemoryError):
        mend = f"The system would not start a thread or load a library ({str(error).strip():.80}). Allow more memory."
    return f"Out of memory{during}. {mend}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that an optional extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs execsim's '{extra}' extra ({error}). "
            f'Install it with: {sys.executable} -m pip install "execsim[{extra}]"'
        ) from error
