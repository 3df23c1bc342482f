import json
import os

import numpy as np
import pytest

import execsim
from tests.orders import BASE, adaptive_table


def test_a_table_interpolates_as_numpy_does():
    costs = np.random.default_rng(0).normal(0, 1, 1000)
    kept = adaptive_table(BASE).decide(execsim.Interval(3, 1.0, costs))
    assert kept == pytest.approx(np.interp(costs, [-0.4, 0, 0.5], [0.5, 0.3, 0.525]), abs=1e-15)


def test_steps_and_ratios():
    rows = {"costs": [[0.0, 1.0]] * 6, "values": [[0.2, 0.4, 0.6]] * 6}
    event = execsim.Interval(2, 0.5, [-1, 0, 0.5, 1, 2])
    assert execsim.Table(BASE, **rows, steps=True).decide(event).tolist() == [0.2, 0.2, 0.4, 0.4, 0.5]
    assert execsim.Table(BASE, **rows, steps=True, ratio=True).decide(event).tolist() == [0.1, 0.1, 0.2, 0.2, 0.3]


def test_one_order_gets_a_float_and_the_last_interval_finishes():
    policy = execsim.Schedule(BASE, [0.5] * 6)
    kept = [policy.decide(execsim.Interval(index, 0.7, 0.0)) for index in (1, 6)]
    assert kept == [0.5, 0.0]
    assert {type(value) for value in kept} == {float}


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ((0, 1.0, 0.0), "from 1 to 6"),
        ((7, 1.0, 0.0), "from 1 to 6"),
        ((2, 50_000, 0.0), "share of the order"),
        ((2, 0.5, np.nan), "finite"),
        ((2, np.ones(2), np.ones(3)), "must agree"),
    ],
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(execsim.InputError, match=message):
        adaptive_table(BASE).decide(execsim.Interval(*event))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: record.update(version=4), "newer.*Upgrade execsim"),
        (lambda record: record.update(version="1"), "version: should be a number"),
        (lambda record: record.pop("format"), "not a policy file"),
        (lambda record: record.pop("problem"), "problem: is missing"),
        (lambda record: record.update(kind="tabel"), "Did you mean 'table'"),
        (lambda record: record["problem"].update(intervals=7), "each of the 7 intervals"),
        (lambda record: record["data"].pop("values"), "values"),
        (lambda record: record["data"].pop("steps"), "steps"),
        (lambda record: record["data"].update(costs=3), "damaged"),
        (lambda record: record["data"]["costs"][2].reverse(), "interval 3 should rise"),
        (lambda record: record["data"]["values"][1].pop(), "values of interval 2"),
        (lambda record: record["data"]["values"][1].__setitem__(0, float("nan")), "NaN"),
        (lambda record: record["data"]["values"][1].__setitem__(0, "0.5"), "list of numbers"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(damage, message, tmp_path):
    path = tmp_path / "policy.json"
    adaptive_table(BASE).save(path)
    record = json.loads(path.read_text())
    damage(record)
    path.write_text(json.dumps(record))
    with pytest.raises(execsim.InputError, match=message):
        execsim.load_policy(path)


@pytest.mark.parametrize(
    "content", [b"", b'{"format": "execsim-pol', b"\x80\x04\x95pickle", b"[" * 100_000, b"[]"], ids=len
)
def test_other_files_are_refused(content, tmp_path, cli):
    (tmp_path / "policy.json").write_bytes(content)
    finished = cli("show", tmp_path / "policy.json")
    assert finished.status == 2
    assert "policy.json" in finished.err


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "policy.json"
    execsim.fit("uniform", BASE).save(path)
    old = path.read_text()

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(execsim.ExecsimError, match="No space"):
        adaptive_table(BASE).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == [old]
