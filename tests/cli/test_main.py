import shlex
import subprocess
import sys

import pytest
import typer

import execsim
from execsim.cli import help as layout
from execsim.cli.main import build_app
from execsim.errors import suggest
from execsim.progress import progress

COMMANDS = typer.main.get_command(build_app()).commands


@pytest.mark.parametrize(
    ("extra", "hidden", "command"),
    [
        ("dask", "distributed", "sweep base-case --scheduler tcp://127.0.0.1:1"),
        ("alpaca", "alpaca.trading.client", "trade sell-order --strategy n1 --broker alpaca --dry-run"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(cli, monkeypatch, extra, hidden, command):
    monkeypatch.setitem(sys.modules, hidden, None)
    finished = cli(*command.split())
    assert finished.status == 2
    assert f'-m pip install "execsim[{extra}]"' in finished.err


def test_help_imports_nothing_heavy():
    code = "import sys; from execsim.cli.main import main\ntry: main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "execsim.cli.commands.orders" in loaded
    assert not {"numpy", "pandas", "pydantic"} & set(loaded)


def test_out_is_a_folder(cli, tmp_path):
    finished = cli("run", "base-case", "--out", tmp_path / "report.html")
    assert (finished.status, list(tmp_path.iterdir())) == (2, [])


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_every_flag_once_and_examples_that_parse(cli, name):
    command, shown = COMMANDS[name], cli(name, "--help").out
    assert f"\n  {name} " in cli("--help").out
    flags = [line.split()[0] for line in shown.splitlines() if line.startswith("  --")]
    assert sorted(flags) == sorted(
        ["--help", *(each.opts[0] for each in command.params if each.opts[0][0] == "-" and not each.hidden)]
    )
    assert max(block.count("\n  --") for block in shown.split("\n\n")) <= 13
    for example in layout.EXAMPLES[name]:
        assert f"  execsim {example}\n" in shown
        command.make_context(name, shlex.split(example.partition(">")[0])[1:])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("quantiy", "quantity"),
        ("Lot-Size", "lot_size"),
        ("limit", "limit_price"),
        ("max", None),
        ("quality_score", None),
        ("venue", None),
        ("direction", None),
        ("currency", None),
    ],
)
def test_a_suggestion_is_offered_only_when_it_is_close(typed, meant):
    sentence = suggest(typed, execsim.Order.model_fields)
    assert sentence == f"Did you mean '{meant}'?" if meant else sentence.startswith("Choose from: symbol, side")


def test_commands_and_flags_are_suggested_likewise(cli):
    assert "Did you mean 'backtest'" in cli("backtset").err
    assert "Did you mean" not in cli("simulate").err
    assert "--strategies" in cli("run", "base-case", "--strategy", "n1").err
    assert "--seed" not in cli("run", "base-case", "--side", "buy").err


@pytest.mark.parametrize(
    ("task", "fault", "words"),
    [
        ("Reading big.csv", MemoryError(), "while reading big.csv. Split the data"),
        ("Fitting ps:6", MemoryError(), "while fitting ps:6. Lower --fit-paths"),
        ("Fitting ps:6", ImportError("libllvm.so: failed to map segment from shared object"), "libllvm.so"),
    ],
)
def test_running_out_of_memory_names_the_task(cli, monkeypatch, task, fault, words):
    def fail():
        with progress("Replaying"), progress(task), progress("Solving rounds"):
            raise fault

    monkeypatch.setattr("execsim.scenario.file.shipped_scenarios", fail)
    finished = cli("scenarios")
    assert (finished.status, finished.err[:20], words in finished.err) == (1, "Error: Out of memory", True)


def test_twap_is_uniform_and_is_spelt_so(cli, tmp_path):
    paths = ("--fit-paths", 100, "--test-paths", 100)
    found = cli("run", "base-case", "--strategies", "TWAP,Almgren_Chriss", *paths, "--json").json["strategies"]
    assert [row["name"] for row in found] == ["uniform", "almgren-chriss"]
    assert execsim.fit("twap", execsim.load_scenario("base-case").problem).name == "uniform"


def test_matplotlib_is_imported_only_for_a_page():
    code = "import sys, execsim; print(execsim.run('base-case', strategies='uniform', test_paths=99), *sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "execsim.report.plots" in loaded
    assert not {"matplotlib", "jinja2"} & set(loaded)
