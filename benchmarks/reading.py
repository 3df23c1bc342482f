"""How long bars take to read, and how that grows with the file."""

import tempfile
from pathlib import Path

import execsim
from benchmarks.figure import Figure, median_seconds

_DAYS = 250


def _seconds_to_read(days: int, folder: str) -> float:
    """Time one-minute bars with naive New York stamps, which need every check that the reader makes."""
    frame = execsim.sample_bars(days=days, bar_size="1m").frame.drop(columns="symbol")
    frame["start"] = frame["start"].dt.tz_convert("America/New_York").dt.tz_localize(None)
    path = Path(folder) / "XYZ.csv"
    frame.rename(columns={"start": "time"}).to_csv(path, index=False)
    return median_seconds(lambda: execsim.read_bars(path, exchange="XNYS"), repeats=3)


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (_seconds_to_read(days, folder) for days in (_DAYS, 10 * _DAYS))
    return [
        Figure("Read a year of one-minute bars", short, "s"),
        Figure("Read ten years of one-minute bars", long, "s"),
        Figure("Time to read ten times the rows", long / short, "times", at_most=12),
    ]
