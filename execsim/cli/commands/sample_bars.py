"""execsim sample-bars"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from execsim.files import Kind, check_file, write_file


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
    from execsim.readers.sample import sample_bars, sample_file
    from execsim.report.wording import count

    kind = Kind("purely sample bars", _holds_only_samples)
    check_file(out, kind)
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
    write_file(out, sample_file(bars, out.name), kind)
    print(f"Wrote {count(len(bars), 'synthetic bar')} over {count(days, 'day')} to {out}.")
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
