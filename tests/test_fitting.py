"""Users' own strategies."""

import pytest

import execsim
from execsim import plugins
from tests.orders import BASE

PLUGIN = """
import numpy as np
import execsim

class Mine(execsim.Strategy):
    def __init__(self, keep=0.5):
        self.keep = keep

    def fit(self, problem, paths, seed):
        return execsim.Rule(problem, lambda interval: {answer})
"""


@pytest.fixture
def run_plugin(tmp_path, cli):
    def run(answer, name="my_file.py:Mine"):
        (tmp_path / "my_file.py").write_text(PLUGIN.format(answer=answer))
        simulation = {"fit_paths": 100, "test_paths": 1_000}
        execsim.Scenario(problem=BASE, strategies=[name], simulation=simulation).save(tmp_path / "mine.toml")
        return cli("run", tmp_path / "mine.toml", "--json")

    return run


def test_a_file_beside_the_scenario_runs_with_its_settings(run_plugin):
    (row,) = run_plugin("interval.remaining * self.keep", "my_file.py:Mine:keep=0").json["strategies"]
    assert row["mean_cost"] == pytest.approx(0.6)  # everything in the first slice: market power times intervals
    assert row["clamped_paths"] == 0


def test_trading_backwards_is_clamped_and_counted(run_plugin):
    (row,) = run_plugin("interval.remaining + 0.1").json["strategies"]
    assert row["clamped_paths"] == 1_000
    assert row["mean_cost"] == pytest.approx(0.6, abs=4 * row["mean_cost_stderr"])


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero (my_file.py, line 10)"),
        ("interval.cost * np.nan", "NaN"),
        ("np.ones(3)", "shape (3,)"),
        ("interval.remaining[:, None]", "shape (100, 1)"),
        ("None", "returned None"),
        ("1 +", "SyntaxError"),
    ],
)
def test_a_faulty_plugin_is_named(run_plugin, answer, cause):
    finished = run_plugin(answer)
    assert finished.status == 2
    error = finished.err.split("Error: ", 1)[1]
    assert "my_file.py" in error
    assert cause in error


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("my_file.py:Mien", "Did you mean 'Mine'"),
        ("my_file.py", "Name the class"),
        ("other.py:Mine", "Cannot find other.py"),
        ("my_file.py:Mine:kep=1", "Did you mean 'keep'"),
        ("my_file.py:np", "subclass of execsim.Strategy"),
        ("unifrom", "Did you mean 'uniform'"),
        ("desk.mine:Mine", "by its file"),
        ("uniform:3", "one setting too many"),
        ("ps:5", "even"),
    ],
)
def test_a_bad_name_is_refused_before_any_work(run_plugin, name, message):
    finished = run_plugin("0", name)
    assert (finished.status, finished.err[:6]) == (2, "Error:")
    assert message in finished.err


def test_another_packages_entry_point_is_found(tmp_path, monkeypatch, request):
    (tmp_path / "desk_algos.py").write_text(PLUGIN.format(answer="interval.remaining * self.keep"))
    (info := tmp_path / "desk_algos-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: desk-algos\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[execsim.strategies]\ndesk = desk_algos:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    request.addfinalizer(plugins.installed.cache_clear)
    policy = execsim.fit("desk:0.25", BASE)
    assert policy.decide(execsim.Interval(1, 1.0, 0.0)) == 0.25
    with pytest.raises(execsim.InputError, match="is code, so it cannot be saved"):
        policy.save(tmp_path / "policy.json")


def test_a_plugin_imports_from_its_own_package_and_an_edit_there_is_noticed(tmp_path):
    (package := tmp_path / "desk_rules").mkdir()
    (package / "__init__.py").touch()
    header = "from desk_rules.first import A\nfrom .second import B\n"
    (package / "mine.py").write_text(header + PLUGIN.format(answer="A + B"))
    (package / "first.py").write_text("A = 0")
    name = f"{package / 'mine.py'}:Mine"
    scenario = execsim.Scenario(problem=BASE.replace(intervals=2), strategies=[name], simulation={"test_paths": 2})
    for text, kept in (("B = 0", 0), ("B = 1.0", 1)):
        (package / "second.py").write_text(text)
        summary = execsim.sweep(scenario, {"seed": [1]}, workers=1, cells=tmp_path / "cells").summary
        assert (summary["std_cost"].iloc[-1] > 1e-6) == bool(kept)
