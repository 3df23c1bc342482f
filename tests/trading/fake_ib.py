"""A loopback TWS with books of its own, which speaks version 178 of the wire protocol and misbehaves to order.

It follows IB's documentation and ib_async's decoder, so it can show no fault that those two share with the adapter.
"""

import math
import socket
import struct
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from tests.trading.ib_books import CONTRACTS, OPEN, Books, Order
from tests.trading.venue import at


def blank(count):
    return [""] * count


class Gateway(Books):
    """`faults` names what befalls each order in turn (a method of `Books`); after them, `next_fault()` does.

    Its clock moves with `advance`; or, after `run_in_real_time`, while a client is connected.
    """

    def __init__(self, now=None):
        self.now = (now or at("10:00")).astimezone(UTC)
        self.accounts, self.positions = ["DU111"], {contract.id: Decimal(100_000) for contract in CONTRACTS}
        self.orders, self.requests, self.complaints, self.bar_requests = [], [], [], []
        self.faults, self.next_fault, self.on_request = [], lambda: "fills", lambda kind: None
        self.feed, self.halted, self.cut_off, self.read_only = "live", False, False, False
        self.move = lambda seconds: 0.0
        self.volume_rate, self.volume_unit, self.id_held_until = 2e6 / 23400, 1, self.now
        self.ignored, self.bar_errors = set(), []
        self.lock = threading.RLock()
        self._began, self._clients, self._streams, self._timers, self._last_ids = self.now, {}, {}, [], {}
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url, self._closed = f"127.0.0.1:{self._server.getsockname()[1]}", False
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._closed = True
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.drop()

    @property
    def filled(self):
        return sum(order.filled for order in self.orders)

    def advance(self, seconds):
        with self.lock:
            until = self.now + timedelta(seconds=seconds)
            while due := [timer for timer in self._timers if timer[0] <= until]:
                self._timers.remove(timer := min(due, key=lambda timer: timer[0]))
                self.now = max(self.now, timer[0])
                timer[1]()
            self.now = until
            for key in self._streams:
                self._send_ticks(*key)

    def run_in_real_time(self):
        def run():
            while not self._closed:
                began = time.monotonic()
                time.sleep(0.05)
                self.advance((time.monotonic() - began) * bool(self._clients))

        threading.Thread(target=run, daemon=True).start()

    def send_marker(self):
        """Send a message that nobody asks for, so that a test can tell when all before it has been read."""
        with self.lock:
            for client in self._clients:
                self._send(client, 107, 0, "")

    def later(self, seconds, action):
        self._timers.append((self.now + timedelta(seconds=seconds), action))

    def drop(self):
        with self.lock:
            for connection in self._clients.values():
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
            self._clients.clear()
            self._streams.clear()

    def lose_servers(self, seconds, code):
        def restore():
            self.cut_off = False
            if code == 1101:
                self._streams.clear()
            for client in self._clients:
                self._error(client, -1, code, "Connectivity between IB and TWS has been restored.")

        for client in self._clients:
            self._error(client, -1, 1100, "Connectivity between IB and TWS has been lost.")
        self.cut_off = True
        self.later(seconds, restore)

    def pass_midnight(self):
        with self.lock:
            for order in self.orders:
                order.forgotten, order.hidden = len(order.fills), order.status not in OPEN

    def quote(self, contract):
        mid = contract.price * (1 + self.move((self.now - self._began).total_seconds()))
        bid = math.floor(Decimal(mid) / contract.tick(mid)) * contract.tick(mid)
        return float(bid), float(bid + contract.tick(mid))

    # The wire.

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        def read():
            (size,) = struct.unpack(">I", stream.read(4))
            return stream.read(size).decode().split("\0")

        client = None
        with connection, connection.makefile("rb") as stream, suppress(OSError, struct.error):
            assert stream.read(4) == b"API\0"
            read()
            connection.sendall(_frame(178, "20250303 10:00:00 EST"))
            client = int(read()[2])
            with self.lock:
                if client in self._clients or self.now < self.id_held_until:
                    connection.sendall(
                        _frame(4, 2, -1, 326, "Unable to connect as the client id is already in use.", "")
                    )
                    return
                self._clients[client] = connection
                self._send(client, 15, 1, ",".join(self.accounts))
                self._send(client, 9, 1, self._last_ids.get(client, 0) + 1)
                self._error(client, -1, *((2110, "Connectivity is broken.") if self.cut_off else (2104, "Farm is OK")))
            while fields := read():
                with self.lock:
                    if self._clients.get(client) is not connection:
                        break
                    self.requests.append(kind := int(fields[0]))
                    self.on_request(kind)
                    if kind not in self.ignored and kind in _REQUESTS:
                        getattr(self, _REQUESTS[kind])(client, fields)
        with self.lock:
            if self._clients.get(client) is connection:
                del self._clients[client]
                self._streams = {key: value for key, value in self._streams.items() if key[0] != client}

    def _send(self, client, *fields):
        if client in self._clients:
            with suppress(OSError):
                self._clients[client].sendall(_frame(*fields))

    def _error(self, client, request, code, said):
        self._send(client, 4, 2, request, code, said, "")

    def _send_order(self, order):
        if not (self.cut_off or (order.silent and order.status == "Filled")):
            head = [5, order.id, *self._order_fields(order, order.quantity), order.client, order.perm]
            middle = [*blank(44), 0, 0, 0, *blank(8), 0, *blank(3)]
            self._send(order.client, *head, *middle, order.status, *blank(16), 0, *blank(24))
            self._send_status(order)

    def _order_fields(self, order, quantity):
        terms = ["LMT" if order.limit else "MKT", order.limit or 0, 0, "DAY", "", self.accounts[0], "", 0, order.ref]
        return [*order.contract.fields(), order.action, quantity, *terms]

    def _send_status(self, order):
        if not (self.cut_off or order.silent):
            totals = [order.filled, order.quantity - order.filled, round(order.cash / float(order.filled or 1), 4)]
            self._send(order.client, 3, order.id, order.status, *totals, order.perm, 0, 0, order.client, "", 0)

    def _send_execution(self, order, index, version, request=-1):
        if self.cut_off:
            return
        so_far = [versions[0] for versions in order.fills[: index + 1]]
        total = sum(shares for shares, _ in so_far)
        average = sum(float(shares) * price for shares, price in so_far) / float(total)
        name = f"0000e0d5.{order.perm:04x}{index:04x}.01.{version + 1:02}"
        where = [f"{self.now:%Y%m%d %H:%M:%S} UTC", self.accounts[0], order.contract.home]
        what = ["BOT" if order.action == "BUY" else "SLD", *order.fills[index][version], order.perm, order.client, 0]
        head = [11, request, order.id, *order.contract.fields(), name]
        self._send(order.client, *head, *where, *what, total, average, order.ref, "", "", "", 1, 0)
        self._send(order.client, 59, 1, name, 1.0, order.contract.currency, "", "", "")

    def _send_ticks(self, client, request):
        contract, shift = self._streams[client, request], 65 * (self.feed == "delayed")
        if self.cut_off or client not in self._clients:
            return
        unit = self.volume_unit if contract.currency == "USD" and not contract.expiry else 1
        volume = (1800 + (self.now - self._began).total_seconds()) * self.volume_rate // unit
        bid, ask = self.quote(contract)
        messages = [
            (45, 6, request, 49, int(self.halted)),
            (2, 6, request, 21, 2_000_000 // unit),
            (2, 6, request, 74 if shift else 8, volume),
            (1, 6, request, 1 + shift, bid, 300, 1),
            (1, 6, request, 2 + shift, ask, 300, 1),
        ]
        with suppress(OSError):
            self._clients[client].sendall(b"".join(_frame(*message) for message in messages))

    # Requests.

    def _subscribe(self, client, fields):
        request = int(fields[2])
        if self.feed == "none":
            return self._error(client, request, 354, "Requested market data is not subscribed.")
        if self.feed == "delayed":
            self._error(client, request, 10167, "Requested market data is not subscribed. Displaying delayed data.")
        self._send(client, 58, 1, request, 3 if self.feed == "delayed" else 1)
        self._streams[client, request] = _by_id(fields[3])
        return self._send_ticks(client, request)

    def _unsubscribe(self, client, fields):
        self._streams.pop((client, int(fields[2])), None)

    def _place(self, client, fields):
        number, contract, quantity, limit = int(fields[1]), _by_id(fields[2]), Decimal(fields[17]), fields[19]
        order = Order(client, number, contract, fields[16], quantity, float(limit or 0) or None, fields[26], 0)
        order.perm = 7000 + self.requests.count(3)
        rules = {
            "an order id was used again": number > self._last_ids.get(client, 0),
            "a limit is off its tick": not limit or not Decimal(limit) % contract.tick(float(limit)),
            "the type does not fit the limit": fields[18] == ("LMT" if limit else "MKT"),
            "the size is off its lot": quantity > 0 and not quantity % max(Decimal(str(contract.lot)), 1),
            "it is no day order": fields[21] == "DAY",
            "the route is wrong": fields[9] in contract.exchanges,
            "the account is wrong": fields[23] in self.accounts,
        }
        self.complaints += [rule for rule, holds in rules.items() if not holds]
        self._last_ids[client] = number
        getattr(self, self.faults.pop(0) if self.faults else self.next_fault())(order)

    def _cancel(self, client, fields):
        number = int(fields[2])
        order = next((order for order in self.orders if (order.client, order.id) == (client, number)), None)
        if order is None or order.hidden:
            self._error(client, number, 10147, f"OrderId {number} that needs to be cancelled is not found.")
        elif order.status not in OPEN:
            self._error(client, number, 10148, f"OrderId {number} can not be cancelled, state: {order.status}.")
        else:
            order.status, order.silent = "Cancelled", False
            self._send_status(order)
            self._error(client, number, 202, "Order Canceled - reason:")

    def _list_open(self, client, _):
        if self.read_only:
            return self._error(client, -1, 321, "The API interface is currently in Read-Only mode.")
        for order in self.orders:
            if order.client == client and order.status in OPEN:
                self._send_order(order)
        return self._send(client, 53, 1)

    def _list_completed(self, client, _):
        for order in self.orders:
            if order.status not in OPEN and not (order.hidden or self.cut_off):
                head = [101, *self._order_fields(order, 0 if order.status == "Filled" else order.quantity), order.perm]
                middle = [*blank(35), 0, 0, 0, *blank(7), 0, *blank(2), order.status, *blank(2), 0, *blank(6)]
                self._send(client, *head, *middle, order.filled, *blank(7), order.status, *blank(5))
        self._send(client, 102)

    def _list_executions(self, client, fields):
        for order in self.orders:
            for index in range(order.forgotten, len(order.fills)) if order.client == client else ():
                # IB does not say whether a corrected execution is listed beside its correction, so do both.
                for version in range(len(order.fills[index]))[-1 - order.perm % 2 :]:
                    self._send_execution(order, index, version, fields[2])
        self._send(client, 55, 1, fields[2])

    def _list_positions(self, client, _):
        for contract in CONTRACTS:
            self._send(client, 61, 3, self.accounts[0], *contract.fields(), self.positions[contract.id], contract.price)
        self._send(client, 62, 1)

    def _describe(self, client, fields):
        request, number, symbol, kind, expiry, local = (fields[index] for index in (2, 3, 4, 5, 6, 13))
        found = [
            each
            for each in CONTRACTS
            if each.id == int(number)
            or (
                each.kind == kind
                and each.expiry.startswith(expiry)
                and (symbol == each.symbol or local == each.local != "")
            )
        ]
        for each in found:
            today = self.now.astimezone(ZoneInfo(each.zone)).date()
            hours = ";".join(
                ";".join(f"{a:%Y%m%d:%H%M}-{b:%Y%m%d:%H%M}" for a, b in each.sessions(day)) or f"{day:%Y%m%d}:CLOSED"
                for day in (today + timedelta(days=ahead) for ahead in range(4))
            )
            other = f"{today:%Y%m%d}:0830-{today:%Y%m%d}:0831"  # the set of hours that must not be used
            for exchange in each.exchanges:
                names = [each.symbol, each.kind, each.expiry, 0, "", exchange, each.currency, each.local or each.symbol]
                terms = [
                    each.id,
                    each.ticks[0][1],
                    each.multiplier,
                    "LMT,MKT",
                    ",".join(each.exchanges),
                    each.magnifier,
                ]
                about = [0, f"{each.symbol} INC", "" if each.expiry else each.home, *blank(4), each.zone]
                times = [hours, other] if each.expiry else [other, hours]
                rules = ",".join(str(100 + each.id) for _ in each.exchanges)
                sizes = [rules, each.expiry, "", each.lot, each.lot, 100]
                self._send(client, 10, request, *names, "", "", *terms, *about, *times, "", "", 0, 1, "", "", *sizes)
        if found:
            self._send(client, 52, 1, request)
        else:
            self._error(client, request, 200, "No security definition has been found for the request")

    def _match(self, client, fields):
        found = [each for each in CONTRACTS if each.symbol.startswith(fields[2]) and not each.expiry]
        rows = [[each.id, each.symbol, "STK", each.home, each.currency, 0, f"{each.symbol} INC", ""] for each in found]
        self._send(client, 79, fields[1], len(rows), *(cell for row in rows for cell in row))

    def _tell_rule(self, client, fields):
        ticks = _by_id(int(fields[1]) - 100).ticks
        self._send(client, 93, fields[1], len(ticks), *(number for step in ticks for number in step))

    def _tell_time(self, client, _):
        self._send(client, 49, 1, int(self.now.timestamp()))

    def _tell_bars(self, client, fields):
        request, contract, (end, size, duration) = fields[1], _by_id(fields[2]), fields[15:18]
        self.bar_requests.append((self.now, contract.id, end))
        if self.bar_errors:
            error = self.bar_errors.pop(0)
            return self.drop() if error == "drop" else self._error(client, request, 162, error)
        end = min(datetime.strptime(end, "%Y%m%d %H:%M:%S UTC").replace(tzinfo=UTC), self.now)
        seconds = int(size.split()[0]) * {"s": 1, "m": 60, "h": 3600}[size.split()[1][0]]
        day, days = end.date() + timedelta(days=2), []
        while len(days) < int(duration.removesuffix(" D")):  # trading days, the one under way among them
            if stamps := [stamp for stamp in bar_starts(contract, day, seconds) if stamp < end.timestamp()]:
                days.insert(0, stamps)
            day -= timedelta(days=1)
        bars = [[stamp, *[bar_price(stamp)] * 4, 1000, 50, 10] for stamps in days for stamp in stamps]
        return self._send(client, 17, request, "", "", len(bars), *(cell for bar in bars for cell in bar))


_REQUESTS = {
    1: "_subscribe",
    2: "_unsubscribe",
    3: "_place",
    4: "_cancel",
    5: "_list_open",
    7: "_list_executions",
    9: "_describe",
    20: "_tell_bars",
    49: "_tell_time",
    61: "_list_positions",
    81: "_match",
    91: "_tell_rule",
    99: "_list_completed",
}
PLACE, CANCEL, LIST_OPEN = 3, 4, 5


def bar_starts(contract, day, seconds):
    spans = contract.sessions(day)
    return [
        stamp for opens, closes in spans for stamp in range(int(opens.timestamp()), int(closes.timestamp()), seconds)
    ]


def bar_price(stamp):
    return round(50 + math.sin(stamp / 5000), 2)


def _by_id(number):
    return CONTRACTS[int(number) - 1]


def _frame(*fields):
    body = "".join(f"{field}\0" for field in fields).encode()
    return struct.pack(">I", len(body)) + body
