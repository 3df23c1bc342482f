import numpy as np
import pandas as pd
import pytest

from execsim import InputError, read_bars
from tests.readers.bar_files import NEW_YORK, VALUES, assert_same, lines, said, truth, write
from tests.readers.damage import zipped

OPEN = pd.Timestamp("2024-03-07 09:30", tz=NEW_YORK)


def made_trades():
    random = np.random.default_rng(1)
    time = OPEN + pd.to_timedelta(np.sort(random.integers(0, 23_400 * 4, 3000)) * 250, unit="ms")
    price = (50 + np.cumsum(random.normal(0, 0.01, len(time)))).round(2)
    return pd.DataFrame({"time": time, "price": price, "size": random.integers(1, 900, len(time))})


def resampled(trades, size):
    bins = trades.set_index("time").resample(size, origin=OPEN)
    return bins["price"].ohlc().assign(volume=bins["size"].sum()).dropna()


TRADES = made_trades()
FORMS = {
    "plain": TRADES,
    "newest first": TRADES[::-1],
    "whole seconds": TRADES.assign(time=TRADES["time"].dt.floor("s")),
    "whole minutes": TRADES.assign(time=TRADES["time"].dt.floor("min")),
    "short names": TRADES.set_axis(["t", "p", "s"], axis=1),
    "an amount": TRADES.rename(columns={"size": "amount"}),
    "a running total": TRADES.assign(size=TRADES["size"].cumsum()),
    "no header": TRADES.set_axis(range(3), axis=1),
    "two files that overlap": [TRADES[:1800], TRADES[1500:]],
}


@pytest.mark.parametrize("form", FORMS)
def test_trades_agree_with_pandas(form):
    assert_same(read_bars(FORMS[form], exchange="XNYS", bar_size="5m"), resampled(TRADES, "5min"))


def test_the_trades_of_two_symbols_are_not_mixed():
    both = pd.concat(
        [TRADES.assign(issue="A"), TRADES.assign(issue="B", price=TRADES["price"] * 1.5)], ignore_index=True
    )
    with pytest.raises(InputError, match="symbol=COLUMN"):
        read_bars(both, exchange="XNYS")
    assert_same(read_bars(both, exchange="XNYS", columns="symbol=issue").select("A"), resampled(TRADES, "1min"))


def test_bars_are_a_minute_unless_told_and_count_from_the_open():
    assert_same(read_bars(TRADES, exchange="XNYS"), resampled(TRADES, "1min"))
    assert_same(read_bars(TRADES, exchange="XNYS", bar_size="1h"), resampled(TRADES, "1h"))


# 1 bp for 15 s, crossed for 15 s, locked for 20 s, and then 3 bps, which stands until 30 s into the second minute.
QUOTES = pd.DataFrame(
    [(0, 99.99, 100.01), (15, 100.02, 100.01), (30, 100, 100), (50, 99.97, 100.03), (90, 199.98, 200.02)],
    columns=["time", "bid", "ask"],
).assign(time=lambda quotes: OPEN + pd.to_timedelta(quotes["time"], unit="s"))
FEW = pd.DataFrame({"time": OPEN + pd.to_timedelta([0.5, 7.1, 61.3], unit="s"), "price": 100.01, "size": 5})
BY_KIND = pd.concat([FEW.assign(type="TRADE"), QUOTES.melt("time", var_name="type", value_name="price")])
QUOTED = {
    "apart": [FEW, QUOTES],
    "in one table": pd.concat([FEW, QUOTES], ignore_index=True),
    "a side on each row": [FEW, pd.concat([QUOTES.assign(ask=0), QUOTES.assign(bid=np.nan)], ignore_index=True)],
    "by a column of kinds": BY_KIND.reset_index(drop=True),
    "beside bars": [resampled(FEW, "1min"), QUOTES],
}


@pytest.mark.parametrize("form", QUOTED)
def test_quotes_are_weighted_by_time(form):
    frame = read_bars(QUOTED[form], exchange="XNYS").frame
    assert list(frame["half_spread_bps"]) == pytest.approx([(15 * 1 + 10 * 3) / 25, (3 + 1) / 2])
    assert list(frame["mid"]) == pytest.approx([100, 100])
    assert (list(frame["close"]), list(frame["volume"])) == ([100.01, 100.01], [10, 5])


def test_saved_bars_keep_their_quotes(tmp_path):
    bars = read_bars([FEW, QUOTES], exchange="XNYS", symbol="ABC")
    bars.save(tmp_path)
    pd.testing.assert_frame_equal(read_bars(tmp_path, exchange="XNYS").frame, bars.frame)


def test_quotes_alone_give_bars_of_mids():
    bars = read_bars(QUOTES, exchange="XNYS")
    assert list(bars.frame["close"]) == pytest.approx([100, 200])
    assert bars.frame["volume"].isna().all()
    assert "mids" in said(bars, "assumed")


def test_without_quotes_there_are_no_columns_for_them():
    assert list(read_bars(FEW, exchange="XNYS").frame.columns) == ["symbol", "start", *VALUES]


@pytest.mark.parametrize("end", ["open", "close"])
def test_a_bid_and_ask_beside_bars_give_no_mid_from_the_future(end):
    bars = truth()
    frame = read_bars(bars.assign(bid=bars[end] * 0.9998, ask=bars[end] * 1.0002), exchange="XNYS").frame
    np.testing.assert_allclose(frame["half_spread_bps"], 2)
    np.testing.assert_allclose(frame["mid"].fillna(frame["open"]), frame["open"])
    assert frame["mid"].isna().sum() == (4 if end == "close" else 0)


def test_bars_of_bids_and_asks_become_bars_of_mids():
    bars = truth()
    sides = [(bars[VALUES[:4]] * factor).add_prefix(side) for side, factor in (("Bid_", 0.9999), ("Ask_", 1.0001))]
    found = read_bars(pd.concat(sides, axis=1), exchange="XNYS")
    assert_same(found, bars, VALUES[:4])
    np.testing.assert_allclose(found.frame["half_spread_bps"], 1)


@pytest.mark.parametrize(
    ("folder", "zone", "scale"), [("equity/usa/minute/abc", NEW_YORK, 10_000), ("crypto/gdax/minute/abc", "UTC", 1)]
)
def test_leans_folders_say_the_scale_and_the_clock(tmp_path, folder, zone, scale):
    bars = truth(decimals=0)
    for date, day in bars.groupby(bars.index.strftime("%Y%m%d")):
        local = day.index.tz_convert(zone)
        rows = (day[VALUES[:4]] * scale).astype(int).assign(volume=day["volume"])
        text = rows.set_axis((local - local.normalize()) // pd.Timedelta("1ms")).to_csv(header=False)
        write(tmp_path / folder, zipped(f"{date}_abc_minute_trade.csv", text), f"{date}_trade.zip")
    found = read_bars(tmp_path, exchange="XNYS")
    assert_same(found, bars)
    assert found.symbols == ["ABC"]


def test_leans_hours_are_scaled_too(tmp_path):
    bars = truth(minutes=60, hours=(("09:00", "16:00"),), decimals=0)
    text = lines(
        (bars * 10_000).assign(volume=bars["volume"]), "", "{t:%Y%m%d %H:%M},{o:.0f},{h:.0f},{l:.0f},{c:.0f},{v}"
    )
    path = write(tmp_path / "equity/usa/hour", zipped("abc.csv", text), "abc.zip")
    assert_same(read_bars(path, exchange="XNYS", stamps="start"), bars)
