"""Progress of long work on standard error. It is silent unless a command turns it on, and for the first two seconds."""

import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import TextIO

from execsim.errors import is_out_of_memory

Advance = Callable[[int], None]

QUIET_SECONDS = 2.0
_TICK_SECONDS = 0.2
_SECONDS_BETWEEN_REPEATS = 30.0


@dataclass(eq=False)
class _Task:
    description: str
    total: int | None
    done: int = 0

    def advance(self, steps: int) -> None:
        self.done += steps

    def __str__(self) -> str:
        counted = f": {self.done:,} of {self.total:,}" if self.total else f": {self.done:,}" * bool(self.done)
        return "".join(letter if letter.isprintable() else " " for letter in self.description) + counted


class Display:
    """One line that is redrawn in a terminal, or a line now and then in a log.

    A thread of its own draws it, so that work with no steps to count, such as compiling, still shows.
    """

    def __init__(self, stream: TextIO) -> None:
        self.tasks: list[_Task] = []
        self._stream, self._terminal = stream, stream.isatty()
        self._started = self._written = monotonic()
        self._line, self._drawn = "", 0
        self.idle = "Working"

    def tick(self) -> None:
        now, tasks = monotonic(), list(self.tasks)
        line = " > ".join(map(str, tasks if self._terminal else tasks[:1])) or self.idle
        pause = _SECONDS_BETWEEN_REPEATS if line == self._line and not self._terminal else QUIET_SECONDS
        if not line or (now - self._written < pause and not self._drawn):
            self._erase()
        elif self._terminal:
            text = f"[{now - self._started:.0f} s] {line}"
            width = shutil.get_terminal_size().columns - 1
            text = text[: width if text.isascii() else width // 2]
            self._erase()
            self._stream.write(text)
            self._drawn = len(text) * (1 if text.isascii() else 2)
        else:
            self._stream.write(f"{line} ({now - self._started:.0f} s)\n")
            self._line, self._written = line, now
        self._stream.flush()

    def make_way(self) -> None:
        """Call before other output. A command that speaks for itself is not called merely "working" again."""
        with _lock:
            self._erase()
            self.idle, self._written = "", monotonic()

    def _erase(self) -> None:
        if self._drawn:
            self._stream.write(f"\r{' ' * self._drawn}\r")
            self._stream.flush()
            self._drawn = 0


_display: Display | None = None
_lock = threading.RLock()


@contextmanager
def showing_progress(stream: TextIO) -> Iterator[Display]:
    """Show the progress of the work inside."""
    global _display
    display, ended = Display(stream), threading.Event()

    def draw() -> None:
        while not ended.wait(_TICK_SECONDS):
            with _lock, suppress(MemoryError):
                if not ended.is_set():
                    display.tick()

    with suppress(RuntimeError):  # no thread can be had, which the work will report better
        threading.Thread(target=draw, name="execsim-progress", daemon=True).start()
    _display = display
    try:
        yield display
    finally:
        _display = None
        ended.set()
        display.make_way()


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Advance]:
    """Name a task, and yield a function to call with the number of steps just done.

    If memory runs out, the description is noted on the error for its message.
    """
    task, tasks = _Task(description, total), _display.tasks if _display else []
    tasks.append(task)
    try:
        yield task.advance
    except Exception as error:
        if is_out_of_memory(error):
            error.add_note(description)
        raise
    finally:
        tasks.remove(task)


def announce(line: str) -> None:
    """Say something that a command's user should know however quick the work is."""
    if _display:
        idle = _display.idle
        print(line, file=sys.stderr)
        _display.idle = idle


if hasattr(os, "register_at_fork"):  # a worker must not be born with the stream in mid-write
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
