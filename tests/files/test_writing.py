"""What may be replaced, and what is refused."""

import errno
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import execsim
from execsim.cli.output import REPORTS
from execsim.files.reading import note_input
from execsim.files.reports import without_own_output
from execsim.files.writing import CALIBRATED, write_file
from execsim.report.document import Document
from execsim.report.result import Result

FORMATS = Path(__file__).parents[1] / "fixtures" / "formats"
QUICK = ("--strategies", "uniform", "--fit-paths", 100, "--test-paths", 100)
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


class Tables(Result):
    def __init__(self, value=1, names=("a", "b"), others=None):
        self.frames, self.others = {name: pd.DataFrame({"x": [value]}) for name in names}, others or {}

    def _document(self):
        return Document("Tables")

    def _frames(self):
        return self.frames

    def _files(self):
        return self.others


class OtherTables(Tables):
    __module__ = "another_study"


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def real(cli, here):
    """The text of bars that are not a sample."""
    cli("sample-bars", "--days", 3, "--out", "s.csv")
    return Path("s.csv").read_text().replace("SYNTHETIC", "ABC").replace(",synthetic", ",vendor")


def test_a_report_replaces_the_whole_of_the_last_and_nothing_else(here):
    Tables().save(here)
    for name in ("notes.csv", "journal.db", "cells/1.json"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("mine")
    Tables(2, ("b", "c")).save(here)
    found = contents(here)
    assert set(found) == {"b.csv", "c.csv", "report.html", "report.json", "notes.csv", "journal.db", "cells/1.json"}
    assert (found["b.csv"], found["notes.csv"]) == (b"x\r\n2\r\n", b"mine")
    assert [path.name for path in here.iterdir() if path.is_dir()] == ["cells"]


@pytest.mark.parametrize("name", ["a.csv", "report.json", "report.html"])
@pytest.mark.parametrize("edited", [False, True])
def test_a_report_never_replaces_a_users_file_or_edit(here, name, edited):
    if edited:
        Tables().save(here)
    Path(name).write_bytes(b"mine\n" + (Path(name).read_bytes() if edited else b""))
    before = contents(here)
    with pytest.raises(execsim.InputError, match=name):
        Tables(2).save(here)
    assert contents(here) == before


def test_a_stale_table_stays_if_it_was_edited_or_is_in_use(here):
    Tables(names=("a", "b", "c")).save(here)
    Path("a.csv").write_text("mine")
    note_input("b.csv")
    for _ in range(2):
        Tables(names=("d",)).save(here)
    assert {path.name for path in here.glob("*.csv")} == {"a.csv", "b.csv", "d.csv"}
    Tables(2, ("b",)).save(here)
    assert Path("b.csv").read_text() == "x\n2\n"


def test_another_studys_tables_stay(here):
    Tables(names=("a",)).save(here)
    for _ in range(2):
        OtherTables(names=("d",)).save(here)
    assert {path.name for path in here.glob("*.csv")} == {"a.csv", "d.csv"}


def test_a_reports_scenario_is_kept_once_edited_and_outlives_other_studies(here):
    for version in ("# 1", "# 2"):
        Tables(others={"scenario.toml": version, "policy.json": "{}"}).save(here)
    Path("scenario.toml").write_text("# mine")
    Tables(others={"scenario.toml": "# 3"}).save(here)
    assert not Path("policy.json").exists()
    OtherTables().save(here)
    assert {path.name: path.read_text() for path in here.glob("scenario*")} == {
        "scenario.toml": "# 3",
        "scenario.toml.bak": "# mine",
    }


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_fault_at_any_step_leaves_the_old_report(here, monkeypatch, step, fault):
    Tables().save(here)
    before, owner = contents(here), os if step == "fsync" else Path
    works = getattr(owner, step)
    for failing in range(4 if step == "fsync" else 8):
        calls = iter(range(100))

        def flaky(*arguments, calls=calls, failing=failing):
            if next(calls) == failing:
                raise fault
            return works(*arguments)

        monkeypatch.setattr(owner, step, flaky)
        with pytest.raises((execsim.InputError, KeyboardInterrupt)):
            Tables(2, ("b", "c")).save(here)
        assert contents(here) == before


@posix
def test_every_replaced_file_keeps_its_mode_and_a_link_stays_a_link(cli, here):
    def write():
        Tables().save(here)
        assert cli("fit", "base-case", "--strategy", "uniform", "--out", "link.json").status == 0
        assert cli("sample-bars", "--days", 1, "--out", "s.csv").status == 0

    Path("link.json").symlink_to("policy.json")
    write()
    modes = {"a.csv": 0o600, "report.html": 0o664, "policy.json": 0o640, "s.csv": 0o600}
    for name, mode in modes.items():
        Path(name).chmod(mode)
    write()
    assert {name: stat.S_IMODE(Path(name).stat().st_mode) for name in modes} == modes
    assert Path("link.json").is_symlink()


@posix
@pytest.mark.parametrize("spelling", ["o/bars.csv", "./o/../o/bars.csv", "soft.csv", "hard.csv", "alias/bars.csv"])
def test_an_input_is_not_replaced_however_it_is_spelt(cli, here, real, spelling):
    Path("real.csv").write_text(real)
    assert cli("bars", "real.csv", "--out", "o").status == 0
    Path("soft.csv").symlink_to("o/bars.csv")
    Path("hard.csv").hardlink_to("o/bars.csv")
    Path("alias").symlink_to("o")
    before = contents(here / "o")
    finished = cli("bars", spelling, "--out", here / "o")
    assert (finished.status, finished.out, contents(here / "o")) == (2, "", before)
    assert "is an input" in finished.err


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("days.csv", "backtest days.csv --out ."),
        ("bars.csv", "bars bars.csv --out ."),
        ("summary.csv", "run base-case --out ."),
        ("fills.csv", "trade sell-order --strategy uniform --journal j.db --out ."),
        ("other.csv", "trade sell-order --strategy uniform --journal o/fills.csv --out o"),
        ("scenario.toml", "plan sell-order --out ."),
        ("orders.csv", "plan s.csv --orders orders.csv --out ."),
        ("o", "run base-case --out o/deeper"),
        ("o.db", "fit sell-order --strategy uniform --out o.db"),
        ("real.csv", "sample-bars --out real.csv"),
    ],
)
def test_a_command_refuses_before_it_works(cli, here, real, name, command):
    Path(name).write_text(real)
    before = contents(here)
    finished = cli(*command.split())
    assert (finished.status, finished.out, contents(here)) == (2, "", before)
    assert finished.err.startswith("Error: ")


@pytest.mark.parametrize("ending", [".csv", ".csv.gz", ".parquet"])
def test_only_pure_samples_are_replaced(cli, here, ending):
    path = Path(f"s{ending}")
    assert [cli("sample-bars", "--days", 1, "--symbols", 2, "--out", path).status for _ in range(2)] == [0, 0]
    frame = pd.read_parquet(path) if ending == ".parquet" else pd.read_csv(path)
    frame.loc[40, "symbol"] = "ABC"
    frame.to_parquet(path) if ending == ".parquet" else frame.to_csv(path, index=False)
    assert cli("sample-bars", "--out", path).status == 2


def test_every_version_of_a_kept_file_survives(here):
    Path("a.toml").write_text("mine")
    for text in ("one", "two", "two", "one", "three"):
        write_file("a.toml", text, CALIBRATED)
    assert contents(here) == {"a.toml": b"three", "a.toml.bak": b"mine", "a.toml.2.bak": b"one", "a.toml.3.bak": b"two"}


def test_a_released_report_counts_as_our_own(cli, here):
    shutil.copytree(FORMATS / "report-1", "o")
    Path("o/days.csv").write_text("date,pnl\n")
    assert cli("backtest", "absent.csv", "--out", "o").err.startswith(f"Error: {Path('o/days.csv')} exists")
    assert cli("run", "base-case", *QUICK, "--out", "o").status == 0
    assert set(contents(here / "o")) == {"report.html", "report.json", "summary.csv", "days.csv", "policy.csv"}


def test_reports_cells_and_policies_are_told_from_data(here):
    shutil.copytree(FORMATS / "report-1", "old")
    shutil.copytree(FORMATS / "cells-1", "cells")
    shutil.copy(FORMATS / "policy-1-lines.json", "p.json")
    Tables().save(here)
    Path("b.csv").write_text("mine")
    assert without_own_output(path for path in here.rglob("*") if path.is_file()) == [here / "b.csv"]


def program(*arguments, **streams):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
    return subprocess.run([sys.executable, "-m", "execsim", *map(str, arguments)], env=environment, **streams)


@posix
def test_files_are_written_although_nobody_reads_the_output(here):
    reader, writer = os.pipe()
    os.close(reader)
    finished = program("show", FORMATS / "policy-1-schedule.json", "--out", "o", stdout=writer, stderr=writer)
    os.close(writer)
    assert (finished.returncode, set(contents(here / "o"))) == (0, {"report.html", "report.json", "policy.csv"})


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", ["scenarios sell-order", "--help"])
def test_a_full_standard_output_gets_a_plain_message(arguments):
    with Path("/dev/full").open("w") as full:
        finished = program(*arguments.split(), stdout=full, stderr=subprocess.PIPE, text=True)
    assert finished.returncode == 1
    assert finished.stderr == "Error: Cannot write to standard output: No space left on device.\n"


def test_a_full_disk_still_prints_the_result_and_exits_with_1(cli, here, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    finished = cli("show", FORMATS / "policy-1-schedule.json", "--out", "o")
    assert (finished.status, contents(here)) == (1, {})
    assert finished.out.startswith("Policy")
    assert "No space" in finished.err


def test_a_report_of_many_files_is_still_our_own(here, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    Tables(others={f"{number}-{'A' * 40}-policy.json": "{}" for number in range(800)}).save(here)
    Tables().save(here)
    assert len(contents(here)) == 4


def test_from_python_each_save_replaces_only_its_own_kind(here):
    scenario = execsim.load_scenario("sell-order")
    policy, journal = scenario.fit("uniform"), (FORMATS / "journal-1.sqlite").read_bytes()
    Path("o.db").write_bytes(journal)
    for _ in range(2):
        scenario.save("a.toml")
        policy.save("p.json")
    for save, name in [
        (policy.save, "o.db"),
        (policy.save, "a.toml"),
        (scenario.save, "o.db"),
        (scenario.save, "p.json"),
    ]:
        with pytest.raises(execsim.InputError, match="exists and is not"):
            save(name)
    assert set(contents(here)) == {"o.db", "a.toml", "p.json"}
    Path("a.toml").write_text(mine := "# Why so small?\n" + Path("a.toml").read_text())
    execsim.load_scenario("a.toml").updated({"quantity": 100}).save("a.toml")
    assert (Path("a.toml.bak").read_text(), Path("o.db").read_bytes()) == (mine, journal)


def test_from_python_bars_are_not_saved_over_their_source(here):
    execsim.sample_bars(days=1, symbols=2).save("o")
    before = contents(here)
    with pytest.raises(execsim.InputError, match="is an input"):
        execsim.read_bars("o/bars.csv").select("SYNTHETIC1").save(here / "o")
    assert contents(here) == before


def test_a_report_inside_a_folder_of_bars_is_not_read_as_bars(cli, here, real):
    Path("in").mkdir()
    Path("in/real.csv").write_text(real)
    backtest = ["backtest", "in", "--lookback", 2, "--strategies", "uniform", "--out", "in/o"]
    assert [cli(*backtest).status for _ in range(2)] == [0, 0]
    assert cli("bars", "in", "--out", "in/o", "--json").json["bars"] == 234
    Path("in/real.csv").write_text("".join(real.splitlines(keepends=True)[:100]))
    assert cli("bars", "in", "--json").json["bars"] == 99


@pytest.mark.parametrize(
    "command",
    [
        "plan sell-order --strategy uniform",
        "trace sell-order --strategy uniform",
        "trade sell-order --strategy uniform --journal o/j.db",
        "sweep base-case --grid risk_aversion=1 --strategies n1 --test-paths 100",
        "validate base-case --cases jumps --strategies n1 --test-paths 100",
        "backtest s.csv --lookback 2 --strategies uniform",
    ],
)
def test_what_is_checked_before_the_work_is_all_that_is_written(cli, here, real, monkeypatch, command):
    monkeypatch.setattr("execsim.report.page.render", lambda plot: b"")
    assert cli(*command.split(), "--out", "o").status == 0
    written = {path.name for path in Path("o").iterdir() if not path.name.startswith(("j.db", "cells", "report."))}
    assert written <= set(REPORTS[command.split()[0]].split())
