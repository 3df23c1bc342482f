"""From an order's symbol to one of IB's contracts, with its lot, ticks and hours."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from execsim.errors import ExecsimError, InputError, import_extra
from execsim.model.order import exact
from execsim.trading.brokers.base import BrokerUnavailable, Clock
from execsim.trading.brokers.ib.connection import IbConnection, IbRefusal, Unanswered, clean
from execsim.trading.order.messages import Instrument, plain

_SYMBOL = re.compile(
    r"\#(?P<id>[1-9][0-9]{0,9})"
    r"|(?P<name>[A-Z0-9][A-Z0-9 .&/_-]*?) *(@(?P<exchange>[A-Z0-9._]+))?"
    r"(:(?P<currency>[A-Z]{3}))?(:(?P<expiry>[0-9]{6}|[0-9]{8}))?"
)
_SESSION = re.compile(r"(?:(\d{8}):)?(\d{4})-(?:(\d{8}):)?(\d{4})")
_FORMS = "Write a stock like AAPL@NASDAQ or 7203@TSEJ, a future like ES@CME:202703 or ESH7, or IB's id like #265598."
_NO_SUCH_CONTRACT = (200, 321)
_SEARCH_SECONDS, _MOST_SHOWN = 30.0, 12
_SECOND = timedelta(seconds=1)


@dataclass(frozen=True)
class Listing:
    """A contract on the exchange that its orders go to. `details` is ib_async's `ContractDetails`."""

    details: Any

    @property
    def id(self) -> int:
        return int(self.details.contract.conId)

    @property
    def is_future(self) -> bool:
        return bool(self.details.contract.secType == "FUT")

    @property
    def is_us_stock(self) -> bool:
        in_us = self.zone.key.startswith(("US/", "America/", "EST"))
        return in_us and not self.is_future and self.details.contract.currency == "USD"

    @property
    def home(self) -> str:
        return str(self.details.contract.primaryExchange or self.details.contract.exchange)

    @property
    def route(self) -> str:
        smart = not self.is_future and "SMART" in self.details.validExchanges.split(",")
        return "SMART" if smart else str(self.details.contract.exchange)

    @property
    def contract(self) -> Any:
        """As requests name it."""
        known = self.details.contract
        names = ("conId", "symbol", "secType", "currency", "includeExpired")
        return type(known)(exchange=self.route, **{name: getattr(known, name) for name in names})

    @cached_property
    def zone(self) -> ZoneInfo:
        try:
            return ZoneInfo(self.details.timeZoneId)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ExecsimError(f"IB gives hours in an unknown time zone, '{clean(self.details.timeZoneId)}'.") from None

    @cached_property
    def sessions(self) -> list[tuple[datetime, datetime]]:
        """The coming days' trading: a stock's regular hours, and all of a future's."""
        sessions = []
        for day in ((not self.is_future and self.details.liquidHours) or self.details.tradingHours).split(";"):
            for first, opens, last, closes in _SESSION.findall(day):
                start, end = self._time(first or day[:8], opens), self._time(last or day[:8], closes)
                sessions.append((start - timedelta(days=start >= end), end))  # without a second date, it ends that day
        return sorted(sessions)

    def clock(self, now: datetime) -> Clock:
        now = now.astimezone(self.zone)
        ahead = [session for session in self.sessions if now < session[1]]
        if not ahead:
            past = now - timedelta(days=1)
            return Clock(now, False, past, past)
        # Sessions that end on one date are one trading day: a morning and an afternoon, or a night and a day.
        close = max(end for _, end in ahead if (end - _SECOND).date() == (ahead[0][1] - _SECOND).date())
        return Clock(now, ahead[0][0] <= now, next((start for start, _ in ahead if start > now), close), close)

    def describe(self, connection: IbConnection) -> Instrument:
        details = self.details
        # IB gives a future's multiplier for prices in whole currency, but quotes some in cents.
        multiplier = float(details.contract.multiplier or 1) / (details.priceMagnifier or 1) if self.is_future else None
        step = exact(details.sizeIncrement) if details.sizeIncrement < 1e9 else Decimal(1)  # unset is a huge number
        lot = plain(max(step, Decimal(1)))  # the API takes no fraction of a share
        return Instrument(lot, self._ticks(connection), multiplier, details.contract.currency)

    def _ticks(self, connection: IbConnection) -> tuple[tuple[float, float], ...]:
        rules = dict(zip(self.details.validExchanges.split(","), self.details.marketRuleIds.split(","), strict=False))
        if rule := rules.get(self.route):
            with suppress(Unanswered):  # IB lacks some rules; a limit that is then off its tick is refused
                [(_, steps)] = connection.ask("reqMarketRule", int(rule), item="marketRule", end="marketRule")
                if ticks := sorted((step.lowEdge, step.increment) for step in steps if step.increment > 0):
                    return tuple(ticks)
        return ((0.0, self.details.minTick or 0.01),)

    def _time(self, day: str, clock: str) -> datetime:
        midnight = datetime.strptime(day, "%Y%m%d").replace(tzinfo=self.zone)
        return midnight + timedelta(hours=int(clock[:2]), minutes=int(clock[2:]))


def parse_symbol(symbol: str) -> dict[str, str]:
    match = _SYMBOL.fullmatch(symbol.strip().upper())
    if not match:
        raise InputError(f"'{clean(symbol)}' does not name one of IB's contracts. {_FORMS}")
    return match.groupdict("")


def find_listing(connection: IbConnection, symbol: str, *, expired: bool = False) -> Listing:
    """Return the one stock or future that a symbol names, or raise `InputError` with the candidates."""
    wanted = parse_symbol(symbol)
    name, exchange, currency, expiry = (wanted[key] for key in ("name", "exchange", "currency", "expiry"))
    queries: list[dict[str, object]] = [{"conId": int(wanted["id"])}] if wanted["id"] else []
    if name:
        future = {"secType": "FUT", "includeExpired": expired}
        queries.append(future | {"symbol": name, "lastTradeDateOrContractMonth": expiry})
        if not expiry:
            queries += [future | {"localSymbol": name}, {"secType": "STK", "symbol": name}]
    rows = [row for query in queries for row in _search(connection, query)]
    # IB gives a row for each exchange that trades a contract. The hours wanted are those of the route.
    rows.sort(key=lambda row: row.details.contract.exchange == row.home)
    rows.sort(key=lambda row: row.details.contract.exchange == "SMART" == row.route)
    known = list({row.id: row for row in rows}.values())
    found = [row for row in known if currency in ("", row.details.contract.currency)]
    if exchange:
        at_home = [row for row in found if row.home == exchange]
        found = at_home or [row for row in found if exchange in row.details.validExchanges.split(",")]
    if len(found) == 1:
        found[0].details.contract.includeExpired = expired and found[0].is_future
        return found[0]
    if found:
        raise InputError(f"'{symbol}' could be any of {len(found)} contracts at IB. Name one:{_choices(found)}")
    choices = _choices(known) if known else _similar(connection, name)
    raise InputError(f"IB has no stock or future '{symbol}'. " + (f"It has:{choices}" if choices else _FORMS))


def _search(connection: IbConnection, query: dict[str, object]) -> list[Listing]:
    contract = import_extra("ib_async", "ib").Contract(**query)
    try:
        rows = connection.ask(
            "reqContractDetails", contract, item="contractDetails", numbered=True, seconds=_SEARCH_SECONDS
        )
    except IbRefusal as refusal:
        if refusal.code not in _NO_SUCH_CONTRACT:
            raise
        return []
    return [Listing(details) for _, details in rows if details.contract.secType in ("STK", "FUT")]


def _choices(listings: list[Listing]) -> str:
    """Show each by a symbol that names it alone: stocks first, then futures by their expiry."""
    listings = sorted(listings, key=lambda row: (row.details.contract.lastTradeDateOrContractMonth, row.home))
    names = [_name(row.details.contract, row.home) for row in listings]
    lines = [
        _line(name if names.count(name) == 1 else f"#{row.id}", row.details.contract, row.details.longName)
        for name, row in zip(names, listings, strict=True)
    ]
    more = f"\n  and {len(lines) - _MOST_SHOWN} more" if len(lines) > _MOST_SHOWN else ""
    return "".join(lines[:_MOST_SHOWN]) + more


def _similar(connection: IbConnection, name: str) -> str:
    with suppress(BrokerUnavailable):
        if pattern := re.sub(r"[./-]", " ", name):
            ask = connection.ask
            [(_, rows)] = ask("reqMatchingSymbols", pattern, item="symbolSamples", end="symbolSamples", numbered=True)
            stocks = [row.contract for row in rows if row.contract.secType == "STK"][:_MOST_SHOWN]
            return "".join(_line(_name(stock, stock.primaryExchange), stock, stock.description) for stock in stocks)
    return ""


def _name(contract: Any, exchange: str) -> str:
    expiry = contract.lastTradeDateOrContractMonth
    return f"{contract.symbol}@{exchange}" + (f":{expiry}" if expiry else "")


def _line(name: str, contract: Any, title: str) -> str:
    kind = f"future {contract.localSymbol}, multiplier {contract.multiplier}" if contract.secType == "FUT" else "stock"
    return f"\n  {clean(name)}  ({clean(', '.join(filter(None, (title, kind, contract.currency))))})"
