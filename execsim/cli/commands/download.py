"""`execsim download`"""

import shlex
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

from execsim.errors import InputError
from execsim.files import make_folder, write_atomically

_DEFAULT_SPAN = timedelta(days=365)


def command(
    symbols: Annotated[list[str], typer.Argument(metavar="SYMBOL...", help="US stocks, such as AAPL MSFT.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day. Default: a year before the last.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day. Default: yesterday.")] = None,
    bar_size: Annotated[str, typer.Option(metavar="SIZE", help="The length of a bar.")] = "5m",
    feed: Annotated[str, typer.Option(metavar="NAME", help="sip for all volume, or iex for that exchange's.")] = "sip",
    broker_url: Annotated[str | None, typer.Option(metavar="URL", help="A loopback server to use instead.")] = None,
) -> None:
    """Download intraday bars from Alpaca."""
    from execsim.report.formats import to_csv
    from execsim.report.wording import count
    from execsim.trading.brokers.alpaca_bars import download_bars

    last = _day("--end", end) if end else date.today() - timedelta(days=1)
    first = _day("--start", start) if start else last - _DEFAULT_SPAN
    if out.suffix.lower() != ".csv" or out.is_dir():
        raise InputError(f"--out should name a CSV file, such as bars.csv, not {out}.")
    make_folder(out.parent)
    bars = download_bars(symbols, first, last, bar_size=bar_size, feed=feed, url=broker_url)
    write_atomically(out, to_csv(bars))
    print(f"Wrote {count(len(bars), 'bar')} of {count(bars['symbol'].nunique(), 'symbol')} to {out}.")
    if feed.lower() == "iex":
        print("IEX carries a few percent of all volume, so daily volume will read far too low.")
    print(f"Next: execsim backtest {shlex.quote(str(out))} --exchange XNYS")


def _day(flag: str, text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        day = date.min
    if not 1970 <= day.year < 3000:
        raise InputError(f"{flag} should be a date such as 2025-03-31, not '{text}'.")
    return day
