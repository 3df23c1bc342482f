import gzip
import json

import pytest

from execsim import InputError, read_bars
from tests.readers.bar_files import VALUES, assert_same, truth, write

BARS = truth(days=("2024-03-07", "2024-03-08"), minutes=30)
TIMED = BARS.rename_axis("time")
SECONDS = [stamp.value // 10**9 for stamp in BARS.index]
ROWS = [[stamp, *row] for stamp, row in zip(SECONDS, BARS.to_numpy().tolist(), strict=True)]
COLUMNS = {field: BARS[field].tolist() for field in VALUES}
RECORDS = [dict(zip("tohlcv", row, strict=True)) for row in ROWS]


def alpha_vantage(zone):
    names = [f"{n}. {field}" for n, field in enumerate(VALUES, 1)]
    series = {
        f"{stamp.tz_convert(zone):%Y-%m-%d %H:%M:%S}": dict(zip(names, map(str, row[1:]), strict=True))
        for stamp, row in zip(BARS.index[::-1], ROWS[::-1], strict=True)
    }
    return {"Meta Data": {"2. Symbol": "ABC", "6. Time Zone": zone}, "Time Series (30min)": series}


def yahoo():
    period = {"timezone": "EST", "start": SECONDS[0], "end": SECONDS[12], "gmtoffset": -18000}
    meta = {"symbol": "ABC", "timezone": "EST", "regularMarketTime": SECONDS[-1], "regularMarketVolume": 5}
    meta |= {"tradingPeriods": [[period], [period]], "validRanges": ["1d", "5d"]}
    result = {"meta": meta, "timestamp": SECONDS, "indicators": {"quote": [COLUMNS]}}
    return {"chart": {"result": [result], "error": None}}


NAMED = {
    "alpaca": {"bars": {"ABC": RECORDS}, "next_page_token": None},
    "polygon": {"ticker": "ABC", "resultsCount": 26, "results": [r | {"t": r["t"] * 1000, "n": 3} for r in RECORDS]},
    "pages": [{"symbol": "ABC", "bars": RECORDS[:10]}, {"symbol": "ABC", "bars": RECORDS[10:]}],
    "alpha vantage": alpha_vantage("US/Eastern"),
    "yahoo": yahoo(),
    "kraken": {"error": [], "result": {"ABC": [[*row[:5], row[4], row[5], 7] for row in ROWS], "last": 1}},
    "oanda": {
        "instrument": "ABC",
        "candles": [{"time": r["t"], "volume": r["v"], "mid": {k: str(r[k]) for k in "ohlc"}} for r in RECORDS],
    },
    "tushare": {"data": {"fields": ["time", *VALUES, "ts_code"], "items": [[*row, "ABC"] for row in ROWS]}},
}
UNNAMED = {
    "records": json.dumps(RECORDS, indent=1),
    "lines": "\r\n".join(map(json.dumps, RECORDS)),
    "objects in a row": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "pasted": "```json\n// bars\n" + json.dumps(RECORDS)[:-1] + ",]\n```\n",
    "columns": json.dumps({"s": "ok", "t": SECONDS, **COLUMNS}),
    "rows": json.dumps(ROWS),
    "rows on lines": "\n".join(map(json.dumps, ROWS)),
    "rows under a header": json.dumps([["time", *VALUES], *ROWS]),
    "rows under their times": json.dumps({row[0]: row[1:] for row in ROWS}),
    "binance": json.dumps([[t * 1000, *map(str, row), t * 1000 + 1799999, "1.5", 3] for t, *row in ROWS]),
    **{f"pandas {o}": TIMED.to_json(orient=o, date_format="iso") for o in ("columns", "index", "split", "table")},
    **{
        f"pandas {orient}, reset": TIMED.reset_index().to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table", "records", "values")
    },
}


@pytest.mark.parametrize("shape", UNNAMED)
def test_shapes(tmp_path, shape):
    bars = read_bars(write(tmp_path, UNNAMED[shape], "XYZ.json"), exchange="XNYS")
    assert_same(bars, BARS)
    assert bars.symbols == ["XYZ"]


@pytest.mark.parametrize("vendor", NAMED)
def test_an_envelope_names_the_symbol(tmp_path, vendor):
    bars = read_bars(write(tmp_path, json.dumps(NAMED[vendor]), "XYZ.json"), exchange="XNYS")
    assert_same(bars, BARS)
    assert bars.symbols == ["ABC"]


def test_several_symbols_packed_in_utf16(tmp_path):
    text = json.dumps({"bars": {"ABC": RECORDS, "NAN": RECORDS[:13]}})
    bars = read_bars(write(tmp_path, gzip.compress(text.encode("utf-16")), "all.json.gz"), exchange="XNYS")
    assert_same(bars.select("ABC"), BARS)
    assert_same(bars.select("NAN"), BARS[:13])


def test_json_that_is_cut_short_is_refused_by_line(tmp_path):
    with pytest.raises(InputError, match="line 26: the JSON is damaged or cut short"):
        read_bars(write(tmp_path, UNNAMED["lines"][:-9]))
