"""The README and the pages that a new user meets first, run as they are written."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import execsim
from execsim.scenario.schema import Basis

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
FIGURE = r"(\d+\.\d+)"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each fenced block as (language, file name, text)."""
    return re.findall(r"^```(\w+) ?(.*)\n([\s\S]*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M)


def run(command, folder, **variables):
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYTEST", "MAKE"))}
    environment |= {"COLUMNS": "80", **variables}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def make(target, folder, **variables):
    """Run a target in this environment, which stands in for the one that make would download."""
    ready = ["-o", ".venv/has-execsim", "-o", ".venv/has-dev"]
    return run(["make", "-f", ROOT / "Makefile", *ready, f"BIN={BIN}", target], folder, **variables)


def test_an_install_holds_every_file_and_hides_no_package_of_the_users(tmp_path):
    source, site, desk = (tmp_path / name for name in ("source", "site", "desk"))
    for name in ("execsim", "strategies", "scenarios"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--target", site]
    run([sys.executable, "-m", "pip", "install", *offline, "."], source)
    for name, installed in (("execsim",) * 2, ("strategies", "execsim_strategies"), ("scenarios", "execsim_scenarios")):
        files = {file.relative_to(source / name) for file in (source / name).rglob("*.*")}
        assert files == {file.relative_to(site / installed) for file in (site / installed).rglob("*.*")}
    for name in ("strategies", "scenarios"):
        (desk / name).mkdir(parents=True)
        (desk / name / "__init__.py").write_text("raise SystemExit('the wrong package was imported')")
    code = "import execsim; print(execsim.__file__, execsim.load_scenario('base-case').fit('uniform').remaining[2])"
    assert run([sys.executable, "-c", code], desk, PYTHONPATH=str(site)).split() == [
        str(site / "execsim" / "__init__.py"),
        "0.5",
    ]


def assert_shown(part, printed):
    """The text is there, with each figure the same but for a last digit that another processor may round apart."""
    figures = re.findall(FIGURE, part)
    found = re.search(FIGURE.join(map(re.escape, re.split(FIGURE, part)[::2])), printed)
    assert found, printed
    for shown, real in zip(figures, found.groups(), strict=True):
        assert abs(Decimal(shown) - Decimal(real)) <= Decimal(1).scaleb(Decimal(shown).as_tuple().exponent), printed


def run_line(line, folder, cli):
    words = shlex.split(line, comments=True)
    if words == ["make", "run"]:
        printed = make("run", folder)
        assert (folder / "out/report.html").stat().st_size > 0
        assert all(f"\n{name} " in printed for name in ("uniform", "n1", "ns:16", "ps:6"))
        return printed
    if words == ["make", "test"]:  # of one small file, or it would never end
        assert " passed" in make("test", ROOT, PYTEST_ADDOPTS="tests/model/test_guard.py -p no:cacheprovider")
    else:
        assert words[0] == "execsim"
        target = words[-1] if ">" in words else None
        finished = cli(*words[1 : -2 if target else None])
        assert finished.status == 0, finished.err
        assert max(map(len, finished.out.splitlines()), default=0) <= 80 or target
        if target:
            (folder / target).write_text(finished.out)
        return finished.out
    return ""


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/scenarios.md", "docs/plugins.md"])
def test_every_command_and_block_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, cli, capsys):
    monkeypatch.chdir(tmp_path)
    printed = ""
    assert blocks(page)
    for language, file, text in blocks(page):
        if file:
            (tmp_path / file).write_text(text)
        elif language == "sh":
            printed = "".join(run_line(line, tmp_path, cli) for line in text.splitlines())
        elif language == "python":
            exec(text, {})
            printed = capsys.readouterr().out
        elif language == "text":
            for part in text.split("...\n"):
                assert_shown(part, printed)


def test_the_loop_of_the_trading_page_fills_its_order():
    loop = next(text for language, _, text in blocks("docs/trading.md") if "WorkingOrder(" in text)
    exec(loop, names := {})
    assert names["order"].filled == 1_000_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(target):
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.is_file(), file
        assert not anchor or anchor in anchors(target), anchor
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "kind"),
    [("order", execsim.Order), ("market", execsim.Market), ("problem", execsim.Problem), ("forecast", Basis)],
)
def test_the_reference_lists_every_key_and_no_other(table, kind):
    rows = (ROOT / "docs/scenarios.md").read_text(encoding="utf-8").split(f"| `[{table}]` |")[1].split("\n\n")[0]
    listed = {key for row in rows.splitlines()[2:] for key in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert listed == set(kind.model_fields)
