import json
import re

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.kit import exact_cost
from tests.made_bars import between, scaled, together, walk, without

EVEN = execsim.Scenario(
    order=execsim.Order(symbol="A", side="buy", quantity=120_000, intervals=12, target_bps=20),
    market=execsim.Market(
        price=40, daily_volatility=0.02, daily_volume=3e6, half_spread_bps=1.5, fee_bps=0.5, model="desk"
    ),
)


def test_an_even_order_costs_what_the_published_formula_says():
    ticket = execsim.plan(EVEN, strategy="twap")
    figures = ticket.summary
    assert figures["temporary_bps"] == pytest.approx(200 * 0.142 * 0.04**0.6)
    assert figures["permanent_bps"] == pytest.approx(200 * 0.157 * 0.04 * 200**0.25)
    assert figures["expected_cost_bps"] == pytest.approx(figures["temporary_bps"] + figures["permanent_bps"] + 2)
    assert figures["expected_cost_cash"] == pytest.approx(figures["expected_cost_bps"] * 480)
    normal = 1.645 * 200 / 3**0.5
    for bound, sign in (("forecast_p05_bps", -1), ("forecast_p95_bps", 1)):
        assert normal < sign * (figures[bound] - figures["expected_cost_bps"]) < 1.15 * normal
    assert list(ticket.schedule["quantity"]) == [10_000] * 12
    assert list(ticket.schedule["participation"]) == pytest.approx([0.04] * 12)


def test_the_expected_cost_of_an_adaptive_plan_is_what_run_finds():
    ticket = execsim.plan(EVEN)
    found = execsim.run(ticket.scenario, test_paths=50_000, seed=5).summary.loc["optimal"]
    assert ticket.summary["temporary_bps"] == pytest.approx(found["cost_temporary"], rel=0.01)
    rows, others = ticket.schedule, ticket.alternatives
    assert rows["quantity"].sum() == 120_000
    assert ((rows["done_low"] <= rows["done"] + 1e-9) & (rows["done"] <= rows["done_high"] + 1e-9)).all()
    assert list(others.index) == ["this plan", "low urgency", "high urgency", "VWAP", "done by 12:45"]
    ranked = others.loc[["VWAP", "low urgency", "this plan", "high urgency"]]
    assert ranked["expected_cost_bps"].is_monotonic_increasing
    assert (ranked["forecast_p95_bps"] - ranked["forecast_p05_bps"]).is_monotonic_decreasing
    assert others["expected_cost_bps"]["done by 12:45"] > others["expected_cost_bps"]["this plan"]
    assert "The plan speeds up when" in str(ticket)


def test_the_chance_that_a_limit_is_in_the_way_follows_the_reflection_of_a_walk():
    tiny = EVEN.updated({"quantity": 1, "intervals": 1, "half_spread_bps": 0, "limit_price": 40 * (1 + 0.02 / 3**0.5)})
    ticket = execsim.plan(tiny, strategy="uniform")  # one worked slice meets a third of the day's variance
    assert ticket.summary["unfinished_probability"] == pytest.approx(0.1587, abs=0.01)
    assert ticket.schedule["quantity"].sum() == 1


def test_a_ticket_from_bars_is_one_screen_and_trades_as_it_is(cli, tmp_path):
    walk().frame.to_csv(tmp_path / "bars.csv", index=False)
    order = [tmp_path / "bars.csv", "--exchange", "XNYS", "--side", "sell", "--quantity", 50_000, "--fee-bps", 0.3]
    shown = cli("plan", *order, "--out", tmp_path / "out")
    assert len(shown.out.splitlines()) <= 50
    assert "15:30-16:00" in shown.out
    ticket = json.loads((tmp_path / "out/report.json").read_text())
    assert (ticket["strategy"], ticket["model"], len(ticket["schedule"])) == ("optimal", "desk", 78)
    assert sum(row["quantity"] for row in ticket["schedule"]) == 50_000
    assert "fees 0.3 bps" in ticket["assumptions"]["yours"]
    assert ticket["assumptions"]["rule of thumb"] == ["temporary impact", "permanent impact"]
    again = cli("plan", tmp_path / "out/scenario.toml", "--json").json
    assert (again["schedule"], again["forecast_p95_bps"]) == (ticket["schedule"], ticket["forecast_p95_bps"])
    files = [tmp_path / "out/scenario.toml", "--policy", tmp_path / "out/policy.json", "--journal", tmp_path / "o.db"]
    assert cli("trade", *files, "--broker", "sim", "--json").json["status"] == "filled"


def test_a_day_that_has_opened_is_planned_from_now_and_knows_its_gap():
    bars = without(walk(), between(walk(), "2024-03-15 09:40"))
    calm, wild = (
        execsim.plan(scaled(bars, between(bars, "2024-03-15"), price=move), strategy="uniform") for move in (1, 1.05)
    )
    assert (calm.schedule["start"][0], len(calm.schedule)) == ("09:40", 76)
    assert wild.summary["forecast_p95_bps"] > 1.25 * calm.summary["forecast_p95_bps"]  # sqrt((1 + 2.5^2)^0.24)
    assert "gap of +5.00%" in " ".join(str(wild).split())


def test_the_schedule_keeps_to_a_lunch_break_and_a_half_day():
    rows = execsim.plan(walk("2024-06-03", "2024-06-14", exchange="XSHG"), strategy="vwap").schedule
    assert (rows["end"][23], rows["start"][24]) == ("11:30", "13:00")
    rows = execsim.plan(walk("2024-11-18", "2024-11-27"), strategy="vwap").schedule
    assert (rows["end"].iloc[-1], len(rows)) == ("13:00", 42)
    assert rows["participation"].mean() == pytest.approx(0.05 * 390 / 210, rel=0.1)


def test_a_list_is_planned_order_by_order_with_the_hardest_first(tmp_path):
    bars = together(A=walk(seed=1), B=walk(seed=2))
    orders = pd.DataFrame({"Ticker": ["a", "B", "C"], "Side": ["Buy", "Sell", "Buy"], "Qty": [10_000, 400_000, 5]})
    basket = execsim.plan(bars, orders=orders.assign(Cap="6%"), strategy="n1")
    assert "not used: Cap" in " ".join(basket.warnings)
    alone = [
        execsim.plan(bars, symbol=symbol, side=side, quantity=size, strategy="n1").summary
        for symbol, side, size in (("B", "sell", 400_000), ("A", "buy", 10_000))
    ]
    assert basket.orders.to_dict("records") == alone
    assert basket.total["expected_cost_cash"] == pytest.approx(np.sum([each["expected_cost_cash"] for each in alone]))
    assert "no bars of this symbol" in basket.skipped["reason"].item()
    basket.save(tmp_path)
    assert execsim.load_policy(tmp_path / "1-B-policy.json").units.order.quantity == 400_000


def test_finishing_earlier_keeps_each_intervals_impact_and_risk():
    scenario = execsim.load_scenario("desk-order")
    units, sooner = scenario.units, execsim.plan(scenario, strategy="n1").alternatives.loc["done by 12:45"]
    shut = units.problem.replace(max_slice=(1.0,) * 39 + (0.0,) * 39)
    best = exact_cost(shut, execsim.fit("n1", shut).remaining)
    assert sooner["expected_cost_bps"] == pytest.approx(units.reported_cost(best.mean), rel=1e-4)


def test_a_shorter_time_keeps_a_scenarios_interval():
    assert list(execsim.plan("desk-order", start="15:45", strategy="vwap").schedule["end"]) == [
        "15:50",
        "15:55",
        "16:00",
    ]


def test_a_scenario_that_names_no_model_stays_classic_and_says_so():
    ticket = execsim.plan("sell-order", strategy="n1")
    assert "Classic model: it leaves out" in str(ticket)
    assert execsim.plan("sell-order", strategy="n1", model="desk", pct_adv=1).summary["quantity"] == 200_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["base-case"], "real units"),
        (["desk-ordr"], "Did you mean 'desk-order'"),
        (["desk-order", "--lookback", 5], "--lookback goes with bars"),
        (["desk-order", "--exchange", "XNYS"], "--exchange goes with bars"),
        (["desk-order", "--quantity", 5, "--pct-adv", 1], "Give one of the two"),
        (["desk-order", "--strategy", "optimall"], "Did you mean 'optimal'"),
        (["missing.csv", "--exchange", "XNYS"], "missing.csv"),
    ],
)
def test_bad_input_is_named(cli, arguments, message):
    finished = cli("plan", *arguments)
    assert finished.status == 2
    assert message in finished.err


@pytest.mark.parametrize("key", ["temporary_impact", "permanent_impact"])
def test_an_impact_that_was_meant_in_bps_is_pointed_out(key):
    bars = execsim.sample_bars(days=22, bar_size="30m")
    for value, is_warned in ((1, True), (1e-7, False)):
        ticket = execsim.plan(bars, quantity=100_000, strategy="vwap", **{key: value})
        results = [ticket, execsim.calibrate(bars, quantity=100_000, **{key: value})]
        results.append(execsim.backtest(bars, quantity=100_000, strategies="vwap", workers=1, **{key: value}))
        results.append(execsim.run(ticket.scenario, test_paths=100, fit_paths=100))
        for result in results:
            warned = [text for text in result.warnings if text.startswith(key) and "--impact-scale" in text]
            assert bool(warned) == is_warned
    with pytest.raises(execsim.InputError, match="not in bps"):
        execsim.plan(bars, quantity=100_000, temporary_impact=100)


def test_a_list_shows_each_orders_date_and_warns_if_they_differ():
    bars = execsim.sample_bars(days=22, bar_size="30m", symbols=2)
    orders = pd.DataFrame({"symbol": bars.symbols, "side": "sell", "quantity": 1000})
    together = execsim.plan(bars, orders=orders, strategy="vwap")
    assert "For 2024-02-02." in str(together)
    assert not any("different days" in text for text in together.warnings)
    frame = bars.frame[(bars.frame["symbol"] == bars.symbols[0]) | (bars.frame["start"] < "2024-01-20")]
    apart = execsim.plan(frame, exchange="XNYS", orders=orders, strategy="vwap")
    assert sorted(map(str, apart.orders["date"])) == ["2024-01-22", "2024-02-02"]
    assert "the total mixes 2024-01-22 to 2024-02-02" in apart.warnings[0]
    assert all(re.search(rf"sell 1,000 {row.symbol} +{row.date}", str(apart)) for row in apart.orders.itertuples())
