from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import execsim
from execsim.studies.review.across import weighted
from execsim.studies.review.study import review
from tests.made_bars import at, between, scaled, together, walk, without

FIXTURES = Path(__file__).parents[2] / "fixtures"
BARS = walk()
DAY = BARS.frame[between(BARS, "2024-03-12", "2024-03-13")]
DAY = DAY.set_index(DAY["start"].dt.tz_convert("America/New_York").dt.strftime("%H:%M"))


def made(*rows, day="2024-03-12", **columns):
    """Fills from (clock, quantity) pairs, each a little below the open of its bar."""
    bars = BARS.frame.set_index("start")["open"]
    times = [at(f"{day} {clock}") for clock, _ in rows]
    prices = [bars.asof(time) * 0.9995 for time in times]
    fills = {"time": times, "symbol": "XYZ", "side": "sell", "quantity": [size for _, size in rows], "price": prices}
    return pd.DataFrame(fills | columns)


FILLS = made(("10:02", 1000), ("10:31", 3000), ("11:14", 2000), fee=[1.0, 3.0, 2.0])


def quick(fills, bars=BARS, **keywords):
    return review(fills, bars, replays=0, **keywords)


@pytest.mark.parametrize(("side", "sign"), [("sell", 1), ("buy", -1)])
def test_each_benchmark_is_what_the_bars_say(side, sign):
    (order,) = quick(FILLS.assign(side=side), multiplier=50).orders.to_dict("records")
    paid, window = np.average(FILLS["price"], weights=FILLS["quantity"]), DAY["10:00":"11:10"]
    typical, volume = window[["high", "low", "close"]].mean(axis=1), window["volume"].sum()
    vwap = np.average(typical, weights=window["volume"])
    prices = {"arrival": DAY["open"]["10:00"], "vwap": vwap, "twap": typical.mean(), "close": DAY["close"]["15:55"]}
    prices |= {"others_vwap": (vwap * volume - paid * 6000) / (volume - 6000)}
    prices |= {"after_5m": DAY["open"]["11:15"], "after_30m": DAY["open"]["11:40"]}
    expected = {f"{name}_bps": sign * 1e4 * (price - paid) / price for name, price in prices.items()}
    expected |= {"fills": 3, "quantity": 6000, "average_price": paid, "participation": 6000 / volume, "fees": 6}
    expected |= {"arrival_cash": sign * (prices["arrival"] - paid) * 6000 * 50, "fee_bps": 6e4 / (paid * 6000 * 50)}
    assert {name: order[name] for name in expected} == pytest.approx(expected)
    assert (order["start"], order["end"]) == (at("2024-03-12 10:02"), at("2024-03-12 11:14"))


def test_auctions_count_and_no_later_price_is_made_up():
    fills = made(("09:29:59", 100), ("16:00:03", 100)).assign(price=DAY["open"]["12:00"])
    order = quick(fills).orders.iloc[0]
    assert (order["arrival_price"], order["share_of_day"]) == (DAY["open"]["09:30"], order["participation"])
    assert order[["after_5m_bps", "after_30m_bps"]].isna().all()


@pytest.mark.parametrize(
    ("ids", "sizes"),
    [
        ({}, [15, 16]),
        ({"order_id": list("abcde")}, [15, 16]),
        ({"order_id": list("ababc")}, [5, 10, 16]),
        ({"parent_id": list("abcda")}, [17, 2, 4, 8]),
    ],
)
def test_fills_are_gathered_by_parent_or_else_by_day(ids, sizes):
    first = made(("10:00", 1), ("10:30", 2), ("11:00", 4), ("11:30", 8))
    fills = pd.concat([first, made(("10:00", 16), day="2024-03-13")], ignore_index=True)
    assert review(fills.assign(**ids), exchange="XNYS").orders["quantity"].tolist() == sizes


def test_a_day_that_spans_midnight_in_utc_stays_one_order():
    times = pd.to_datetime(["2024-03-11T23:10Z", "2024-03-12T04:00Z", "2024-03-12T23:30Z"])
    for keywords in ({}, {"exchange": "XASX"}):
        assert review(FILLS.assign(time=times), **keywords).orders["fills"].tolist() == [2, 1]


@pytest.mark.parametrize("by_id", [True, False])
def test_the_parts_of_the_shortfall_add_up_to_the_whole(by_id):
    orders = pd.DataFrame({"id": ["A", "B"], "symbol": "XYZ", "side": ["sell", "buy"], "quantity": [10_000, 500]})
    orders["decision time"] = ["09:41", "14:00"]
    fills = FILLS.drop(columns=["symbol", "side"]).assign(order_id="A") if by_id else FILLS
    result = quick(fills, orders=orders)
    sold, idle = result.orders.to_dict("records")
    decided, arrival, close = DAY["open"]["09:40"], DAY["open"]["10:00"], DAY["close"]["15:55"]
    real = FILLS["price"] @ FILLS["quantity"] - 6 + 4000 * close
    assert sold["shortfall_cash"] == pytest.approx(10_000 * decided - real)
    parts = [sold[f"shortfall_{part}_bps"] for part in ("delay", "trading", "unfilled", "fees")]
    assert sum(parts) == pytest.approx(1e4 * (1 - real / (10_000 * decided)))
    assert (parts[0], parts[2]) == pytest.approx((1e4 * (1 - arrival / decided), 4000 * (arrival - close) / decided))
    assert (
        idle["shortfall_bps"]
        == idle["shortfall_unfilled_bps"]
        == pytest.approx(1e4 * (close / DAY["open"]["14:00"] - 1))
    )
    assert "1 order had no fills" in " ".join(str(result).split())


def test_listed_times_part_two_orders_and_set_their_arrival():
    orders = pd.DataFrame({"symbol": "XYZ", "side": "sell", "quantity": [4000, 2000], "start": ["09:45", "11:00"]})
    found = quick(FILLS, orders=orders).orders
    assert found["quantity"].tolist() == [4000, 2000]
    assert found["arrival_price"].tolist() == DAY["open"][["09:45", "11:00"]].tolist()
    with pytest.raises(execsim.InputError, match="cannot be told apart"):
        quick(FILLS, orders=orders.drop(columns="start"))


@pytest.mark.parametrize(
    ("bad", "bars", "message"),
    [
        (FILLS.assign(symbol="NOPE"), BARS, "no bars of NOPE, only of ABC and XYZ"),
        (FILLS, without(BARS, between(BARS, "2024-03-12", "2024-03-13")), "have none on 2024-03-12"),
        (FILLS, without(BARS, between(BARS, "2024-03-12")), "to 2024-03-11, have none on 2024-03-12"),
        (FILLS.assign(time=FILLS["time"] + pd.Timedelta("4D")), BARS, "none on 2024-03-16. The market was shut"),
        (FILLS, without(BARS, between(BARS, "2024-03-12 10:35")), "miss part of the order's time"),
        (FILLS, scaled(BARS, between(BARS, "2024-01-01"), price=0.01), "100 times the prices in the bars of XYZ"),
        (FILLS.assign(time=FILLS["time"] + pd.Timedelta("9h")), BARS, "outside the market's hours"),
    ],
)
def test_an_order_that_the_bars_do_not_fit_is_explained_and_the_others_stand(bad, bars, message):
    result = quick(pd.concat([FILLS.assign(symbol="ABC"), bad], ignore_index=True), together(ABC=BARS, XYZ=bars))
    good, other = result.orders.sort_values("symbol").to_dict("records")
    assert good["arrival_bps"] == quick(FILLS).orders["arrival_bps"][0]
    assert message in other["problem"]
    assert (other["quantity"], np.isnan(other["arrival_bps"])) == (6000, True)
    assert message in " ".join(str(result).split())


@pytest.mark.parametrize("zone", ["UTC", "America/Chicago", "Asia/Tokyo"])
def test_a_zone_that_does_not_fit_is_named(zone):
    fills = made(*((f"{hour}:{minute}", 100) for hour in (11, 12, 13) for minute in ("00", "20", "40")))
    naive = fills.assign(time=fills["time"].dt.tz_convert(zone).dt.tz_localize(None))
    result = quick(naive)
    assert result.orders["arrival_bps"].isna().all()
    assert f"--fills-tz {zone}" in result.problems[0]
    assert quick(naive, fills_tz=zone).orders["arrival_bps"][0] == quick(fills).orders["arrival_bps"][0]


def simulated_orders(impact=1.0):
    """Orders of an hour that follow the volume of a random walk, and pay the costs of Almgren and others (2005)."""
    bars = walk("2024-01-02", "2024-04-30", seed=1)
    rng, hours = np.random.default_rng(0), bars.frame[between(bars, "2024-02-01")].reset_index(drop=True)
    hours = hours[hours.index % 78 < 48].reset_index(drop=True)
    parents, daily = hours.index // 12, 3_900_000
    sign, size = rng.choice([1, -1], len(hours))[parents], rng.integers(2_000, 20_000, len(hours))[parents]
    temporary = 0.142 * 0.02 * (size * 78 / daily) ** 0.6
    permanent = 0.314 * 0.02 * 200**0.25 * size * (hours.index % 12 + 0.5) / daily
    within = rng.normal(0, 0.02 / (78 * 12) ** 0.5, len(hours))
    price = (hours["open"] + hours["close"]) / 2 * (1 + within - sign * (impact * (temporary + permanent) + 1e-4))
    fills = {"time": hours["start"], "quantity": -sign * size, "price": price, "parent": parents + 1}
    return pd.DataFrame(fills), bars


def test_orders_from_the_model_have_uniform_percentiles_and_dear_ones_do_not():
    orders = review(*simulated_orders(), strategy="vwap", replays=300).orders
    assert orders["percentile"].count() == 248
    for name in ("percentile", "schedule_percentile"):
        assert stats.kstest(orders[name], stats.uniform(0, 100).cdf).pvalue > 0.05
    inside = orders["arrival_bps"].between(orders["forecast_p05_bps"], orders["forecast_p95_bps"])
    assert (inside != orders["percentile"].between(5, 95)).sum() <= 1
    dear = review(*simulated_orders(impact=3), strategy="vwap")
    assert stats.kstest(dear.orders["percentile"].dropna(), stats.uniform(0, 100).cdf).pvalue < 1e-4
    assert "too much for luck" in " ".join(str(dear).split())


def test_a_few_lucky_orders_are_not_called_skill():
    fills, bars = simulated_orders()
    assert "luck can explain" in " ".join(str(review(fills[fills["parent"] <= 4], bars, strategy="vwap")).split())


def test_an_order_with_no_time_and_no_fills_counts_from_the_open():
    orders = pd.DataFrame({"symbol": "XYZ", "side": ["sell", "buy"], "quantity": 6000})
    expected = [0, 1e4 * (DAY["close"]["15:55"] / DAY["open"]["09:30"] - 1)]
    assert quick(FILLS, orders=orders).orders["shortfall_unfilled_bps"].tolist() == pytest.approx(expected)


def test_the_range_and_the_replays_are_those_of_a_backtest():
    fills = made(("10:00", 20_000), ("10:55", 20_000), day="2024-03-15")
    order = review(fills, BARS, strategy="n1").orders.iloc[0]
    keywords = {"quantity": 40_000, "start": "10:00", "end": "11:00", "lookback": 14, "workers": 1}
    vwap, n1 = execsim.backtest(BARS, strategies="vwap,n1", **keywords).days.to_dict("records")
    expected = [vwap["cost_bps"], n1["cost_bps"], n1["forecast_p05_bps"], n1["forecast_p95_bps"]]
    assert order[["replay_vwap_bps", "replay_policy_bps", "forecast_p05_bps", "forecast_p95_bps"]].tolist() == (
        pytest.approx(expected)
    )


@pytest.mark.parametrize("days", [1, 8])
def test_weighted_intervals_cover_the_truth(days):
    rng, dates = np.random.default_rng(0), np.arange(48) % days
    draws = (rng.normal(size=48) + (days > 1) * rng.normal(size=days)[dates] for _ in range(600))
    means = [weighted(values, rng.lognormal(0, 1.2, 48), dates) for values in draws]
    assert 0.93 < np.mean([mean.low < 0 < mean.high for mean in means]) < 0.99


def test_groups_outliers_and_a_page_that_stays_small(tmp_path, monkeypatch):
    fills, bars = simulated_orders()
    fills["Broker"] = np.where(fills["parent"] % 2, "<b>one</b>", "=two")
    fills.loc[fills["parent"] == 7, "price"] *= 1.05
    result = quick(fills, bars)
    orders, summary = result.orders, result.summary.set_index(["by", "group"])
    two = orders[orders["Broker"] == "=two"]
    assert summary["arrival_bps"]["Broker", "=two"] == pytest.approx(
        np.average(two["arrival_bps"], weights=two["value"])
    )
    assert orders["outlier"][orders["id"] == "7"].all()
    assert orders["outlier"].mean() < 0.1
    monkeypatch.setattr("execsim.studies.review.result._MOST_PICTURES", 2)
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert (page.count("<img"), "<b>one" in page) == (3, False)
    assert "'=two" in (tmp_path / "orders.csv").read_text()
    with pytest.raises(execsim.InputError, match="Did you mean 'Broker'"):
        quick(fills, bars, by="brokr")


def test_the_command_gives_the_fixed_json(cli, tmp_path):
    fills = FIXTURES / "fills" / "export_ib_statement.csv"
    plain = cli("review", fills, "--json").json["orders"]
    assert [(o["symbol"], o["side"], o["fills"], o["quantity"], o["arrival_bps"]) for o in plain[:2]] == [
        ("ZZQA", "sell", 12, 21_000, None),
        ("YYRB", "buy", 1, 100, None),
    ]
    bars = pd.read_csv(FIXTURES / "fills" / "bars.csv.gz")
    for name, part in (("a.csv", bars[:702]), ("b.csv", bars[702:])):
        part.to_csv(tmp_path / name, index=False)
    arguments = ("--bars", tmp_path / "a.csv", tmp_path / "b.csv", "--exchange", "XNYS", "--replays", 0, "--json")
    finished = cli("review", fills, *arguments)
    sold, _, bought, _ = finished.json["orders"]
    assert (sold["start"], sold["end"]) == ("2024-04-18T10:00:00-04:00", "2024-04-18T12:30:00-04:00")
    assert sold["arrival_bps"] == pytest.approx(1e4 * (1 - sold["average_price"] / 77.68))
    assert bought["close_bps"] == pytest.approx(1e4 * (bought["average_price"] / 78 - 1))
    assert "no bars of YYRB" in finished.err
    refused = cli("review", fills, *arguments, "--fills-tz", "Asia/Tokyo")
    assert (refused.status, "--fills-tz America/New_York" in refused.err) == (2, True)


def test_what_trade_wrote_is_read(cli, tmp_path):
    journal, folder = tmp_path / "order.db", tmp_path / "out"
    traded = cli("trade", "sell-order", "--strategy", "uniform", "--journal", journal, "--out", folder, "--json").json
    for source in (journal, folder, folder / "fills.csv", tmp_path):
        (order,) = cli("review", source, "--json").json["orders"]
        assert (order["quantity"], order["average_price"]) == pytest.approx((traded["filled"], traded["average_price"]))
        assert order["id"] == traded["order_id"]
