import pandas as pd
import pytest

from tests.made_bars import between, scaled, together, walk

FUSSY = """
import execsim

class Fussy(execsim.Strategy):
    def fit(self, problem, paths, seed):
        if problem.participation > 0.1:
            raise ValueError("too large")
        return execsim.Schedule(problem, [0.5, 0.0])
"""


@pytest.fixture
def file(tmp_path):
    walk().frame.to_csv(tmp_path / "bars.csv", index=False)
    return tmp_path / "bars.csv"


def test_the_documented_command_writes_its_files(cli, tmp_path):
    name = "=<b>A&B"
    together(**{name: walk("2024-01-02", "2024-02-02")}).frame.to_csv(tmp_path / "bars.csv", index=False)
    flags = "--exchange XNYS --side both --pct-adv 5 --intervals 13 --lookback 20 --strategies uniform,n1"
    finished = cli("backtest", tmp_path / "bars.csv", *flags.split(), "--out", tmp_path / "out")
    assert finished.status == 0
    assert max(map(len, finished.out.splitlines())) <= 80
    assert "Impact is modelled, not observed" in finished.out
    days = pd.read_csv(tmp_path / "out/days.csv")
    assert list(days)[:7] == ["symbol", "date", "side", "strategy", "cost_bps", "timing_bps", "impact_bps"]
    assert list(days.iloc[2, :4]) == [f"'{name}", "2024-01-31", "buy", "uniform"]
    assert len(pd.read_csv(tmp_path / "out/decisions.csv")) == 13 * len(days) == 13 * 3 * 2 * 2
    assert len(pd.read_csv(tmp_path / "out/skipped.csv")) == 20
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;A&amp;B" in page
    assert name not in page


def test_a_calibrated_scenario_carries_its_settings_into_a_backtest(cli, file, tmp_path):
    order = ["--side", "buy", "--pct-adv", 2, "--intervals", 6, "--half-spread-bps", 1.5, "--strategies", "uniform,n1"]
    order += ["--model", "classic"]
    common = [file, "--exchange", "XNYS", "--lookback", 5]
    assert cli("calibrate", *common, *order, "--out", tmp_path / "s.toml").status == 0
    by_scenario = cli("backtest", *common, "--scenario", tmp_path / "s.toml", "--json").json
    assert by_scenario["strategies"] == cli("backtest", *common, *order, "--json").json["strategies"]


def test_a_failed_period_is_reported_and_the_rest_kept(cli, tmp_path):
    (tmp_path / "fussy.py").write_text(FUSSY)
    bars = walk()
    thin = scaled(bars, between(bars, "2024-01-01"), volume=0.1)
    together(A=bars, B=thin).frame.to_csv(tmp_path / "bars.csv", index=False)
    flags = ["--exchange", "XNYS", "--lookback", 5, "--intervals", 2, "--strategies", f"{tmp_path}/fussy.py:Fussy"]
    some = cli("backtest", tmp_path / "bars.csv", *flags, "--quantity", 100_000)
    assert some.status == 1
    assert "10 orders" in some.out
    assert "B from 2024-03-04" in some.err
    every = cli("backtest", tmp_path / "bars.csv", *flags, "--quantity", 1_000_000)
    assert every.status == 2
    assert "too large (fussy.py, line 7)" in every.err


def test_the_market_hours_must_be_known(cli, file):
    finished = cli("backtest", file)
    assert finished.status == 2
    assert "--exchange" in finished.err
