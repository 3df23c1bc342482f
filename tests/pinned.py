"""The figures of each command on both models. `python -m tests.pinned NAME...` records those that were mended."""

import json
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import pandas as pd

import execsim

RECORD = Path(__file__).parent / "fixtures" / "pinned.json"
ORDERS = {
    "all day": {"quantity": 250_000},
    "capped": {"pct_adv": 8, "max_participation": 0.15, "side": "buy", "urgency": "high", "fee_bps": 0.5},
    "window": {"quantity": 100_000, "start": "10:00", "end": "12:30", "target_bps": 9},
    "own costs": {"quantity": 250_000, "temporary_impact": 1e-7, "permanent_impact": 2e-8, "half_spread_bps": 2},
}


@cache
def bars():
    """Sample bars with a halt on the last day but one."""
    frame = execsim.sample_bars(days=26).frame
    return execsim.read_bars(frame.drop(frame.index[-130:-120]), exchange="XNYS")


def numbers(table):
    frame = table.to_frame().T if isinstance(table, pd.Series) else table
    frame = frame.infer_objects().select_dtypes("number").drop(columns="fit_seconds", errors="ignore").astype(float)
    return {name: [float(f"{value:.10g}") for value in column] for name, column in frame.items()}


def run(name):
    scenario = execsim.load_scenario(name).updated({"fit_paths": 2000, "test_paths": 4096})
    return numbers(execsim.run(scenario, strategies="vwap,n1,optimal").summary)


def plan(model, order):
    ticket = execsim.plan(bars(), model=model, **ORDERS[order])
    others = numbers(ticket.alternatives[["expected_cost_bps", "forecast_p95_bps"]].add_prefix("other_"))
    return numbers(pd.Series(ticket.summary)) | others | numbers(ticket.schedule[["done"]][::6])


def backtest(model, order):
    result = execsim.backtest(bars(), model=model, strategies="vwap,pov,n1,optimal", workers=1, **ORDERS[order])
    return numbers(result.days.groupby("strategy").mean(numeric_only=True))


def trade(name):
    with tempfile.TemporaryDirectory() as folder:
        return numbers(execsim.trade(name, "n1", journal=Path(folder, "order.db")).summary)


def replay(model, order):
    scenario = execsim.calibrate(bars(), model=model, **ORDERS[order]).scenario
    with tempfile.TemporaryDirectory() as folder:
        return numbers(execsim.trade(scenario, "n1", journal=Path(folder, "order.db"), replay=bars()).summary)


def review(scenario, first, last):
    day = bars().frame.tail(78)[first:last]
    fills = pd.DataFrame({"time": day["start"] + pd.Timedelta(minutes=1), "price": day["close"]})
    return numbers(execsim.review(fills.assign(side="sell", quantity=3000), bars(), scenario=scenario).orders)


CASES = {f"run {name}": partial(run, name) for name in ("base-case", "sell-order", "buy-order", "desk-order")}
CASES |= {f"trade {name}": partial(trade, name) for name in ("sell-order", "buy-order", "desk-order")}
CASES |= {
    f"{command.__name__} {model} {order}": partial(command, model, order)
    for command in (plan, backtest, replay)
    for model in ("classic", "desk")
    for order in ORDERS
}
CASES |= {f"{command.__name__} desk-limit": partial(command, "desk-limit") for command in (run, trade)}
for model, scenario in (("classic", "sell-order"), ("desk", None)):
    CASES[f"review {model} all day"] = partial(review, scenario, 0, 78)
    CASES[f"review {model} window"] = partial(review, scenario, 6, 30)


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    record |= {name: CASES[name]() for name in sys.argv[1:] or CASES}
    RECORD.write_text("{\n" + ",\n".join(f'"{name}": {json.dumps(record[name])}' for name in CASES) + "\n}\n")
