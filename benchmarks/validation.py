"""Validation and sweeps from the command line, with their defaults."""

import subprocess
import sys
import tempfile

from benchmarks.figure import Figure, median_seconds


def _execsim(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "execsim", *arguments], check=True, capture_output=True)


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as out:
        # The first call, which is not timed, fills the folder and compiles the kernels.
        resumed = median_seconds(lambda: _execsim("validate", "base-case", "--out", out), 1)

    def once(*arguments: str) -> float:
        return median_seconds(lambda: _execsim(*arguments), 1, warm_up=False)

    return [
        Figure("`execsim validate base-case`", once("validate", "base-case"), "s", at_most=60),
        Figure("The same with `--workers 1`", once("validate", "base-case", "--workers", "1"), "s"),
        Figure("The same with `--out DIR`, every cell kept", resumed, "s"),
        Figure("`execsim sweep base-case`", once("sweep", "base-case"), "s"),
    ]
