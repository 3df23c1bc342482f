"""Progress of long work on standard error. It is silent unless a command turns it on."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

Advance = Callable[[int], None]

_SECONDS_BETWEEN_LINES = 2.0


class _Lines:
    """For logs and pipes: a line now and then about the outermost task."""

    def __init__(self) -> None:
        self.busy = False
        self.last = ""

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        if self.busy:
            yield lambda _: None
            return
        done, written = 0, time.monotonic()

        def advance(steps: int) -> None:
            nonlocal done, written
            done += steps
            if time.monotonic() - written >= _SECONDS_BETWEEN_LINES:
                written = time.monotonic()
                print(f"{description}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr)

        if description != self.last:
            print(description, file=sys.stderr)
        self.busy, self.last = True, description
        try:
            yield advance
        finally:
            self.busy = False
        self.last = ""


class _Bars:
    """For terminals: a bar for each task under way."""

    def __init__(self, bars: "Progress") -> None:
        self.bars = bars

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        if not self.bars.tasks:
            self.bars.start()
        task = self.bars.add_task(description, total=total)
        try:
            yield lambda steps: self.bars.advance(task, steps)
        finally:
            self.bars.remove_task(task)
            if not self.bars.tasks:
                self.bars.stop()


_display: ContextVar[_Lines | _Bars | None] = ContextVar("progress", default=None)


def show_progress() -> None:
    """Show the progress of all later work in this thread."""
    if not sys.stderr.isatty():
        _display.set(_Lines())
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    _display.set(_Bars(Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)))


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Advance]:
    """Announce a task, and yield a function to call with the number of steps just done."""
    display = _display.get()
    if display is None:
        yield lambda _: None
    else:
        with display.task(description, total) as advance:
            yield advance
