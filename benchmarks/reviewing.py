"""How long `execsim review` takes over a million fills, from the files to the report, and how much memory."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import execsim
from benchmarks.figure import Figure
from benchmarks.simulation import python

_ORDERS, _FILLS_EACH, _SYMBOLS, _DAYS, _BARS_A_DAY = 10_000, 100, 50, 60, 78
# Run in a process of its own, so that the peak is that of this work alone. ru_maxrss would inherit ours.
_REVIEW = """
import re, sys
from execsim.cli.main import main
try:
    main(sys.argv[1:])
finally:
    print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9)
"""


def write_files(folder: Path, orders: int = _ORDERS) -> None:
    """Five-minute bars, and a broker's export with naive times, ids, fees and a column of the user's."""
    rng = np.random.default_rng(0)
    bars = execsim.sample_bars(days=_DAYS, symbols=_SYMBOLS).frame
    bars.to_csv(folder / "bars.csv", index=False)
    days = rng.integers(0, _SYMBOLS, orders) * _DAYS + rng.integers(20, _DAYS, orders)
    starts = rng.integers(0, _BARS_A_DAY - 6, orders)
    order = np.repeat(np.arange(orders), _FILLS_EACH)
    places = rng.uniform(starts[order], rng.integers(starts + 6, _BARS_A_DAY + 1)[order])
    rows = bars.iloc[days[order] * _BARS_A_DAY + places.astype(int)].reset_index(drop=True)
    times = rows["start"].dt.tz_convert("America/New_York").dt.tz_localize(None)
    sign, quantity = rng.choice([1, -1], orders)[order], rng.integers(1, 60, len(order)) * 100
    price = rows["open"] + (rows["close"] - rows["open"]) * (places % 1)
    fills = {
        "Exec Time": times + pd.to_timedelta((places % 1 * 300_000).astype(int), "ms"),
        "Symbol": rows["symbol"],
        "Side": np.where(sign > 0, "SELL", "BUY"),
        "Qty": quantity,
        "Price": (price * (1 - sign * 4e-4)).round(4),
        "Commission": quantity / 500,
        "Exec ID": "E" + pd.Series(np.arange(len(order))).astype(str),
        "Parent ID": "P" + pd.Series(order).astype(str),
        "Broker": np.array(["North", "South", "East"])[order % 3],
    }
    pd.DataFrame(fills).sort_values("Exec Time").to_csv(folder / "fills.csv", index=False)


def _review(folder: Path) -> tuple[float, float]:
    start = time.perf_counter()
    files = (str(folder / "fills.csv"), "--bars", str(folder / "bars.csv"), "--out", str(folder / "report"))
    gigabytes = float(python("-c", _REVIEW, "review", *files, "--exchange", "XNYS").split()[-1])
    return time.perf_counter() - start, gigabytes


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(folder, orders=2)
        _review(folder)  # compiles the solver
        write_files(folder)
        seconds, gigabytes = _review(folder)
        orders = json.loads((folder / "report" / "report.json").read_text())["orders"]
        page = (folder / "report" / "report.html").stat().st_size / 1e6
    return [
        Figure("Review a million fills in 10,000 orders", seconds, "s", at_most=30),
        Figure("Peak memory of that review", gigabytes, "GB", at_most=2),
        Figure("Orders in it with benchmarks", sum(o["vwap_bps"] is not None for o in orders), "", at_least=_ORDERS),
        Figure("Its page", page, "MB", at_most=2),
    ]
