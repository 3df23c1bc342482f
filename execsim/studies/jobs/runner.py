"""Working through many independent jobs: on all cores or a Dask cluster, keeping each one as it finishes.

runner = Runner(workers, scheduler, folder)
answers = runner.map("Replaying", [Job(symbol, replay_symbol, (bars, Plugin.strategy("ps:6"))), ...])
runner.failures    # a failed job's answer is None
"""

import contextlib
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from execsim.errors import ExecsimError, InputError, import_extra, is_out_of_memory, out_of_memory
from execsim.files.reading import PathLike
from execsim.kernels import cores, use_one_core
from execsim.model.settings import Integer, Settings
from execsim.progress import announce, progress
from execsim.studies.jobs.forking import can_fork, in_forks
from execsim.studies.jobs.store import Store, decode, encode, execsim_version, job_key

# A job stays in this process until the rest looks longer than it takes to start workers, afresh or by forking.
_WORTH_STARTING_SECONDS = 4.0
_WORTH_FORKING_SECONDS = 0.4
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Job:
    """One call of a module-level function, whose answer depends on its arguments alone.

    The arguments make the key under which the answer is kept (see `job_key`), so pass data, never a path to it,
    and a `Plugin`, never a strategy's name. The answer is anything that JSON holds, with arrays and DataFrames
    anywhere inside. It always passes through its saved form, so tuples come back as lists.
    """

    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


class Failure(NamedTuple):
    """A job that gave no answer, and why."""

    cell: str
    error: str


class _Reply(NamedTuple):
    position: int
    answer: str | None
    error: str = ""
    """With neither an answer nor an error, the job could not travel to its worker."""


class _Scale(Settings):
    workers: Annotated[Integer, Field(ge=1, le=1024)] | None
    scheduler: Annotated[str, Field(min_length=1)] | None


class Runner:
    """Maps jobs to their answers. These are the same wherever they are computed, and whether or not they were kept."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None, folder: PathLike | None = None):
        scale = _Scale(workers=workers, scheduler=scheduler)
        if scale.workers and scale.scheduler:
            raise InputError("Give workers for this machine or a scheduler for a Dask cluster, not both.")
        if scale.scheduler:
            import_extra("distributed", "dask")
        self._workers, self._scheduler = scale.workers or cores(), scale.scheduler
        self._spread = scale.workers is not None
        self._store = None if folder is None else Store(folder)
        self.failures: list[Failure] = []
        """The jobs that have failed so far."""
        self.computed = self.reused = 0
        """How many answers were computed, and how many were read from the folder."""

    def map(self, description: str, jobs: Sequence[Job]) -> list[Any]:
        """Return the answers in order, with None for a job that failed."""
        store = self._store
        keys = [store and job_key(job.function, job.arguments) for job in jobs]
        answers = [decode(text) if store and key and (text := store.load(key)) else None for key in keys]
        waiting = {position: job for position, job in enumerate(jobs) if answers[position] is None}
        kept = len(jobs) - len(waiting)
        self.reused += kept
        errors = {}
        if kept:
            announce(f"{description} ({kept:,} of {len(jobs):,} jobs were kept from before)")
        with progress(description, len(waiting)) as advance:
            for position, answer, error in self._replies(waiting):
                if answer is None and not error:
                    _, answer, error = _here(position, jobs[position])
                if answer is None:
                    errors[position] = error
                else:
                    answers[position] = decode(answer)
                    self.computed += 1
                    if store and (key := keys[position]):
                        store.save(key, jobs[position].label, answer)
                advance(1)
        self.failures += [Failure(jobs[position].label, errors[position]) for position in sorted(errors)]
        return answers

    def _replies(self, waiting: dict[int, Job]) -> Iterator[_Reply]:
        if waiting and self._scheduler:
            yield from _on_dask(waiting, self._scheduler)
            return
        forking = self._workers > 1 and can_fork([(job.function, job.arguments) for job in waiting.values()])
        worth = _WORTH_FORKING_SECONDS if forking else _WORTH_STARTING_SECONDS
        start, done = time.monotonic(), 0
        while waiting and (self._workers == 1 or not self._spread):
            position = next(iter(waiting))
            yield _here(position, waiting.pop(position))
            done, elapsed = done + 1, time.monotonic() - start
            self._spread = elapsed > worth / 4 and elapsed / done * (len(waiting) - 1) > worth
        yield from _on_cores(waiting, self._workers, forking)


def _answer(position: int, job: Job) -> _Reply:
    try:
        return _Reply(position, encode(job.function(*job.arguments)))
    except ExecsimError as error:
        return _Reply(position, None, str(error) or type(error).__name__)
    except Exception as error:
        cause = out_of_memory(error) if is_out_of_memory(error) else f"{type(error).__name__}: {error}"
        return _Reply(position, None, cause)


def _one_blas_thread() -> Any:
    """BLAS rounds differently with each number of threads, so every job gets one."""
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that the limit reaches it
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def _here(position: int, job: Job) -> _Reply:
    with _one_blas_thread():
        return _answer(position, job)


def _packed(job: Job) -> bytes:
    """Pickle a job for the journey alone, so that one which cannot travel does not break the pool."""
    from joblib import wrap_non_picklable_objects

    try:
        return pickle.dumps(wrap_non_picklable_objects(job, keep_wrapper=False))
    except Exception:  # it holds a user's lock, connection or the like
        return b""


def _in_worker(position: int, packed: bytes, version: str) -> _Reply:
    if execsim_version() != version:
        return _Reply(position, None, f"A worker has execsim {execsim_version()}. Install {version} on every worker.")
    try:
        job = pickle.loads(packed)
    except Exception:  # it needs a module that only the caller has
        return _Reply(position, None)
    use_one_core()
    _one_blas_thread()
    return _answer(position, job)


def _in_child(position: int, packed: bytes, parent: int) -> _Reply:
    _end_with(parent)
    return _in_worker(position, packed, execsim_version())


@cache
def _end_with(parent: int) -> None:
    """If the job is killed outright, its workers would otherwise live on for minutes, holding its pipes open."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix" and os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()


def _on_cores(waiting: dict[int, Job], workers: int, forking: bool) -> Iterator[_Reply]:
    parent = os.getpid()

    def in_fork(position: int) -> _Reply:
        _end_with(parent)
        use_one_core()
        return _answer(position, waiting[position])

    def replies(positions: list[int]) -> Iterator[_Reply]:
        if forking:
            with _one_blas_thread():
                yield from in_forks(in_fork, positions, workers)
            return
        from joblib import Parallel, delayed

        pool = Parallel(workers, backend="loky", return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from pool(delayed(_in_child)(at, _packed(waiting[at]), parent) for at in positions)

    def pooled(positions: list[int]) -> Iterator[_Reply]:
        with contextlib.suppress(BrokenExecutor):
            for reply in replies(positions):
                yield reply
                left.pop(reply.position)

    left = dict.fromkeys(waiting)
    while left:
        yield from pooled(list(left))
        # A worker that dies takes the pool with it. The jobs that were under way get another try, one at a time.
        for position in list(islice(left, 2 * workers)):
            yield from pooled([position])
            if position in left:
                del left[position]
                yield _Reply(position, None, "Its worker process crashed, or was killed for lack of memory.")


def _on_dask(waiting: dict[int, Job], address: str) -> Iterator[_Reply]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Give the address that `dask scheduler` "
            "prints, such as tcp://127.0.0.1:8786."
        ) from error
    try:
        if not client.nthreads():  # a cluster that grows on demand has none until it is given work
            logging.getLogger("execsim").warning("The Dask scheduler at %s has no workers yet. Waiting.", address)
        positions = {
            client.submit(_in_worker, position, _packed(job), execsim_version(), pure=False): position
            for position, job in waiting.items()
        }
        for future in distributed.as_completed(positions, loop=client.loop):
            try:
                yield future.result()
            except (CancelledError, OSError) as error:
                raise ExecsimError(f"Lost the Dask scheduler at {address}. Run the job again.") from error
            except Exception as error:  # the job killed every worker that tried it
                yield _Reply(positions[future], None, f"{type(error).__name__}: {error}")
    finally:
        client.close()
