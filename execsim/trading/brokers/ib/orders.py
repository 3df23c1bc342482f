"""What IB has said of each child, pieced together from statuses, listings and executions."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from execsim.model.order import exact
from execsim.trading.brokers.ib.connection import WARNINGS, clean
from execsim.trading.order.messages import ZERO, ChildReport, plain

_ENDINGS = ("Filled", "Cancelled", "ApiCancelled")
_INACTIVE = "Inactive"  # rejected, or else held and able to come alive
_UNSET = 1e100
_REJECTED, _NOT_FOUND, _NOT_CANCELLABLE = 201, (135, 10147), (161, 10148)
_CANCELLED, _TIF_WAS_SET = 202, 10349
# Of the codes under 1000, only these leave a new order alive. Of higher ones too little is documented to say.
_NOTICES = (131, _CANCELLED, 399, 404, 481)


@dataclass
class OrderRecord:
    """One child. Executions are the truth of its fills; running totals show whether any is missing."""

    quantity: Decimal = ZERO
    order_id: int | None = None
    status: str = ""
    known: bool = False
    """Whether IB has ever acknowledged it."""
    listed: bool = False
    """Whether IB has called it open since the flag was cleared."""
    executed: bool = False
    """Whether IB has sent an execution of it since the flag was cleared."""
    watched: bool = False
    """Whether every message has come through since it was last known to be open."""
    refused: bool = False
    gone: bool = False
    """Whether IB found nothing to cancel."""
    ended: bool = False
    reason: str = ""
    totals: dict[Decimal, float] = field(default_factory=dict)
    """Running totals that IB has given, each with its average price, or 0."""
    stated: Decimal = ZERO
    """The total in the latest status or listing."""
    executions: dict[str, dict[int, Any]] = field(default_factory=dict)
    """The versions of each execution."""

    @property
    def seems_over(self) -> bool:
        stopped = self.status == _INACTIVE and (self.refused or self.gone or not self.listed)
        return stopped or self.status in _ENDINGS

    @property
    def has_every_execution(self) -> bool:
        largest = (max(exact(each.shares) for each in versions.values()) for versions in self.executions.values())
        return sum(largest, ZERO) >= max(self.totals, default=ZERO)

    def report(self) -> ChildReport:
        latest = [versions[max(versions)] for versions in self.executions.values()]
        filled = sum((exact(each.shares) for each in latest), ZERO)
        price = sum(each.shares * each.price for each in latest) / float(filled) if filled else None
        if not (self.has_every_execution or self._was_cut_unseen(filled)):
            total = max(self.totals)
            if self.totals[total] or self.ended:  # IB forgets executions at midnight, and their prices with them
                filled, price = total, self.totals[total] or None
        rejected = not filled and (self.refused or self.status == _INACTIVE)
        corrections = sum(max(max(versions) - 1, 0) for versions in self.executions.values())
        return ChildReport(
            plain(self.quantity or filled),
            plain(filled),
            price,
            "open" if not self.ended else "rejected" if rejected else "closed",
            self.reason if self.ended and filled < self.quantity else "",
            corrections if self.quantity or self.status else 0,  # of a forgotten order, one fill is not the total
        )

    def _was_cut_unseen(self, filled: Decimal) -> bool:
        """Whether the totals may count shares that a correction took from an execution whose original we lack."""
        from_the_first = any(each.cumQty <= each.shares for v in self.executions.values() for each in v.values())
        agreed = from_the_first or self.stated == filled
        return agreed and any(min(versions) > 1 for versions in self.executions.values())

    def note_total(self, filled: float, price: float) -> None:
        if 0 < filled < _UNSET:
            self.totals[exact(filled)] = price if 0 < price < _UNSET else self.totals.get(exact(filled), 0.0)


class OrderRecords:
    """The records by `orderRef`, which is the child's id. It outlives connections, and IB's own memory."""

    def __init__(self) -> None:
        self.records: dict[str, OrderRecord] = {}
        self._by_order_id: dict[int, OrderRecord] = {}
        self._changed: set[str] = set()
        self._amended: set[str] = set()

    def expect(self, child_id: str, order_id: int, quantity: Decimal) -> OrderRecord:
        record = self.records[child_id] = self._by_order_id[order_id] = OrderRecord(quantity, order_id, watched=True)
        return record

    def start_connection(self) -> None:
        """Forget order ids, which are given out again, and what IB never acknowledged: listings now tell of that."""
        self._by_order_id.clear()
        self.records = {key: record for key, record in self.records.items() if record.known}

    def note_gap(self) -> None:
        for record in self.records.values():
            record.watched = False

    def amendments(self) -> dict[str, ChildReport]:
        changed, self._changed = self._changed, set()
        return {key: self.records[key].report() for key in sorted(changed | self._amended)}

    def _heard_of(self, child_id: str) -> OrderRecord:
        record = self.records.setdefault(child_id, OrderRecord())
        record.known = True
        return record

    # The gateway's messages.

    def openOrder(self, order_id: int, _: object, order: Any, state: Any) -> None:
        record = self._by_order_id[order_id] = self._heard_of(order.orderRef)
        record.order_id, record.quantity = order_id, record.quantity or exact(order.totalQuantity)
        record.status, record.listed, record.watched = state.status, True, True

    def orderStatus(self, order_id: int, status: str, filled: float, _: float, price: float, *__: object) -> None:
        if record := self._by_order_id.get(order_id):
            record.known, record.status = True, status
            record.listed |= status not in (*_ENDINGS, _INACTIVE)
            record.stated = exact(filled)
            record.note_total(filled, price)

    def completedOrder(self, _: object, order: Any, state: Any) -> None:
        record = self._heard_of(order.orderRef)
        record.status, record.gone = state.status, True
        record.reason = record.reason or clean(state.completedStatus)
        record.stated = exact(order.filledQuantity)
        record.note_total(order.filledQuantity, 0.0)
        record.quantity = record.quantity or exact(order.totalQuantity)  # which is 0 once it has filled

    def execDetails(self, _: int, __: object, execution: Any) -> None:
        record = self._heard_of(key := execution.orderRef)
        record.executed = True
        stem, dot, digits = execution.execId.rpartition(".")
        stem, version = (stem, int(digits)) if dot and digits.isdecimal() else (execution.execId, 1)
        versions = record.executions.setdefault(stem, {})
        if version not in versions:
            versions[version] = execution
            record.note_total(execution.cumQty, execution.avgPrice)
            (self._amended if record.ended or version > 1 else self._changed).add(key)

    def error(self, order_id: int, code: int, said: str, *_: object) -> None:
        if (record := self._by_order_id.get(order_id)) is None:
            return
        if code in _NOT_FOUND or code in _NOT_CANCELLABLE:
            record.gone |= record.known or code in _NOT_FOUND
        elif code not in WARNINGS and code != _TIF_WAS_SET and not record.refused:
            record.reason = "" if code == _CANCELLED and said.rstrip().endswith(":") else clean(said)
            record.refused = code == _REJECTED or (not record.known and code < 1000 and code not in _NOTICES)
