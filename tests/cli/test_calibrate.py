import pytest

from tests.made_bars import walk


@pytest.fixture
def calibrate(cli, tmp_path):
    walk().frame.to_csv(tmp_path / "bars.csv", index=False)
    return lambda *flags: cli("calibrate", tmp_path / "bars.csv", "--exchange", "XNYS", *flags)


def test_the_other_commands_take_the_scenario_as_it_is(cli, calibrate, tmp_path):
    scenario, paths = tmp_path / "scenario.toml", ["--fit-paths", 2000, "--test-paths", 2000]
    report = calibrate("--strategies", "uniform,n1", "--half-spread-bps", 1, "--out", scenario)
    assert max(map(len, report.out.splitlines())) <= 80
    assert [row["name"] for row in cli("run", scenario, *paths, "--json").json["strategies"]] == ["uniform", "n1"]
    assert cli("validate", scenario, *paths, "--workers", 1).status == 0
    assert cli("fit", scenario, "--strategy", "n1", "--out", tmp_path / "policy.json").status == 0
    trade = ["--strategy", "n1", "--broker", "sim", "--journal", tmp_path / "journal", "--out", tmp_path / "trade"]
    assert cli("trade", scenario, *trade).status == 0

    paper = calibrate("--fills", tmp_path / "trade/fills.csv", "--json").json
    assert "temporary_impact" not in paper["market"]
    assert any("not identified" in warning and "rule of thumb" in warning for warning in paper["warnings"])


def test_without_out_the_scenario_is_printed(calibrate, tmp_path):
    assert calibrate("--out", tmp_path / "folder").status == 0
    assert calibrate().out == (tmp_path / "folder/scenario.toml").read_text()
    assert "Variance" in (tmp_path / "folder/report.html").read_text()


def test_out_cannot_overwrite_the_bars(calibrate, tmp_path):
    before = (tmp_path / "bars.csv").read_bytes()
    assert calibrate("--out", tmp_path / "bars.csv").status == 2
    assert (tmp_path / "bars.csv").read_bytes() == before
