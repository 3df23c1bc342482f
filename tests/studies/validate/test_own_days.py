import dataclasses

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.studies.validate.own_days import OwnDays
from tests.orders import BASE, MARKET, ORDER, units_with

BARS = execsim.sample_bars(days=40, bar_size="30m")
SIMULATION = {"fit_paths": 500, "test_paths": 500}


def own_days(bars, **tables):
    tables = tables or {"problem": BASE.replace(intervals=13)}
    scenario = execsim.Scenario(strategies=["uniform"], simulation=SIMULATION, **tables)
    result = execsim.validate(scenario, bars=bars, cases=[], fit_seeds=0, workers=1)
    return result.cases.set_index(["case", "strategy"]).loc["own-days", "uniform"]


def returns(first=0, last=13):
    opens, closes = (BARS.frame[name].to_numpy().reshape(40, 13)[:, first:last] for name in ("open", "close"))
    moves = np.diff(np.column_stack([opens, closes[:, -1]])) / opens[:, :1]
    return moves / np.sqrt(np.mean(np.sum(moves**2, axis=1)))


def test_the_cost_is_that_of_the_real_days_and_the_interval_counts_them():
    costs = 0.1 - returns() @ (1 - np.arange(1, 14) / 13)
    row = own_days(BARS)
    assert row.samples == 40
    assert row.mean_cost == pytest.approx(costs.mean())
    assert row.mean_cost_stderr == pytest.approx(costs.std(ddof=1) / np.sqrt(40))
    assert row.vs_n1_high - row.vs_n1 == pytest.approx(2.0227 * row.vs_n1_stderr, rel=1e-4)  # t with 39 degrees


def test_a_buyer_gains_what_a_seller_loses():
    sell, buy = (own_days(BARS, order=ORDER.replace(side=side), market=MARKET).mean_cost for side in ("sell", "buy"))
    assert (buy - sell) / 2 == pytest.approx(200 * np.mean(returns() @ (1 - np.arange(1, 14) / 13)), abs=1e-3)


def test_an_order_meets_its_own_part_of_the_day():
    days = OwnDays.of(BARS, units_with(start="10:30", end="12:30", intervals=4))
    assert days.moves == pytest.approx(returns(2, 6).T)


def test_a_second_symbol_that_moves_alike_does_not_narrow_the_interval():
    frame = pd.concat([BARS.frame, BARS.frame.assign(symbol="TWIN")], ignore_index=True)
    twins = dataclasses.replace(BARS, frame=frame, bar_sizes={"SYNTHETIC": 1800, "TWIN": 1800})
    columns = ["samples", "vs_n1_low", "vs_n1_high", "objective_stderr"]
    assert list(own_days(twins)[columns]) == pytest.approx(list(own_days(BARS)[columns]))


def test_a_day_with_a_long_gap_is_left_out():
    days = OwnDays.of(dataclasses.replace(BARS, frame=BARS.frame.drop(range(15, 21))), units_with())
    assert (days.distinct_dates, days.left_out) == (39, 1)


def test_bars_that_cannot_serve_are_refused():
    with pytest.raises(execsim.InputError, match="5 usable dates"):
        own_days(execsim.sample_bars(days=5))
    with pytest.raises(execsim.InputError, match="longer than an interval"):
        own_days(BARS, problem=BASE.replace(intervals=20))


def test_the_command_takes_several_files_after_one_flag(cli, tmp_path):
    frame, files = BARS.frame, [tmp_path / "early.csv", tmp_path / "late.csv"]
    frame[:260].to_csv(files[0], index=False)
    frame[260:].to_csv(files[1], index=False)
    flags = ("--strategies", "uniform", "--test-paths", 500, "--cases", "own-days", "--fit-seeds", 0, "--json")
    report = cli("validate", "base-case", "--bars", *files, "--exchange", "XNYS", *flags).json
    assert report["cases"][-1]["samples"] == 40
    assert "On the bars' 40 dates" in report["verdict"][0]
    assert cli("validate", "base-case", files[0]).status == 2
