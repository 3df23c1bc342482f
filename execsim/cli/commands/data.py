"""The commands that get bars."""

import shlex
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

import execsim
from execsim.cli import flags
from execsim.cli.flags import BarFiles, BarFlags, flag, passed_on
from execsim.errors import ExecsimError, InputError, suggest
from execsim.files.reading import head
from execsim.files.writing import Kind, check_file, write_file

_DEFAULT_SPAN = timedelta(days=365)
_IEX_WARNING = "IEX carries a few percent of all volume, so daily volume will read far too low."
_BROKERS = ("alpaca", "ib")
_HEADER = "symbol,timestamp,open,high,low,close,volume\r\n"
_BARS = Kind("a file of bars downloaded", lambda path: head(path, 200).startswith(_HEADER))


def bars(files: BarFiles, reading: BarFlags, out: flags.Out = None, as_json: flags.Json = False) -> object:
    """Read intraday bars, trades or quotes, and say how they were read."""
    return reading.read(files)


def download(
    symbols: Annotated[
        list[str], typer.Argument(metavar="SYMBOL...", help="Such as AAPL MSFT; for ib, 7203@TSEJ or ES@CME:202703.")
    ],
    out: Annotated[Path, flag("FILE", "The CSV file to write.")],
    start: Annotated[str | None, flag("DATE", "The first day. Default: a year before the last.")] = None,
    end: Annotated[str | None, flag("DATE", "The last day. Default: yesterday.")] = None,
    bar_size: Annotated[str, typer.Option(metavar="SIZE", help="The length of a bar.")] = "5m",
    feed: Annotated[str, typer.Option(metavar="NAME", help="Alpaca's: sip for all volume, or iex.")] = "sip",
    broker_url: Annotated[
        str | None, flag("URL", "For ib, the gateway's HOST:PORT; for alpaca, a loopback server.")
    ] = None,
    broker: Annotated[str, typer.Option(metavar="NAME", help="alpaca or ib.")] = "alpaca",
) -> None:
    """Download intraday bars from Alpaca or Interactive Brokers."""
    from execsim.report.formats import to_csv
    from execsim.report.wording import count
    from execsim.trading.brokers.alpaca import bars as alpaca_bars
    from execsim.trading.brokers.base import BrokerUnavailable
    from execsim.trading.brokers.ib import bars as ib_bars

    if broker.lower() not in _BROKERS:
        raise InputError(f"--broker cannot be '{broker}' for a download. {suggest(broker, _BROKERS)}")
    last = _day("--end", end) if end else date.today() - timedelta(days=1)
    first = _day("--start", start) if start else last - _DEFAULT_SPAN
    if out.suffix.lower() != ".csv" or out.is_dir():
        raise InputError(f"--out should name a CSV file, such as bars.csv, not {out}.")
    check_file(out, _BARS)
    symbols = list(dict.fromkeys(name.strip().upper() for symbol in symbols for name in symbol.split(",")))
    if broker.lower() == "ib" and feed.lower() != "sip":
        raise InputError("IB has only one feed of bars. Drop --feed.")
    try:
        if broker.lower() == "ib":
            frame, exchange, warning = ib_bars.download_bars(symbols, first, last, bar_size=bar_size, url=broker_url)
        else:
            frame = alpaca_bars.download_bars(symbols, first, last, bar_size=bar_size, feed=feed, url=broker_url)
            exchange, warning = "XNYS", _IEX_WARNING if feed.lower() == "iex" else ""
    except BrokerUnavailable as error:
        raise ExecsimError(f"The download failed: {error}. Nothing was written.") from error
    write_file(out, to_csv(frame), _BARS)
    print(f"Wrote {count(len(frame), 'bar')} of {count(frame['symbol'].nunique(), 'symbol')} to {out}.")
    if warning:
        print(warning)
    print(f"Next: execsim backtest {shlex.quote(str(out))} --exchange {exchange}")


def _day(flag: str, text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        day = date.min
    if not 1970 <= day.year < 3000:
        raise InputError(f"{flag} should be a date such as 2025-03-31, not '{text}'.")
    return day


def sample_bars(
    out: Annotated[Path, flag("FILE", "A .csv, .csv.gz or .parquet file to write.")],
    days: Annotated[int, typer.Option(metavar="N", help="Trading days, from 2 January 2024 on.")] = 250,
    symbols: Annotated[int, typer.Option(metavar="N", help="Independent symbols.")] = 1,
    bar_size: Annotated[str, typer.Option(metavar="LENGTH", help="The length of a bar.")] = "5m",
    exchange: Annotated[str, typer.Option(metavar="CODE", help="Whose days and hours to use.")] = "XNYS",
    price: Annotated[float, typer.Option(metavar="X", help="The first price.")] = 50.0,
    daily_volatility: Annotated[float, typer.Option(metavar="X", help="From open to close.")] = 0.02,
    daily_volume: Annotated[float, typer.Option(metavar="X", help="Shares in a usual day.")] = 20_000_000,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of all random numbers.")] = 1,
) -> None:
    """Write synthetic bars, to try a backtest with no data."""
    keywords = passed_on(locals())
    from execsim.readers.sample import sample_file
    from execsim.report.wording import count

    kind = Kind("purely sample bars", _holds_only_samples)
    check_file(out, kind)
    frame = execsim.sample_bars(**keywords)
    write_file(out, sample_file(frame, out.name), kind)
    print(f"Wrote {count(len(frame), 'synthetic bar')} over {count(days, 'day')} to {out}.")
    print("They are a random walk, not market data.")
    print(f"Try: execsim backtest {shlex.quote(str(out))}")


def _holds_only_samples(path: Path) -> bool:
    """Real bars may be hard to get again, so every row must bear both marks of a sample."""
    import pyarrow as pa
    from pyarrow import compute, csv, parquet

    marks = {"symbol": r"^SYNTHETIC\d*$", "source": "^synthetic$"}
    try:
        if path.suffix.lower() == ".parquet":
            table = parquet.read_table(path, columns=list(marks))
        else:
            stream = pa.input_stream(path, compression="gzip" if path.suffix.lower() == ".gz" else None)
            table = csv.read_csv(stream, convert_options=csv.ConvertOptions(include_columns=list(marks)))
        found = (compute.match_substring_regex(table[name], mark) for name, mark in marks.items())
        return all(compute.all(rows, skip_nulls=False).as_py() for rows in found)
    except (pa.ArrowException, OSError, ValueError):
        return False
