"""The first answer: `plan` on a year of five-minute bars."""

import tempfile
from pathlib import Path

import execsim
from benchmarks.figure import Figure, median_seconds, run_command


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        bars = Path(folder, "bars.csv")
        execsim.sample_bars(days=252, bar_size="5m").frame.to_csv(bars, index=False)
        command = ("plan", bars, "--exchange", "XNYS", "--side", "sell", "--quantity", "200000")
        installed = {"PYTHONDONTWRITEBYTECODE": ""}  # pip leaves bytecode, where a checkout may have none
        seconds = median_seconds(lambda: run_command(*command, **installed))
        first = run_command(*command, **installed, NUMBA_CACHE_DIR=str(Path(folder, "nothing-compiled")))[0]
    return [
        Figure("`plan` on a year of five-minute bars", seconds, "s", at_most=2.5),
        Figure("The same, the first time after installing", first, "s", at_most=8),
    ]
