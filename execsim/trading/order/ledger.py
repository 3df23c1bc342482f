"""An order's children, kept true to the broker's reports however those arrive."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from decimal import Decimal

from execsim.errors import InputError
from execsim.model.order import exact
from execsim.trading.order.messages import Child, ChildReport, as_price
from execsim.trading.order.paper_books import PaperBooks
from execsim.trading.order.state import OrderState

MAX_REJECTIONS = 3
_HALT = re.compile(r"halt|suspen|paus|luld|limit.(up|down)|auction|circuit.?breaker|(market|exchange).{0,12}closed")


class Children:
    """No step here takes longer as the children grow in number."""

    def __init__(self, order_id: str, books: PaperBooks, state: OrderState) -> None:
        self._order_id, self._books, self._state = order_id, books, state
        self._all: dict[str, Child] = {}
        self._fills: dict[str, dict[Hashable, tuple[Decimal, float]]] = {}
        self.open: dict[str, Child] = {}
        self.written_off: dict[str, Child] = {}
        """Those that the broker never owned to having. They may yet turn up."""

    def __iter__(self) -> Iterator[Child]:
        return iter(self._all.values())

    def __contains__(self, child_id: str) -> bool:
        return child_id in self._all

    def __getitem__(self, child_id: str) -> Child:
        if child_id not in self._all:
            raise InputError(f"{child_id!r} is not a child of the order {self._order_id}.")
        return self._all[child_id]

    @property
    def last(self) -> Child | None:
        return next(reversed(self._all.values()), None)

    def next_id(self) -> str:
        return f"{self._order_id}-{len(self._all) + 1}"

    def store(self, child: Child) -> Child:
        self._books.enter(self._all.get(child.id), child)
        self._all[child.id] = child
        for group, belongs in ((self.open, child.is_open), (self.written_off, child.state in ("unknown", "unsent"))):
            if belongs:
                group[child.id] = child
            else:
                group.pop(child.id, None)
        return child

    def add_fill(self, child_id: str, fill_id: Hashable, quantity: Decimal, price: float) -> tuple[Decimal, float]:
        """Return the quantity and cash of a child's distinct fills."""
        fills = self._fills.setdefault(self[child_id].id, {})
        fills.setdefault(fill_id, (quantity, price))
        return Decimal(sum(size for size, _ in fills.values())), sum(float(size) * at for size, at in fills.values())

    def apply(self, child_id: str, report: ChildReport) -> Child:
        """Take a report. One that is repeated or out of date changes nothing."""
        child, state = self[child_id], self._state
        if report.revision < child.revision:
            return child
        if report.revision > child.revision or report.filled > child.filled:
            price = as_price(report.price) if report.filled else None
            if report.filled > child.filled:
                state.unfilled_streak = state.rejections = state.halts = 0
            child = self.store(replace(child, filled=report.filled, price=price, revision=report.revision))
        if child.filled > child.quantity:
            state.stop("failed", f"the broker filled {child.filled} of a child for {child.quantity}")
        elif self._books.filled > exact(self._books.units.quantity):
            total = f"{self._books.filled.normalize():f}"
            state.stop("failed", f"a fill came after its child had closed, and {total} were traded in all")
        if not (child.is_open or child.id in self.written_off):
            return child
        child = self.store(replace(child, state="closed" if child.filled >= child.quantity else report.state))
        if child.state == "replaced":
            state.stop("failed", f"{child.id} was replaced at the broker by an order that is not counted here")
        elif child.state == "rejected":
            self.count_rejection(report.reason)
        elif child.state == "closed" and not child.filled:
            state.unfilled_streak += 1
            state.halts = 0
        return child

    def count_rejection(self, reason: str) -> None:
        """A halt is waited out. Any other refusal ends the order if it keeps coming."""
        state = self._state
        if _HALT.search(reason.lower()) and "account" not in reason.lower():
            state.halts += 1
            return
        state.halts = 0
        state.rejections += 1
        state.unfilled_streak += 1
        if state.rejections >= MAX_REJECTIONS:
            said = f" ({reason})" if reason else ""
            state.stop("failed", f"the broker rejected {MAX_REJECTIONS} children in a row{said}")
