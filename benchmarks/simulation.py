"""The simulator, single decisions and the command line."""

import subprocess
import sys
import tempfile
import timeit

import numpy as np

import execsim
from benchmarks.figure import Figure, median_seconds
from execsim.market.simulator import simulate

MILLION = 1_000_000
# Run in a process of its own, so that the peak is that of this work alone. Linux counts it in kB.
_PEAK_MEGABYTES = """
import resource, execsim
execsim.run(execsim.load_scenario("twenty-intervals").updated({"test_paths": 10_000_000}))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
"""


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout


def measure() -> list[Figure]:
    return [*_commands(), *_simulator(), *_decisions()]


def _commands() -> list[Figure]:
    with tempfile.TemporaryDirectory() as out:
        base_case = median_seconds(lambda: python("-m", "execsim", "run", "base-case", "--out", out), 3)
    return [
        Figure("`execsim --help`", median_seconds(lambda: python("-m", "execsim", "--help")), "s", at_most=0.4),
        Figure("`execsim run base-case --out DIR`", base_case, "s", at_most=10),
        Figure(
            "Peak memory of `run`, K = 20, 10 million paths", float(python("-c", _PEAK_MEGABYTES)), "MB", at_most=1000
        ),
    ]


def _simulator() -> list[Figure]:
    scenario = execsim.load_scenario("twenty-intervals")
    policy = scenario.fit("ps:6")
    draw = median_seconds(lambda: np.random.default_rng(1).standard_normal((20, MILLION)))
    small = median_seconds(lambda: simulate(policy, scenario.units, paths=MILLION, seed=1))
    large = median_seconds(lambda: simulate(policy, scenario.units, paths=10 * MILLION, seed=1), 3, warm_up=False)
    return [
        Figure("Simulating `ps:6`, K = 20, 1 million paths", small, "s"),
        Figure("The same, over NumPy's time to draw the shocks", small / draw, "times", at_most=3),
        Figure("10 million paths, over 1 million", large / small, "times", at_most=12),
    ]


def _decisions() -> list[Figure]:
    def microseconds(name: str) -> float:
        policy = execsim.load_scenario("twenty-intervals").fit(name)
        return (
            median_seconds(lambda: timeit.timeit(lambda: policy.decide(execsim.Interval(5, 0.7, 0.02)), number=2_000))
            * 500
        )

    return [
        Figure(f"One decision of `{name}`", microseconds(name), "µs", at_most=50)
        for name in ("ps:6", "ratio", "optimal")
    ]
