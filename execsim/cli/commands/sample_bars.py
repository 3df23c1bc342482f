import shlex
from pathlib import Path
from typing import Annotated

import typer

from execsim.errors import InputError
from execsim.files import write_atomically


def command(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .csv, .csv.gz or .parquet file to write.")],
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
    from execsim.data.sample import sample_bars, sample_file
    from execsim.report.wording import count

    if out.is_file() and not _holds_sample(out):
        raise InputError(f"{out} exists and is not a file of sample bars. Remove it, or choose another name.")
    bars = sample_bars(
        days=days,
        symbols=symbols,
        bar_size=bar_size,
        exchange=exchange,
        price=price,
        daily_volatility=daily_volatility,
        daily_volume=daily_volume,
        seed=seed,
    )
    write_atomically(out, sample_file(bars, out.name))
    print(f"Wrote {count(len(bars), 'synthetic bar')} over {count(days, 'day')} to {out}.")
    print("They are a random walk, not market data.")
    print(f"Try: execsim backtest {shlex.quote(str(out))}")


def _holds_sample(path: Path) -> bool:
    """Real bars may be hard to get again, so only an earlier sample is overwritten."""
    from execsim.data.bars import read_bars

    try:
        return path.stat().st_size == 0 or read_bars(path).synthetic
    except InputError:
        return False
