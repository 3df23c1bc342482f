"""Orders drawn at random: the commands agree part by part, wherever they describe the same thing."""

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.model.ledger import COST_COLUMNS
from tests.made_bars import between, scaled, walk, without

DATE = "2024-03-12"
FIXED = ["cost_spread", "cost_fees", "cost_permanent"]


def draw(seed):
    """Bars that end on DATE, an order's keywords, and a strategy."""
    chance = np.random.default_rng(seed)

    def sometimes(**keywords):
        return keywords if chance.random() < 0.4 else {}

    bars = walk(last=DATE, minutes=30, seed=seed % 3)
    today = between(bars, DATE)
    if sometimes(thin=True):
        bars = scaled(bars, today, volume=chance.choice([0.02, 0.1, 0.3]))
    if sometimes(halt=True):
        bars = without(bars, between(bars, f"{DATE} 11:00", f"{DATE} 11:30"))
    order = {"model": "classic" if seed % 4 == 0 else "desk", "side": str(chance.choice(["sell", "buy"]))}
    order |= {
        "lookback": 11,
        "quantity": 100 * int(chance.integers(200, 900)),
        "half_spread_bps": chance.uniform(0.5, 3),
    }
    order |= sometimes(start=str(chance.choice(["10:00", "10:30"]))) | sometimes(
        end=str(chance.choice(["12:00", "15:00"]))
    )
    order |= sometimes(max_participation=chance.uniform(0.15, 0.3)) | sometimes(fee_bps=chance.uniform(-0.2, 1))
    order |= sometimes(temporary_impact=chance.uniform(2e-7, 2e-6)) or sometimes(impact_scale=chance.uniform(0.5, 3))
    order |= sometimes(permanent_impact=chance.uniform(0, 1e-7)) | sometimes(daily_volume=8e6) | sometimes(lot_size=100)
    order |= {"intervals": 3} if order["model"] == "classic" else {}
    price = bars.frame["open"][between(bars, DATE)].iloc[0]
    limit = sometimes(limit_price=round(price * (0.997 if order["side"] == "sell" else 1.003), 2)) if seed % 2 else {}
    return bars, order | limit, str(chance.choice(["vwap", "n1", "pov"]))


@pytest.mark.parametrize("seed", range(24))
def test_the_commands_agree(seed, tmp_path):
    bars, order, strategy = draw(seed)
    ticket = execsim.plan(without(bars, between(bars, DATE)), strategy=strategy, **order)
    file, planned = tmp_path / "scenario.toml", pd.Series(ticket.summary)
    ticket.scenario.save(file)

    # As many paths as the plan draws, and so the same ones.
    simulated = execsim.run(execsim.load_scenario(file).updated({"test_paths": 8192})).summary.loc[strategy]
    for part in [*FIXED, "cost_temporary"]:
        assert simulated[part] == pytest.approx(planned[part], rel=1e-6, abs=1e-9), part

    traded = execsim.trade(file, strategy, journal=tmp_path / "order.db", replay=bars)
    parts = traded.summary[list(COST_COLUMNS)]
    assert parts.sum() == pytest.approx(traded.summary["cost_bps"])
    assert parts["cost_fees"] == pytest.approx(planned["cost_fees"])
    if traded.filled:
        reviewed = execsim.review(tmp_path / "order.db", bars, strategy="n1").orders.iloc[0]
        assert reviewed[list(COST_COLUMNS)].tolist() == pytest.approx(parts.tolist())
        assert reviewed["shortfall_bps"] == pytest.approx(traded.summary["observed_bps"])
    if "limit_price" in order:  # a backtest takes none
        return

    tested = execsim.backtest(bars, strategies=[strategy], refit=1, workers=1, **order)
    day, steps = tested.days.iloc[-1], tested.decisions
    assert str(day["date"])[:10] == DATE
    assert traded.intervals["done"].tolist() == steps["quantity"][steps["date"] == day["date"]].tolist()
    # The simulated broker's spread follows the mid, which stays within 5% of the arrival price.
    assert parts["cost_spread"] == pytest.approx(day["cost_spread"], rel=0.05)
    assert day["cost_spread"] == pytest.approx(planned["cost_spread"])
    for part in set(COST_COLUMNS) - {"cost_spread"}:
        assert parts[part] == pytest.approx(day[part], abs=2e-3), part  # its quotes have eight digits

    # The same fills, from a broker's file. That has no number of intervals, on which classic impact depends.
    if not traded.remaining and order["model"] == "desk":
        fills = traded.fills[["time", "symbol", "side", "quantity", "price"]]
        listed = fills[["symbol", "side"]][:1].assign(
            quantity=order["quantity"], time=traded.intervals["start"].iloc[0], end=order.get("end", "16:00")
        )
        plain = execsim.review(fills, bars, scenario=file, orders=listed, strategy="n1").orders.iloc[0]
        for part in ("cost_spread", "cost_permanent", "cost_temporary"):
            assert plain[part] == pytest.approx(day[part], rel=1e-3), part
