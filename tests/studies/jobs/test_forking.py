import os
import signal
import sys
import threading

import numpy as np
import pytest

import execsim
from execsim.studies.jobs import runner
from execsim.studies.jobs.forking import can_fork
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.runner import Job, Runner
from execsim.studies.jobs.scores import Fit, fitted_text
from execsim.studies.jobs.store import job_key
from tests.orders import BASE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")


def test_only_our_own_code_is_run_in_a_fork(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("class Mine:\n    def fit(self, problem, paths, seed): ...")
    ours, theirs = (Fit(Plugin.strategy(name, tmp_path), BASE, 10, 1) for name in ("n1", "mine.py:Mine"))
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.main_thread()])
    assert can_fork([(fitted_text, (ours, [np.ones(2), {"a": 1}]))])
    assert not can_fork([(fitted_text, (theirs,))])
    assert not can_fork([(fitted_text, (execsim.Rule(BASE, abs),))])
    assert not can_fork([(abs, (1,))])
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.Thread(name="their-server")])
    assert not can_fork([(fitted_text, (ours,))])


def square(number, parent):
    assert os.getpid() != parent
    if number == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def test_a_fork_that_is_killed_costs_only_its_own_cell(monkeypatch):
    monkeypatch.setattr(runner, "can_fork", lambda _: True)
    job = Runner(workers=2)
    answers = job.map("Squaring", [Job(str(number), square, (number, os.getpid())) for number in range(9)])
    assert answers == [0, 1, 4, None, 16, 25, 36, 49, 64]
    assert [failure.cell for failure in job.failures] == ["3"]


def test_a_key_tells_the_formulas_permanent_impact_from_a_stated_zero():
    default = execsim.Market(price=10, daily_volatility=0.02, daily_volume=1e6, model="desk")
    markets = (default, default.replace(price=10), default.replace(permanent_impact=0))
    first, same, stated = (job_key(fitted_text, (market,)) for market in markets)
    assert first == same != stated
