import json

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.studies.paper.study import STUDIES


def rerun(name, fit_paths=10_000):
    result = execsim.paper(name, fit_paths=fit_paths, test_paths=60_000)
    return result.tables[name], [sentence for sentence in result.verdict if sentence.startswith("We disagree")]


def test_table2_is_reproduced_and_its_misprints_are_found():
    figures, disputes = rerun("table2")
    assert figures["objective"].tolist() == pytest.approx([0.279988, 0.898795, 0.445340, 0.233585], abs=1e-6)
    assert figures["printed_error"].max() < 1e-4
    assert figures["most_urgent_target"][0] == pytest.approx(0.22, abs=0.005)
    assert len(disputes) == 2
    assert "0.4672 for 0.45525 (high-impact) and 0.2672 for 0.25525 (loose-target)" in disputes[0]


def test_every_case_is_a_butterfly():
    figures, disputes = rerun("butterfly", 30_000)
    assert (figures["least"] < figures[["low_end", "high_end"]].min(axis=1) - 0.01).all()
    assert (figures["vs_n1_high"] < 0).all()
    assert not disputes


def test_the_centre_formula_finds_the_lowest_step():
    figures, disputes = rerun("centre", 30_000)
    assert np.corrcoef(figures["formula"], figures["centre"])[0, 1] > 0.85
    assert not disputes


def test_lines_need_fewer_regions_than_steps_and_the_fitting_paths_flatter_both():
    figures = rerun("regions")[0].set_index("strategy")
    assert figures.loc["ps:6", "vs_n1"] < figures.loc["ns:6", "vs_n1"] < figures.loc["ns:2", "vs_n1"] < 0
    assert figures.loc["ns:24", "plain_in_sample_vs_n1"] < figures.loc["ns:24", "plain_vs_n1_low"]


def test_a_small_table_wants_wider_flat_ends():
    figures = rerun("alpha")[0].pivot_table("vs_n1", "alpha", "regions")
    assert figures[4].idxmin() > figures[8].idxmin()


def test_risk_aversion_and_market_power_pull_opposite_ways():
    held = rerun("sensitivity", 4_000)[0].groupby(["parameter", "value"])["at_centre"].mean()
    assert held["risk_aversion"].is_monotonic_decreasing
    assert held["market_power"].is_monotonic_increasing


def test_the_tables_fall_behind_the_optimum_as_intervals_are_added():
    figures, disputes = rerun("intervals", 4_000)
    closed = figures[figures["strategy"] == "ps:6"].set_index("intervals")["gap_closed"]
    assert closed[[3, 6, 20]].tolist() == pytest.approx([0.98, 0.76, 0.41], abs=0.07)
    assert any("what is left matters little" in sentence for sentence in disputes)


def test_the_command_prints_json_and_writes_the_report(cli, tmp_path):
    content = cli("paper", "centre", "--fit-paths", 250, "--test-paths", 100, "--json", "--out", tmp_path).json
    assert content == json.loads((tmp_path / "report.json").read_text())
    assert len(content["studies"][0]["rows"]) == len(pd.read_csv(tmp_path / "centre.csv")) == 24
    assert "The centre formula" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_command_lists_the_studies_and_names_a_misspelt_one(cli):
    assert [line.split()[0] for line in cli("paper").out.splitlines()] == [*STUDIES, "all"]
    assert all(name in cli("paper", "--help").out for name in STUDIES)
    refused = cli("paper", "center")
    assert refused.status == 2
    assert "Did you mean 'centre'?" in refused.err
    assert cli("paper", "alpha", "--test-paths", 0).status == 2
