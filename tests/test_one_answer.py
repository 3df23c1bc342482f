"""One order gets one answer, however it is asked for. A working order's own cases are in trading/test_ledger.py."""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.model.ledger import COST_COLUMNS
from execsim.scenario.schema import scenario_text
from tests.made_bars import between, scaled, walk, without

DATE = "2024-03-12"
BARS = walk(last=DATE, minutes=30)
BEFORE = without(BARS, between(BARS, DATE))
PARTS = list(COST_COLUMNS)


@cache
def curved():
    """Bars whose volatility and volume are highest at the open."""
    return execsim.sample_bars(days=25)


def text(result):
    return " ".join(str(result).split())


@dataclass(frozen=True)
class Slices(execsim.Strategy):
    """Trades these shares of the order, and then nothing."""

    shares: tuple[float, ...] = (0.5, 0.5)

    def fit(self, problem, paths, seed):
        done = np.cumsum([*self.shares, *[0] * (problem.intervals - len(self.shares))])
        return execsim.Schedule(problem, (1 - done / done[-1]).clip(0))


@pytest.mark.parametrize("costs", [{}, {"temporary_impact": 1e-7}, {"impact_scale": 2}])
@pytest.mark.parametrize(("window", "idle"), [({"end": "10:00"}, 0), ({"start": "12:00", "duration": "45m"}, 30)])
def test_the_same_slices_cost_the_same_in_any_window(window, idle, costs):
    short = execsim.plan(curved(), quantity=250_000, strategy="vwap", **window, **costs)
    same = Slices(shares=(0,) * idle + tuple(short.schedule["quantity"] / 250_000))
    all_day = execsim.plan(curved(), quantity=250_000, strategy=same, **costs)
    for figure in ("expected_cost_bps", *PARTS):
        assert short.summary[figure] == pytest.approx(all_day.summary[figure], rel=1e-4), figure


@pytest.mark.parametrize(
    "own",
    [
        {"daily_volume": 80e6},
        {"daily_volume": 80e6, "temporary_impact": 1e-7, "permanent_impact": 0},
        {"volume_unit": 100, "half_spread_bps": 4},
        {"impact_scale": 3, "lookback": 5, "shares_outstanding": 1e8},
    ],
)
def test_a_ticket_carries_its_assumptions_to_the_replay_and_the_review(own, tmp_path):
    ticket = execsim.plan(BEFORE, quantity=250_000, strategy="vwap", **own)
    ticket.scenario.save(tmp_path / "scenario.toml")
    traded = execsim.trade(tmp_path / "scenario.toml", "vwap", journal=tmp_path / "order.db", replay=BARS)
    assert traded.summary["planned_cost_bps"] == pytest.approx(ticket.summary["expected_cost_bps"], rel=0.05)
    daily = {"quantity": 250_000, "strategies": "vwap", "workers": 1, "refit": 1, "lookback": 11}
    day = execsim.backtest(BARS, **daily | own).days.iloc[-1]
    assert traded.summary["impact_bps"] == pytest.approx(day["impact_bps"], abs=2e-3)
    reviewed = execsim.review(tmp_path / "order.db", BARS, strategy="vwap").orders.iloc[0]
    assert reviewed["modelled_impact_bps"] == pytest.approx(traded.summary["impact_bps"])
    assert reviewed["replay_vwap_bps"] == pytest.approx(day["cost_bps"], abs=2e-3)


def test_a_replay_fills_no_more_than_a_backtest_on_a_thin_day(tmp_path):
    thin = scaled(BARS, between(BARS, DATE), volume=0.05)
    order = {"quantity": 800_000, "lookback": 11}
    day = execsim.backtest(thin, strategies="vwap", workers=1, **order).days.iloc[-1]
    traded = execsim.trade(execsim.plan(BEFORE, **order).scenario, "vwap", journal=tmp_path / "order.db", replay=thin)
    assert float(traded.filled) <= thin.frame["volume"][between(thin, DATE)].sum() < 400_000
    assert float(traded.remaining) / 800_000 == pytest.approx(day["unfilled"])
    assert traded.summary["impact_bps"] == pytest.approx(day["impact_bps"], abs=2e-3)
    assert traded.summary["cost_bps"] == pytest.approx(day["cost_bps"], abs=0.01)


def listed(*quantities, **columns):
    return pd.DataFrame({"symbol": "XYZ", "side": "sell", "quantity": quantities} | columns)


@pytest.mark.parametrize("keywords", [{}, {"temporary_impact": 1e-6}, {"model": "classic"}])
def test_rows_that_overlap_cost_what_their_sum_does(keywords):
    four, one = (
        execsim.plan(BEFORE, orders=rows, strategy="vwap", **keywords)
        for rows in (listed(*[100_000] * 4), listed(400_000))
    )
    assert four.total["expected_cost_bps"] == pytest.approx(one.total["expected_cost_bps"], rel=1e-4)
    assert "share their impact" in text(four)


def test_rows_that_do_not_overlap_keep_their_own_impact():
    rows = listed(100_000, 100_000, start=["09:30", "13:00"], end=["12:00", "16:00"])
    both = execsim.plan(BEFORE, orders=rows, strategy="vwap")
    alone = execsim.plan(BEFORE, quantity=100_000, end="12:00", strategy="vwap")
    assert both.orders["cost_temporary"].max() == pytest.approx(alone.summary["cost_temporary"])
    assert "share their impact" not in text(both)


def test_rows_that_overlap_share_their_cap():
    schedule = execsim.plan(BEFORE, orders=listed(100_000, 200_000), max_participation=0.1, urgency="high").schedule
    assert 0.099 < schedule.groupby("start")["participation"].sum().max() <= 0.1
    with pytest.raises(execsim.InputError, match="Together with the rows that overlap it"):
        execsim.plan(BEFORE, orders=listed(300_000, 300_000), max_participation=0.1)


def test_opposite_rows_are_pointed_out():
    plans = execsim.plan(BEFORE, orders=listed(1_000, 2_000, side=["sell", "buy"]), strategy="vwap")
    assert "both buys and sells XYZ" in text(plans)


def test_a_deadline_after_midnight_counts_in_a_session_that_spans_it():
    starts = pd.date_range(
        "2024-03-03 18:00", "2024-03-15 17:00", freq="15min", tz="America/New_York", inclusive="left"
    )
    starts = starts[(starts.hour != 17) & ((starts + pd.Timedelta(hours=6)).day_of_week < 5)]
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.002, len(starts) + 1).cumsum())
    frame = pd.DataFrame({"symbol": "XYZ", "start": starts, "open": prices[:-1], "close": prices[1:], "volume": 1e4})
    frame = frame.assign(high=frame[["open", "close"]].max(axis=1), low=frame[["open", "close"]].min(axis=1))
    bars = execsim.read_bars(frame, hours="18:00-17:00 America/New_York")
    used = frame[frame["start"].between("2024-03-13 22:00", "2024-03-13 22:45")]
    fills = pd.DataFrame(
        {"time": used["start"], "symbol": "XYZ", "side": "sell", "quantity": 500, "price": used["open"]}
    )

    def expected(end):
        orders = listed(2_000, time=used["start"].iloc[0], end=end)
        return execsim.review(fills, bars, orders=orders, strategy="vwap").orders["expected_bps"].iloc[0]

    assert expected("23:00") > expected("23:45") > expected("00:05") > expected("03:00")


@pytest.mark.parametrize("model", ["classic", "desk"])
@pytest.mark.parametrize("stated", [{}, {"permanent_impact": 0}, {"impact_scale": 2}, {"temporary_impact": 1e-6}])
def test_reading_a_setting_and_writing_it_back_changes_nothing(model, stated):
    made = execsim.plan(BEFORE, model=model, strategy="vwap", **stated).scenario
    assert made.market.permanent_impact == made.units.permanent_impact
    assert (made.market.permanent_impact > 0) == (model == "desk" and "permanent_impact" not in stated)
    for table in ("order", "market", "simulation"):
        settings = getattr(made, table)
        for name, value in settings:
            again = made.replace(**{table: settings.replace(**{name: value})})
            assert (again.units.problem, again.units.costs) == (made.units.problem, made.units.costs), name


def test_a_journal_and_its_fills_give_one_review(tmp_path):
    made = execsim.plan(BEFORE, quantity=100_000, end="13:00", strategy="n1").scenario
    execsim.trade(made, "n1", journal=tmp_path / "order.db", replay=BARS).save(tmp_path / "out")
    journal, fills = (execsim.review(tmp_path / name, BARS, strategy="n1") for name in ("order.db", "out/fills.csv"))
    pd.testing.assert_frame_equal(*(each.orders.select_dtypes("number") for each in (journal, fills)))


def test_every_command_gives_one_breakdown_and_released_columns_keep_their_meaning(tmp_path):
    order = {"quantity": 100_000, "half_spread_bps": 2, "fee_bps": 0.5, "lookback": 11}
    ticket = execsim.plan(BEFORE, strategy="vwap", **order)
    simulated = execsim.run(ticket.scenario.updated({"test_paths": 4096})).summary.loc["vwap"]
    day = execsim.backtest(BARS, strategies="vwap", workers=1, **order).days.iloc[-1]
    traded = execsim.trade(ticket.scenario, "vwap", journal=tmp_path / "order.db", replay=BARS).summary
    reviewed = execsim.review(tmp_path / "order.db", BARS, strategy="vwap").orders.iloc[0]
    totals = "expected_cost_bps", "mean_cost", "cost_bps", "cost_bps", "judged_bps"
    for row, total in zip((pd.Series(ticket.summary), simulated, day, traded, reviewed), totals, strict=True):
        assert row[PARTS].sum() == pytest.approx(row[total]), total
        assert row[["cost_spread", "cost_fees"]].tolist() == pytest.approx([2, 0.5], rel=0.02), total
    assert (day["spread_bps"], traded["spread_bps"]) == pytest.approx((2.5, 2), rel=0.02)


def test_a_strategy_object_works_wherever_a_name_does(tmp_path):
    own, order = Slices(), {"quantity": 20_000, "lookback": 11, "half_spread_bps": 1}
    ticket = execsim.plan(BEFORE, strategy=own, **order)
    assert ticket.schedule["quantity"].tolist()[:3] == [10_000, 10_000, 0]
    made = execsim.calibrate(BEFORE, strategies=[own, "vwap"], **order).scenario.updated({"test_paths": 4096})
    tested = execsim.backtest(BARS, strategies=[own, "vwap"], workers=1, **order)
    traded = execsim.trade(made, own, journal=tmp_path / "order.db", replay=BARS)
    assert traded.intervals["done"].tolist()[:3] == [10_000, 10_000, 0]
    cost = tested.days.set_index("strategy")["cost_bps"][ticket.policy.name]
    reviewed = execsim.review(tmp_path / "order.db", BARS, strategy=own).orders.iloc[0]
    assert reviewed["replay_policy_bps"] == pytest.approx(cost)
    assert execsim.run(made, strategies=[own]).summary.index.tolist() == [ticket.policy.name]


def test_a_saved_policy_on_another_day_is_pointed_out_and_judged_against_its_ticket(tmp_path):
    ticket = execsim.plan(BEFORE, quantity=100_000, strategy="n1")
    ticket.save(tmp_path / "ticket")
    files = {"scenario": tmp_path / "ticket" / "scenario.toml", "policy": tmp_path / "ticket" / "policy.json"}
    own_day = execsim.trade(**files, journal=tmp_path / "own.db", replay=BARS)
    other = execsim.trade(**files, journal=tmp_path / "other.db", replay=BARS, date="2024-03-08")
    assert "another day" not in text(own_day)
    assert f"fitted for another day ({DATE})" in text(other)
    reviewed = execsim.review(tmp_path / "other.db", BARS, strategy="vwap")
    figures = ["forecast_p05_bps", "forecast_p95_bps"]
    assert reviewed.orders.iloc[0][["expected_bps", *figures]].tolist() == pytest.approx(
        [ticket.summary[name] for name in ("expected_cost_bps", *figures)]
    )
    assert "its ticket" in text(reviewed)


def test_a_size_in_percent_is_shown_against_the_average_and_the_forecast():
    quiet = scaled(BEFORE, between(BEFORE, "2024-03-08"), volume=0.4)
    ticket = execsim.plan(quiet, pct_adv=60, strategy="vwap")
    figures = json.loads(ticket.to_json())
    assert figures["share_of_average_volume"] == pytest.approx(0.6)
    assert figures["share_of_volume"] == ticket.summary["quantity"] / ticket.scenario.market.daily_volume > 0.65
    assert f"{figures['share_of_volume']:.0%} of forecast daily volume, and 60% of the trailing average" in text(ticket)


def test_a_backtest_of_a_ticket_trades_the_tickets_shares_on_its_own_day():
    busy = scaled(BARS, between(BARS, "2024-03-11"), volume=2)
    ticket = execsim.plan(without(busy, between(busy, DATE)), quantity=250_000, strategy="vwap", lookback=11)
    assert ticket.summary["share_of_volume"] < 0.9 * ticket.summary["share_of_average_volume"]
    days = execsim.backtest(busy, scenario=ticket.scenario, workers=1).days
    assert days["quantity"].iloc[-1] == pytest.approx(250_000, rel=5e-4)  # a ticket keeps four digits of volume


def test_another_daily_volume_scales_a_tickets_impact_with_its_size():
    scenario = execsim.calibrate(
        BEFORE, quantity=250_000, temporary_impact=1e-7, strategies="vwap", lookback=11
    ).scenario
    own, larger = (
        execsim.backtest(BARS, scenario=scenario, workers=1, **more).days.iloc[-1]
        for more in ({}, {"daily_volume": 50 * scenario.market.daily_volume})
    )
    assert larger["cost_temporary"] == pytest.approx(own["cost_temporary"], rel=0.1)
    sized = execsim.backtest(BARS, scenario=scenario, workers=1, quantity=250_000, daily_volume=1e9).days.iloc[-1]
    assert sized["cost_temporary"] == pytest.approx(own["cost_temporary"], rel=0.1)


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_crashed_trade_keeps_its_assumptions_for_the_review(tmp_path, monkeypatch, is_resumed):
    def trade():
        return execsim.trade(scenario, "vwap", journal=tmp_path / "order.db", replay=BARS)

    scenario = execsim.plan(BEFORE, quantity=250_000, strategy="vwap", impact_scale=20).scenario
    with monkeypatch.context() as patch:
        patch.setattr("execsim.trading.trade.ticket_record", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            trade()
    if is_resumed:
        trade()
    reviewed = execsim.review(tmp_path / "order.db", BARS, strategy="vwap")
    assert reviewed.orders["modelled_impact_bps"].iloc[0] == pytest.approx(trade().summary["impact_bps"], rel=0.1)
    assert ("its ticket" in text(reviewed)) == is_resumed


def test_a_half_day_is_named_and_gives_one_share_of_volume():
    bars = walk(first="2024-11-01", last="2024-11-27", minutes=30)
    ticket, calibrated = execsim.plan(bars, pct_adv=40, strategy="vwap"), execsim.calibrate(bars, pct_adv=40)
    share = ticket.summary["share_of_volume"]
    assert share == pytest.approx(0.4 * 6.5 / 3.5, rel=0.05)
    for result in (ticket, calibrated):
        assert "2024-11-29 is a short day" in text(result)
        assert f"The order is {share:.0%} of daily volume" in text(result)


def test_a_list_names_the_columns_that_it_takes_as_settings(tmp_path):
    (tmp_path / "list.csv").write_text("symbol,side,quantity,Duration,Max participation\nXYZ,sell,100000,DAY,10%\n")
    plans = execsim.plan(BEFORE, orders=tmp_path / "list.csv", strategy="vwap")
    assert plans.tickets[0].scenario.order.max_participation == 0.1
    assert "in place of any flag: max_participation." in text(plans)
    assert "not used: duration." in text(plans)
    (tmp_path / "list.csv").write_text("symbol,side,quantity,max_participation\nXYZ,sell,100000,10\n")
    with pytest.raises(execsim.InputError, match="not a percentage"):
        execsim.plan(BEFORE, orders=tmp_path / "list.csv", strategy="vwap")


def test_a_scenario_keeps_its_version_under_a_flag_and_says_if_it_states_none(tmp_path):
    scenario = execsim.plan(curved(), quantity=250_000, strategy="vwap", end="10:00").scenario.replace(forecast=None)
    old = scenario.replace(version=2)
    plain, flagged = (execsim.plan(old, strategy="vwap", **flags) for flags in ({}, {"end": "10:00"}))
    assert flagged.summary["expected_cost_bps"] == plain.summary["expected_cost_bps"]
    assert "earlier release" in text(flagged)
    (tmp_path / "bare.toml").write_text(scenario_text(scenario).replace("version = 3", ""))
    assert "states no version" in text(execsim.plan(tmp_path / "bare.toml", strategy="vwap"))
    checked = execsim.validate(
        scenario, policy=old.fit("vwap"), cases=["jumps"], test_paths=100, fit_seeds=0, workers=1
    )
    assert "earlier release" in text(checked)
