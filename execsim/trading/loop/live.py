"""The live view of an order on a terminal."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from execsim.model.arrays import Array
from execsim.report import formats
from execsim.trading.loop.journal import ParentOrder, planned
from execsim.trading.order.messages import shares
from execsim.trading.order.working_order import WorkingOrder

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

watcher: ContextVar[Callable[[WorkingOrder, ParentOrder, datetime], None] | None] = ContextVar("watcher", default=None)
"""What the runner shows the order to after each step."""
_BETWEEN_FRAMES, _LINES_KEPT, _BAR = 0.1, 5, 24


@contextmanager
def showing() -> Iterator[Callable[[str], None]]:
    """Show the orders that are worked meanwhile, and yield what takes their lines of progress."""
    from rich.console import Console

    view = LiveView(Console(stderr=True))
    token = watcher.set(view.draw)
    try:
        yield view.say
    finally:
        watcher.reset(token)
        view.close()


class LiveView:
    """A terminal that has gone away must not stop an order halfway, so its errors are dropped."""

    def __init__(self, console: "Console") -> None:
        from rich.live import Live

        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self._drawn = 0.0
        self._shown: tuple[WorkingOrder, ParentOrder, datetime] | None = None
        self._planned: Array | None = None

    def say(self, line: str) -> None:
        if self._shown:
            self._lines.append(line)
            self.draw(*self._shown)  # an outage is told while the runner is held up
        else:
            with suppress(OSError):
                self._console.print(line, markup=False, highlight=False, emoji=False)

    def draw(self, order: WorkingOrder, parent: ParentOrder, now: datetime) -> None:
        self._shown = order, parent, now
        if time.monotonic() - self._drawn >= _BETWEEN_FRAMES:
            with suppress(OSError):
                self._live.start()
                self._live.update(self._frame(order, parent, now), refresh=True)
            self._drawn = time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()

    def _frame(self, order: WorkingOrder, parent: ParentOrder, now: datetime) -> "RenderableType":
        from rich.console import Group
        from rich.table import Table
        from rich.text import Text

        rows = Table.grid(padding=(0, 2))
        rows.add_column(style="bold")
        whole, filled, due = parent.order.quantity, float(order.filled), self._due(order, now)
        rows.add_row("Done", Text.assemble((_bar(filled / whole), "green"), f" {_part(filled, whole)}"))
        lead = f"{formats.quantity(round(abs(filled - due), 10))} {'ahead' if filled > due else 'behind'}"
        rows.add_row("Plan", Text.assemble((_bar(due / whole), "blue"), f" {_part(due, whole)}; {lead}"))
        rows.add_row("Cost", Text(_cost(order)))
        rows.add_row("Next", Text(_next(order, now)))
        if order.paused:
            rows.add_row("Paused", Text(order.paused, "bold yellow"))
        title = f"{parent.order.side.capitalize()} {formats.quantity(whole)} {parent.order.symbol}"
        place = f"interval {max(order._state.interval, 1)} of {parent.order.intervals}"
        late = ", delayed quotes" if order._state.delayed else ""
        head = Text.assemble((title, "bold"), f"  {now:%H:%M:%S}, {place}, ends {parent.times[-1]:%H:%M}{late}")
        lines = (Text(line, "dim", no_wrap=True, overflow="ellipsis") for line in self._lines)
        return Group(head, rows, Text(), *lines, Text("Ctrl-C cancels the order.", "dim"))

    def _due(self, order: WorkingOrder, now: datetime) -> float:
        """What the plan has traded by now."""
        assert order._timetable
        if self._planned is None:
            self._planned = np.cumsum([0.0, *planned(order)[0]])
        position = order._timetable.position(now) if order._is_paced else order._timetable.index(now)
        lot = order._order.lot_size
        return round(float(np.interp(position, np.arange(len(self._planned)), self._planned)) / lot) * lot


def _bar(share: float) -> str:
    full = round(min(share, 1.0) * _BAR)
    return "█" * full + "░" * (_BAR - full)


def _part(amount: float, whole: float) -> str:
    return f"{amount / whole:4.0%}  {formats.quantity(round(amount, 10))}"


def _cost(order: WorkingOrder) -> str:
    units, progress = order._books.units, order._state
    target = f"target {units.reported_cost(units.problem.target_cost):z,.1f}"
    if not progress.arrival:
        return f"no price yet; {target} bps"
    return f"{order.cost.cost_bps:z,.1f} bps so far, {target}; mid {progress.mid:,.6g}, arrival {progress.arrival:,.6g}"


def _next(order: WorkingOrder, now: datetime) -> str:
    assert order._timetable
    if child := order.open_child:
        price = f"limit {child.limit:,.10g}" if child.limit else "market"
        return f"child of {shares(child.quantity)} is open ({price}), {shares(child.filled)} filled"
    if order.status != "working":
        return f"nothing: the order is {order.status}"
    when = max(order._next_time(order._timetable), now)
    size = order._pacer.due(when, order._unsent) if order._pacer and order._unsent else None
    if order.paused:
        return "a child when the pause ends"
    if size and order._timetable.index(when) == order._state.interval:
        return f"{shares(order._slicer.child(size, order._unsent, order.remaining))} at {when:%H:%M:%S}"
    return f"interval {order._state.interval + 1} is decided at {when:%H:%M:%S}"
