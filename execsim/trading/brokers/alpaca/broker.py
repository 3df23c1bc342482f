"""Alpaca's paper account, through alpaca-py."""

import math
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any
from urllib.parse import quote as escape
from zoneinfo import ZoneInfo

from execsim.errors import InputError, import_extra
from execsim.trading.brokers.alpaca.connection import AlpacaConnection, AlpacaRefusal, check_feed
from execsim.trading.brokers.base import Abilities, Broker, BrokerSettings, BrokerUnavailable, ChildRejected, Clock
from execsim.trading.order.messages import ZERO, Child, ChildReport, Instrument, Quote, ReportedState, Volume

NEW_YORK = ZoneInfo("America/New_York")
TIMEOUT = 5.0
_CLOCK_AGE = 5.0
_STOCK = Instrument(ticks=((0, 0.0001), (1, 0.01)), multiplier=1, currency="USD", short_lot=Decimal(1))
_DAY, _OTHER_CLOCK = timedelta(days=1), timedelta(minutes=1)
# Any other status, known or not, may still trade. A day order that is done for the day does not come back.
_ENDINGS: dict[str, ReportedState] = {
    **dict.fromkeys(("filled", "canceled", "expired", "done_for_day", "calculated"), "closed"),
    "rejected": "rejected",
    "replaced": "replaced",
}


class AlpacaBroker(Broker):
    """Day orders for US stocks, followed by polling."""

    abilities = Abilities(limit_orders=True, requests_per_minute=200)

    def __init__(self, settings: BrokerSettings) -> None:
        if settings.speed is not None:
            raise InputError("Alpaca runs in real time. Drop --speed.")
        self._feed = check_feed(settings.feed or "iex")
        self._connection = AlpacaConnection(settings.url, TIMEOUT)
        self._data_requests = import_extra("alpaca.data.requests", "alpaca")
        self._reading: tuple[Clock, float] | None = None
        self._stamp: datetime | None = None
        self._stands_still = False
        self._quotes_by_our_clock = None if self._connection.is_loopback else False
        self._broker_ids: dict[str, str] = {}

    def clock(self) -> Clock:
        running = self._running_clock()
        if running and self._reading and time.monotonic() - self._reading[1] < _CLOCK_AGE:
            turns = running.next_close if running.is_open else running.next_open
            if running.now < turns:
                return running
        with self._connection.reading():
            reply = self._connection.trading.get_clock()
            now, opens, closes = (_time(reply[key]) for key in ("timestamp", "next_open", "next_close"))
            is_open = reply["is_open"] is True
        running = self._running_clock()
        self._stands_still, self._stamp = now == self._stamp, now
        if is_open and closes <= now and not (running and running.next_close == closes):
            closes += ((now - closes) // _DAY + 1) * _DAY  # open after a close that we never saw coming
        now = max(now, running.now) if running else now  # a slow reply must not set the clock back
        self._reading = Clock(now, is_open and now < closes, opens, closes), time.monotonic()
        return self._reading[0]

    def quote(self, symbol: str) -> Quote | None:
        request = self._data_requests.StockLatestQuoteRequest(symbol_or_symbols=symbol.upper(), feed=self._feed)
        try:
            with self._connection.reading():
                if not (latest := self._connection.data.get_stock_latest_quote(request).get(symbol.upper())):
                    return None
                bid, ask = float(latest.get("bp") or 0), float(latest.get("ap") or 0)
                return Quote(self._quote_time(_time(latest["t"])), bid, ask)
        except AlpacaRefusal as refusal:
            if refusal.explained and refusal.status in (400, 422):
                raise InputError(f"{refusal} when asked for a quote of {symbol}. Check order.symbol.") from None
            raise

    def describe_instrument(self, symbol: str) -> Instrument:
        try:
            with self._connection.reading():
                asset = self._connection.trading.get(f"/assets/{escape(symbol.upper(), safe='')}")
                tradable = asset["tradable"] and asset.get("class", "us_equity") == "us_equity"
        except AlpacaRefusal as refusal:
            if refusal.status not in (404, 422):
                raise
            if "asset" in refusal.said.lower():
                raise InputError(f"Alpaca does not know {symbol}. Check order.symbol.") from None
            return _STOCK  # a loopback server may serve no assets; the first quote then checks the symbol
        if not tradable:
            raise InputError(f"{symbol} is not a US stock that Alpaca trades now. Check order.symbol.")
        whole_only = asset.get("fractionable") is False
        return replace(_STOCK, lot=Decimal(1) if whole_only else None, shortable=asset.get("shortable") is not False)

    def market_volume(self, symbol: str) -> Volume | None:
        request = self._data_requests.StockSnapshotRequest(symbol_or_symbols=symbol.upper(), feed=self._feed)
        with self._connection.reading():
            snapshots = self._connection.data.get_stock_snapshot(request)
            if not (day := (snapshots.get(symbol.upper()) or {}).get("dailyBar")):
                return None
            now = self.clock().now
            total = float(abs(_number(day["v"]))) if _time(day["t"]) + _DAY > now else 0.0  # or it is yesterday's
        return Volume(now, total, self._feed == "sip", self._feed.upper())

    def position(self, symbol: str) -> Decimal:
        with self._connection.reading():
            positions = self._connection.trading.get_all_positions()
            if not isinstance(positions, list):
                raise TypeError
            for position in positions:
                if position["symbol"] == symbol.upper():
                    held, free = _number(position["qty"]), position.get("qty_available")
                    if held < 0 or position.get("side") == "short":
                        return -abs(held)
                    return held if free is None else _number(free)
        return ZERO

    def submit(self, child: Child) -> ChildReport:
        requests = import_extra("alpaca.trading.requests", "alpaca")
        terms = {"symbol": child.symbol.upper(), "qty": float(child.quantity), "side": child.side}
        terms |= {"time_in_force": "day", "client_order_id": child.id}
        if child.limit:
            request = requests.LimitOrderRequest(**terms, limit_price=child.limit)
        else:
            request = requests.MarketOrderRequest(**terms)
        try:
            with self._connection.reading():
                return self._report(child.id, self._connection.trading.submit_order(request))
        except AlpacaRefusal as refusal:
            if refusal.status not in (400, 403, 422) and not (refusal.explained and refusal.status in (404, 409)):
                raise
            if "client_order_id" not in refusal.said:
                raise ChildRejected(refusal.said or str(refusal)) from None
            if known := self.find(child.id):  # "client_order_id must be unique"
                return known
            raise

    def find(self, child_id: str) -> ChildReport | None:
        try:
            with self._connection.reading():
                return self._report(child_id, self._connection.trading.get_order_by_client_id(child_id))
        except AlpacaRefusal as refusal:
            if refusal.status == 404 or (refusal.status == 422 and "not found" in refusal.said):
                return None
            raise

    def cancel(self, child_id: str) -> None:
        if child_id not in self._broker_ids and self.find(child_id) is None:
            return
        try:
            with self._connection.reading():
                self._connection.trading.delete(f"/orders/{escape(self._broker_ids[child_id], safe='')}")
        except AlpacaRefusal as refusal:
            if refusal.status not in (404, 422):
                raise

    def close(self) -> None:
        self._connection.close()

    def _running_clock(self) -> Clock | None:
        if self._reading is None:
            return None
        clock, read_at = self._reading
        now = clock.now.astimezone(UTC) + timedelta(seconds=time.monotonic() - read_at)
        return replace(clock, now=now.astimezone(NEW_YORK))

    def _quote_time(self, stamp: datetime) -> datetime:
        """Keep a quote's age where a loopback server's clock stands still, or is not the one that stamps its quotes."""
        running, ours = self._running_clock(), datetime.now(UTC)
        if running is None or self._stamp is None:
            return stamp
        if self._quotes_by_our_clock is None:  # settled once, so that a quote that grows old cannot change sides
            nearer = abs(stamp - ours) + _OTHER_CLOCK < abs(stamp - running.now)
            self._quotes_by_our_clock = nearer and stamp <= ours + _OTHER_CLOCK  # ours makes no future stamps
        if self._quotes_by_our_clock:
            return running.now - (ours - stamp)
        if self._stands_still and self._connection.is_loopback:
            return running.now - (self._stamp - stamp)
        return stamp

    def _report(self, child_id: str, order: dict[str, Any]) -> ChildReport:
        if order.get("client_order_id", child_id) != child_id:
            raise BrokerUnavailable(f"Alpaca answered about another order than {child_id}")
        self._broker_ids[child_id] = str(order["id"])
        status, quantity = str(order.get("status")).lower(), _number(order["qty"])
        state = _ENDINGS.get(status, "open")
        filled, price = _number(order.get("filled_qty") or 0), float(order.get("filled_avg_price") or 0)
        priced = 0 < price < math.inf
        if filled < 0 or (state != "open" and filled and not priced) or (status == "filled" and filled < quantity):
            raise BrokerUnavailable(f"Alpaca's report of {child_id} lacks some of its fills")
        return ChildReport(quantity, filled if priced else ZERO, price if priced else None, state)


def _time(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).astimezone(NEW_YORK)


def _number(value: object) -> Decimal:
    number = Decimal(str(value))
    if not number.is_finite():
        raise ValueError
    return number
