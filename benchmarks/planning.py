"""The first answer: `plan` on a year of five-minute bars, against the time that importing pandas takes."""

import tempfile
from pathlib import Path
from statistics import median

import execsim
from benchmarks import panel
from benchmarks.figure import Figure, run_command, run_python, with_bytecode

REAL_BARS = panel.FOLDER / "us_2025/AAPL.parquet"
_PAIRS = 11


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        scratch, bars = Path(name), REAL_BARS
        if not bars.is_file():
            execsim.sample_bars(days=252, bar_size="5m").frame.to_parquet(bars := scratch / "bars.parquet")
        command, installed = ("plan", bars, "--exchange", "XNYS", "--quantity", "250000"), with_bytecode(scratch)
        # The two take turns, so that a drift in the machine's speed meets both. The first pair only warms up.
        _, *pairs = [
            (run_command(*command, **installed).seconds, run_python("-c", "import pandas", **installed).seconds)
            for _ in range(1 + _PAIRS)
        ]
        first = run_command(*command, **installed, NUMBA_CACHE_DIR=str(scratch / "nothing-compiled")).seconds
    plans, imports = zip(*pairs, strict=True)
    ratio = median(plan / imported for plan, imported in pairs)
    return [
        Figure("`plan` on a year of five-minute bars", median(plans), "s"),
        Figure('The same, over `python -c "import pandas"`', ratio, "times", at_most=3),
        Figure("The first `plan` after installing, over that import", first / median(imports), "times"),
    ]
