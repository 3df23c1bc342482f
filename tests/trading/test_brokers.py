"""The simulated broker, and the conformance check itself."""

from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import execsim
from execsim.trading.brokers import Abilities, BrokerSettings, check_broker
from execsim.trading.brokers.sim import SimBroker
from tests.trading.venue import SLOW, Crash, DeskBroker, VenueBroker, scenario


def test_honest_brokers_conform():
    with closing(SimBroker(BrokerSettings(scenario(), "es-test"))) as sim:
        check_broker(sim, "XYZ")
    check_broker(VenueBroker(default=SLOW), "XYZ", 10)
    repeating = DeskBroker()
    repeating.abilities = Abilities(limit_orders=True, unique_ids=False)
    check_broker(repeating, "XYZ")


class IgnoresLimits(DeskBroker):
    def submit(self, child):
        return super().submit(replace(child, limit=None))


class IgnoresIds(VenueBroker):
    numbers = count()

    def submit(self, child):
        if child.id in self.venue.orders:
            super().submit(replace(child, id=f"copy-{next(self.numbers)}"))
        return super().submit(child)


class Forgets(VenueBroker):
    def find(self, child_id):
        return None


class ReportsCashAsPrice(VenueBroker):
    def find(self, child_id):
        report = super().find(child_id)
        return report and replace(report, price=report.price * float(report.filled))


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (IgnoresIds, "position once"),
        (Forgets, "find must return"),
        (ReportsCashAsPrice, "average"),
        (IgnoresLimits, "must not fill"),
    ],
)
def test_faulty_brokers_do_not(kind, words):
    with pytest.raises(execsim.ExecsimError, match=words):
        check_broker(kind(), "XYZ", 10)


@pytest.mark.parametrize(("model", "intervals"), [("classic", 3900), ("desk", 13)])
def test_sim_prices_have_the_scenarios_volatility(model, intervals):
    made = scenario({"model": model}, intervals=intervals, duration=None)
    with closing(SimBroker(BrokerSettings(made, "es-test"))) as sim:
        mids = [(sim.quote("XYZ").mid, sim.wait(6))[0] for _ in range(3900)]
    assert np.diff(mids).all()
    assert np.diff(np.log(mids)).std() * np.sqrt(3900) == pytest.approx(0.02, rel=0.04)


@pytest.mark.parametrize(
    ("hours", "starts"),
    [
        ("09:30-11:30,13:00-15:00", ["09:30", "10:30", "13:00", "14:00"]),
        ("18:00-17:00", ["18:00", "23:45", "05:30", "11:15"]),
        ("00:00-24:00", ["00:00", "06:00", "12:00", "18:00"]),
    ],
)
def test_sim_keeps_the_scenarios_hours(tmp_path, hours, starts):
    result = execsim.trade(scenario({"hours": hours}, intervals=4, duration=None), "uniform", journal=tmp_path / "j")
    assert [time[11:16] for time in result.fills["time"]] == starts
    assert (result.status, result._content()["notes"]) == ("filled", [])


def test_a_seed_repeats_a_rehearsal(tmp_path):
    made = scenario({"model": "desk"})
    first, again, other = (
        execsim.trade(made, "uniform", journal=tmp_path / str(run), seed=seed).fills[["time", "quantity", "price"]]
        for run, seed in enumerate((3, 3, 4))
    )
    assert (first.equals(again), first["price"].equals(other["price"])) == (True, False)


@pytest.mark.parametrize("accepted", [True, False])
def test_sim_keeps_its_books_across_a_crash(tmp_path, monkeypatch, accepted):
    whole = execsim.trade(scenario(), "uniform", journal=tmp_path / "whole.db")
    submit = SimBroker.submit

    def dying(self, child):
        report = submit(self, child) if accepted or child.interval < 3 else None
        if child.interval == 3:
            raise Crash
        return report

    with monkeypatch.context() as patch:
        patch.setattr(SimBroker, "submit", dying)
        with pytest.raises(Crash):
            execsim.trade(scenario(), "uniform", journal=tmp_path / "j.db")
    resumed = execsim.trade(scenario(), "uniform", journal=tmp_path / "j.db")
    assert resumed.intervals.equals(whole.intervals)
    settings = BrokerSettings(scenario(), resumed.fills["order_id"][0], tmp_path / "j.db")
    with closing(SimBroker(settings)) as sim:
        assert sim.position("XYZ") == 0
