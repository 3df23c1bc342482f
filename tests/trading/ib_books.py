"""The contracts and orders of the loopback gateway, and what can befall an order."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

OPEN = ("PreSubmitted", "Submitted")


@dataclass(frozen=True)
class Listed:
    id: int
    symbol: str
    home: str
    currency: str = "USD"
    zone: str = "US/Eastern"
    hours: tuple = (("0930", "1600"),)
    """A session that ends before it starts began the evening before."""
    price: float = 50.0
    ticks: tuple = ((0, 0.0001), (1, 0.01))
    lot: float = 0.0001
    expiry: str = ""
    local: str = ""
    multiplier: str = ""
    magnifier: int = 1

    @property
    def kind(self):
        return "FUT" if self.expiry else "STK"

    @property
    def exchanges(self):
        return [self.home] if self.expiry else [self.home, "SMART"]

    def fields(self):
        middle = [self.expiry, 0, "", self.multiplier, self.home, self.currency, self.local or self.symbol, self.symbol]
        return [self.id, self.symbol, self.kind, *middle]

    def tick(self, price):
        return Decimal(str([tick for least, tick in self.ticks if price >= least][-1]))

    def sessions(self, day):
        if day.weekday() > 4:
            return []
        zone = ZoneInfo(self.zone)
        pairs = [[datetime.strptime(f"{day}{t}", "%Y-%m-%d%H%M").replace(tzinfo=zone) for t in p] for p in self.hours]
        return [(opens - timedelta(days=opens > closes), closes) for opens, closes in pairs]


CME = {"zone": "US/Central", "hours": (("1700", "1600"),), "ticks": ((0, 0.25),), "lot": 1}
TOKYO_TICKS = ((0, 0.1), (1000, 0.5), (3000, 1), (10000, 5))
CONTRACTS = [
    Listed(1, "XYZ", "NASDAQ"),
    Listed(2, "7203", "TSEJ", "JPY", "Japan", (("0900", "1130"), ("1230", "1530")), 3001, TOKYO_TICKS, 100),
    Listed(3, "ES", "NYSE"),
    Listed(4, "ES", "CME", price=5800, expiry="20250321", local="ESH5", multiplier="50", **CME),
    Listed(5, "ES", "CME", price=5850, expiry="20250620", local="ESM5", multiplier="50", **CME),
    Listed(6, "ZC", "CBOT", price=450, expiry="20250514", local="ZCK5", multiplier="5000", magnifier=100, **CME),
    Listed(7, "BRK B", "NYSE"),
    Listed(8, "TWIN", "LSE", "GBP", "GB-Eire"),
    Listed(9, "TWIN", "LSE", "USD", "GB-Eire"),
]


@dataclass
class Order:
    client: int
    id: int
    contract: Listed
    action: str
    quantity: Decimal
    limit: float | None
    ref: str
    perm: int
    status: str = "PreSubmitted"
    fills: list = field(default_factory=list)
    """Each is a list of versions, and each version is (shares, price)."""
    forgotten: int = 0
    """How many of its fills came before midnight."""
    hidden: bool = False
    silent: bool = False
    """Sends executions, but no status."""

    @property
    def filled(self):
        return sum((versions[-1][0] for versions in self.fills), Decimal(0))

    @property
    def cash(self):
        return sum(float(versions[-1][0]) * versions[-1][1] for versions in self.fills)


class Books:
    """The half of `Gateway` that takes and fills orders. Each method down to `accept` is a fault."""

    def fills(self, order, share=1):
        self.accept(order)
        self.fill(order, share)

    def fills_slowly(self, order):
        self.fills(order, 0.3)
        self.later(0.6, lambda: self.fill(order, 0.6))
        self.later(1.2, lambda: self.fill(order))

    def rests_half_filled(self, order):
        self.fills(order, 0.5)

    def fills_without_a_status(self, order):
        order.silent = True
        self.fills(order)

    def is_rejected(self, order):
        self.accept(order, "Inactive")
        self._error(order.client, order.id, 201, "Order rejected - reason:No trading permissions")

    def is_refused(self, order, code=110, said="The price does not conform to the minimum price variation."):
        self._error(order.client, order.id, code, said)

    def drop_before(self, order):
        self.drop()

    def drop_after(self, order):
        self.drop()
        self.fills(order)

    def drop_midway(self, order):
        self.fills_slowly(order)
        self.drop()

    def id_in_use(self, order):
        """The socket is dead, but the gateway has yet to notice, or to read the order from it."""
        self.drop()
        self.id_held_until = self.now + timedelta(seconds=14)
        self.later(13, lambda: self.fills(order))

    def outage_1101(self, order):
        self.accept(order)
        self.lose_servers(4, 1101)
        self.fill(order)

    def outage_1102(self, order):
        self.fills(order, 0.5)
        self.lose_servers(2, 1102)
        self.fill(order)

    def held_in_an_outage(self, order):
        self.lose_servers(12, 1102)
        self.later(11.9, lambda: self.fills_slowly(order))

    def notice_10349(self, order):
        self._error(order.client, order.id, 10349, "Order TIF was set to DAY based on order preset.")
        self.accept(order)
        self.later(0.7, lambda: self.fill(order))

    def repeats(self, order):
        self.fills(order, 0.5)
        for index in range(len(order.fills)):
            self._send_execution(order, index, 0)
        self.fill(order)
        self._send(order.client, 3, order.id, "Submitted", 0, order.quantity, 0, order.perm, 0, 0, order.client, "", 0)

    def price_corrected(self, order):
        self.fills(order, 0.5)
        self.fill(order)
        self.correct(order, price=0.01 if order.action == "SELL" else -0.01)

    def size_corrected(self, order):
        self.fills(order)
        self.correct(order, shares=-max(Decimal(str(order.contract.lot)), 1))

    def accept(self, order, status="Submitted"):
        self.orders.append(order)
        order.status = status
        self._send_order(order)

    def fill(self, order, share=1):
        lot = max(Decimal(str(order.contract.lot)), 1)
        shares = order.quantity * Decimal(str(share)) // lot * lot - order.filled
        sign, price = (
            (1, self.quote(order.contract)[1]) if order.action == "BUY" else (-1, self.quote(order.contract)[0])
        )
        if order.status in OPEN and shares > 0 and (order.limit is None or sign * price <= sign * order.limit):
            order.fills.append([(shares, price)])
            self.positions[order.contract.id] += sign * shares
            order.status = "Filled" if order.filled == order.quantity else order.status
            if order.perm % 2:  # IB promises no order between the two
                self._send_status(order)
            self._send_execution(order, len(order.fills) - 1, 0)
            self._send_status(order)

    def correct(self, order, shares=0, price=0.0):
        if order.fills and order.fills[0][-1][0] + shares > 0:
            versions = order.fills[0]
            versions.append((versions[-1][0] + shares, versions[-1][1] + price))
            self.positions[order.contract.id] += shares if order.action == "BUY" else -shares
            self._send_execution(order, 0, len(versions) - 1)
