"""Backtests as the command runs them, report included. Those on real bars need the panel, and the Git history."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import execsim
from benchmarks import panel
from benchmarks.figure import Figure, Usage, run_command, with_bytecode

BASELINE = "8a3eee0"
"""The released commit that the default backtest is measured against."""
THREE = ("--side", "both", "--strategies", "vwap,n1,optimal")


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        _warm_up(scratch)
        execsim.sample_bars(days=500, bar_size="1m").frame.to_csv(generated := scratch / "generated.csv", index=False)
        figures = [Figure("`backtest` at its defaults, 500 days of one-minute bars", _backtest(generated).seconds, "s")]
        if panel.FOLDER.is_dir():
            figures += against_baseline(panel.FOLDER / "us_2025", scratch) + _on_the_panel(scratch)
    return figures


def against_baseline(bars: Path, scratch: Path) -> list[Figure]:
    """Run the default backtest at the baseline and in this checkout, with the same libraries."""
    installed = with_bytecode(scratch)
    released = installed | {"PYTHONPATH": str(_unpack_baseline(scratch / "baseline"))}
    for variables in (released, installed):
        _warm_up(scratch, **variables)
    old, new = _backtest(bars, **released), _backtest(bars, **installed)
    return [
        Figure(f"`backtest` of `{bars.name}` at its defaults", new.seconds, "s"),
        Figure(f"Its speed, over that of `{BASELINE}`", old.seconds / new.seconds, "times", at_least=2),
        Figure("Its peak memory", new.megabytes, "MB"),
        Figure(f"The peak memory of `{BASELINE}`", old.megabytes, "MB"),
        Figure(f"Its peak memory, over that of `{BASELINE}`", new.megabytes / old.megabytes, "times", at_most=1),
    ]


def _unpack_baseline(folder: Path) -> Path:
    """Lay the baseline's packages out under the names that they install as."""
    archive = folder.with_suffix(".tar")
    if subprocess.run(["git", "archive", "-o", archive, BASELINE], cwd=Path(__file__).parents[1]).returncode:
        sys.exit(f"This benchmark needs commit {BASELINE}. Run it in a full clone of the repository.")
    shutil.unpack_archive(archive, folder)
    for package in ("scenarios", "strategies"):
        (folder / package).rename(folder / f"execsim_{package}")
    return folder


def _on_the_panel(scratch: Path) -> list[Figure]:
    nine, ninety = panel.FOLDER / "us_2022", scratch / "copies"
    ninety.mkdir()
    for file in nine.iterdir():
        for copy in range(10):
            shutil.copyfile(file, ninety / f"{file.stem}{copy}.parquet")
    seconds = sorted(_backtest(nine, *THREE, "--intervals", "78").seconds for _ in range(3))[1]
    longer = _backtest(ninety, *THREE, "--intervals", "78")
    sets = [each for each in panel.FOLDER.iterdir() if each.is_dir()]
    whole = sum(_backtest(each, *THREE, exchange=panel.exchange(each.name)).seconds for each in sets)
    return [
        Figure("`backtest` of `us_2022`, both sides, 78 intervals", seconds, "s"),
        Figure("Ten times the symbols", longer.seconds / seconds, "times", at_most=12),
        Figure("The peak memory of its largest process", longer.megabytes, "MB", at_most=2000),
        Figure("`backtest` of the whole panel, both sides", whole, "s"),
    ]


def _warm_up(scratch: Path, **variables: str) -> None:
    """Compile the kernels and the bytecode."""
    execsim.sample_bars(days=25).frame.to_csv(bars := scratch / "warm-up.csv", index=False)
    _backtest(bars, **variables)


def _backtest(bars: Path, *flags: str, exchange: str = "XNYS", **variables: str) -> Usage:
    with tempfile.TemporaryDirectory() as out:  # a new folder, so that no finished job is reused
        return run_command("backtest", bars, "--exchange", exchange, *flags, "--out", out, **variables)
