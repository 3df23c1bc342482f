"""Holding a Ctrl-C until the order that it is meant to cancel can be cancelled."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Handler:
    """Remembers a Ctrl-C, since the library that it strikes in may swallow the exception."""

    holding = False
    heard = False

    def __call__(self, *_: object) -> None:
        again, self.heard = self.heard, True
        if again or not self.holding:
            raise KeyboardInterrupt


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold one Ctrl-C until `allow_interrupts`; a second strikes at once. A caller's own handler is left alone."""
    handler = before = signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler and _is_main_thread():
        handler = _Handler()
        signal.signal(signal.SIGINT, handler)
    if isinstance(handler, _Handler) and _is_main_thread():
        handler.holding = True
    try:
        yield
    finally:
        if handler is not before:
            signal.signal(signal.SIGINT, before)


def allow_interrupts() -> None:
    """Let Ctrl-C strike from now on, and raise the one that came earlier, if any did."""
    handler = signal.getsignal(signal.SIGINT)
    if isinstance(handler, _Handler) and _is_main_thread():
        handler.holding = False
        if handler.heard:
            raise KeyboardInterrupt


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
