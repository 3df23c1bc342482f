"""What a benchmark reports, and how it is timed."""

import importlib
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


@dataclass(frozen=True)
class Figure:
    """One measurement, with the bound that it should keep if it has one."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        too_high = self.at_most is not None and not self.value <= self.at_most
        too_low = self.at_least is not None and not self.value >= self.at_least
        return not (too_high or too_low)


def measure_suite(name: str) -> list[Figure]:
    """Run one module of this package."""
    return list(importlib.import_module(f"benchmarks.{name}").measure())


class Usage(NamedTuple):
    """What a process took."""

    seconds: float
    megabytes: float
    """At the peak of the process or of its largest worker."""


def run_python(*arguments: object, **variables: str) -> Usage:
    """Run Python as a process, with these environment variables and without the working directory on its path."""
    start, command = time.perf_counter(), [sys.executable, "-P", *map(str, arguments)]
    process = subprocess.Popen(
        command, env=os.environ | variables, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    return Usage(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)


def run_command(*arguments: object, **variables: str) -> Usage:
    """Run `execsim ARGUMENTS` as a process."""
    return run_python("-m", "execsim", *arguments, **variables)


def with_bytecode(scratch: Path) -> dict[str, str]:
    """Environment variables under which a first run leaves bytecode, as an installed package has."""
    return {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}


def median_seconds(work: Callable[[], object], repeats: int = 5, *, warm_up: bool = True) -> float:
    """Time `work` by the wall clock, after one untimed call that compiles and fills caches."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]
