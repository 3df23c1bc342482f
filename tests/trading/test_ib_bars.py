"""`download --broker ib`, against a loopback gateway."""

from datetime import datetime

import pandas as pd
import pytest

from tests.trading.fake_ib import CONTRACTS, bar_price, bar_starts
from tests.trading.ib_fixtures import gateway_with_the_clock


@pytest.fixture
def gateway():
    with gateway_with_the_clock(datetime.fromisoformat("2025-04-15T10:02-04")) as gateway:
        yield gateway


@pytest.fixture
def download(cli, gateway, tmp_path):
    def run(*arguments, start="2025-01-06", end="2025-03-14"):
        place = ("--broker", "ib", "--broker-url", gateway.url, "--out", tmp_path / "bars.csv")
        return cli("download", "--start", start, "--end", end, *place, *arguments)

    return run


def expected_stamps(contract, seconds, start, end):
    first, last = (pd.Timestamp(day, tz=contract.zone).timestamp() for day in (start, f"{end} 23:59:59"))
    days = pd.date_range(start, pd.Timestamp(end) + pd.Timedelta(days=1)).date
    return [stamp for day in days for stamp in bar_starts(contract, day, seconds) if first <= stamp <= last]


def stamps_of(bars):
    return [moment.timestamp() for moment in pd.to_datetime(bars["timestamp"])]


@pytest.mark.parametrize(
    ("symbol", "index", "code"), [("xyz", 0, "XNYS"), ("7203@TSEJ", 1, "XTKS"), ("ESH5", 3, "CMES")]
)
def test_every_bar_comes_once_across_pages_faults_and_a_clock_change(download, gateway, tmp_path, symbol, index, code):
    gateway.bar_errors = ["Historical data request pacing violation", "drop"]
    finished = download(symbol, "--bar-size", "30m")
    assert (finished.status, f"--exchange {code}" in finished.out) == (0, True)
    assert ("a hundredth" in finished.out) == (code == "XNYS")
    bars, stamps = (
        pd.read_csv(tmp_path / "bars.csv"),
        expected_stamps(CONTRACTS[index], 1800, "2025-01-06", "2025-03-14"),
    )
    assert stamps_of(bars) == stamps
    assert list(bars["close"]) == [bar_price(stamp) for stamp in stamps]
    times = [time.timestamp() for time, _, _ in gateway.bar_requests]
    assert min(times[1] - times[0], times[2] - times[1]) >= 15  # the same request, three times


def test_small_bars_keep_to_the_pacing_rules(download, gateway, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.trading.fake_ib.bar_starts", lambda *terms: bar_starts(*terms)[:2])
    assert download("XYZ,7203", "--bar-size", "30s", start="2024-11-04").status == 0
    times = [time.timestamp() for time, _, _ in gateway.bar_requests]
    assert len(set(gateway.bar_requests)) == len(times) > 90
    assert min(later - time for time, later in zip(times, times[5:], strict=False)) > 2
    assert min(later - time for time, later in zip(times, times[60:], strict=False)) > 600
    assert list(pd.read_csv(tmp_path / "bars.csv").groupby("symbol").size()) == [190, 190]


def test_the_file_reads_back_without_the_bar_under_way(download, cli, tmp_path):
    assert download("XYZ", start="2025-04-07", end="2025-04-15").status == 0
    assert pd.read_csv(tmp_path / "bars.csv")["timestamp"].iloc[-1] == "2025-04-15T13:55:00Z"
    read = cli("bars", tmp_path / "bars.csv", "--exchange", "XNYS")
    assert (read.status, "XYZ" in read.out) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (["ES"], None, "ES@CME:20250321"),
        (["=XYZ"], None, "does not name"),
        (["XYZ", "--bar-size", "7m"], None, "5m, 10m"),
        (["XYZ", "--bar-size", "5s", "--start", "2024-01-02"], None, "six months"),
        (["XYZ", "--start", "2025-03-20"], None, "not after"),
        (["XYZ", "--feed", "iex"], None, "Drop --feed"),
        (["XYZ", "--broker", "ibkr"], None, "alpaca, ib"),
        (["XYZ"], "No market data permissions for NASDAQ STK", "permissions"),
        (["XYZ"], "HMDS query returned no data: XYZ@SMART Trades", "has no bars of XYZ"),
    ],
)
def test_a_bad_download_is_explained_and_writes_nothing(download, gateway, tmp_path, arguments, error, words):
    gateway.bar_errors = [error] * 9 if error else []
    finished = download(*arguments)
    assert (finished.status, words in " ".join(finished.err.split())) == (2, True), finished.err
    assert list(tmp_path.iterdir()) == []


def test_a_users_own_file_is_not_overwritten(download, gateway, tmp_path):
    (tmp_path / "bars.csv").write_text("my,own\n1,2\n")
    assert download("XYZ").status == 2
    assert ((tmp_path / "bars.csv").read_text(), gateway.requests) == ("my,own\n1,2\n", [])
