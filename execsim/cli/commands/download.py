"""`execsim download`"""

import shlex
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

from execsim.errors import InputError, suggest
from execsim.files import Kind, check_file, head, write_file

_DEFAULT_SPAN = timedelta(days=365)
_IEX_WARNING = "IEX carries a few percent of all volume, so daily volume will read far too low."
_BROKERS = ("alpaca", "ib")
_HEADER = "symbol,timestamp,open,high,low,close,volume\r\n"
_BARS = Kind("a file of bars downloaded", lambda path: head(path, 200).startswith(_HEADER))


def command(
    symbols: Annotated[
        list[str], typer.Argument(metavar="SYMBOL...", help="Such as AAPL MSFT; for ib, 7203@TSEJ or ES@CME:202703.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day. Default: a year before the last.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day. Default: yesterday.")] = None,
    bar_size: Annotated[str, typer.Option(metavar="SIZE", help="The length of a bar.")] = "5m",
    feed: Annotated[str, typer.Option(metavar="NAME", help="Alpaca's: sip for all volume, or iex.")] = "sip",
    broker_url: Annotated[
        str | None, typer.Option(metavar="URL", help="For ib, the gateway's HOST:PORT; for alpaca, a loopback server.")
    ] = None,
    broker: Annotated[str, typer.Option(metavar="NAME", help="alpaca or ib.")] = "alpaca",
) -> None:
    """Download intraday bars from Alpaca or Interactive Brokers."""
    from execsim.report.formats import to_csv
    from execsim.report.wording import count
    from execsim.trading.brokers.alpaca import bars as alpaca_bars
    from execsim.trading.brokers.ib import bars as ib_bars

    if broker.lower() not in _BROKERS:
        raise InputError(f"--broker cannot be '{broker}' for a download. {suggest(broker, _BROKERS)}")
    last = _day("--end", end) if end else date.today() - timedelta(days=1)
    first = _day("--start", start) if start else last - _DEFAULT_SPAN
    if out.suffix.lower() != ".csv" or out.is_dir():
        raise InputError(f"--out should name a CSV file, such as bars.csv, not {out}.")
    check_file(out, _BARS)
    if broker.lower() == "ib":
        if feed.lower() != "sip":
            raise InputError("IB has only one feed of bars. Drop --feed.")
        bars, exchange, warning = ib_bars.download_bars(symbols, first, last, bar_size=bar_size, url=broker_url)
    else:
        bars = alpaca_bars.download_bars(symbols, first, last, bar_size=bar_size, feed=feed, url=broker_url)
        exchange, warning = "XNYS", _IEX_WARNING if feed.lower() == "iex" else ""
    write_file(out, to_csv(bars), _BARS)
    print(f"Wrote {count(len(bars), 'bar')} of {count(bars['symbol'].nunique(), 'symbol')} to {out}.")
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
