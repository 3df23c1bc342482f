import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest

import execsim
from execsim.trading.brokers import BrokerUnavailable
from execsim.trading.loop.journal import Journal
from tests.trading.venue import DeskBroker, VenueBroker, raising, scenario

FORMATS = Path(__file__).parents[1] / "fixtures" / "formats"


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


@pytest.fixture
def sample(tmp_path):
    return Path(shutil.copy(FORMATS / "journal-1.sqlite", tmp_path))


def report(journal):
    return execsim.trade(FORMATS / "journal-1.toml", broker="alpaca", journal=journal)


def test_a_version_1_journal_always_opens_and_reports(sample):
    result = report(sample)
    assert (result.status, result.filled) == ("filled", 6000)
    with closing(sqlite3.connect(sample)) as database:
        cash, shares = database.execute("SELECT sum(filled * price), sum(filled) FROM children").fetchone()
    assert result.summary["average_price"] == pytest.approx(cash / shares)
    assert result.summary[["observed_bps", "impact_bps"]].tolist() == pytest.approx([4.8953, 46.8710], abs=1e-4)
    assert set(result.children["state"]) == {"closed", "rejected"}
    assert "Sold 6,000 XYZ" in str(result)
    assert sample.read_bytes() == (FORMATS / "journal-1.sqlite").read_bytes()


def copied(pattern, folder):
    return min(Path(shutil.copy(path, folder)) for path in FORMATS.glob(pattern))


def test_a_version_1_journal_that_was_killed_ends_as_the_release_would_have_ended_it(tmp_path):
    journal = copied("journal-1-killed.*", tmp_path)
    for _ in range(2):
        result = execsim.trade(FORMATS / "journal-1.toml", journal=journal)
        assert result.fills["price"].tolist() == [50.0, 50.002766, 50.009345, 50.01199]
        assert (result.filled, result.summary["cost_bps"]) == (6000, pytest.approx(45.83995))


def test_a_child_that_version_1_wrote_off_is_looked_up_again(tmp_path):
    journal, broker = copied("journal-1-unsent.*", tmp_path), VenueBroker()
    broker.before = raising(BrokerUnavailable("no reply"), "find", range(99))
    result = execsim.trade(FORMATS / "journal-1.toml", broker=broker, journal=journal)
    assert (result.status, result.filled, result.children["state"][1]) == ("cancelled", 1500, "unknown")
    assert "could not be asked" in result._content()["notes"][-1]
    broker = VenueBroker()
    broker.venue.accept(result.children["id"][1], "sell", Decimal(1500))
    assert execsim.trade(FORMATS / "journal-1.toml", broker=broker, journal=journal).filled == 3000


def test_a_version_2_journal_always_opens_and_reports(tmp_path):
    result = execsim.trade(FORMATS / "journal-2.toml", broker=DeskBroker(), journal=copied("journal-2.sq*", tmp_path))
    assert (result.status, result.filled, result._content()["model"]) == ("filled", 6000, "desk")
    assert (result.children["price"][0], set(result.children["limit"])) == (pytest.approx(49.98), {49.95})


def test_the_unfilled_streak_keeps_its_stored_key(tmp_path):
    path, made = copied("journal-2.sq*", tmp_path), execsim.load_scenario(FORMATS / "journal-2.toml")
    execute(path, "UPDATE progress SET json = json_set(json, '$.fruitless', 3)")
    with Journal(path) as journal:
        snapshot = journal.restore(journal.parent.working_order(made.fit("uniform"))).snapshot()
        assert snapshot.state.unfilled_streak == 3
        journal.save(snapshot, None, datetime.now(UTC), "saved again")
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT json_extract(json, '$.fruitless') FROM progress").fetchone() == (3,)


def test_sim_leaves_another_database_beside_the_journal_alone(tmp_path):
    execute(tmp_path / "j.db.sim", "CREATE TABLE mine (x)")
    before = (tmp_path / "j.db.sim").read_bytes()
    with pytest.raises(execsim.InputError, match="another database"):
        execsim.trade(scenario(), "uniform", journal=tmp_path / "j.db")
    assert (tmp_path / "j.db.sim").read_bytes() == before


def test_a_child_is_on_disk_before_it_is_sent(tmp_path):
    broker, seen = VenueBroker(), []

    def look(name):
        if name == "submit":
            copy = shutil.copy(tmp_path / "j.db", tmp_path / f"copy-{len(seen)}.db")
            with closing(sqlite3.connect(copy)) as database:
                seen.append(database.execute("SELECT id FROM children WHERE state = 'sent'").fetchone()[0])

    broker.before = look
    execsim.trade(scenario(), "uniform", broker=broker, journal=tmp_path / "j.db")
    assert seen == list(broker.venue.orders)


def test_nothing_is_sent_if_the_journal_cannot_be_written(tmp_path, monkeypatch):
    begin, broker = Journal.begin, VenueBroker()

    def begin_and_break(journal, plan):
        begin(journal, plan)
        journal._database.execute("PRAGMA query_only = ON")

    monkeypatch.setattr(Journal, "begin", begin_and_break)
    with pytest.raises(execsim.ExecsimError, match="Cannot write the journal"):
        execsim.trade(scenario(), "uniform", broker=broker, journal=tmp_path / "j.db")
    assert "submit" not in broker.calls


@pytest.mark.parametrize("name", ["journal-1.sqlite", "new.db"])
def test_a_journal_in_use_is_refused_under_any_name(sample, tmp_path, name):
    (tmp_path / "link").symlink_to(tmp_path / name)
    with Journal(tmp_path / name), pytest.raises(execsim.InputError, match="Another process"):
        report(tmp_path / "link")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: execute(path, "PRAGMA user_version = 4"), "Upgrade execsim"),
        (lambda path: execute(path, "PRAGMA application_id = 7"), "not an execsim journal"),
        (lambda path: execute(path, "UPDATE children SET filled = 'x'"), "damaged"),
        (lambda path: execute(path, "UPDATE plan SET json = '{}'"), "damaged"),
        (lambda path: execute(path, "DELETE FROM progress"), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_text("symbol,price\n" * 100), "not a journal"),
        (lambda path: path.write_text("\n"), "not a journal"),
    ],
)
def test_a_file_that_is_not_a_sound_journal_is_refused_and_left_alone(sample, spoil, words):
    spoil(sample)
    before = sample.read_bytes()
    with pytest.raises(execsim.InputError, match=words):
        report(sample)
    assert sample.read_bytes() == before


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(execsim.InputError, match="Cannot open the journal"):
        report(tmp_path)


def test_another_order_cannot_use_the_journal(sample):
    other = execsim.load_scenario(FORMATS / "journal-1.toml").updated({"quantity": 7000})
    with pytest.raises(execsim.InputError, match=r"--broker was 'alpaca'.*--strategy.*order.quantity was 6000"):
        execsim.trade(other, "n1", journal=sample)
