"""A paper broker that needs no account and keeps its own time."""

import math
import sqlite3
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from execsim.errors import InputError
from execsim.market.prices import PriceProcess
from execsim.model.hours import Hours
from execsim.model.order import exact
from execsim.trading.brokers.base import Broker, BrokerSettings, ChildRejected, Clock
from execsim.trading.child import ZERO, Child, ChildReport, Quote, plain

_MIDNIGHT = datetime(2025, 1, 6, tzinfo=UTC)
_SCHEMA = """
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS clocks (account TEXT PRIMARY KEY, seconds REAL);
CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, account TEXT, side TEXT, quantity TEXT, price REAL);
"""


class SimBroker(Broker):
    """Fills at once at the bid or ask, with no impact, on a price path drawn from the scenario and its seed.

    Its day is the scenario's, and its clock stands at the order's start. The account holds what the order is to
    sell. Its books are a file of their own beside the journal, so they outlive a crash as a real broker's would.
    """

    def __init__(self, settings: BrokerSettings) -> None:
        if settings.url or settings.feed:
            raise InputError("The broker 'sim' has no address or feed. Drop --broker-url and --feed.")
        if settings.speed is not None and not settings.speed > 0:
            raise InputError(f"--speed should be above 0, such as 60 for a minute a second, not {settings.speed:g}.")
        self._units = units = settings.scenario.units
        assert units.market
        self._hours = Hours.parse(units.market.hours)
        self._account, self._speed = settings.order_id, settings.speed
        generator = np.random.default_rng(settings.scenario.simulation.seed)
        deviations = units.risk / units.price * np.sqrt(units.problem.variance_shares)
        returns = units.sign * PriceProcess().shocks(generator, units.problem, 1)[:, 0] * deviations - deviations**2 / 2
        self._mids: list[float] = (units.price * np.exp(np.cumsum([0.0, *returns]))).tolist()
        path = f"{settings.journal}.sim" if settings.journal else ":memory:"
        try:
            self._books = sqlite3.connect(path)
            self._books.executescript(_SCHEMA)
            saved = self._books.execute("SELECT seconds FROM clocks WHERE account = ?", (self._account,)).fetchone()
        except sqlite3.Error as error:
            raise InputError(f"Cannot use {path} for the simulated broker's books ({error}). Move it.") from error
        self._seconds: float = saved[0] if saved else self._hours.clock(units.start_seconds)

    def clock(self) -> Clock:
        periods = self._hours.periods
        opens = next((start for start, _ in periods if start > self._seconds), periods[0][0] + 86_400)
        is_open = any(start <= self._seconds < end for start, end in periods)
        return Clock(_at(self._seconds), is_open, _at(opens), _at(periods[-1][1]))

    def quote(self, symbol: str) -> Quote:
        units = self._units
        elapsed = self._hours.elapsed(self._seconds)
        share = 1.0 if elapsed is None else (elapsed + 1e-5 - units.start_seconds) / units.seconds
        mid = self._mids[math.floor(min(share, 1.0) * units.problem.intervals)]
        half_spread = mid * units.half_spread / units.price
        bid, ask = (float(f"{price:.8g}") for price in (mid - half_spread, mid + half_spread))
        return Quote(_at(self._seconds), bid, ask)

    def position(self, symbol: str) -> Decimal:
        rows = self._books.execute("SELECT side, quantity FROM orders WHERE account = ?", (self._account,))
        held = exact(self._units.quantity) if self._units.sign > 0 else ZERO
        return plain(held + sum(Decimal(quantity) * (1 if side == "buy" else -1) for side, quantity in rows))

    def submit(self, child: Child) -> ChildReport:
        if known := self.find(child.id):
            return known
        if not self.clock().is_open:
            raise ChildRejected("the market is closed")
        quote = self.quote(child.symbol)
        price = quote.ask if child.side == "buy" else quote.bid
        with self._books:
            row = (child.id, self._account, child.side, str(child.quantity), price)
            self._books.execute("INSERT INTO orders VALUES (?, ?, ?, ?, ?)", row)
            self._note_time()
        return ChildReport(child.quantity, child.quantity, price, "closed")

    def find(self, child_id: str) -> ChildReport | None:
        row = self._books.execute("SELECT quantity, price FROM orders WHERE id = ?", (child_id,)).fetchone()
        return ChildReport(Decimal(row[0]), Decimal(row[0]), row[1], "closed") if row else None

    def cancel(self, child_id: str) -> None:
        """There is never anything to cancel."""

    def wait(self, seconds: float) -> None:
        self._seconds = round(self._seconds + seconds, 6)
        if self._speed:
            time.sleep(seconds / self._speed)
            with self._books:
                self._note_time()

    def close(self) -> None:
        self._books.close()

    def _note_time(self) -> None:
        self._books.execute("REPLACE INTO clocks VALUES (?, ?)", (self._account, self._seconds))


def _at(seconds: float) -> datetime:
    return _MIDNIGHT + timedelta(seconds=seconds)
