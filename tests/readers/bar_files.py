"""Bars whose every value is known, and ways to write them as files."""

import numpy as np
import pandas as pd

VALUES = ["open", "high", "low", "close", "volume"]
# New York's clocks went forward on 10 March 2024.
DAYS = ("2024-03-07", "2024-03-08", "2024-03-11", "2024-03-13")
NEW_YORK = "America/New_York"


def truth(days=DAYS, hours=(("09:30", "16:00"),), zone=NEW_YORK, minutes=5, price=1234.5, decimals=2, seed=0):
    """A random walk, indexed by each bar's start in `zone`."""
    runs = [
        pd.date_range(
            f"{day} {start}", pd.Timestamp(day) + pd.Timedelta(f"{end}:00"), freq=f"{minutes}min", inclusive="left"
        )
        for day in days
        for start, end in hours
    ]
    index = runs[0].append(runs[1:]).tz_localize(zone).as_unit("ns")
    random = np.random.default_rng(seed)
    path = price * np.exp(np.cumsum(random.normal(0, 1e-3, len(index) + 1)))
    reach = 1 + random.uniform(0, 1e-3, (2, len(index)))
    opens, closes = path[:-1], path[1:]
    prices = [opens, np.maximum(opens, closes) * reach[0], np.minimum(opens, closes) / reach[1], closes]
    frame = pd.DataFrame(dict(zip(VALUES, prices, strict=False)), index).round(decimals)
    return frame.assign(volume=random.integers(500, 50_000, len(index)))


def extended(**keywords):
    """New York bars from 04:00 to 20:00, with a fiftieth of the volume outside regular hours."""
    frame = truth(hours=(("04:00", "20:00"),), **keywords)
    regular = frame.index.isin(frame.between_time("09:30", "16:00", inclusive="left").index)
    return frame.assign(volume=np.where(regular, frame["volume"] + 50_000, frame["volume"] // 50))


def lines(frame, header, row, *, end_minutes=0, zone=None):
    """Text with one line a bar. `row` is a format with t, its epoch s and ms, and o, h, l, c, v."""
    stamps = (frame.index + pd.Timedelta(minutes=end_minutes)).tz_convert(zone or frame.index.tz)
    body = [
        row.format(t=t, s=t.value // 10**9, ms=t.value // 10**6, **dict(zip("ohlcv", values, strict=True)))
        for t, values in zip(stamps, frame[VALUES].itertuples(index=False), strict=True)
    ]
    return "\n".join([*filter(None, [header]), *body]) + "\n"


def plain(frame, **keywords):
    return lines(frame, "time,open,high,low,close,volume", "{t:%Y-%m-%d %H:%M:%S},{o},{h},{l},{c},{v}", **keywords)


def write(folder, text, name="XYZ.csv", encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return path


def assert_same(bars, frame, values=VALUES):
    assert list(bars.frame["start"]) == list(frame.index)
    np.testing.assert_allclose(bars.frame[values].to_numpy(), frame[values].to_numpy(float), rtol=1e-12)


def said(bars, kind):
    """All the notes of one kind, with their flags, as one text."""
    return "\n".join(str(note) for note in bars.notes if note.kind == kind)
