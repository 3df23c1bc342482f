import subprocess
import sys

import pytest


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
    code = "import sys; from execsim.cli.main import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "execsim.cli.commands.backtest" in loaded
    assert not {"numpy", "pandas", "pydantic"} & set(loaded)


def test_out_is_a_folder(cli, tmp_path):
    finished = cli("run", "base-case", "--out", tmp_path / "report.html")
    assert (finished.status, list(tmp_path.iterdir())) == (2, [])
