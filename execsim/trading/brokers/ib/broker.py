"""Interactive Brokers' paper account, through TWS or IB Gateway.

IB takes the same `orderRef` any number of times, so nothing may be written off while it can still arrive. Each parent
order connects under a client id of its own, and the gateway lets one socket hold an id. A new connection is therefore
proof that the old one is finished with, and what IB then lists is all that it was sent.
"""

import time
import zlib
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal

from execsim.errors import InputError, import_extra, suggest
from execsim.model.order import exact
from execsim.trading.brokers.base import (
    DELAYED_FEED,
    Abilities,
    Broker,
    BrokerSettings,
    BrokerUnavailable,
    ChildRejected,
    Clock,
    FateUnknown,
)
from execsim.trading.brokers.ib.connection import IbConnection, IbRefusal, connect, parse_addresses
from execsim.trading.brokers.ib.contracts import Listing, find_listing, parse_symbol
from execsim.trading.brokers.ib.orders import OrderRecord, OrderRecords
from execsim.trading.brokers.ib.quotes import QuoteStream
from execsim.trading.order.messages import ZERO, Child, ChildReport, Instrument, Quote, Volume, plain

_FEEDS = ("live", DELAYED_FEED)
_HOURS_AGE, _SEARCH_SECONDS = 600.0, 30.0
_SAME_CLOCK = 2.0  # IB tells the time in whole seconds, so ours is the better one unless it is further off


def client_id(order_id: str) -> int:
    """Return an order's client id: the same after a restart, and clear of the small ones that people choose."""
    return 1_000_000 + zlib.crc32(order_id.encode()) % 1_000_000_000


class IbBroker(Broker):
    """Day orders, market or limit, for stocks and futures."""

    abilities = Abilities(limit_orders=True, unique_ids=False, requests_per_minute=45 * 60)

    def __init__(self, settings: BrokerSettings) -> None:
        order, market = settings.scenario.order, settings.scenario.market
        if order is None or market is None:
            raise InputError("IB needs a scenario with [order] and [market].")
        if settings.speed is not None:
            raise InputError("IB runs in real time. Drop --speed.")
        if settings.feed and settings.feed.lower() not in _FEEDS:
            raise InputError(f"--feed cannot be '{settings.feed}' for IB. {suggest(settings.feed, _FEEDS)}")
        parse_symbol(order.symbol)
        self._api = import_extra("ib_async", "ib")
        self._symbol, self._daily_volume = order.symbol, market.daily_volume
        self._addresses, self._client_id = parse_addresses(settings.url), client_id(settings.order_id)
        self._orders, self._stream = OrderRecords(), QuoteStream(self._now)
        self._connection: IbConnection | None = None
        self._account: str | None = None
        self._rebuilt: tuple[IbConnection, int] | None = None
        self._listings: dict[str, tuple[Listing, float]] = {}
        self._absent_since: dict[str, float] = {}
        self._clock_error: float | None = None

    def describe_instrument(self, symbol: str) -> Instrument:
        return self._listing(symbol).describe(self._ready())

    def clock(self) -> Clock:
        clock = self._listing(self._symbol).clock(self._now())
        if clock.next_close <= clock.now and time.time() > self._listings[self._symbol][1] + _HOURS_AGE:
            del self._listings[self._symbol]  # IB gives only a few days' hours
            return self.clock()
        return clock

    def quote(self, symbol: str) -> Quote | None:
        return self._stream.quote(self._ready(), self._listing(symbol))

    def market_volume(self, symbol: str) -> Volume | None:
        return self._stream.volume(self._ready(), self._listing(symbol), self._daily_volume)

    def position(self, symbol: str) -> Decimal:
        wanted = self._listing(symbol).id
        rows = self._ready().ask("reqPositions", item="position")
        held = {(account, contract.conId): size for account, contract, size, _ in rows}
        return plain(exact(held.get((self._account, wanted), 0.0)))

    def submit(self, child: Child) -> ChildReport:
        listing, connection = self._listing(child.symbol), self._ready()
        if child.id in self._orders.records and (report := self.find(child.id)):
            return report
        order = self._api.Order(
            action=child.side.upper(),
            totalQuantity=plain(child.quantity),
            orderType="MKT",
            tif="DAY",  # left blank, it draws notice 10349
            orderRef=child.id,
            account=self._account,
            outsideRth=listing.is_future,
        )
        if child.limit is not None:
            order.orderType, order.lmtPrice = "LMT", plain(exact(child.limit))
        with connection.lock:
            order_id = connection.new_id()
            record = self._orders.expect(child.id, order_id, child.quantity)
        connection.send("placeOrder", order_id, listing.contract, order)
        connection.wait_for(lambda: record.known or record.refused)
        if record.known:
            return self._report(record)
        if report := self.find(child.id):
            return report
        raise ChildRejected(record.reason or "the gateway did not take it")

    def find(self, child_id: str) -> ChildReport | None:
        record = self._orders.records.get(child_id)
        if record and record.ended:
            return self._report(record)
        connection = self._ready()
        if (record := self._orders.records.get(child_id)) and not record.known:
            self._withdraw(connection, record)
        if not (record and record.known):
            # A child long written off is asked for before each new one. Should it turn up, IB tells us unasked.
            if time.time() < self._absent_since.setdefault(child_id, time.time()) + _SEARCH_SECONDS:
                self._rebuild(connection)
            if not ((record := self._orders.records.get(child_id)) and record.known):
                return None
        with connection.lock:
            record.ended = record.has_every_execution and record.report().filled >= record.quantity > ZERO
        if not record.ended:
            self._follow(connection, child_id, record)
        return self._report(record)

    def cancel(self, child_id: str) -> None:
        connection = self._ready()
        record = self._orders.records.get(child_id)
        if record and not record.ended and record.order_id is not None and not record.seems_over:
            connection.send("cancelOrder", record.order_id)

    def amended_reports(self) -> Mapping[str, ChildReport]:
        if not self._orders.records:
            return {}
        with self._ready().lock:  # a request only after a break, in which a correction may have come
            return self._orders.amendments()

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def _now(self) -> datetime:
        return datetime.fromtimestamp(time.time() + (self._clock_error or 0.0), UTC)

    def _report(self, record: OrderRecord) -> ChildReport:
        assert self._connection
        with self._connection.lock:
            return record.report()

    def _listing(self, symbol: str) -> Listing:
        if symbol not in self._listings:
            self._listings[symbol] = find_listing(self._ready(), symbol), time.time()
        return self._listings[symbol][0]

    def _ready(self) -> IbConnection:
        """Return a connection over which the order records are up to date."""
        if self._connection is None or self._connection.broken:
            self.close()
            self._orders.start_connection()
            self._connection = connect(self._addresses, self._client_id, self._connection, (self._orders, self._stream))
        connection = self._connection
        connection.check()
        if connection.account != (account := self._account or connection.account):
            raise InputError(f"The order is in account {account}, but the gateway is now in {connection.account}.")
        self._account = account
        if self._clock_error is None:  # asked once: IB ignores the question if it is repeated within a second
            [(theirs,)] = connection.ask("reqCurrentTime", item="currentTime", end="currentTime")
            error = theirs + 0.5 - time.time()
            self._clock_error = error if abs(error) > _SAME_CLOCK else 0.0
        if self._rebuilt != (connection, connection.restorations):
            with connection.lock:
                self._orders.note_gap()
            self._rebuild(connection)
        return connection

    def _rebuild(self, connection: IbConnection) -> None:
        """In this order, so that a child that ends meanwhile is in one listing or the next."""
        restorations, self._rebuilt = connection.restorations, None
        try:
            connection.ask("reqOpenOrders", item="openOrder")
            connection.ask("reqCompletedOrders", True, item="completedOrder", end="completedOrdersEnd")
        except IbRefusal as refusal:
            raise InputError(f'{refusal}. Untick "Read-Only API" under API > Settings.') from None
        only_ours = self._api.ExecutionFilter(clientId=self._client_id)
        connection.ask("reqExecutions", only_ours, item="execDetails", numbered=True)
        self._check_unbroken(connection, restorations)
        self._rebuilt = connection, restorations

    def _follow(self, connection: IbConnection, child_id: str, record: OrderRecord) -> None:
        """See whether a child has ended. A status alone is not believed: it must also have left the open orders."""
        restorations, record.listed, record.executed = connection.restorations, False, False
        connection.ask("reqOpenOrders", item="openOrder")
        self._check_unbroken(connection, restorations)
        if record.listed and not record.seems_over:
            return
        with connection.lock:
            is_whole = record.seems_over and record.has_every_execution
        if not is_whole:
            self._rebuild(connection)
        if not (record.seems_over or record.watched or record.executed):
            raise FateUnknown(f"IB had {child_id} but no longer lists it, as happens at the gateway's midnight")
        record.ended = record.seems_over or not record.watched or (record.gone and not record.listed)

    def _withdraw(self, connection: IbConnection, record: OrderRecord) -> None:
        """Make sure of a child that was not acknowledged: the gateway may be holding it, to send later."""
        if record.refused or record.gone:
            return
        connection.send("cancelOrder", record.order_id)
        if not connection.wait_for(lambda: record.known or record.refused or record.gone):
            connection.close()
            raise BrokerUnavailable("the gateway answers neither an order nor its cancellation")

    @staticmethod
    def _check_unbroken(connection: IbConnection, restorations: int) -> None:
        connection.check()
        if connection.restorations != restorations:
            raise BrokerUnavailable("the gateway lost IB's servers for a moment")
