"""Damage valid files of every format at random: each must give a result or an `InputError`.

The tests try a few seeds. For a longer run: python -m tests.readers.damage FIRST_SEED SEEDS
"""

import gzip
import io
import json
import re
import sys
import tarfile
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np

from execsim import InputError, read_bars
from tests.readers.bar_files import lines, plain, truth

BARS = truth(days=("2024-03-08", "2024-03-11"), minutes=30)
FRAME = BARS.rename_axis("time")
ODD_WORDS = """0 -1 -0.5 1e999 -1e308 1e-320 nan NAN inf null true {} [] [[1]] {"a":[]} "" " ' = 99999999999999999999
1.70027E+12 0000-00-00 9999-12-31T23:59:59 2024-02-30 1970-01-01T00:00:00Z 2031-01-01T09:30:00 24:00 99:99 +99:99 1,5
1.2.3 ٣ ² "\\ud800" 時刻 close time symbol bid {rows} 2024-03-10T02:30:00 20240308 4000000000"""
ODD_CELLS = [*ODD_WORDS.split(), "", "9" * 5000]


def zipped(name, content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def tarred(name, content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo(name)
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()[:4096]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def lean(row):
    day = BARS[:13]
    since = (day.index - day.index.normalize()).total_seconds() * 1000
    prices = (day[["open", "high", "low", "close"]] * 10_000).round().astype(int).to_numpy()
    return "".join(row.format(int(ms), *four) + "\n" for ms, four in zip(since, prices, strict=True))


def samples():
    """Valid files by name."""
    records = json.loads(FRAME.reset_index().to_json(orient="records", date_format="iso"))
    texts = {
        "naive.csv": plain(BARS),
        "symbols.csv": lines(BARS, "symbol,t,o,h,l,c,v,bid,ask", "AB,{ms},{o},{h},{l},{c},{v},{l},{h}"),
        "german.csv": lines(BARS, "Datum;Zeit;Erster;Hoch;Tief;Schluss", "{t:%d-%m-%Y;%H%M};{o};{h};{l};{c}").replace(
            ".", ","
        ),
        "spaces.txt": lines(BARS, "", "{t:%m/%d/%Y %I:%M %p} {o} {h} {l} {c} {v}"),
        "parts.csv": lines(BARS, "year,month,day,hour,minute,close,up,down", "{t:%Y,%m,%d,%H,%M},{c},{v},1"),
        "levels.csv": "Price,Open,High,Low,Close\nTicker,AB,AB,AB,AB\nDatetime,,,,\n"
        + lines(BARS, "", "{t},{o},{h},{l},{c}"),
        "trades.csv": lines(BARS, "time,price,size,bid,ask", "{t:%FT%T}.25,{c},{v},{l},{h}"),
        "quotes.csv": lines(BARS, "time,bid,ask", "{s},{l},{h}"),
        "20240308_ab_minute_trade.csv": lean("{},{},{},{},{},100"),
        "20240308_ab_minute_quote.csv": lean("{0},{3},{3},{3},{3},1,{2},{2},{2},{2},1"),
        "20240308_ab_Quote_Tick.csv": lean("{0},{3},100,{2},100,N,1,0"),
        "records.json": json.dumps({"symbol": "AB", "bars": records}, indent=0),
        "lines.jsonl": "\n".join(map(json.dumps, records)),
        **{
            f"{orient}.json": FRAME.to_json(orient=orient, date_format="iso")
            for orient in ("columns", "index", "split")
        },
    }
    text, naive = plain(BARS).encode(), FRAME.tz_localize(None)
    return {name: text.encode() for name, text in texts.items()} | {
        "wide.txt": plain(BARS).replace(",", "\t").encode("utf-16"),
        "bars.csv.gz": gzip.compress(text, mtime=0),
        "bars.zip": zipped("AB.csv", text),
        "bars.tar": tarred("AB.csv", text),
        "bars.parquet": saved(FRAME.to_parquet),
        "bars.feather": saved(FRAME.reset_index().to_feather),
        "bars.xlsx": saved(naive.to_excel),
    }


def damaged(raw, random):
    """Cut, flip, drop, repeat or swap bytes, or put odd values in cells. A workbook is damaged inside."""
    if raw.startswith(b"PK") and b"xl/" in raw and random.random() < 0.8:
        with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
            for name in old.namelist():
                hit = "sheet1" in name or random.random() < 0.05
                new.writestr(name, damaged(old.read(name), random) if hit else old.read(name))
        return packed.getvalue()
    for _ in range(random.choice([1, 1, 2, 5])):
        at, length, how = random.integers(len(raw) + 1), random.choice([1, 3, 40, 400]), random.integers(10)
        cells = list(re.finditer(rb'[^,;\s\[\]{}"<>]+', raw))
        if how >= 5 and cells:
            cell, odd = cells[random.integers(len(cells))], str(random.choice(ODD_CELLS)).encode()
            like = re.sub(rb"\d", rb"\\d", re.escape(cell[0][:40]))
            raw = (
                re.sub(like, lambda _, odd=odd: odd, raw) if how == 9 else raw[: cell.start()] + odd + raw[cell.end() :]
            )
        else:
            middles = [random.bytes(length), b"", raw[at : at + length] * 2, raw[at : at + length][::-1]]
            raw = raw[:at] + middles[how] + raw[at + length :] if how < 4 else raw[:at]
    return raw


FLAGS = [
    {"exchange": "XNYS"},
    {"exchange": "XNYS", "bad_rows": "keep", "duplicates": "last"},
    {"exchange": "CMES", "bar_size": "30m"},
    {"hours": "21:00-23:00,09:30-16:00", "tz": "America/New_York", "bad_rows": "drop"},
    {"tz": "UTC", "symbol": "AB"},
]


def try_damaged(folder, name, raw, seed):
    """Say whether the damaged file was read. Any exception but an `InputError` escapes."""
    random = np.random.default_rng([seed, *name.encode()])
    (path := folder / name).write_bytes(damaged(raw, random))
    try:
        bars = read_bars(path, **FLAGS[random.integers(len(FLAGS))])
    except InputError:
        return False
    frame = bars.frame
    assert json.loads(bars.to_json())["bars"] == len(frame) > 0
    assert np.isfinite(frame[["open", "high", "low", "close"]].to_numpy()).all()
    assert not frame.duplicated(["symbol", "start"]).any()
    assert frame["start"].notna().all()
    assert bars._document().verdict
    return True


def main(first, seeds):
    warnings.simplefilter("error")
    outcomes = {True: 0, False: 0, None: 0}
    with tempfile.TemporaryDirectory() as folder:
        for name, raw in samples().items():
            for seed in range(first, first + seeds):
                try:
                    outcomes[try_damaged(Path(folder), name, raw, seed)] += 1
                except Exception as error:
                    outcomes[None] += 1
                    ours = [f for f in traceback.extract_tb(error.__traceback__) if "site-packages" not in f.filename]
                    print(
                        f"{name} seed {seed}: {Path(ours[-1].filename).name}:{ours[-1].lineno} {error!r:.150}",
                        flush=True,
                    )
    print(f"{outcomes[True]} read, {outcomes[False]} refused, {outcomes[None]} failed")
    return outcomes[None] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
