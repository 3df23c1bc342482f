"""Measure every speed and memory figure in one run: `make bench`, or `make bench ONLY="simulation reading"`."""

import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.figure import Figure, measure_suite

SUITES = (
    "simulation",
    "tables",
    "induction",
    "reading",
    "planning",
    "backtesting",
    "reviewing",
    "trading",
    "validation",
)


def row(figure: Figure) -> str:
    bounds = {"at most": figure.at_most, "at least": figure.at_least}
    target = ", ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
    return f"| {figure.name} | {value} {figure.unit} | {target}{'' if figure.met else ' (MISSED)'} |"


def main(suites: list[str]) -> int:
    if unknown := set(suites) - set(SUITES):
        sys.exit(f"Unknown benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(SUITES)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| what | measured | target |\n|---|---|---|")
    missed = 0
    for suite in suites or SUITES:
        # Each has a new process, because a command's peak memory starts from that of whatever launched it.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            figures = pool.submit(measure_suite, suite).result()
        for figure in figures:
            print(row(figure), flush=True)
            missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
