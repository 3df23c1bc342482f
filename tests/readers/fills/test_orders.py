import datetime as dt
import zoneinfo

import pandas as pd
import pytest

import execsim
from execsim.readers.fills.orders import read_orders

ZONE = zoneinfo.ZoneInfo("America/New_York")


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "orders.csv").write_text(text)
        return read_orders(tmp_path / "orders.csv", ZONE, **keywords)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "symbol,side,quantity\nABC,sell,12000\n0700,buy,300\n",
        'Monday\n\nTicker,Action,Shares\nABC,Sell Short,"12,000"\n0700,BUY,300\nTotal,,"12,300"\n',
        "Ticker;Menge\nABC;-12.000\n0700;300\n",
        "銘柄コード,売買,注文数量\nABC,売,12000株\n0700,買,300株\n",
    ],
)
def test_a_list_is_read_however_it_was_typed(text, read):
    assert read(text).to_numpy().tolist() == [["ABC", "sell", 12000], ["0700", "buy", 300]]


def test_optional_columns_and_the_users_own(read):
    text = "Ref,Symbol,Side,Qty,Limit,Urgency,Start,End,Desk\nA,X,S,5,9.5,High,9:45,2:30 PM,one\nB,Y,B,7,MKT,,,,two\n"
    first, second = read(text).to_dict("records")
    expected = {"id": "A", "limit_price": 9.5, "urgency": "high", "start": "09:45", "end": "14:30", "Desk": "one"}
    assert first == {"symbol": "X", "side": "sell", "quantity": 5} | expected
    assert pd.isna(second["limit_price"])
    assert (second["urgency"], second["start"], second["end"]) == ("", "", "")


@pytest.mark.parametrize(
    ("columns", "cells", "on"),
    [
        ("decision_time,arrival_time", "2024-04-18T13:45Z,2024-04-18 10:00", None),
        ("Date,Time,Start", "04/18/2024,09:45,10:00", None),
        ("decided,start", "09:45,10:00", dt.date(2024, 4, 18)),
    ],
)
def test_times_become_instants(columns, cells, on, read):
    (order,) = read(f"symbol,side,quantity,{columns}\nX,buy,5,{cells}\n", on=on).itertuples()
    assert (order.time, order.arrival) == (pd.Timestamp("2024-04-18 13:45"), pd.Timestamp("2024-04-18 14:00"))
    assert order.start == "10:00"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,side,quantity\nA,buy,5\nB,hold,7\n", r"line 3 has no usable side \('hold'\)"),
        ("symbol,side,quantity\nA,buy,5\nB,buy,-7\n", "line 3 has no usable side"),
        ("symbol,side,quantity\nA,buy,5\nB,sell,lots\n", "line 3 has no usable quantity"),
        ("symbol,side,quantity,start\nA,buy,5,10:00\nB,sell,7,25:70\n", "line 3 has no usable start"),
        ("symbol,quantity\nA,5\nB,7\n", "which orders are buys"),
        ("symbol,side,weight\nA,buy,5\n", "no column for the orders' quantity"),
        ("symbol,side,quantity\n", "holds no orders"),
    ],
)
def test_no_order_is_dropped_in_silence(text, message, read):
    with pytest.raises(execsim.InputError, match=message):
        read(text)
