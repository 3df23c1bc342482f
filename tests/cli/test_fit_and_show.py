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
