import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.runner import Job, Runner
from execsim.studies.jobs.store import Store, decode, job_key
from tests.orders import BASE, units_with

SAMPLE = Path(__file__).parents[2] / "fixtures" / "formats" / "cells-1"
PLUGIN = """
import execsim
from first_slice import FIRST

class Front(execsim.Strategy):
    def fit(self, problem, paths, seed):
        return execsim.Schedule(problem, [1 - FIRST] + [0] * (problem.intervals - 1))
"""


def square(number):
    if number < 0:
        raise ValueError("below zero")
    return {"square": number**2}


def squares(*numbers):
    return [Job(f"square of {number}", square, (number,)) for number in numbers]


def kept_after_first(plugin):
    return plugin.fit(BASE, 10, 1).remaining[0]


def test_only_new_and_failed_cells_are_computed_again(tmp_path):
    first, second = Runner(1, folder=tmp_path), Runner(1, folder=tmp_path)
    assert first.map("", squares(1, -1, 2)) == [{"square": 1}, None, {"square": 4}]
    assert first.failures == [("square of -1", "ValueError: below zero")]
    assert second.map("", squares(2, 3, -1, 1)) == [{"square": 4}, {"square": 9}, None, {"square": 1}]
    assert (second.reused, second.computed, len(second.failures)) == (2, 1, 1)


def test_an_interrupted_job_keeps_what_it_finished(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Runner(1, folder=tmp_path).map("", [*squares(1, 2), Job("stop", interrupt), *squares(3)])
    again = Runner(1, folder=tmp_path)
    again.map("", squares(1, 2, 3))
    assert (again.reused, again.computed) == (2, 1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:40],
        lambda text: "[1]",
        lambda text: text.replace(": 49", ": 48"),
        lambda text: text.replace('"version": 1', '"version": 2'),
    ],
)
def test_a_damaged_cell_is_recomputed_and_mended(tmp_path, damage):
    Runner(1, folder=tmp_path).map("", squares(7))
    (file,) = tmp_path.iterdir()
    whole = file.read_text()
    file.write_text(damage(whole))
    runner = Runner(1, folder=tmp_path)
    assert runner.map("", squares(7)) == [{"square": 49}]
    assert (runner.computed, file.read_text()) == (1, whole)


def test_cells_saved_in_version_1_still_open():
    answer = decode(Store(SAMPLE).load("0123456789abcdef0123456789abcdef"))
    assert answer["objective"] == 0.1 + 0.2
    assert np.isnan(answer["missing"])
    assert answer["costs"].tolist() == [[1.5, -2.0]]
    assert answer["days"].to_dict("list") == {"symbol": ["XYZ", "ABC"], "cost_bps": [3.25, -1.0]}


def test_the_key_changes_with_anything_in_the_arguments():
    frame = pd.DataFrame({"close": [1.0, 2.0]})
    different = [
        *(1, 1.0, "1", (1,), ((1,), 2), ((1, 2),), None, {"a": 1}, {"b": 1}),
        *(np.zeros(4), np.zeros((2, 2)), np.array([0, 0, 0, 1e-300])),
        *(frame, frame * 2, frame[::-1], frame.rename(columns={"close": "open"}), frame.set_axis([5, 6])),
        *(BASE, BASE.replace(target_cost=0.2), units_with(), units_with(side="buy"), units_with({"fee_bps": 1})),
        *(execsim.Schedule(BASE, [share, 0, 0, 0, 0, 0]) for share in (0.5, 0.6)),
    ]
    keys = [job_key(square, (value,)) for value in different]
    assert len(set(keys) - {None}) == len(different)
    assert job_key(square, (units_with(),)) in keys
    assert job_key(kept_after_first, (1,)) not in keys


def test_a_cell_with_a_live_object_is_never_kept(tmp_path):
    assert Runner(1, folder=tmp_path).map("", [Job("", callable, (lambda: 1,))]) == [True]
    assert not list(tmp_path.iterdir())


def test_editing_a_plugin_or_its_neighbour_recomputes_its_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "first_slice", raising=False)

    def run(plugin, neighbour):
        (tmp_path / "front.py").write_text(plugin)
        (tmp_path / "first_slice.py").write_text(neighbour)
        runner = Runner(1, folder=tmp_path / "cells")
        cell = Job("", kept_after_first, (Plugin.strategy("front.py:Front", tmp_path),))
        return runner.map("", [cell])[0], runner.reused

    assert run(PLUGIN, "FIRST = 0.5") == (0.5, 0)
    assert run(PLUGIN, "FIRST = 0.5") == (0.5, 1)
    assert run(PLUGIN, "FIRST = 0.25") == (0.75, 0)
    assert run(PLUGIN.replace("1 - FIRST", "FIRST"), "FIRST = 0.25") == (0.25, 0)


def test_a_plugin_runs_where_its_files_are_absent(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "first_slice", raising=False)
    (tmp_path / "front.py").write_text(PLUGIN)
    (tmp_path / "first_slice.py").write_text("FIRST = 0.125")
    plugin = Plugin.in_file("front.py:Front", tmp_path)
    shutil.rmtree(tmp_path)
    assert kept_after_first(plugin) == 0.875


def test_a_tiny_job_starts_no_workers():
    assert Runner().map("", [Job("", os.getpid)] * 5) == [os.getpid()] * 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"workers": 0}, "workers"), ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both")],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(execsim.InputError, match=message):
        Runner(**settings)


def test_code_without_a_file_or_a_main_guard_uses_workers_and_survives_their_crash(tmp_path):
    """Piped to Python, as in a notebook, nothing here can be imported by a worker.

    The script ends by being killed, and its pipes close only if its workers end too.
    """
    script = """
import json, os, signal, threading
from execsim.kernels import cores
from execsim.studies.jobs.runner import Job, Runner

parent = os.getpid()
def work(number, extra=None):
    if number == 1:
        os._exit(1)
    return [number, os.getpid() != parent and cores() == 1]

runner = Runner(2)
cells = [Job(str(number), work, (number,)) for number in range(3)] + [Job("lock", work, (3, threading.Lock()))]
print(json.dumps([runner.map("", cells), runner.failures]), flush=True)
os.kill(parent, signal.SIGKILL)
"""
    done = subprocess.run([sys.executable], input=script, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    answers, failures = json.loads(done.stdout)
    assert answers == [[0, True], None, [2, True], [3, False]]
    assert failures == [["1", "Its worker process crashed, or was killed for lack of memory."]]
