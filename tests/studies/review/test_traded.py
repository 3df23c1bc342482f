"""Orders that `trade` worked: the two commands must agree."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import execsim
from execsim.readers.fills.reader import read_fills
from execsim.studies.review.study import review
from tests.made_bars import between, walk
from tests.trading.venue import scenario

BARS = walk()
DATE = "2024-03-12"
DAY = BARS.frame[between(BARS, DATE, "2024-03-13")]


def traded(folder, replay=BARS, **order):
    order = {"quantity": 20_000, "intervals": 12, "duration": None, "start": "10:00", "end": "11:00"} | order
    made = scenario({"model": "desk", "fee_bps": 0.0}, **order)
    result = execsim.trade(made, "vwap", journal=folder / "j.db", replay=replay, date=DATE if replay else None)
    result.save(folder / "out")
    return made, result


def text(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("side", ["sell", "buy"])
def test_an_unfinished_order_costs_what_trade_said(tmp_path, side):
    prices = DAY[["open", "high", "low", "close"]].mean(axis=1).iloc[6:18]
    limit = round(prices.quantile(0.8 if side == "sell" else 0.2), 2)
    _, result = traded(tmp_path, side=side, limit_price=limit, max_participation=0.04, quantity=10_000)
    assert 0 < result.remaining < 10_000
    for source in ("j.db", "out", "out/fills.csv", "."):
        found = review(tmp_path / source, BARS, replays=0)
        (order,) = found.orders.to_dict("records")
        assert (order["unfilled"], order["arrival_price"]) == (result.remaining, result.summary["arrival_price"])
        assert order["shortfall_bps"] == pytest.approx(result.summary["observed_bps"])
        assert f"{result.remaining:,.0f} of the 10,000 ordered" in text(found)
    assert "never filled" in text(review(tmp_path / "j.db"))
    listed = pd.DataFrame({"symbol": ["XYZ"], "side": side, "quantity": 30_000})
    assert review(tmp_path / "j.db", BARS, orders=listed, replays=0).orders["ordered"].tolist() == [30_000]


def test_an_order_with_no_fills_is_counted_among_the_others(tmp_path):
    traded(tmp_path / "a")
    traded(tmp_path / "b", limit_price=round(DAY["high"].max() * 1.01, 2))
    (tmp_path / "b" / "j.db").unlink()
    found = review(tmp_path, BARS, replays=0)
    assert found.orders["unfilled"].tolist() == [0, 20_000]
    assert "1 of the 2 orders did not fill" in text(found)


def test_paper_fills_are_judged_with_modelled_impact(tmp_path):
    made, result = traded(tmp_path)
    keywords = {"strategy": "vwap", "scenario": made}
    found = review(tmp_path / "out", BARS, **keywords)
    (order,) = found.orders.to_dict("records")
    assert order["modelled_impact_bps"] == pytest.approx(result.summary["impact_bps"], rel=0.01)
    # As in the rehearsal's own test, jitter moves some shares across the edges between bars.
    assert order["arrival_bps"] + order["modelled_impact_bps"] == pytest.approx(order["replay_vwap_bps"], abs=0.2)
    assert ("Paper fills hold no impact" in text(found), "and vwap" in text(found)) == (True, False)
    (real,) = review(result.fills, BARS, **keywords).orders.to_dict("records")
    assert pd.isna(real["modelled_impact_bps"])


@pytest.mark.parametrize("model", ["desk", "classic"])
def test_a_journal_and_its_fills_csv_give_the_same_fills(tmp_path, model):
    made = scenario({"model": model}, quantity=20_000, intervals=12, duration="1h")
    execsim.trade(made, "uniform", journal=tmp_path / "j.db").save(tmp_path / "out")
    columns = ["time", "symbol", "sign", "quantity", "price", "mid", "seconds", "order_id", "child"]
    journal, csv = (read_fills(tmp_path / name, None).frame[columns] for name in ("j.db", "out/fills.csv"))
    pd.testing.assert_frame_equal(journal, csv)
    assert journal["seconds"].sum() == pytest.approx(3600)


def test_simulated_prices_are_called_so(tmp_path):
    traded(tmp_path, replay=None)
    for source in ("j.db", "out"):
        for found in (review(tmp_path / source, BARS), review(tmp_path / source)):
            assert f"{found.orders['start'][0]:%H:%M}" == "10:00"
            assert "prices were simulated" in text(found)


def test_a_report_of_other_fills_is_ignored(tmp_path):
    _, result = traded(tmp_path)
    result.fills.assign(order_id="mine", child_id=range(len(result.fills))).to_csv(tmp_path / "out/fills.csv")
    assert "ordered" not in review(tmp_path / "out").orders


def test_a_journal_of_version_1_gives_its_size(tmp_path):
    journal = shutil.copy(Path(__file__).parents[2] / "fixtures/formats/journal-1-unsent.sqlite", tmp_path)
    (order,) = review(journal).orders.to_dict("records")
    assert (order["ordered"], order["unfilled"]) == (6000, 6000 - order["quantity"])


def test_bars_that_are_taken_for_another_symbol_keep_their_name(tmp_path):
    BARS.frame.drop(columns="symbol").to_csv(tmp_path / "IBM.csv", index=False)
    fills = pd.DataFrame({"time": ["2023-01-09 10:00"], "symbol": "BA", "side": "sell", "quantity": 1, "price": 50})
    assert "bars of IBM (taken for the fills' BA)" in review(fills, tmp_path / "IBM.csv", exchange="XNYS").problems[0]
