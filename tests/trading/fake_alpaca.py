"""Alpaca's REST interface on a loopback port, in real time, over a `Venue`."""

import json
import threading
import uuid
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from execsim.trading.brokers import ChildRejected
from tests.trading.venue import NEW_YORK, Venue

KEYS = {"APCA_API_KEY_ID": "PKTESTKEYID123456", "APCA_API_SECRET_KEY": "test-secret-0123456789abcdef"}
SUBMIT, FIND, CANCEL = "POST /v2/orders", "GET /v2/orders:by_client_order_id", "DELETE /v2/orders/{order_id}"
CLOCK, POSITIONS = "GET /v2/clock", "GET /v2/positions"
QUOTES, BARS = "GET /v2/stocks/quotes/latest", "GET /v2/stocks/bars"
ASSET, SNAPSHOTS = "GET /v2/assets/{symbol_or_asset_id}", "GET /v2/stocks/snapshots"
_PAGE = 200


@dataclass
class Fault:
    """Answer one request with this status and body, after carrying it out if `acts`.

    The status "drop" closes the connection, "hang" never answers, and "trickle" answers a byte at a time.
    """

    status: int | str
    body: object = ""
    acts: bool = False
    headers: tuple = ()


class FakeAlpaca:
    def __init__(self):
        self.venue, self.lock, self.stopping = Venue(), threading.Lock(), threading.Event()
        self.hold_clock()
        self.faults, self.requests, self.replies = {}, [], []
        self.on_request = lambda route: None
        self.url, self.volume, self.asset = None, lambda venue: 1000, {}

    def hold_clock(self):
        """Let no time pass before the next request."""
        self._last_request = None

    def handle(self, route, arguments, headers):
        with self.lock:
            now = datetime.now(UTC)
            self.venue.advance(self.venue.now + (now - (self._last_request or now)))
            self._last_request = now
            self.requests.append((route, arguments))
            if [headers.get(name.replace("_", "-")) for name in KEYS] != list(KEYS.values()):
                return Fault(401, {"message": f"unauthorized: {headers.get('APCA-API-SECRET-KEY')}"})
            fault = self.faults[route].pop(0) if self.faults.get(route) else None
            if fault and not fault.acts:
                return fault
            status, body = self._answer(route, arguments)
            self.on_request(route)
            self.replies.append((route, status, body))
            return fault or Fault(status, body)

    def _answer(self, route, arguments):
        venue = self.venue
        if route == CLOCK:
            times = {"timestamp": venue.now, "next_open": venue.opens + timedelta(days=1), "next_close": venue.closes}
            return 200, {"is_open": venue.is_open, **{key: time.isoformat() for key, time in times.items()}}
        if route == QUOTES:
            bid, ask = venue.touch()
            sides = {"bp": bid, "bs": 3, "bx": "V", "ap": ask, "as": 2, "ax": "V"}
            return 200, {"quotes": {"XYZ": {"t": _stamp(venue.now), **sides, "c": ["R"], "z": "C"}}}
        if route == ASSET:
            if (symbol := arguments["symbol_or_asset_id"]) != "XYZ":
                return 404, {"code": 40410000, "message": f"asset not found for {symbol}"}
            names = {"id": _uuid("XYZ"), "class": "us_equity", "exchange": "NASDAQ", "symbol": "XYZ", "name": "XYZ"}
            flags = dict.fromkeys(("tradable", "marginable", "shortable", "fractionable"), True)
            return 200, names | flags | {"status": "active"} | self.asset
        if route == SNAPSHOTS:
            day = {"t": _stamp(venue.opens.replace(hour=0, minute=0)), "v": self.volume(venue), "n": 9}
            return 200, {"XYZ": {"dailyBar": day | dict.fromkeys(("o", "h", "l", "c", "vw"), 50)}}
        if route == POSITIONS:
            return 200, [self._position()] if venue.position else []
        if route == BARS:
            return 200, _bars(arguments)
        if route == SUBMIT:
            if arguments["client_order_id"] in venue.orders:
                return 422, {"code": 40010001, "message": "client_order_id must be unique"}
            try:
                quantity = Decimal(str(arguments["qty"]))
                terms = (arguments["side"], quantity, arguments.get("limit_price"))
                return 200, _order(venue.accept(arguments["client_order_id"], *terms))
            except ChildRejected as rejection:
                return 403, {"code": 40310000, "message": str(rejection)}
        for key, order in venue.orders.items():
            if route == FIND and key == arguments["client_order_id"]:
                return 200, _order(order)
            if route == CANCEL and _uuid(key) == arguments["order_id"]:
                return (204, "") if venue.cancel(key) else (422, {"code": 42210000, "message": "not cancelable"})
        return 404, {"code": 40410000, "message": "order not found"}

    def _position(self):
        figures = (
            "avg_entry_price market_value cost_basis unrealized_pl unrealized_plpc unrealized_intraday_pl "
            "unrealized_intraday_plpc current_price lastday_price change_today"
        )
        held = self.venue.position
        return dict.fromkeys(figures.split(), "50") | {
            "asset_id": _uuid("XYZ"),
            "symbol": "XYZ",
            "exchange": "NASDAQ",
            "asset_class": "us_equity",
            "asset_marginable": True,
            "qty": str(held),
            "qty_available": str(held),
            "side": "long" if held > 0 else "short",
        }


def _uuid(name):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))


def _stamp(time):
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}123Z"


def _order(order):
    return {
        "id": _uuid(order.id),
        "client_order_id": order.id,
        **dict.fromkeys(("created_at", "submitted_at", "updated_at"), _stamp(order.time)),
        "asset_id": _uuid("XYZ"),
        "asset_class": "us_equity",
        "symbol": "XYZ",
        "notional": None,
        "qty": str(order.quantity),
        "filled_qty": str(order.filled),
        "filled_avg_price": order.price and repr(order.price),
        "order_class": "simple",
        "type": "limit" if order.limit else "market",
        "side": order.side,
        "time_in_force": "day",
        "status": order.status,
        "extended_hours": False,
    }


def _bars(arguments):
    """Half-hourly bars of weekdays from 09:30 to 16:00, for the symbols AAA and BBB."""
    start, end = (datetime.fromisoformat(arguments[key]) for key in ("start", "end"))
    steps = [start + timedelta(minutes=30 * step) for step in range((end - start) // timedelta(minutes=30) + 1)]
    local = [time.astimezone(NEW_YORK) for time in steps]
    times = [time for time in local if time.weekday() < 5 and "09:30" <= f"{time:%H:%M}" < "16:00"]
    rows = [(symbol, time) for symbol in arguments["symbols"].split(",") if symbol in ("AAA", "BBB") for time in times]
    first, bars = int(arguments.get("page_token", 0)), {}
    for symbol, time in rows[first : first + _PAGE]:
        price = 100 + time.day / 10 + time.hour / 100
        bar = {"o": price, "h": price + 1, "l": price - 1, "c": price + 0.5, "v": 1000, "n": 10, "vw": price}
        bars.setdefault(symbol, []).append({"t": f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z", **bar})
    return {"bars": bars, "next_page_token": str(first + _PAGE) if first + _PAGE < len(rows) else None}


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        fake, url = self.server.fake, urlsplit(self.path)
        route, arguments = f"{self.command} {url.path}", dict(parse_qsl(url.query))
        if self.command == "POST":
            arguments = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        elif self.command == "DELETE":
            route, arguments = CANCEL, {"order_id": url.path.removeprefix("/v2/orders/")}
        elif url.path.startswith("/v2/assets/"):
            route, arguments = ASSET, {"symbol_or_asset_id": url.path.removeprefix("/v2/assets/")}
        reply = fake.handle(route, arguments, self.headers)
        with suppress(OSError):  # the client may be dead
            self._send(reply, fake.stopping)

    def _send(self, reply, stopping):
        if reply.status == "hang":
            stopping.wait()
        elif reply.status == "trickle":
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 100000\r\n\r\n")
            while not stopping.wait(0.05):
                self.wfile.write(b" ")
        elif reply.status != "drop":
            body = (reply.body if isinstance(reply.body, str) else json.dumps(reply.body)).encode()
            self.send_response(reply.status)
            for header in (("Content-Length", str(len(body))), *reply.headers):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

    do_GET = do_POST = do_DELETE = _serve

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    fake = FakeAlpaca()
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.fake, fake.url = fake, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield fake
        finally:
            fake.stopping.set()
            server.shutdown()


def with_keys(monkeypatch):
    """The body of a fixture that serves a fake and sets the keys that it accepts."""
    pytest.importorskip("alpaca", reason="needs the 'alpaca' extra")
    for name, value in KEYS.items():
        monkeypatch.setenv(name, value)
    with serving() as fake:
        yield fake
