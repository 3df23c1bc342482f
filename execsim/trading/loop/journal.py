"""The record of one order, in SQLite. A process holds its lock from opening it until it exits or dies."""

import copy
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import datetime
from decimal import Decimal
from math import isclose
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import TypeAdapter

from execsim.errors import ExecsimError, InputError
from execsim.files.reading import PathLike
from execsim.files.writing import make_folder
from execsim.model.builder import build
from execsim.model.order import Market, Order
from execsim.model.settings import Settings
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.readers.fills.journal import APPLICATION_ID, VERSION, JournalContents, read_journal
from execsim.report.wording import listing
from execsim.scenario.schema import Simulation
from execsim.trading.order.limits import RiskLimits, Route
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.messages import Child
from execsim.trading.order.state import OrderSnapshot, OrderState
from execsim.trading.order.working_order import FITTED_IMPACT

if TYPE_CHECKING:
    from execsim.trading.brokers.sim.replay import ReplayedDay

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
    "UPDATE children SET state = 'unknown' WHERE state = 'unsent'",  # as `read_journal` reads it
    "PRAGMA user_version = 2",
)
_TO_VERSION_3 = ("CREATE TABLE ticket (json TEXT NOT NULL)", f"PRAGMA user_version = {VERSION}")
_COLUMNS = {"limit_price" if field.name == "limit" else field.name: field.name for field in fields(Child)}
_SAVE_CHILD = (
    f"INSERT INTO children ({', '.join(_COLUMNS)}) VALUES ({', '.join(f':{name}' for name in _COLUMNS.values())}) "
    f"ON CONFLICT (id) DO UPDATE SET {', '.join(f'{column} = :{name}' for column, name in _COLUMNS.items())}"
)
_CHILD, _STATE = TypeAdapter(Child), TypeAdapter(OrderState)


class ParentOrder(Settings):
    """What is settled before the first child is sent, and never changes afterwards. It is the head of a journal."""

    order_id: str
    broker: str
    strategy: str
    order: Order
    market: Market
    simulation: Simulation
    fitted: Order
    """The order over the time that the policy was fitted for."""
    worked: Order
    """The order over the time that it is worked in."""
    times: tuple[datetime, ...]
    seconds: float
    position: Decimal
    """What the account held at the start."""
    allow_short: bool
    limits: RiskLimits
    policy: dict[str, Any] | None
    """As in a policy file. None for a policy that is code, which is fitted again on resuming."""
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    """Notes that put the whole result in doubt."""
    seed: int | None = None
    """Of the children's sizes and times, and of sim's prices."""
    replay: str | None = None
    """The real day that sim replays."""
    currency: str | None = None
    amends: bool = False
    """Whether the broker may correct a fill after the order has ended."""
    # The defaults below are what journals before version 3 meant.
    window_curve: bool = True
    """See `build`."""
    bar_limited: bool = False
    """See `ReplayedDay`."""

    def units(self) -> Units:
        """The impact and caps of the time that is worked, with the scale of cost and the target of the fit."""
        fitted, worked = (
            build(each, self.market, window_curve=self.window_curve) for each in (self.fitted, self.worked)
        )
        if self.fitted == self.worked:
            return fitted
        problem = worked.problem.replace(
            market_power=worked.problem.market_power * worked.risk / fitted.risk,
            target_cost=fitted.problem.target_cost,
        )
        return replace(worked, problem=problem, risk=fitted.risk)

    def working_order(
        self, policy: Policy, route: Route | None = None, day: "ReplayedDay | None" = None
    ) -> ManagedOrder:
        """Return the order as it was before its first quote."""
        placed = copy.copy(policy)
        placed.units, impact = (day.units, day.impact) if day else (self.units(), FITTED_IMPACT)
        order = ManagedOrder(
            placed, times=self.times, order_id=self.order_id, seed=self.seed, impact=impact, **self.limits.to_dict()
        )
        order.use_route(route or Route())
        if day and self.bar_limited:
            order.follow_backtest(day.last_price, day.venue)
        return order

    def check_same_order(self, units: Units, flags: Mapping[str, object], journal: object) -> None:
        """Refuse to resume with a command that asks for something else."""
        pairs = {f"--{key}": (getattr(self, key), value) for key, value in flags.items() if value is not None}
        pairs["--replay"] = self.replay, flags["replay"]
        for table in ("order", "market"):
            pairs |= {f"{table}.{key}": (was, getattr(getattr(units, table), key)) for key, was in getattr(self, table)}
        for key in ("full_day", "volume_profile", "variance_profile") if self.replay and not self.bar_limited else ():
            del pairs[f"market.{key}"]  # a replay before version 3 did not keep these
        if changes := [f"{key} was {a!r:.40} and is {b!r:.40}" for key, (a, b) in pairs.items() if _differ(a, b)]:
            raise InputError(
                f"The journal {journal} holds a different order: {listing(changes)}. "
                "Resume it with its own scenario and flags, or give this order a new journal."
            )

    def check_same_policy(self, policy: Policy, journal: object) -> None:
        """Refuse to resume with a policy that decides otherwise than the one that the order began with."""
        given = json.loads(json.dumps(policy.to_dict()))
        if self.policy is None or any(given[key] != self.policy[key] for key in ("problem", "kind", "data")):
            raise InputError(
                f"The journal {journal} holds a different policy, of '{self.strategy}'. Drop --policy to resume with "
                "that one, or give this order a new journal."
            )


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
                self.parent = self._lock_and_read(_SYNCHRONOUS if durable else "OFF")
        except BaseException:
            self._database.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()
        if self._is_new and self.parent is None and self.path.is_file() and not self.path.stat().st_size:
            self.path.unlink()

    def begin(self, parent: ParentOrder) -> None:
        """Make this the journal of an order."""
        with self._writing() as database:
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            for table in _TABLES:
                database.execute(f"CREATE TABLE {table}")
            database.execute("INSERT INTO plan VALUES (?)", (parent.model_dump_json(),))
            database.execute("INSERT INTO progress VALUES (?)", (_dump(OrderState()),))
            for statement in (*_TO_VERSION_2, *_TO_VERSION_3):
                database.execute(statement)
        self.parent = parent

    def save(self, order: OrderSnapshot, child: Child | None, time: datetime, event: str) -> None:
        """Record an event, with the order's state and the child that it changed."""
        with self._writing() as database:
            if self._version < 2:  # upgraded only now, so that a journal that is only read stays as it is
                for statement in _TO_VERSION_2:
                    database.execute(statement)
            database.execute("UPDATE progress SET json = ?", (_dump(order.state),))
            if child:
                database.execute(_SAVE_CHILD, _CHILD.dump_python(child, mode="json"))
            database.execute("INSERT INTO events (time, text) VALUES (?, ?)", (time.isoformat(), event))

    @property
    def has_ticket_table(self) -> bool:
        return self._version >= 3

    def save_ticket(self, ticket: dict[str, Any]) -> None:
        """Keep the ticket for `review`."""
        with self._writing() as database:
            database.execute("DELETE FROM ticket")
            database.execute("INSERT INTO ticket VALUES (?)", (json.dumps(ticket),))

    def ticket(self) -> dict[str, Any] | None:
        with self._reading():
            return self._read().ticket

    def restore(self, order: ManagedOrder) -> ManagedOrder:
        """Bring a new working order to where the record ends."""
        with self._reading():
            journal = self._read()
            order.restore(_STATE.validate_python(journal.state), map(_CHILD.validate_python, journal.children))
        return order

    def events(self) -> list[tuple[datetime, str]]:
        with self._reading():
            rows = self._database.execute("SELECT time, text FROM events ORDER BY number")
            return [(datetime.fromisoformat(time), text) for time, text in rows]

    def _read(self) -> JournalContents:
        return read_journal(self._database, self.path, "Choose another path.")

    @property
    def _version(self) -> int:
        return int(self._database.execute("PRAGMA user_version").fetchone()[0])

    def _lock_and_read(self, synchronous: str) -> ParentOrder | None:
        database = self._database
        database.execute(f"PRAGMA synchronous = {synchronous}")
        database.execute("BEGIN EXCLUSIVE")
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        queries = ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        is_used = any(database.execute(query).fetchone()[0] for query in queries)
        database.execute("ROLLBACK")
        return ParentOrder.model_validate(self._read().parent) if is_used else None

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


def _dump(state: OrderState) -> str:
    return _STATE.dump_json(state, by_alias=True).decode()


def _differ(one: object, other: object) -> bool:
    """A replayed day's forecast may differ between releases in its last digits."""
    return not isclose(one, other) if isinstance(one, float) and isinstance(other, float) else one != other
