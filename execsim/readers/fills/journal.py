"""Reading what `trade` leaves: its journal, to resume or to review its order, and the report beside fills.csv."""

import json
import sqlite3
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from execsim.errors import InputError
from execsim.model.order import MODELS
from execsim.readers.tables.table import IsHeading, Table, from_frame

SQLITE_START = b"SQLite format 3\0"
APPLICATION_ID, VERSION = int.from_bytes(b"EXSM"), 3


@dataclass(frozen=True)
class JournalContents:
    """What a journal of any version holds, in the terms of the newest."""

    parent: dict[str, Any]
    state: dict[str, Any]
    children: list[dict[str, Any]]
    ticket: dict[str, Any] | None


@dataclass(frozen=True)
class Traded:
    """An order that went through a paper broker. Times are in UTC, and what is not known is NaN or NaT."""

    id: str
    symbol: str
    sign: float
    ordered: float
    arrived: np.datetime64
    ends: np.datetime64
    arrival_price: float
    last_mid: float
    urgency: str
    is_simulated: bool
    """Whether its prices and date were made up. Its times are then the exchange's clock, and not UTC."""
    ticket: dict[str, Any] | None
    """Its scenario, the cost that was forecast for it, and the cost that it came to. Earlier releases kept none."""

    @classmethod
    def of(cls, facts: Mapping[str, Any]) -> Self:
        """Take the keys of the report of `trade`."""
        return cls(
            id=str(facts["order_id"]),
            symbol=str(facts["symbol"]),
            sign={"sell": 1.0, "buy": -1.0}[facts["side"]],
            ordered=float(facts["quantity"]),
            arrived=_instant(facts.get("start") or facts["intervals"][0]["start"]),
            ends=_instant(facts.get("end")),
            arrival_price=float(facts["arrival_price"] or np.nan),
            last_mid=float(facts.get("last_mid") or np.nan),
            urgency=str(facts.get("urgency") or ""),
            is_simulated=facts["broker"] == "sim" and not facts.get("replay"),
            ticket=facts.get("ticket"),
        )


def read_journal(database: sqlite3.Connection, name: object, advice: str) -> JournalContents:
    """Read an open journal. `advice` says what to do if it is some other database."""
    application, version = (
        database.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version")
    )
    if application != APPLICATION_ID:
        raise InputError(f"{name} is a database, but not an execsim journal. {advice}")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than the version {VERSION} that this execsim reads. "
            "Upgrade execsim."
        )
    parent, state = (
        json.loads(database.execute(f"SELECT json FROM {table}").fetchone()[0]) for table in ("plan", "progress")
    )
    rows = database.execute("SELECT * FROM children ORDER BY number")
    names = [column.replace("limit_price", "limit") for column, *_ in rows.description]
    children = [dict(zip(names, row, strict=True)) for row in rows]
    for child in children:
        if version == 1 and child["state"] == "unsent":  # version 1 did not make sure that it could no longer arrive
            child["state"] = "unknown"
    ticket = database.execute("SELECT json FROM ticket").fetchone() if version >= 3 else None
    return JournalContents(parent, state, children, ticket and json.loads(ticket[0]))


def fills_table(parent: Mapping[str, Any], children: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each child that traded. `parent` is the head of the order's journal."""
    traded, order = children[children["filled"] > 0].reset_index(drop=True), parent["order"]
    # A paced child has its part of the interval, so that quantity over seconds is the rate of trading.
    is_paced = MODELS[parent["market"].get("model", "classic")].slices == "worked"
    part = traded["filled"] / traded.groupby("interval")["filled"].transform("sum") if is_paced else 1
    return traded.assign(
        symbol=order["symbol"],
        side=order["side"],
        quantity=traded["filled"],
        seconds=parent["seconds"] / order["intervals"] * part,
        order_id=parent["order_id"],
        child_id=traded["id"],
    )[["time", "symbol", "side", "quantity", "price", "mid", "seconds", "order_id", "child_id"]]


def journal_fills(raw: bytes, name: str, is_heading: IsHeading) -> tuple[Table, Traded]:
    """Return a journal's fills, and its order. It is read from a copy in memory, so it is never changed."""
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(raw)
            journal = read_journal(database, name, "Export its fills as CSV.")
        parent, state = journal.parent, journal.state
        times = {"start": state.get("start") or parent["times"][0], "end": parent["times"][-1]}
        prices = {"arrival_price": state.get("arrival"), "last_mid": state.get("mid")}
        order = Traded.of(parent | parent["order"] | times | prices | {"ticket": journal.ticket})
        children = pd.DataFrame(journal.children, columns=["id", "interval", "time", "filled", "price", "mid"])
        fills = fills_table(parent, children.astype({"filled": float, "time": str})).assign(
            # As in the order's fills.csv, so that the two read together count once.
            time=lambda fills: fills["time"].str.replace(r"(\.\d{3})\d+", r"\1", regex=True),
            multiplier=parent["market"].get("multiplier"),
            strategy=parent["strategy"],
            broker=parent["broker"],
        )
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, LookupError, AttributeError, ZeroDivisionError) as error:
        raise InputError(f"{name} is a damaged journal ({error}). Export the fills from the broker.") from error
    if fills.empty:
        raise InputError(f"{name} holds no fills: nothing of its order has traded.")
    return from_frame(fills, name, is_heading), order


def reported_beside(fills: Path, raw: bytes) -> list[Traded]:
    """Return the order of a fills.csv, if the report next to it is that of the trade which wrote these fills."""
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
        report = json.loads(fills.with_name("report.json").read_bytes())
        order = Traded.of(report)
        if report["status"] != "dry-run" and (order.id.encode() in raw or not report["filled"]):
            return [order]
    return []


def _instant(stamp: str | None) -> np.datetime64:
    if not stamp:
        return np.datetime64("NaT", "ns")
    return np.datetime64(pd.Timestamp(stamp).floor("ms").value, "ns")  # fills are kept to the millisecond
