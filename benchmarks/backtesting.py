"""Backtests as the command runs them, report included. Those on real bars need the reference material."""

import shutil
import tempfile
from pathlib import Path

import execsim
from benchmarks import panel
from benchmarks.figure import Figure, run_command

RELEASED_SECONDS = 106
"""What version 0.1.0 took on us_2022, on the machine of docs/benchmarks.md."""
THREE = ("--side", "both", "--strategies", "vwap,n1,optimal")


def measure() -> list[Figure]:
    execsim.backtest(execsim.sample_bars(days=21))  # compiles the kernels
    with tempfile.TemporaryDirectory() as folder:
        generated = Path(folder, "generated.csv")
        execsim.sample_bars(days=500, bar_size="1m").frame.to_csv(generated, index=False)
        seconds = _backtest(generated, "XNYS")[0]
        figures = [Figure("`backtest` at its defaults, 500 days of one-minute bars", seconds, "s", at_most=45)]
        return figures + (_on_the_panel(Path(folder)) if panel.FOLDER.is_dir() else [])


def _on_the_panel(scratch: Path) -> list[Figure]:
    nine = panel.FOLDER / "us_2022"
    for file in nine.iterdir():
        for copy in range(10):
            shutil.copyfile(file, scratch / f"{file.stem}{copy}.parquet")
    (scratch / "generated.csv").unlink()
    seconds = sorted(_backtest(nine, "XNYS", *THREE, "--intervals", "78")[0] for _ in range(3))[1]
    longer, megabytes = _backtest(scratch, "XNYS", *THREE, "--intervals", "78")
    whole = sum(
        _backtest(each, panel.exchange(each.name), *THREE)[0] for each in panel.FOLDER.iterdir() if each.is_dir()
    )
    return [
        Figure("`backtest` of `us_2022`, both sides, 78 intervals", seconds, "s", at_most=RELEASED_SECONDS / 5),
        Figure("Ten times the symbols", longer / seconds, "times", at_most=12),
        Figure("The peak memory of its largest process", megabytes, "MB", at_most=2000),
        Figure("`backtest` of the whole panel, both sides", whole, "s", at_most=360),
    ]


def _backtest(bars: Path, exchange: str, *flags: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:  # a new folder, so that no finished cell is reused
        return run_command("backtest", bars, "--exchange", exchange, *flags, "--out", out)
