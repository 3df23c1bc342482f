import pandas as pd
import pytest

import execsim
from tests.orders import BUILT_IN


def test_the_shown_table_is_the_policy_in_shares_and_bps(cli, tmp_path):
    path = tmp_path / "ps.json"
    assert cli("fit", "sell-order", "--strategy", "ps:6", "--fit-paths", 5_000, "--out", path).status == 0
    table = pd.DataFrame(cli("show", path, "--json").json["table"])
    noon = table[table["time"] == "12:00"]
    kept = execsim.load_policy(path).decide(execsim.Interval(6, 1.0, noon["cost"].to_numpy() / 200))
    assert len(noon) == 5
    assert noon["remaining"].tolist() == pytest.approx(kept * 1e6, abs=50)
    assert f"{noon['remaining'].iloc[2]:,.0f}" in cli("show", path).out


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("scenario", ["base-case", "buy-order"])
def test_every_kind_of_policy_shows_in_80_columns(cli, tmp_path, scenario, name):
    assert cli("fit", scenario, "--strategy", name, "--fit-paths", 2_000, "--out", tmp_path / "p.json").status == 0
    shown = cli("show", tmp_path / "p.json").out
    assert shown.startswith(f"Policy {name}")
    assert "nan" not in shown.split()
    assert max(map(len, shown.splitlines())) <= 80


def test_fit_never_overwrites_a_scenario(cli, tmp_path):
    (path := tmp_path / "mine.toml").write_text(text := cli("scenarios", "base-case").out)
    assert cli("fit", path, "--strategy", "n1", "--out", path).status == 2
    assert path.read_text() == text


def test_show_gives_each_slice_its_clock_time_and_cap(cli, tmp_path):
    order = execsim.Order(symbol="A", side="buy", quantity=7_800, intervals=78, max_participation=0.1)
    market = execsim.Market(price=10, daily_volatility=0.02, daily_volume=117_000, volume_profile=(2, 1), model="desk")
    execsim.Scenario(order=order, market=market).fit("uniform").save(tmp_path / "p.json")
    rows = [line.split() for line in cli("show", tmp_path / "p.json").out.splitlines()]
    assert ["1", "09:30", "100", "200", "7,700"] in rows
    assert ["78", "15:55", "100", "100", "0"] in rows
    assert [row["cap"] for row in cli("show", tmp_path / "p.json", "--json").json["table"]] == [200] * 39 + [100] * 39


def test_a_long_table_is_printed_in_part_and_saved_whole(cli, tmp_path):
    problem = execsim.Problem(intervals=78, market_power=0.1, risk_aversion=1, target_cost=0)
    values = [[0.5 * (1 - k / 78), 1 - k / 78] for k in range(1, 79)]
    execsim.Table(problem, [[-1, 1]] * 78, values).save(tmp_path / "p.json")
    assert cli("show", tmp_path / "p.json", "--out", tmp_path / "o").out.count(": cost") == 13
    assert (tmp_path / "o/report.html").read_text().count(": cost<") == 78
