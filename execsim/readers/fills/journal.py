"""The journal that `trade` keeps, as a table of its fills. It is read from a copy in memory, so never changed."""

import contextlib
import json
import sqlite3

import pandas as pd

from execsim.errors import InputError
from execsim.readers.fills.traded import Traded
from execsim.readers.tables.table import IsHeading, Table, from_frame

SQLITE_START = b"SQLite format 3\0"
_APPLICATION_ID, _NEWEST_VERSION = int.from_bytes(b"EXSM"), 2
_HEADS = ("SELECT json FROM plan", "SELECT json FROM progress")
_FILLS = "SELECT time, symbol, side, CAST(filled AS REAL), price, mid, id FROM children WHERE filled + 0 > 0"


def journal_fills(raw: bytes, name: str, is_heading: IsHeading) -> tuple[Table, Traded]:
    """Return a row for each child that traded, and the order."""
    try:
        with contextlib.closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(raw)
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise InputError(f"{name} is a database, but not an execsim journal. Export its fills as CSV.")
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _NEWEST_VERSION:
                raise InputError(f"{name} is a journal of version {version}, newer than this execsim. Upgrade execsim.")
            plan, progress = (json.loads(database.execute(query).fetchone()[0]) for query in _HEADS)
            rows = database.execute(f"{_FILLS} ORDER BY number").fetchall()
        times = {"start": progress.get("start") or plan["times"][0], "end": plan["times"][-1]}
        prices = {"arrival_price": progress.get("arrival"), "last_mid": progress.get("mid")}
        order = Traded.of(plan | plan["order"] | times | prices)
        fills = pd.DataFrame(rows, columns=["time", "symbol", "side", "quantity", "price", "mid", "child_id"]).assign(
            # As in the order's fills.csv, so that the two read together count once.
            time=lambda fills: fills["time"].str.replace(r"(\.\d{3})\d+", r"\1", regex=True),
            seconds=plan["seconds"] / plan["order"]["intervals"],
            order_id=plan["order_id"],
            multiplier=plan["market"].get("multiplier"),
            strategy=plan["strategy"],
            broker=plan["broker"],
        )
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, LookupError, AttributeError, ZeroDivisionError) as error:
        raise InputError(f"{name} is a damaged journal ({error}). Export the fills from the broker.") from error
    if fills.empty:
        raise InputError(f"{name} holds no fills: nothing of its order has traded.")
    return from_frame(fills, name, is_heading), order
