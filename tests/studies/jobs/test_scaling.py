"""The same job on one core, on two, and on a Dask cluster that loses a worker."""

import os
import socket

import pytest

import execsim
from execsim.studies.jobs import runner

# While the file `armed` exists, the first process to decide in interval 3 is killed, as by the operating system.
PLUGIN = """
import os, signal
import execsim

def decide(interval):
    if interval.index == 3 and os.getpid() != {parent}:
        try:
            os.remove({armed!r})
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
    return interval.remaining * (0.6 + 0.1 * (interval.cost > 0))

class Mine(execsim.Strategy):
    def fit(self, problem, paths, seed):
        return execsim.Rule(problem, decide)
"""


def test_results_are_identical_wherever_they_are_computed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    armed = tmp_path / "armed"
    (tmp_path / "mine.py").write_text(PLUGIN.format(parent=os.getpid(), armed=str(armed)))
    scenario = execsim.load_scenario("base-case").updated(
        {"strategies": ["ps:2", "mine.py:Mine"], "fit_paths": 300, "test_paths": 5_000}
    )

    def both(**scale):
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path)  # where the workers were not started
            bars = execsim.sample_bars(days=12, bar_size="30m")
            validation = execsim.validate(scenario, cases=["jumps", "partial-fills"], bars=bars, fit_seeds=2, **scale)
            sweep = execsim.sweep(scenario, {"risk_aversion": [1, 5]}, **scale)
        assert not validation.failures
        assert not sweep.failures
        return validation.to_json(), sweep.to_json()

    one_core = both(workers=1)
    assert both(workers=2) == one_core
    on_loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, **on_loopback
    ) as cluster:
        assert both(scheduler=cluster.scheduler_address) == one_core
        armed.touch()
        assert both(scheduler=cluster.scheduler_address) == one_core
        assert not armed.exists()


def test_a_scheduler_that_does_not_answer_is_bad_input(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runner, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        done = cli("sweep", "base-case", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert done.status == 2
    assert "Cannot reach a Dask scheduler" in done.err
