"""A backtest of five strategies on 500 days of one-minute bars, as the command runs it, report included.

It runs on generated bars, and on real ones: `python -m benchmarks.backtesting FILE`, or else the SPY file among the
reference material beside the checkout, if that is there.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import execsim
from benchmarks.figure import Figure, median_seconds

STRATEGIES = "uniform,vwap,n1,ps:6,optimal"
MOST_SECONDS = 45
_SPY = Path(__file__).resolve().parents[2] / "shared/market-data/long/us_SPY_1m_2023-2025_polygon.csv.gz"


def measure(real: Path | None = None) -> list[Figure]:
    real = real or (_SPY if _SPY.is_file() else None)
    execsim.backtest(execsim.sample_bars(days=21), strategies=STRATEGIES)  # compiles the kernels
    with tempfile.TemporaryDirectory() as folder:
        generated = Path(folder, "generated.csv")
        execsim.sample_bars(days=500, bar_size="1m").frame.to_csv(generated, index=False)
        figures = [_timed("500 generated days", generated, "sell")]
    return figures + [
        _timed("500 days of SPY" if real == _SPY else real.name, real, side) for side in ("sell", "both") if real
    ]


def _timed(name: str, file: Path, side: str) -> Figure:
    def run() -> None:
        with tempfile.TemporaryDirectory() as out:  # a new folder, so that no finished cell is reused
            flags = ["--exchange", "XNYS", "--side", side, "--strategies", STRATEGIES, "--out", out]
            subprocess.run([sys.executable, "-m", "execsim", "backtest", file, *flags], check=True, capture_output=True)

    seconds = median_seconds(run, 1, warm_up=False)
    return Figure(f"`execsim backtest`, {name}, `--side {side}`", seconds, "s", at_most=MOST_SECONDS)


if __name__ == "__main__":
    for figure in measure(Path(sys.argv[1]) if sys.argv[1:] else None):
        print(f"{figure.name}: {figure.value:.1f} {figure.unit}")
