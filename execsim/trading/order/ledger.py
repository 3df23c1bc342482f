"""An order's children, and the ledger of executions that says how much of each has traded."""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate, chain, combinations

from execsim.errors import InputError
from execsim.model.order import exact
from execsim.trading.order.messages import ZERO, Child, ChildReport, ReportedState
from execsim.trading.order.paper_books import PaperBooks
from execsim.trading.order.state import OrderState

Fill = tuple[Decimal, float]
"""A quantity and its price."""
MAX_REJECTIONS = 3
_MOST_FILLS_MATCHED = 10  # matching a total to fills tries every subset of them
_HALT = re.compile(r"halt|suspen|paus|luld|limit.(up|down)|auction|circuit.?breaker|(market|exchange).{0,12}closed")


class ExecutionLedger:
    """Counts each execution of one child once, from single fills and running totals that arrive in any order.

    A total does not name the fills that it covers, and a fill has no revision. The count is therefore an estimate
    while the child is open, when nothing else is sent, and the closing total settles it. docs/trading.md has the rules.
    """

    def __init__(self, child: Child) -> None:
        self._fills: dict[Hashable, Fill] = {}
        self._total = ChildReport(child.quantity, child.filled, child.price, "open", revision=child.revision)
        """The latest total: that of the highest revision, and the largest of those."""
        self.close = self._total if child.state in ("closed", "rejected", "replaced") else None
        """The latest total that ended the child, by its state or by filling it."""
        self._corrected_after_close = self._may_be_repricing = self._is_close_assumed = False
        self._fills_before_correction = 0
        self._itemised = ZERO
        """How much of the corrected total the fills that came before it account for."""

    def add_fill(self, fill_id: Hashable, quantity: Decimal, price: float) -> None:
        if self._is_close_assumed and fill_id not in self._fills:  # the venue opened the child again after all
            self.close, self._is_close_assumed = None, False
        self._fills.setdefault(fill_id, (quantity, price))

    def add_total(self, total: ChildReport, *, keeps_closed: bool = False) -> None:
        """With `keeps_closed`, a cut to one of the fills that completed the child does not open it again."""
        if total.revision > self._total.revision:
            self._correct(total)
            self._is_close_assumed = keeps_closed and (self._is_close_assumed or self._cut_explains(total))
            total = replace(total, state="closed") if self._is_close_assumed else total
        self._total = max(self._total, total, key=_recency)
        is_stale = total.revision < self._total.revision  # a correction may have taken away what filled the child
        is_end = total.state != "open" or (total.filled >= total.quantity and not is_stale)
        if is_end and (self.close is None or _recency(total) > _recency(self.close)):
            self.close, self._corrected_after_close = total, False

    def count(self, quantity: Decimal) -> tuple[Fill, Decimal]:
        """Return how much of the child's `quantity` filled and at what price, and how much more is disputed."""
        total, close = self._total, self.close
        if close is None or not total.revision:
            return self._with_later_fills(quantity), ZERO
        if not close.revision and close.filled == total.filled and self._only_repriced():
            later = self._with_later_fills(quantity)  # the close crossed with a fill, unless that one was busted too
            return (_as_fill(total), later[0] - total.filled) if self._may_be_repricing else (later, ZERO)
        if self._corrected_after_close and not self._includes_correction(close):
            # The correction may be later than the close, or earlier and delayed. The gap may have traded.
            is_disputed = close.state != "open" and total.revision > close.revision and total.filled < close.filled
            return _as_fill(total), close.filled - total.filled if is_disputed else ZERO
        return _as_fill(close if close.filled > total.filled else total), ZERO

    def _correct(self, total: ChildReport) -> None:
        """Take the first total of a new revision to cover every fill so far."""
        fills = list(self._fills.values())
        itemised = self._itemised + _sum(fills[self._fills_before_correction :])[0]
        awaited = max(max(total.filled, self._total.filled) - itemised, ZERO)
        self._itemised, self._fills_before_correction = total.filled - awaited, len(fills)
        self._corrected_after_close = self.close is not None
        # A first correction that differs from the fills so far may have been made before some of them.
        self._may_be_repricing = total.revision == 1 and itemised != total.filled and not self._cut_explains(total)

    def _cut_explains(self, total: ChildReport) -> bool:
        """Whether reducing or busting one of the fills gives this total."""
        fills = list(self._fills.values())
        cut = _sum(fills)[0] - total.filled
        return any(size >= cut > 0 and _agrees(total, [*fills, (-cut, price)]) for size, price in fills)

    def _only_repriced(self) -> bool:
        """Whether the one correction changed the price of the first fills, and took no shares away."""
        total, fills = self._total, list(self._fills.values())
        sums = enumerate(accumulate(size for size, _ in fills[:-1]), 1)
        is_changed = any(done == total.filled and not _agrees(total, fills[:end]) for end, done in sums)
        return total.revision == 1 and is_changed and not self._cut_explains(total)

    def _with_later_fills(self, quantity: Decimal) -> Fill:
        """Return the latest total plus the fills that it does not cover."""
        total, fills = self._total, list(self._fills.values())
        if self._may_be_repricing and len(fills) <= _MOST_FILLS_MATCHED:
            for later in chain.from_iterable(combinations(fills, size) for size in range(len(fills), -1, -1)):
                if _sum(fills)[0] - _sum(later)[0] == total.filled:
                    return _sum([_as_fill(total), *later])
        room = awaited = total.filled - self._itemised
        uncovered = []
        for size, price in fills[self._fills_before_correction :]:
            fits_child = total.filled + size <= quantity
            if size > room and fits_child:  # too large to be one of the total's executions
                uncovered.append((size, price))
            elif fits_child or not total.revision:
                uncovered.append((max(size - awaited, ZERO), price))
                awaited = max(awaited - size, ZERO)
        # Uncorrected fills that account for the whole total are the better record of its price.
        return _sum([_as_fill(total), *uncovered] if awaited or total.revision else fills)

    def _includes_correction(self, close: ChildReport) -> bool:
        """Whether a close without a revision differs from the fills as first reported, and so follows a correction."""
        fills = self._fills.values()
        return close.state != "open" and not close.revision and bool(fills) and not _agrees(close, fills)


class Children:
    """The children of one order, kept true to the broker. No step takes longer as they grow in number."""

    def __init__(self, order_id: str, books: PaperBooks, state: OrderState) -> None:
        self._order_id, self._books, self._state = order_id, books, state
        self._all: dict[str, Child] = {}
        self._ledgers: dict[str, ExecutionLedger] = {}
        self.disputed: dict[str, Decimal] = {}
        """By child, shares that are not counted as filled, but may have traded and so must not be sent again."""
        self.open: dict[str, Child] = {}
        self.written_off: dict[str, Child] = {}
        """Those that the broker never acknowledged. They may yet turn up."""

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

    def ledger(self, child_id: str) -> ExecutionLedger:
        if child_id not in self._ledgers:
            self._ledgers[child_id] = ExecutionLedger(self[child_id])
        return self._ledgers[child_id]

    def update(self, child_id: str, reported: ReportedState = "open", reason: str = "", revision: int = 0) -> Child:
        """Bring a child into line with its ledger, and with the state that was just reported."""
        child, state, ledger = self[child_id], self._state, self.ledger(child_id)
        (filled, price), self.disputed[child_id] = ledger.count(child.quantity)
        if not self.disputed[child_id]:
            del self.disputed[child_id]
        if filled > child.filled:
            state.unfilled_streak = state.rejections = state.halts = 0
        child = self.store(replace(child, filled=filled, price=price or None, revision=max(child.revision, revision)))
        if child.filled > child.quantity:
            state.stop("failed", f"the broker filled {child.filled} of a child for {child.quantity}")
        elif self._books.filled > exact(self._books.units.quantity):
            total = f"{self._books.filled.normalize():f}"
            state.stop("failed", f"a fill came after its child had closed, and {total} were traded in all")
        # A child that was closed only because its fills added up is open again once a correction takes shares away.
        if not (child.is_open or child.id in self.written_off or ledger.close is None):
            return child
        child = self.store(replace(child, state="closed" if child.filled >= child.quantity else reported))
        if child.state == "replaced":
            state.stop("failed", f"{child.id} was replaced at the broker by an order that is not counted here")
        elif child.state == "rejected":
            self.count_rejection(reason)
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


def _recency(total: ChildReport) -> tuple[int, Decimal]:
    return total.revision, total.filled


def _as_fill(total: ChildReport) -> Fill:
    return total.filled, (total.price or 0.0) if total.filled else 0.0


def _sum(fills: Iterable[Fill]) -> Fill:
    """Return the total quantity and its average price."""
    traded = [fill for fill in fills if fill[0]]
    quantity = sum((size for size, _ in traded), ZERO)
    if len(traded) == 1:
        return traded[0]
    return quantity, sum(float(size) * price for size, price in traded) / float(quantity) if quantity else 0.0


def _agrees(total: ChildReport, fills: Iterable[Fill]) -> bool:
    """Whether these fills make up a total, whose price the broker may have rounded or cut to two decimals or more."""
    (quantity, price), stated = _sum(fills), _as_fill(total)[1]
    decimals = max(len(repr(round(stated, 8)).partition(".")[2]), 2)
    return quantity == total.filled and -0.5 <= round((price - stated) * 10**decimals, 6) < 1
