"""An order of 5,000 children on the simulated broker: a late child must cost no more than an early one."""

import tempfile
import time
from pathlib import Path

import numpy as np

import execsim
from benchmarks.figure import Figure

CHILDREN, PART = 5000, 1000


def measure() -> list[Figure]:
    scenario = execsim.Scenario(
        order={"symbol": "XYZ", "side": "sell", "quantity": 100 * CHILDREN, "intervals": 50}
        | {"lot_size": 100, "max_child": 100},
        market={"model": "desk", "price": 50.0, "daily_volatility": 0.02, "daily_volume": 10_000_000},
    )
    marks = []
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "order.db"

        def mark(line: str) -> None:
            if ": filled" in line:
                marks.append((time.process_time(), journal.stat().st_size))

        result = execsim.trade(scenario, "uniform", journal=journal, on_event=mark)
    assert (result.status, len(marks)) == ("filled", CHILDREN)
    steps = np.diff(marks, axis=0)
    (first_time, first_bytes), (last_time, last_bytes) = steps[:PART].mean(axis=0), steps[-PART:].mean(axis=0)
    return [
        Figure(f"CPU time for a child, over the first {PART:,} of {CHILDREN:,}", 1000 * first_time, "ms"),
        Figure(f"The last {PART:,} against those", last_time / first_time, "times", at_most=1.25),
        Figure(f"Journal growth for a child, over the first {PART:,}", first_bytes, "bytes"),
        Figure(f"The last {PART:,} against those", last_bytes / first_bytes, "times", at_most=1.1),
    ]
