"""How long bars take to read, how much memory that takes, and how both grow with the file."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import execsim
from benchmarks.figure import Figure, median_seconds

_READ = """
import resource, sys, time, execsim
read, start = execsim.read_bars, time.perf_counter()
read(sys.argv[1], exchange="XNYS")
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_GIGABYTE = 1e9 if sys.platform == "darwin" else 1e9 / 1024


def write_bars(path: Path, symbols: int, bar_size: str = "1m") -> Path:
    """Write about 100,000 minutes a symbol, with naive New York stamps, which need every check of the reader."""
    frame = execsim.sample_bars(days=258, bar_size=bar_size).frame.astype({"volume": int})
    frame["start"] = frame["start"].dt.tz_convert("America/New_York").dt.tz_localize(None)
    header, _, body = frame.rename(columns={"start": "time"}).to_csv(index=False).partition("\n")
    with path.open("w") as file:
        file.write(header + "\n")
        for number in range(symbols):
            file.write(body.replace("SYNTHETIC", f"S{number}"))
    return path


def _read_alone(path: Path) -> tuple[float, float]:
    """Return the seconds and the peak gigabytes of a new process, which has the calendar still to load."""
    done = subprocess.run([sys.executable, "-c", _READ, path], capture_output=True, check=True, text=True)
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory / _GIGABYTE


def _seconds_to_refuse(path: Path) -> float:
    start = time.perf_counter()
    done = subprocess.run([Path(sys.executable).with_name("execsim"), "bars", path], capture_output=True, check=False)
    return time.perf_counter() - start if done.returncode == 2 else float("inf")


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        year, _ = _read_alone(write_bars(folder / "year.csv", 1, "5m"))
        (million, _), (seconds, memory) = (_read_alone(write_bars(folder / "many.csv", n)) for n in (10, 100))
        (folder / "line.csv").write_text("1," * 5_000_000)
        (panel := folder / "panel").mkdir()
        frame = execsim.sample_bars().frame.drop(columns="symbol")
        for number in range(100):
            frame.to_parquet(panel / f"AB{number}.parquet")
        files = median_seconds(lambda: execsim.read_bars(panel, exchange="XNYS"), repeats=1)
        return [
            Figure("Read a year of five-minute bars, with the calendar", year, "s", at_most=0.6),
            Figure("Read 100 Parquet files of a year each", files, "s"),
            Figure("Read ten million bars of CSV", seconds, "s", at_most=40),
            Figure("Memory to read them", memory, "GB", at_most=2.5),
            Figure("Time to read ten times the rows", seconds / million, "times", at_most=12),
            Figure("Refuse a line of five million cells", _seconds_to_refuse(folder / "line.csv"), "s", at_most=10),
        ]
