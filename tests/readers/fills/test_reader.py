"""Every file here tells of the same trades: 500 sold at 50.10 and 700 at 50.04, and then 300 bought at 49.50."""

import zoneinfo

import pandas as pd
import pytest

import execsim
from execsim.readers.fills.reader import read_fills
from execsim.readers.fills.symbols import matching_symbols

ZONE = zoneinfo.ZoneInfo("America/New_York")
TRADES = [1, 500, 50.10, 1, 700, 50.04, -1, 300, 49.5]
BY_ORDER = [1, 1200, 50.065, -1, 300, 49.5]
STAMPS = {"T1": "2024-03-11 10:00:00", "T2": "2024-03-11 10:00:05", "T3": "2024-03-13 14:30:00"}


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        for short, stamp in STAMPS.items():
            text = text.replace(short, stamp)
        (tmp_path / "export.csv").write_text(text.replace(" / ", "\n") + "\n")
        return read_fills(tmp_path / "export.csv", ZONE, **keywords)

    return read


def figures(fills):
    return pytest.approx(fills.frame[["sign", "quantity", "price"]].to_numpy().ravel().tolist())


def fix(*messages):
    return " / ".join(
        f"8=FIX.4.2|9=99|35=8|55=X|37=A|60=20240311-14:00:0{n}|{m}|10=001|" for n, m in enumerate(messages)
    )


LAYOUTS = {
    "german": "Datum;Uhrzeit;Side;Menge;Preis / 11.03.2024;10:00:00;Verkauf;500;50,10 / "
    "11.03.2024;10:00:05;Verkauf;700;50,04 / 13.03.2024;14:30:00;Kauf;300;49,5",
    "signed, with a total": "My trades /  / Date/Time,Quantity,T. Price / T1,-500,$50.10 / T2,-700,$50.04 / "
    "T3,300,$49.50 / Total,-900,",
    "one symbol spelled three ways": "time,symbol,side,order,cumQty,avgPx / T1,abc,sell,A,500,50.1 / "
    "T2,ABC,sell,A,1200,50.065 / T3,ABC.,buy,B,300,49.5",
    "a comma for both marks": "time;side;order;cumQty;avgPx / T1;sell;A;500;50,1 / T2;sell;A;1,200;50,065 / "
    "T3;buy;B;300;49,5",
    "rows that go on from the one above": "Side,Symbol,Order Qty,Fill Qty,Fill Price,Fill Time / "
    "Sell,X,1200,500,50.1,T1 / ,,,700,50.04,T2 / Buy,X,300,300,49.5,T3",
    "prices signed as cash": "Date,Action,Quantity,Average Price / T1,SELL_TO_OPEN,500,50.1 / "
    "T2,SELL_TO_OPEN,700,50.04 / T3,BUY_TO_CLOSE,300,-49.5",
    "wordy statuses": "time,side,fill type,status,qty,price / T1,sell,Trade,,500,50.1 / T1,sell,Funding,,500,50 / "
    "T1,sell,,Rejected: no margin,9,50 / T2,sell,Trade,,700,50.04 / T3,buy,Trade,,300,49.5",
    "numbered sides": "Time\tSide\tLastQty\tLastPx / T1\t2\t500\t50.1 / T2\t2\t700\t50.04 / T3\t1\t300\t49.5",
    "side under type": "txid,ordertxid,pair,time,type,ordertype,price,cost,fee,vol / "
    "a,A,XUSD,T1,sell,limit,50.1,25050,1,500"
    " / b,A,XUSD,T2,sell,limit,50.04,35028,1,700 / c,B,XUSD,T3,buy,market,49.5,14850,1,300",
    "side under an unknown heading": "time,what,qty,px / T1,YOU SOLD,500,50.1 / T2,Sell to Open,700,50.04 / "
    "T3,Buy to Cover,300,49.5",
    "cash beside the size": "Filled Time,Side,Filled Volume,Filled Amount,Avg. Filled Price / T1,SELL,25050,500,50.1 / "
    "T2,SELL,35028,700,50.04 / T3,BUY,14850,300,49.5",
    "twin columns": "_timestamp,_action,_qty,_price,Timestamp,B/S,Quantity,Price / 2024-03-11 14:00:00Z,1,500,50.1,"
    "03/11/2024 09:00:00,Sell,500,50.1 / 2024-03-11 14:00:05Z,1,700,50.04,03/11/2024 09:00:05,Sell,700,50.04 / "
    "2024-03-13 18:30:00Z,0,300,49.5,03/13/2024 13:30:00,Buy,300,49.5",
    "cash movements": "Date,Action,Quantity,Price,Amount / T1,Sell,500,50.1,1 / T1,Cash Dividend,900,0.2,180 / "
    "T2,Sell,700,50.04,1 / T2,Wire Sent,,,-5 / T3,Buy,300,49.5,1 / T3,Stock Split,900,,",
    "only running totals": "time,side,order_id,status,qty,price,filled_qty,avg_price / T1,sell,A,new,2000,49,0, / "
    "T1,sell,A,partial,2000,49,500,50.1 / T2,sell,A,partial,2000,49,1200,50.065 / "
    "T2,sell,A,canceled,2000,49,1200,50.065 / T3,buy,B,filled,300,50,300,49.5",
    "running totals without ids": "time,side,status,cumQty,avgPx / T1,sell,partial,500,50.1 / "
    "T2,sell,filled,1200,50.065 / T3,buy,filled,300,49.5",
    "own sizes with a running average": "time,side,lastQty,price,cumQty,avgPx / T1,sell,500,49,500,50.1 / "
    "T2,sell,700,49,1200,50.065 / T3,buy,300,50,300,49.5",
    "own sizes under 'filled'": "time,side,order,qty,filled,fill price / T1,sell,A,1200,500,50.1 / "
    "T2,sell,A,1200,700,50.04 / T3,buy,B,300,300,49.5",
    "a log whose last row has the total": "time,side,order,status,qty,price / T1,sell,A,new,1200,49 / "
    "T1,sell,A,partial,500,50.1 / T2,sell,A,filled,1200,50.04 / T3,buy,B,new,300,50 / T3,buy,B,filled,300,49.5",
    "a fill that ends its order": "time,side,exec type,status,qty,price / T1,sell,Trade,partial,500,50.1 / "
    "T2,sell,Trade,canceled,700,50.04 / T2,sell,Rejected,rejected,9,50 / T3,buy,Trade,filled,300,49.5",
    "a bust under the trade's own id": "time,side,trade id,status,qty,price / T1,sell,1,filled,500,50.1 / "
    "T1,sell,2,filled,900,50 / T2,sell,3,filled,700,50.04 / T2,sell,2,cancelled,900,50 / T3,buy,4,filled,300,49.5",
    "booked again under its own id": "time,side,exec id,event,qty,price / T1,sell,1,fill,500,50.1 / "
    "T1,sell,1,bust,500,50.1 / T1,sell,1,fill,500,50.1 / T2,sell,3,fill,700,50.04 / T3,buy,4,fill,300,49.5",
    "corrections, newest first": "time,side,exec id,orig exec id,type,qty,price / T3,sell,6,5,correct,500,50.1 / "
    "T3,buy,4,,trade,300,49.5 / T2,sell,5,1,correct,500,50.2 / T2,sell,3,,trade,700,50.04 / T1,sell,1,,trade,500,51",
    "a revised id": "time,side,execId,shares,price / T1,SLD,0000e0d5.65ef0001.01.01,500,51 / "
    "T1,SLD,0000e0d5.65ef0001.01.02,500,50.1 / T2,SLD,0000e0d5.65ef0002.01.01,700,50.04 / "
    "T3,BOT,0000e0d5.65ef0003.01.01,300,49.5",
    "a reversing entry": "time,side,qty,price / T1,sell,500,50.1 / T1,sell,900,50 / T2,sell,-900,50 / "
    "T2,sell,700,50.04 / T3,buy,300,49.5",
    "a reversal flagged in the codes": "Symbol,Date/Time,Quantity,T. Price,Code / X,T1,-500,50.1,O / "
    "X,T1,500,50.1,Ca;O / X,T1,-500,50.1,O / X,T2,-700,50.04,O;P / X,T3,300,49.5,C",
    "both legs flagged": "Symbol,Date/Time,Quantity,T. Price,Code / X,T1,-500,50.1,Ca / X,T1,500,50.1,Ca / "
    "X,T1,-500,50.1,O / X,T2,-700,50.04,O;P / X,T3,300,49.5,C",
    "fees that repeat the trades": "Trades,Header,Symbol,Date/Time,Quantity,T. Price / Trades,Data,X,T1,-500,50.1 / "
    "Trades,Data,X,T2,-700,50.04 / Trades,Data,X,T3,300,49.5 / Transaction Fees,Header,Date/Time,Symbol,Quantity,"
    "Trade Price,Amount / Transaction Fees,Data,T3,X,-1200,50.065,-2",
    "fix 4.2": fix(
        *("54=2|17=0|20=0|150=0|32=0|31=0", "54=2|17=1|20=0|150=1|32=500|31=51", "54=2|17=2|20=0|150=1|32=900|31=50"),
        *(
            "54=5|17=3|20=0|150=1|32=700|31=50.04",
            "54=2|17=4|19=2|20=1|150=1",
            "54=2|17=5|19=1|20=2|150=1|32=500|31=50.1",
        ),
        *("54=2|17=0|20=3|150=1|32=700|31=50.04", "54=1|17=6|20=0|150=2|32=300|31=49.5"),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_execution_counts_once(name, read):
    fills = read(LAYOUTS[name])
    assert figures(fills) == TRADES
    assert abs(fills.frame["time"][0] - pd.Timestamp("2024-03-11 14:00")) <= pd.Timedelta("1s")


@pytest.mark.parametrize(
    "text",
    [
        "submitted_at,filled_at,side,qty,filled_qty,limit_price,filled_avg_price / T1,,SELL,2000,1200,50,50.065 / "
        "T2,,buy,5,0,49, / T2,T3,BUY,300,300,50,49.5",
        "Side,Status,Filled,Total Qty,Price,Avg Price,Placed Time,Filled Time / "
        "Short,Cancelled,1200,2000,@50,50.065,T1,T1"
        " / Buy,Cancelled,0,9,@40,,T2, / Buy,Filled,300,300,@49.5,49.5,T3,T3",
        "time,side,qty,remaining,avg price / T1,sell,2000,800,50.065 / T3,buy,300,0,49.5",
        "DataDiscriminator,Date/Time,Quantity,T. Price / Order,T1,-1200,50.065 / ClosedLot,T2,1200,40 / "
        "Order,T3,300,49.5",
    ],
)
def test_a_list_of_orders_gives_what_they_filled(text, read):
    assert figures(read(text)) == BY_ORDER


def test_two_readings_stop_with_the_flag_that_chooses(read):
    text = "time,side,order,filled,avg price / T1,sell,A,500,50.1 / T2,sell,A,1200,50.065 / T3,buy,B,300,49.5"
    with pytest.raises(execsim.InputError, match=r"'quantity=filled' or .* 'total=filled'"):
        read(text)
    assert figures(read(text, columns="total=filled")) == TRADES
    assert read(text, columns="quantity=filled").frame["quantity"].tolist() == [500, 1200, 300]


def test_rows_of_an_unknown_kind_are_owned_up_to(read):
    fills = read("time,record type,side,qty,price / T1,Execution,sell,500,50.1 / T1,Rollup,sell,500,50.1")
    assert "Fills: rows with 'record type' 'Rollup' were taken for fills." in fills.warnings


def test_an_option_is_not_its_stock(read):
    text = (
        "Exec Time,Side,Qty,Symbol,Exp,Strike,Type,Price / T1,SELL,-5,X,,,STOCK,50 / T2,SELL,-1,X,19 APR 24,50,CALL,2"
    )
    assert read(text).frame["symbol"].tolist() == ["X", "X 19 APR 24 50 CALL"]


def test_fees_are_positive_and_in_the_currency_of_the_price(read):
    coins = read(
        "time,pair,side,price,executed,fee / T1,XUSDT,buy,50,2X,0.01X / T2,XUSDT,buy,50,2X,3BNB / "
        "T3,XUSDT,sell,50,2X,1USDT"
    )
    assert coins.frame["fee"].fillna(-1).tolist() == [0.5, -1, 1]
    assert any("left out fees in 'BNB'" in warning for warning in coins.warnings)
    assert read("time,side,qty,price,Commission,SEC / T1,sell,5,50,-1,-0.5").frame["fee"].tolist() == [1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,side,qty,price,status / T1,buy,5,50,NEW / T2,buy,5,50,CANCELED", "holds no fills.*'NEW', 'CANCELED'"),
        ("time,side,qty,price,price / T1,buy,5,50,51", "two columns for price"),
        ("time,amount,price / T1,-250,50 / T2,100,50", "which fills are buys"),
        ("8=FIX.4.4|9=5|35=0|10=001|", "without execution reports"),
        ("<Trades><Trade price='1'", "damaged or cut short as XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    ],
)
def test_what_cannot_be_read_is_refused(text, message, read):
    with pytest.raises(execsim.InputError, match=message):
        read(text)


def test_symbols_are_paired_by_spelling_but_never_across_classes_or_exchanges():
    names = ["BRK.B", "BRK.A", "7203", "700", "btc/usdt", "VOD LN Equity", "000001.SZ", "NASDAQ:ABC"]
    known = ["BRK-B", "BRK", "7203.T", "0700.HK", "BTCUSDT", "VOD", "000001.SS", "ABC"]
    expected = {name: symbol for name, symbol in zip(names, known, strict=True) if name not in ("BRK.A", "000001.SZ")}
    assert matching_symbols(names, known) == expected
