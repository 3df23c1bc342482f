"""One socket to TWS or IB Gateway, on a paper account, with a time limit on every request.

It uses ib_async's `Client`, which speaks the protocol, and not its `IB`, whose picture of an order is a guess: it
calls a live order cancelled on notice 10349 and counts a corrected execution twice.
"""

import asyncio
import logging
import re
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from functools import partial
from types import SimpleNamespace
from typing import Any

from execsim.errors import ExecsimError, InputError, import_extra
from execsim.trading.brokers.base import BrokerUnavailable

Address = tuple[str, int]
PAPER_ADDRESSES = (("127.0.0.1", 4002), ("127.0.0.1", 7497))  # IB Gateway's, then TWS's
TIMEOUT = 5.0
WARNINGS = range(2100, 2200)
_LIVE_OR_ELSE_DELAYED = 3
_ID_IN_USE, _CUT_OFF, _RESTORED = 326, (1100, 2110), (1101, 1102)
_INVALID, _DATA_NOTICES = 321, (165, 10167)
_ORDER_MESSAGES = ("3", "5", "11", "61", "101")  # status, open order, execution, position, completed order

logging.getLogger("ib_async").addHandler(logging.NullHandler())  # its troubles are raised here, not printed there


class _NothingListens(Exception):
    pass


class Unanswered(BrokerUnavailable):
    """The gateway is there, but let a request's time run out."""


class IbRefusal(BrokerUnavailable):
    """IB answered a request with an error."""

    def __init__(self, code: int, said: str) -> None:
        super().__init__(f"IB answered {code} ({said})")
        self.code, self.said = code, said


def parse_addresses(url: str | None) -> Sequence[Address]:
    if url is None:
        return PAPER_ADDRESSES
    match = re.fullmatch(r"(?:tcp://)?(?:\[([0-9a-fA-F:]+)\]|([\w.-]+)):([0-9]{1,5})", url.strip())
    if not match or not 0 < int(match[3]) < 65536:  # the address is not repeated, as it may hold a password
        raise InputError("For IB, --broker-url is the HOST:PORT of TWS or IB Gateway, such as 127.0.0.1:4002.")
    return ((match[1] or match[2], int(match[3])),)


def connect(
    addresses: Sequence[Address], client_id: int, old: "IbConnection | None", listeners: Sequence[object] = ()
) -> "IbConnection":
    """Connect to the first address at which something listens, or again to that of a closed, `old` connection."""
    for address in (old.address,) if old else addresses:
        with suppress(_NothingListens):
            return IbConnection(address, client_id, listeners)
    if old:
        raise BrokerUnavailable("the gateway has stopped listening; it may be restarting")
    where = " or ".join(f"{host}:{port}" for host, port in addresses)
    raise ExecsimError(
        f"Nothing is listening at {where}. Start TWS or IB Gateway, log in to a paper account, and tick "
        '"Enable ActiveX and Socket Clients" under API > Settings. For another port, give --broker-url HOST:PORT.'
    )


def clean(text: str) -> str:
    """Make a gateway's words fit to show: short and on one line."""
    return "".join(letter for letter in " ".join(text.replace("<br>", " ").split()) if letter.isprintable())[:300]


@dataclass
class _PendingRequest:
    id: int | None
    item: str
    end: str
    answers: list[tuple[Any, ...]] = field(default_factory=list)
    done: bool = False
    refusal: IbRefusal | None = None

    def take(self, name: str, arguments: tuple[Any, ...]) -> None:
        if not self.done and (self.id is None or (self.id,) == arguments[:1]):
            if name == self.item:
                self.answers.append(arguments)
            self.done = name == self.end

    def is_refused_by(self, request_id: int, code: int) -> bool:
        if self.id is None:
            return (request_id, code) == (-1, _INVALID)  # as in read-only mode
        return request_id == self.id and code not in WARNINGS and code not in _DATA_NOTICES


class _Wrapper:
    """Takes the place of ib_async's `Wrapper`, and passes on each message by its name."""

    ib, defaultTimezone = SimpleNamespace(TimezoneTWS=""), UTC  # its decoder reads these

    def __init__(self, receive: Callable[..., None]) -> None:
        self._receive = receive

    def __getattr__(self, name: str) -> Callable[..., None]:
        return partial(self._receive, name)


class IbConnection:
    """Once broken it stays so: a late answer can then never be taken for that of another request.

    A thread of its own reads the socket, so that neither Ctrl-C nor a caller's event loop can lose a message. Each
    message goes to the listeners' methods of the same name as in IB's `EWrapper`, with `lock` held.
    """

    def __init__(self, address: Address, client_id: int, listeners: Sequence[object]) -> None:
        self.address, self.lock = address, threading.Condition()
        self.broken: str | None = None
        self.cut_off = False
        """Whether the gateway has lost IB's servers. What it says of orders is then out of date."""
        self.restorations = 0
        self._listeners, self._accounts = listeners, list[str]()
        self._request: _PendingRequest | None = None
        self._reached = False
        self._client = client = import_extra("ib_async", "ib").Client(_Wrapper(self._receive))
        client.decoder.interpret = self._interpret
        client.conn.disconnected += self._on_disconnect
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            asyncio.run_coroutine_threadsafe(self._open(client_id), self._loop)
            self._await_login()
            self.send("reqMarketDataType", _LIVE_OR_ELSE_DELAYED)
        except BaseException:
            self.close()
            raise

    @property
    def account(self) -> str:
        return min(self._accounts)

    def check(self) -> None:
        """Raise unless requests can be sent, and their answers believed."""
        if live := [account for account in self._accounts if not account.startswith("DU")]:
            raise InputError(
                f"execsim trades on paper only, and {clean(live[0])} at {self.address[0]}:{self.address[1]} is not a "
                "paper account (those begin with DU). Log TWS or IB Gateway in to a paper account."
            )
        if self.broken:
            raise BrokerUnavailable(self.broken)
        if self.cut_off:
            raise BrokerUnavailable("the gateway has lost its connection to IB's servers")

    def new_id(self) -> int:
        """Return an id for a request or an order. They share a sequence, as an error may name either."""
        with self.lock:
            self.check()
            try:
                return int(self._client.getReqId())
            except ConnectionError:
                raise BrokerUnavailable("the gateway closed the connection") from None

    def send(self, method: str, *arguments: object) -> None:
        def call() -> None:
            with suppress(ConnectionError):  # which `broken` tells
                getattr(self._client, method)(*arguments)

        self.check()
        self._loop.call_soon_threadsafe(call)

    def wait_for(self, happened: Callable[[], object], seconds: float | None = None) -> bool:
        with self.lock:
            self.lock.wait_for(lambda: self.broken or self.cut_off or happened(), seconds or TIMEOUT)
            if happened():
                return True
            self.check()
            return False

    def ask(
        self, method: str, *arguments: object, item: str, end: str = "", numbered: bool = False, seconds: float = 0
    ) -> list[tuple[Any, ...]]:
        """Send a request, and return the arguments of each `item` message up to `end`, by default "<item>End"."""
        self.check()
        request = self._request = _PendingRequest(self.new_id() if numbered else None, item, end or f"{item}End")
        try:
            self.send(method, *([request.id] if numbered else []), *arguments)
            if not self.wait_for(lambda: request.done, seconds):
                raise Unanswered(f"the gateway did not answer {method}")
        except BaseException:
            if not (numbered or self.cut_off):  # after an outage, each listing is asked for again
                self.close()
            raise
        if request.refusal:
            raise request.refusal
        return request.answers

    def close(self) -> None:
        if self._loop.is_closed():
            return
        self._break("the connection to the gateway was closed")
        asyncio.run_coroutine_threadsafe(self._shut(), self._loop)
        self._thread.join(TIMEOUT)
        if not self._thread.is_alive():
            self._loop.close()

    def _await_login(self) -> None:
        with self.lock:
            self.lock.wait_for(lambda: self.broken or (self._accounts and self._client.isReady()), TIMEOUT)
            if not (self._reached or self._client.conn.isConnected()):
                raise _NothingListens
            if not (self.broken or self._client.isReady()):
                self.broken = "the gateway does not answer; TWS may be asking you to accept the connection"

    async def _open(self, client_id: int) -> None:
        try:
            await self._client.connectAsync(*self.address, client_id, timeout=None)
        except (OSError, UnicodeError) as error:
            self._break(str(error))

    async def _shut(self) -> None:
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        if transport := self._client.conn.transport:
            transport.abort()
            self._client.conn.transport = None
        await asyncio.sleep(0)
        self._loop.stop()

    def _on_disconnect(self, _: str) -> None:
        self._reached = True
        self._break("the gateway closed the connection")

    def _break(self, reason: str) -> None:
        with self.lock:
            self.broken = self.broken or reason
            self.lock.notify_all()

    def _interpret(self, fields: list[str]) -> None:
        """ib_async would only log a message that it cannot read, and an order would then seem not to exist."""
        try:
            self._client.decoder.handlers[int(fields[0])](fields)
        except Exception as error:
            if fields[0] in _ORDER_MESSAGES:
                self._break(f"the gateway's message {fields[0]} could not be read ({type(error).__name__})")

    def _receive(self, name: str, *arguments: Any) -> None:
        with self.lock:
            if self.broken:
                return
            if name == "managedAccounts":
                self._accounts = [account for account in arguments[0].split(",") if account] or self._accounts
            elif name == "error":
                self._on_error(*arguments[:3])
            elif name == "openOrder":
                self._client.updateReqId(arguments[0] + 1)
            if self._request:
                self._request.take(name, arguments)
            for listener in self._listeners:
                if method := getattr(listener, name, None):
                    method(*arguments)
            self.lock.notify_all()

    def _on_error(self, request_id: int, code: int, said: str) -> None:
        request = self._request
        if code == _ID_IN_USE:
            self.broken = f"this order's client id, {self._client.clientId}, is in use at the gateway"
        elif code in _CUT_OFF:
            self.cut_off = True
        elif code in _RESTORED:
            self.cut_off, self.restorations = False, self.restorations + 1
        elif request and not request.done and request.is_refused_by(request_id, code):
            request.done, request.refusal = True, IbRefusal(code, clean(said))
