"""The journal that `trade` keeps, as a table of its fills. It is read from a copy in memory, so never changed."""

import contextlib
import json
import sqlite3

import pandas as pd

from execsim.data.tables.table import IsHeading, Table, from_frame
from execsim.errors import InputError

SQLITE_START = b"SQLite format 3\0"
_APPLICATION_ID, _NEWEST_VERSION = int.from_bytes(b"EXSM"), 2
_FILLS = "SELECT time, symbol, side, CAST(filled AS REAL), price, mid, id FROM children WHERE filled + 0 > 0"


def journal_fills(raw: bytes, name: str, is_heading: IsHeading) -> Table:
    """Return a row for each child that traded."""
    try:
        with contextlib.closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(raw)
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise InputError(f"{name} is a database, but not an execsim journal. Export its fills as CSV.")
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _NEWEST_VERSION:
                raise InputError(f"{name} is a journal of version {version}, newer than this execsim. Upgrade execsim.")
            plan = json.loads(database.execute("SELECT json FROM plan").fetchone()[0])
            rows = database.execute(f"{_FILLS} ORDER BY number").fetchall()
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
    except (sqlite3.Error, ValueError, TypeError, KeyError, ZeroDivisionError) as error:
        raise InputError(f"{name} is a damaged journal ({error}). Export the fills from the broker.") from error
    if fills.empty:
        raise InputError(f"{name} holds no fills: nothing of its order has traded.")
    return from_frame(fills, name, is_heading)
