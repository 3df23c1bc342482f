"""A test of what exactly-once trading relies on, for an adapter's author to run on a paper account."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

from execsim.errors import ExecsimError
from execsim.trading.brokers.base import Broker, BrokerUnavailable
from execsim.trading.order.messages import Child, ChildReport, Instrument, Quantity
from execsim.trading.order.working_order import new_order_id

_POLLS, _POLL_SECONDS = 120, 0.25
_AWAY = 0.02  # far enough from the market not to fill, and near enough to pass a price band


def check_broker(broker: Broker, symbol: str, quantity: Quantity = 1) -> None:
    """Buy `quantity`, or a lot, and sell it again in an open market. Raise `ExecsimError` at a broken promise."""
    clock = broker.clock()
    _require(all(time.tzinfo for time in (clock.now, clock.next_open, clock.next_close)), "times must have a zone")
    _require(clock.is_open, "the market must be open for this check")
    _require(clock.next_close > clock.now, "next_close must lie ahead")
    broker.wait(_POLL_SECONDS)
    _require(broker.clock().now > clock.now, "the clock must move on during wait")
    quote = broker.quote(symbol)
    _require(quote and quote.time.tzinfo and 0 < quote.bid <= quote.ask, "quote must give a zoned time, bid and ask")
    assert quote
    held, size, order_id = broker.position(symbol), Decimal(str(quantity)), new_order_id()
    _require(isinstance(held, Decimal), "position must return a Decimal")
    instrument, volume = broker.describe_instrument(symbol), broker.market_volume(symbol)
    size = max(size, instrument.lot or size)
    buy, sell = (
        Child(f"{order_id}-{number}", symbol, side, size, number, clock.now, quote.mid)
        for number, side in enumerate(("buy", "sell"), 1)
    )
    if broker.abilities.limit_orders:
        _check_limit_rests(broker, replace(buy, id=f"{order_id}-3"), instrument)
        sell = replace(sell, limit=instrument.on_tick(quote.bid * (1 - _AWAY), up=True))
    for child, change in ((buy, size), (sell, Decimal(0))):
        _check_child(broker, replace(child, time=broker.clock().now))
        _require(_position_reaches(broker, symbol, held + change), f"a {child.side} must move the position once")
    if volume and (later := broker.market_volume(symbol)):
        _require(volume.time.tzinfo and 0 <= volume.total <= later.total, "volume must be a running total, zoned")


def _position_reaches(broker: Broker, symbol: str, wanted: Decimal) -> bool:
    for _ in range(_POLLS // 6):  # it may lag the fill
        if broker.position(symbol) == wanted:
            return True
        broker.wait(_POLL_SECONDS)
    return False


def _check_limit_rests(broker: Broker, child: Child, instrument: Instrument) -> None:
    broker.submit(replace(child, limit=instrument.on_tick(child.mid * (1 - _AWAY), up=False)))
    broker.wait(4 * _POLL_SECONDS)
    broker.cancel(child.id)
    _require(not _closed_report(broker, child.id).filled, "a buy with a limit far under the market must not fill")


def _check_child(broker: Broker, child: Child) -> None:
    unique_ids = broker.abilities.unique_ids
    _require(broker.find(child.id) is None, "find must return None for an id that was never sent")
    _require(broker.submit(child).quantity == child.quantity, "submit must report the child's quantity")
    if unique_ids:
        with suppress(BrokerUnavailable):
            again = broker.submit(replace(child, quantity=2 * child.quantity))
            _require(again.quantity == child.quantity, "submit must answer a known id with the order that has it")
    final = _closed_report(broker, child.id)
    _require(isinstance(final.filled, Decimal) and final.filled == child.quantity, "filled must be the Decimal total")
    _require(final.price and abs(final.price / child.mid - 1) < 0.2, "price must be the average price of a share")
    broker.cancel(child.id)
    if unique_ids:
        with suppress(BrokerUnavailable):
            broker.submit(child)
    broker.wait(_POLL_SECONDS)
    _require(broker.find(child.id) == final, "a closed child must stay as it is, when cancelled or sent again")


def _closed_report(broker: Broker, child_id: str) -> ChildReport:
    filled, revision = Decimal(0), 0
    for _ in range(_POLLS):
        report = broker.find(child_id)
        _require(report, "find must return a child that was sent")
        assert report
        least = 0 if report.revision > revision else filled
        _require(least <= report.filled <= report.quantity, "filled must be a running total")
        if report.state != "open":
            _require(report.state == "closed", f"a small order must fill or be cancelled, but was {report.state}")
            return report
        filled, revision = report.filled, report.revision
        broker.wait(_POLL_SECONDS)
    raise ExecsimError("The broker does not conform: a small order must be reported closed within 30s.")


def _require(holds: object, promise: str) -> None:
    if not holds:
        raise ExecsimError(f"The broker does not conform: {promise}.")
