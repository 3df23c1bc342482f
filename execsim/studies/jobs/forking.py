"""Workers that start as copies of this process, which takes milliseconds where importing everything takes seconds.

A copy inherits locks but not the threads that hold them, and many libraries hang in one. So only execsim's own code
is run in it, only on Linux, and only while the process has no thread of anyone else's.
"""

import multiprocessing
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.store import OpaqueError, is_data, parts

Answer = TypeVar("Answer")

_work: list[Callable[[int], Any]] = []


def can_fork(calls: Sequence[tuple[Callable[..., Any], tuple[Any, ...]]]) -> bool:
    """Whether these functions, with these arguments, are safe to call in a copy of this process."""
    others = (thread for thread in threading.enumerate() if thread is not threading.main_thread())
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    if not all(thread.name.startswith("execsim") for thread in others):
        return False
    try:
        return all(function.__module__.startswith("execsim.") and _is_ours(arguments) for function, arguments in calls)
    except OpaqueError:
        return False


def in_forks(work: Callable[[int], Answer], positions: Sequence[int], workers: int) -> Iterator[Answer]:
    """Yield `work(position)` for each position, as it finishes. Nothing is copied to a worker but the position."""
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(workers, len(positions)), multiprocessing.get_context("fork"), _begin, (work,))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # about threads, which were checked
            finished = as_completed({pool.submit(_call, position) for position in positions})
        for future in finished:  # which lets go of each answer once it is taken
            yield future.result()
    except BaseException:
        for child in set(multiprocessing.active_children()) - before:
            child.kill()
        raise
    finally:
        pool.shutdown()


def _is_ours(value: Any) -> bool:
    if isinstance(value, Plugin):
        return value.built_in
    return is_data(value) or all(map(_is_ours, parts(value)))


def _begin(work: Callable[[int], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it, and ends its workers
    _work[:] = [work]


def _call(position: int) -> Any:
    return _work[0](position)
