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
from execsim.trading.loop.journal import ParentOrder
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.messages import shares
from execsim.trading.order.state import OrderSnapshot

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

watcher: ContextVar[Callable[[ManagedOrder, ParentOrder, datetime], None] | None] = ContextVar("watcher", default=None)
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
        self._shown: tuple[ManagedOrder, ParentOrder, datetime] | None = None
        self._planned: Array | None = None

    def say(self, line: str) -> None:
        if self._shown:
            self._lines.append(line)
            self.draw(*self._shown)  # an outage is told while the runner is held up
        else:
            with suppress(OSError):
                self._console.print(line, markup=False, highlight=False, emoji=False)

    def draw(self, order: ManagedOrder, parent: ParentOrder, now: datetime) -> None:
        self._shown = order, parent, now
        if time.monotonic() - self._drawn >= _BETWEEN_FRAMES:
            with suppress(OSError):
                self._live.start()
                self._live.update(self._frame(order, parent, now), refresh=True)
            self._drawn = time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()

    def _frame(self, order: ManagedOrder, parent: ParentOrder, now: datetime) -> "RenderableType":
        from rich.console import Group
        from rich.table import Table
        from rich.text import Text

        snapshot, rows = order.snapshot(), Table.grid(padding=(0, 2))
        rows.add_column(style="bold")
        whole, filled, due = parent.order.quantity, float(snapshot.filled), self._due(order, parent, now)
        rows.add_row("Done", Text.assemble((_bar(filled / whole), "green"), f" {_part(filled, whole)}"))
        lead = f"{formats.quantity(round(abs(filled - due), 10))} {'ahead' if filled > due else 'behind'}"
        rows.add_row("Plan", Text.assemble((_bar(due / whole), "blue"), f" {_part(due, whole)}; {lead}"))
        rows.add_row("Cost", Text(_cost(snapshot, order.cost.cost_bps)))
        rows.add_row("Next", Text(_next(order, snapshot, now)))
        if snapshot.paused:
            rows.add_row("Paused", Text(snapshot.paused, "bold yellow"))
        title = f"{parent.order.side.capitalize()} {formats.quantity(whole)} {parent.order.symbol}"
        place = f"interval {max(snapshot.state.interval, 1)} of {parent.order.intervals}"
        late = ", delayed quotes" if snapshot.state.delayed else ""
        head = Text.assemble((title, "bold"), f"  {now:%H:%M:%S}, {place}, ends {parent.times[-1]:%H:%M}{late}")
        lines = (Text(line, "dim", no_wrap=True, overflow="ellipsis") for line in self._lines)
        return Group(head, rows, Text(), *lines, Text("Ctrl-C cancels the order.", "dim"))

    def _due(self, order: ManagedOrder, parent: ParentOrder, now: datetime) -> float:
        """What the plan has traded by now."""
        if self._planned is None:
            self._planned = np.cumsum([0.0, *order.planned()[0]])
        is_paced = order.snapshot().units.problem.slices == "worked"
        position = order.timetable.position(now) if is_paced else order.timetable.index(now)
        lot = parent.order.lot_size
        return round(float(np.interp(position, np.arange(len(self._planned)), self._planned)) / lot) * lot


def _bar(share: float) -> str:
    full = round(min(share, 1.0) * _BAR)
    return "█" * full + "░" * (_BAR - full)


def _part(amount: float, whole: float) -> str:
    return f"{amount / whole:4.0%}  {formats.quantity(round(amount, 10))}"


def _cost(snapshot: OrderSnapshot, bps: float) -> str:
    units, state = snapshot.units, snapshot.state
    target = f"target {units.reported_cost(units.problem.target_cost):z,.1f}"
    if not state.arrival:
        return f"no price yet; {target} bps"
    return f"{bps:z,.1f} bps so far, {target}; mid {state.mid:,.6g}, arrival {state.arrival:,.6g}"


def _next(order: ManagedOrder, snapshot: OrderSnapshot, now: datetime) -> str:
    if child := order.open_child:
        price = f"limit {child.limit:,.10g}" if child.limit else "market"
        return f"child of {shares(child.quantity)} is open ({price}), {shares(child.filled)} filled"
    if snapshot.status != "working":
        return f"nothing: the order is {snapshot.status}"
    if snapshot.paused:
        return "a child when the pause ends"
    when = max(order.next_time(), now)
    if (size := order.next_size(when)) is not None:
        return f"{shares(size)} at {when:%H:%M:%S}"
    return f"interval {snapshot.state.interval + 1} is decided at {when:%H:%M:%S}"
