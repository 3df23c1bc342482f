"""The record of one order, in SQLite. A process holds its lock from opening it until it exits or dies."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter

from execsim.errors import ExecsimError, InputError
from execsim.files import PathLike, make_folder
from execsim.trading.child import Child
from execsim.trading.plan import Plan
from execsim.trading.progress import Progress
from execsim.trading.working_order import WorkingOrder

VERSION = 2
APPLICATION_ID = int.from_bytes(b"EXSM")
_SYNCHRONOUS = "FULL"  # a child is on the disk before it is sent, even if the power fails
_TABLES = (
    "plan (json TEXT NOT NULL)",
    "progress (json TEXT NOT NULL)",
    "children (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, symbol TEXT, side TEXT, quantity TEXT, "
    "interval INTEGER, time TEXT, mid REAL, filled TEXT, price REAL, state TEXT, attempts INTEGER)",
    "events (number INTEGER PRIMARY KEY, time TEXT, text TEXT)",
)
_TO_VERSION_2 = (
    "ALTER TABLE children ADD COLUMN limit_price REAL",
    "ALTER TABLE children ADD COLUMN revision INTEGER NOT NULL DEFAULT 0",
    "UPDATE children SET state = 'unknown' WHERE state = 'unsent'",  # version 1 took its fate for known
    "PRAGMA user_version = 2",
)
_COLUMNS = {"limit_price" if field.name == "limit" else field.name: field.name for field in fields(Child)}
_SAVE_CHILD = (
    f"INSERT INTO children ({', '.join(_COLUMNS)}) VALUES ({', '.join(f':{name}' for name in _COLUMNS.values())}) "
    f"ON CONFLICT (id) DO UPDATE SET {', '.join(f'{column} = :{name}' for column, name in _COLUMNS.items())}"
)
_CHILD, _PROGRESS = TypeAdapter(Child), TypeAdapter(Progress)


class Journal:
    """Each write is one transaction, so a crash leaves the record as it was before it or after it."""

    def __init__(self, path: PathLike, *, durable: bool = True) -> None:
        """Unless it is `durable`, the record outlives its process but perhaps not a power cut."""
        self.path = Path(path)
        make_folder(self.path.parent)
        with self._reading():
            self._is_new = not self.path.exists()
            if self.path.is_file() and self.path.stat().st_size == 1:
                raise ValueError("file is not a database")  # SQLite would take one byte for an empty file
            self._database = sqlite3.connect(self.path.absolute(), timeout=0.5, isolation_level=None)
        try:
            with self._reading():
                self.plan = self._lock_and_read(_SYNCHRONOUS if durable else "OFF")
        except BaseException:
            self._database.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()
        if self._is_new and self.plan is None and self.path.is_file() and not self.path.stat().st_size:
            self.path.unlink()

    def begin(self, plan: Plan) -> None:
        """Make this the journal of an order."""
        with self._writing() as database:
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            for table in _TABLES:
                database.execute(f"CREATE TABLE {table}")
            database.execute("INSERT INTO plan VALUES (?)", (plan.model_dump_json(),))
            database.execute("INSERT INTO progress VALUES (?)", (_dump(Progress()),))
            self._upgrade()
        self.plan = plan

    def save(self, order: WorkingOrder, child: Child | None, time: datetime, event: str) -> None:
        """Record an event, with the order's progress and the child that it changed."""
        with self._writing() as database:
            self._upgrade()
            database.execute("UPDATE progress SET json = ?", (_dump(order._progress),))
            if child:
                database.execute(_SAVE_CHILD, _CHILD.dump_python(child, mode="json"))
            database.execute("INSERT INTO events (time, text) VALUES (?, ?)", (time.isoformat(), event))

    def restore(self, order: WorkingOrder) -> WorkingOrder:
        """Bring a new working order to where the record ends."""
        with self._reading():
            (progress,) = self._database.execute("SELECT json FROM progress").fetchone()
            rows = self._database.execute("SELECT * FROM children ORDER BY number")
            names = [_COLUMNS.get(column[0], "") for column in rows.description]
            children = [_CHILD.validate_python(dict(zip(names, row, strict=True))) for row in rows]
            if self._version() == 1:
                children = [replace(one, state="unknown") if one.state == "unsent" else one for one in children]
            order._restore(_PROGRESS.validate_json(progress), children)
        return order

    def events(self) -> list[tuple[datetime, str]]:
        with self._reading():
            rows = self._database.execute("SELECT time, text FROM events ORDER BY number")
            return [(datetime.fromisoformat(time), text) for time, text in rows]

    def _version(self) -> int:
        return int(self._database.execute("PRAGMA user_version").fetchone()[0])

    def _upgrade(self) -> None:
        """Done with the first write, so that a journal that is only read stays as it is."""
        if self._version() < VERSION:
            for statement in _TO_VERSION_2:
                self._database.execute(statement)

    def _lock_and_read(self, synchronous: str) -> Plan | None:
        database = self._database
        database.execute(f"PRAGMA synchronous = {synchronous}")
        database.execute("BEGIN EXCLUSIVE")
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        application, version, tables = (
            database.execute(query).fetchone()[0]
            for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        )
        database.execute("ROLLBACK")
        if not (application or version or tables):
            return None
        if application != APPLICATION_ID:
            raise InputError(f"{self.path} is a database, but not an execsim journal. Choose another path.")
        if version > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, newer than the version {VERSION} that this execsim "
                "reads. Upgrade execsim."
            )
        (plan,) = database.execute("SELECT json FROM plan").fetchone()
        return Plan.model_validate_json(plan)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                message = f"Another process is using the journal {self.path}. Let it finish, or stop it first."
            elif code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY) or isinstance(error, OSError):
                message = f"Cannot open the journal {self.path} ({error}). Give a file that can be written."
            else:
                message = (
                    f"{self.path} is damaged or is not a journal ({str(error).splitlines()[0]}). If it held an "
                    "order, see at the broker what was traded before you start again with a new journal."
                )
            raise InputError(message) from error

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._database:
                self._database.execute("BEGIN")
                yield self._database
        except sqlite3.Error as error:
            raise ExecsimError(
                f"Cannot write the journal {self.path} ({error}), so nothing more was sent. "
                "Mend that and run the same command again."
            ) from error


def _dump(progress: Progress) -> str:
    return _PROGRESS.dump_json(progress).decode()
