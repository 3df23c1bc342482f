"""Validation and sweeps from the command line, with their defaults."""

import tempfile

from benchmarks.figure import Figure, median_seconds, run_command


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as out:
        # The first call, which is not timed, fills the folder and compiles the kernels.
        resumed = median_seconds(lambda: run_command("validate", "base-case", "--out", out), 1)

    def once(*arguments: str) -> float:
        return run_command(*arguments).seconds

    return [
        Figure("`execsim validate base-case`", once("validate", "base-case"), "s", at_most=60),
        Figure("The same with `--workers 1`", once("validate", "base-case", "--workers", "1"), "s"),
        Figure("The same with `--out DIR`, every job kept", resumed, "s"),
        Figure("`execsim sweep base-case`", once("sweep", "base-case"), "s"),
    ]
