"""Compiling the hot loops, and running them on all cores.

Kernels release the interpreter lock and run in plain threads. Numba's own parallel mode is avoided because,
depending on what is installed, it aborts when called from two threads or after a fork.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_one_core = False


def kernel(function: Function, *, reorder: bool = False) -> Function:
    """Compile on first call, and keep the result on disk where that is possible.

    With `reorder`, sums may be regrouped and multiplications fused. More loops then vectorise, but the last digits
    can differ between processors.
    """
    import numba

    options = _OPTIONS | {"fastmath": {"reassoc", "contract"} if reorder else False}
    try:
        compiled = numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(function, **options))
    # A user's kernel may need symbols that only the compiler's modules define, as one that hashes text does.
    if function.__module__.partition(".")[0] in ("execsim", "execsim_strategies"):
        compiled._cache = _quick_cache()(function)  # noqa: SLF001, RUF100 - Numba has no public way to set it
    return cast(Function, compiled)


@cache
def _quick_cache() -> Any:
    """Numba's cache, less its import of the whole compiler and SciPy before a load, which takes half a second."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class QuickCache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            except Exception:  # such as a version of Numba that works otherwise
                return super().load_overload(sig, target_context)

    return QuickCache


def cores() -> int:
    """The cores that this process may use."""
    if _one_core:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_one_core() -> None:
    """Keep this process's kernels to one core, for a worker that shares the machine with others."""
    global _one_core
    _one_core = True


def in_parallel(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Apply a function to each item and return the answers in order. The function must not call this itself."""
    work = list(items)
    if len(work) < 2 or cores() == 1:
        return [function(item) for item in work]
    return list(_pool(os.getpid()).map(function, work))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="execsim")
