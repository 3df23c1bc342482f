"""A paper broker that needs no account and keeps its own time, and the market that it trades in."""

import math
import sqlite3
import time
from abc import ABC, abstractmethod
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from execsim.errors import InputError
from execsim.market.prices import PriceProcess
from execsim.model.arrays import Array
from execsim.model.hours import Hours
from execsim.model.order import exact
from execsim.model.units import Units
from execsim.trading.brokers.base import Abilities, Broker, BrokerSettings, ChildRejected, Clock
from execsim.trading.order.messages import ZERO, Child, ChildReport, Instrument, Quote, Volume, plain

_FEWEST_STEPS, _MOST_STEPS = 64, 4096
_TABLES = {
    "clocks": "account TEXT PRIMARY KEY, seconds REAL",
    "orders": "id TEXT PRIMARY KEY, account TEXT, side TEXT, quantity TEXT, price REAL",  # no price: not filled
}


class SimMarket(ABC):
    """One day. Times are seconds after its `midnight`."""

    midnight: datetime
    hours: Hours
    units: Units
    instrument = Instrument()

    @abstractmethod
    def mid(self, seconds: float) -> float:
        """The price at which a child fills, the spread aside."""

    def standstill(self, seconds: float) -> str:
        """Why nothing can trade at this time, if that is so."""
        return ""

    def volume(self, seconds: float) -> float | None:
        """The day's volume so far, if there is any to follow."""
        return None


class DrawnMarket(SimMarket):
    """Prices drawn from a scenario. They move once an interval, or under the desk model about once a second."""

    def __init__(self, units: Units, seed: int) -> None:
        assert units.market
        self.midnight, self.hours = datetime(2025, 1, 6, tzinfo=UTC), Hours.parse(units.market.hours)
        self.units, self._seed = units, seed
        self._deviations = deviations = units.risk / units.price * np.sqrt(units.problem.variance_shares)
        shocks = PriceProcess().shocks(np.random.default_rng(seed), units.problem, 1)[:, 0]
        self._logs = np.cumsum([0.0, *(units.sign * shocks * deviations - deviations**2 / 2)])
        self._within: tuple[int, Array] | None = None

    def mid(self, seconds: float) -> float:
        units, elapsed, count = self.units, self.hours.elapsed(seconds), self.units.problem.intervals
        share = 1.0 if elapsed is None else (elapsed + 1e-5 - units.start_seconds) / units.seconds
        part, whole = math.modf(min(share, 1.0) * count)
        if units.problem.slices == "instant" or whole == count:
            return units.price * math.exp(self._logs[int(whole)])
        path = self._path(int(whole))
        return units.price * math.exp(path[int(part * len(path))])

    def _path(self, row: int) -> Array:
        """A Brownian bridge between the interval's two ends, the same whenever it is asked for."""
        if self._within is None or self._within[0] != row:
            steps = min(max(round(self.units.seconds / len(self._deviations)), _FEWEST_STEPS), _MOST_STEPS)
            moves = np.random.default_rng([self._seed, row + 1]).normal(0, self._deviations[row] / steps**0.5, steps)
            moves += (self._logs[row + 1] - self._logs[row]) / steps - moves.mean()
            self._within = row, self._logs[row] + np.cumsum(moves) - moves
        return self._within[1]


class SimBroker(Broker):
    """Fills at once at the bid or ask, with no impact. A child whose limit does not reach that far is cancelled.

    Its clock stands at the order's start, and the account holds what the order is to sell. Its books are a file of
    their own beside the journal, so they outlive a crash as a real broker's would.
    """

    abilities = Abilities(limit_orders=True)

    def __init__(self, settings: BrokerSettings, market: SimMarket | None = None) -> None:
        if settings.url or settings.feed:
            raise InputError("The broker 'sim' has no address or feed. Drop --broker-url and --feed.")
        if settings.speed is not None and not settings.speed > 0:
            raise InputError(f"--speed should be above 0, such as 60 for a minute a second, not {settings.speed:g}.")
        seed = settings.scenario.simulation.seed if settings.seed is None else settings.seed
        self._market = market or DrawnMarket(settings.scenario.units, seed)
        self._units = units = self._market.units
        self._account, self._speed = settings.order_id, settings.speed
        path = f"{settings.journal}.sim" if settings.journal else ":memory:"
        try:
            self._books = _open_books(path)
            saved = self._books.execute("SELECT seconds FROM clocks WHERE account = ?", (self._account,)).fetchone()
            query = "SELECT side, quantity FROM orders WHERE account = ? AND price IS NOT NULL"
            traded = sum(_signed(side, Decimal(size)) for side, size in self._books.execute(query, (self._account,)))
        except sqlite3.Error as error:
            raise InputError(f"Cannot use {path} for the simulated broker's books ({error}). Move it.") from error
        self._held = (exact(units.quantity) if units.sign > 0 else ZERO) + traded
        self._seconds: float = saved[0] if saved else self._market.hours.clock(units.start_seconds)

    def clock(self) -> Clock:
        periods = self._market.hours.periods
        opens = next((start for start, _ in periods if start > self._seconds), periods[0][0] + 86_400)
        is_open = any(start <= self._seconds < end for start, end in periods)
        return Clock(self._at(self._seconds), is_open, self._at(opens), self._at(periods[-1][1]))

    def quote(self, symbol: str) -> Quote:
        mid = self._market.mid(self._seconds)
        half_spread = mid * self._units.half_spread / self._units.price
        bid, ask = (float(f"{price:.8g}") for price in (mid - half_spread, mid + half_spread))
        reason = self._market.standstill(self._seconds)
        return Quote(self._at(self._seconds), bid, ask, bool(reason), reason=reason)

    def describe_instrument(self, symbol: str) -> Instrument:
        return self._market.instrument

    def market_volume(self, symbol: str) -> Volume | None:
        total = self._market.volume(self._seconds)
        return None if total is None else Volume(self._at(self._seconds), total, True, "the replayed bars")

    def position(self, symbol: str) -> Decimal:
        return plain(self._held)

    def submit(self, child: Child) -> ChildReport:
        if known := self.find(child.id):
            return known
        if not self.clock().is_open:
            raise ChildRejected("the market is closed")
        quote, limit = self.quote(child.symbol), child.limit
        touch = quote.ask if child.side == "buy" else quote.bid
        price = None if limit and (touch > limit if child.side == "buy" else touch < limit) else touch
        with self._books:
            row = (child.id, self._account, child.side, str(child.quantity), price)
            self._books.execute("INSERT INTO orders VALUES (?, ?, ?, ?, ?)", row)
            self._note_time()
        self._held += _signed(child.side, child.quantity) if price else ZERO
        return _report(child.quantity, price)

    def find(self, child_id: str) -> ChildReport | None:
        row = self._books.execute("SELECT quantity, price FROM orders WHERE id = ?", (child_id,)).fetchone()
        return _report(Decimal(row[0]), row[1]) if row else None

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

    def _at(self, seconds: float) -> datetime:
        return self._market.midnight + timedelta(seconds=seconds)


def _open_books(path: str) -> sqlite3.Connection:
    books = sqlite3.connect(path)
    try:
        books.execute("PRAGMA synchronous = OFF")
        if {name for (name,) in books.execute("SELECT tbl_name FROM sqlite_master")} - set(_TABLES):
            raise sqlite3.DatabaseError("it is another database")
        for name, columns in _TABLES.items():
            books.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")
    except sqlite3.Error:
        books.close()
        raise
    return books


def _signed(side: str, quantity: Decimal) -> Decimal:
    return quantity if side == "buy" else -quantity


def _report(quantity: Decimal, price: float | None) -> ChildReport:
    return ChildReport(quantity, quantity if price else ZERO, price, "closed")
