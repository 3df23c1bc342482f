"""IB's stream of quotes and volume for one contract."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from execsim.errors import InputError
from execsim.trading.brokers.ib.connection import IbConnection, clean
from execsim.trading.brokers.ib.contracts import Listing
from execsim.trading.order.messages import Quote, Volume

_BID, _ASK, _VOLUME, _AVERAGE_VOLUME, _HALTED = 1, 2, 8, 21, 49
_DELAYED_TICKS = {66: _BID, 67: _ASK, 74: _VOLUME, 90: _HALTED}
_WITH_AVERAGE_VOLUME = "165"
_NOT_SUBSCRIBED = (354, 10089, 10168, 10186, 10197)
_QUIET, _MOMENT = timedelta(seconds=2), 0.5


@dataclass
class _Subscription:
    listing: Listing
    id: int
    time: datetime
    """Of the last tick."""
    ticks: dict[int, float] = field(default_factory=dict)
    delayed: bool = False
    refusal: str = ""

    @property
    def has_quote(self) -> bool:
        return _BID in self.ticks and _ASK in self.ticks


class QuoteStream:
    """IB sends only changes, so silence may be a quiet market or a dead stream. Subscribing again tells which."""

    def __init__(self, now: Callable[[], datetime]) -> None:
        self._now = now
        self._current: _Subscription | None = None
        self._connection: IbConnection | None = None
        self._has_quoted, self._expects_volume = False, True
        self._volume_unit: int | None = None

    def quote(self, connection: IbConnection, listing: Listing) -> Quote | None:
        current = self._refresh(connection, listing)
        with connection.lock:
            if not current.has_quote:
                return None
            ticks, time = current.ticks, current.time.astimezone(listing.zone)
            return Quote(time, ticks[_BID], ticks[_ASK], ticks.get(_HALTED, 0) > 0, current.delayed)

    def volume(self, connection: IbConnection, listing: Listing, daily_volume: float) -> Volume | None:
        current = self._refresh(connection, listing)
        if self._expects_volume:  # it may come just after the quote
            self._expects_volume = connection.wait_for(lambda: _VOLUME in current.ticks, _MOMENT)
        if current.delayed or (total := current.ticks.get(_VOLUME, -1)) < 0:
            return None
        if self._volume_unit is None:
            # A setting that the API cannot read counts US stocks in lots of 100. The usual volume gives it away.
            told = listing.is_us_stock and connection.wait_for(lambda: _AVERAGE_VOLUME in current.ticks, _MOMENT)
            self._volume_unit = 100 if told and 0 < 10 * current.ticks[_AVERAGE_VOLUME] < daily_volume else 1
        source = "IB" if self._volume_unit == 1 else "IB, read as lots of 100"
        return Volume(current.time.astimezone(listing.zone), total * self._volume_unit, True, source)

    def _refresh(self, connection: IbConnection, listing: Listing) -> _Subscription:
        old = self._current if connection is self._connection else None
        was_halted = self._current and self._current.ticks.get(_HALTED, 0) > 0  # a halt may end unannounced
        is_fresh = old and old.has_quote and self._now() < old.time + _QUIET
        if old and is_fresh and old.listing.id == listing.id and not was_halted:
            return old
        if old:
            connection.send("cancelMktData", old.id)
        new = _Subscription(listing, connection.new_id(), self._now())
        self._current, self._connection = new, connection
        extras = _WITH_AVERAGE_VOLUME if listing.is_us_stock else ""
        connection.send("reqMktData", new.id, listing.contract, extras, False, False, [])
        if connection.wait_for(lambda: new.has_quote):
            self._has_quoted = True
            if was_halted:
                connection.wait_for(lambda: _HALTED in new.ticks, _MOMENT)
        elif new.refusal and not self._has_quoted:
            raise InputError(f"IB gives no quotes of {listing.details.contract.symbol}: {new.refusal}")
        return new

    def _tick(self, request_id: int, kind: int, value: float) -> None:
        if (current := self._current) and current.id == request_id:
            current.ticks[_DELAYED_TICKS.get(kind, kind)] = value
            current.delayed |= kind in _DELAYED_TICKS
            current.time = self._now()

    # The gateway's messages.

    tickSize = tickGeneric = _tick

    def priceSizeTick(self, request_id: int, kind: int, price: float, size: float) -> None:
        self._tick(request_id, kind, max(price, 0.0))  # -1 is none

    def marketDataType(self, request_id: int, kind: int) -> None:
        if (current := self._current) and current.id == request_id:
            current.delayed = kind != 1

    def error(self, request_id: int, code: int, said: str, *_: object) -> None:
        if (current := self._current) and current.id == request_id and code in _NOT_SUBSCRIBED:
            current.refusal = clean(said)
