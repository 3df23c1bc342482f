"""A policy as a NautilusTrader execution algorithm. What `__all__` lists is public."""

import asyncio
import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

from execsim.errors import InputError, import_extra
from execsim.files.reading import PathLike
from execsim.model.order import exact
from execsim.model.units import ImpactModel
from execsim.policy.base import Policy
from execsim.policy.file import load_policy
from execsim.trading.order.limits import MAX_QUOTE_AGE, Route
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.messages import Child, Instrument, ReportedState
from execsim.trading.order.working_order import FITTED_IMPACT, WorkingOrder

__all__ = ["PolicyAlgorithm"]

if TYPE_CHECKING:
    ExecAlgorithm = Any
else:
    ExecAlgorithm = import_extra("nautilus_trader.execution.algorithm", "nautilus").ExecAlgorithm

_POLL, _SOONEST = timedelta(seconds=1), 0.05
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass
class _Parent:
    """A Nautilus order, the working order that slices it, and the Nautilus order that carries each child."""

    primary: Any
    instrument: Any
    working: ManagedOrder
    carriers: dict[str, Any] = field(default_factory=dict)
    children: dict[Any, str] = field(default_factory=dict)
    """Each carrier's child, by its client order id."""
    called_back: set[Any] = field(default_factory=set)
    """The carriers that the algorithm itself has asked to cancel."""
    alarm: asyncio.TimerHandle | None = None
    is_acting: bool = False
    has_ended: bool = False

    @property
    def is_held(self) -> bool:
        """Whether the primary order is still ours to slice, neither sent nor cancelled."""
        return bool(self.primary.is_active_local) and self.primary.client_order_id not in self.children


class PolicyAlgorithm(ExecAlgorithm):  # type: ignore[misc]
    """Works each market order that names it with a policy, or a policy file, fitted for an order of that quantity.

    Slices are spawned, and the parent itself goes last. `orders` holds each parent's `WorkingOrder` by its client
    order id. The keywords are those of `WorkingOrder`, and `config` is Nautilus's `ExecAlgorithmConfig`.

    In a live node everything is done on the event loop. Nautilus's own timers fire on other threads, where they
    would race with fills, so they serve only in a backtest.
    """

    def __init__(
        self,
        policy: Policy | PathLike,
        config: Any = None,
        *,
        collar_bps: float | None = None,
        max_quote_age: float = MAX_QUOTE_AGE,
        impact: ImpactModel | None = FITTED_IMPACT,
    ) -> None:
        super().__init__(config)
        self._policy = policy if isinstance(policy, Policy) else load_policy(policy)
        self._settings: dict[str, Any] = {"collar_bps": collar_bps, "max_quote_age": max_quote_age, "impact": impact}
        WorkingOrder(self._policy, **self._settings)  # refuses bad settings before the engine starts
        self._parents: dict[Any, _Parent] = {}
        self.orders: dict[Any, WorkingOrder] = {}
        self._strategies: set[Any] = set()
        self._loop: asyncio.AbstractEventLoop | None = None

    def start(self) -> None:
        """A live node starts its components on its loop, whichever thread an order later comes from."""
        if self._loop is None and isinstance(self.clock, _nautilus("common.component").LiveClock):
            self._loop = asyncio.get_running_loop()
        super().start()

    def on_order(self, order: Any) -> None:
        instrument = self.cache.instrument(order.instrument_id)
        least = instrument and instrument.min_quantity
        working = ManagedOrder(
            self._policy_for(order, instrument),
            order_id=order.client_order_id.value,
            min_quantity=(least and least.as_double()) or None,
            **self._settings,
        )
        working.use_route(Route(Instrument(ticks=((0, float(instrument.price_increment.as_decimal())),))))
        self.orders[order.client_order_id] = working
        self._parents[order.client_order_id] = parent = _Parent(order, instrument, working)
        self._listen_to(order.strategy_id)
        self._soon(partial(self.subscribe_quote_ticks, order.instrument_id))
        if self._loop is None:
            self.clock.set_timer(f"{working.id}/poll", _POLL, callback=lambda _: self._wake(parent))
        self._soon(partial(self._wake, parent))

    def on_order_list(self, order_list: Any) -> None:
        raise InputError("PolicyAlgorithm works single market orders, not order lists. Submit each by itself.")

    def on_stop(self) -> None:
        self._cancel(lambda _: True)
        self.clock.cancel_timers()

    def on_reset(self) -> None:
        self._parents.clear()
        self.orders.clear()

    def _soon(self, action: Callable[[], None]) -> None:
        if self._loop is None:
            action()
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(action)

    def _listen_to(self, strategy_id: Any) -> None:
        """Hear a strategy's orders, even once this algorithm has stopped, and whatever is meant to stop them."""
        if strategy_id in self._strategies:
            return
        self._strategies.add(strategy_id)
        topic = f"events.order.{strategy_id}"
        for subscription in self.msgbus.subscriptions(topic):
            owner = getattr(subscription.handler, "__self__", None)
            if isinstance(owner, _nautilus("trading.strategy").Strategy) and owner.id == strategy_id:
                self._hear_cancel_all(owner)
        self.msgbus.subscribe(topic, lambda event: self._soon(partial(self._read_event, event)))
        self.msgbus.subscribe(f"events.system.{strategy_id}", partial(self._read_state, strategy_id))

    def _hear_cancel_all(self, strategy: Any) -> None:
        """Between children nothing is open, and `cancel_all_orders` then returns without a message to anyone."""
        original, either = strategy.cancel_all_orders, _nautilus("model.enums").OrderSide.NO_ORDER_SIDE

        @wraps(original)
        def cancel_all_orders(instrument_id: Any, order_side: Any = either, *others: Any, **named: Any) -> None:
            original(instrument_id, order_side, *others, **named)
            wanted = (strategy.id, instrument_id)
            self._cancel(
                lambda one: (one.strategy_id, one.instrument_id) == wanted and order_side in (either, one.side)
            )

        strategy.cancel_all_orders = cancel_all_orders

    def _read_state(self, strategy_id: Any, event: Any) -> None:
        if event.state.name in ("STOPPING", "STOPPED", "FAULTING", "FAULTED"):
            self._cancel(lambda order: bool(order.strategy_id == strategy_id))

    def _cancel(self, is_meant: Callable[[Any], bool]) -> None:
        for parent in list(self._parents.values()):
            if is_meant(parent.primary):
                parent.working.cancel()
                self._soon(partial(self._wake, parent))

    def _read_event(self, event: Any) -> None:
        order = self.cache.order(event.client_order_id)
        if not (order and (parent := self._parents.get(order.exec_spawn_id))):
            return
        is_withdrawal = isinstance(event, _nautilus("model.events").OrderPendingCancel) and order.is_primary
        if is_withdrawal and order.client_order_id not in parent.called_back:
            parent.working.cancel()
        if child_id := parent.children.get(order.client_order_id):
            self._report(parent, child_id)
        if parent.working.status != "working" or parent.primary.is_closed:
            self._wake(parent)

    def _policy_for(self, order: Any, instrument: Any) -> Policy:
        units = self._policy.units
        assert units.order
        if instrument is None:
            raise InputError(f"The instrument {order.instrument_id} is not in Nautilus's cache. Add it first.")
        if order.type_string() != "MARKET" or order.is_quote_quantity:
            raise InputError(f"PolicyAlgorithm works market orders sized in shares, not {order}.")
        if order.quantity.as_decimal() != exact(units.quantity):
            raise InputError(
                f"The policy was fitted for a quantity of {units.quantity:,.15g}, but {order.client_order_id} is for "
                f"{order.quantity}. Fit one for that quantity."
            )
        if exact(units.lot_size) % instrument.size_increment.as_decimal():
            raise InputError(
                f"order.lot_size should be a multiple of {instrument.size_increment}, the step of {instrument.id}."
            )
        # A buy is the mirror image of a sell, so one policy serves both.
        policy = copy.copy(self._policy)
        own = units.order.replace(side="buy" if order.is_buy else "sell", symbol=instrument.id.value)
        policy.units = replace(units, order=own, sign=-1.0 if order.is_buy else 1.0)
        return policy

    def _wake(self, parent: _Parent) -> None:
        working, had_arrived = parent.working, parent.working.snapshot().state.arrival
        if parent.is_acting or parent.primary.client_order_id not in self._parents:  # our own commands make events
            return
        parent.is_acting = True
        try:
            self._act(parent)
        finally:
            parent.is_acting = False
        if parent.alarm:
            parent.alarm.cancel()
        has_arrived = working.snapshot().state.arrival
        if working.finished:
            for name in self.clock.timer_names:
                if name.startswith(f"{working.id}/"):
                    self.clock.cancel_timer(name)
        elif self._loop:
            ahead = working.next_time() - self._now() if has_arrived else _POLL / 4
            seconds = (min(ahead, _POLL) if ahead > timedelta() else _POLL / 10).total_seconds()
            parent.alarm = self._loop.call_later(max(seconds, _SOONEST), self._wake, parent)
        elif has_arrived and not had_arrived:
            # All at once: in a backtest, an alert that another alert sets is not seen until the next data.
            for index, time in enumerate(working.timetable.times[1:], 1):
                self.clock.set_time_alert(f"{working.id}/{index}", time, lambda _: self._wake(parent))

    def _act(self, parent: _Parent) -> None:
        working, primary, now = parent.working, parent.primary, self._now()
        if child := working.open_child:
            self._report(parent, child.id)
        withdrawn = primary.is_closed or self.cache.is_order_pending_cancel_local(primary.client_order_id)
        if withdrawn and primary.client_order_id not in parent.children:
            working.cancel()
        self._read_price(parent, now)
        if child := working.next_child(now):
            self._send(parent, child)
        elif child := working.child_to_cancel(now):
            carrier = parent.carriers[child.id]
            if carrier.is_open and not carrier.is_pending_cancel:
                parent.called_back.add(carrier.client_order_id)
                self.cancel_order(carrier)
        if working.finished and not parent.has_ended:
            parent.has_ended = True
            if working.remaining:
                self.log.error(f"{working.id} has {working.remaining} left, because {working.reason}.")
            if parent.is_held:
                self._cancel_held(parent)

    def _send(self, parent: _Parent, child: Child) -> None:
        primary, quantity = parent.primary, parent.instrument.make_qty(child.quantity)
        price = child.limit and parent.instrument.make_price(child.limit)
        if parent.is_held:
            self._resize(parent)
        if parent.is_held and child.quantity == parent.working.remaining:
            if price:
                parent.primary = _nautilus("model.orders").LimitOrder.transform_py(primary, primary.ts_init, price)
            carrier = parent.primary
        else:
            spawn = partial(self.spawn_limit, price=price) if price else self.spawn_market
            kept = {"time_in_force": primary.time_in_force, "reduce_only": primary.is_reduce_only, "tags": primary.tags}
            carrier = spawn(primary, quantity, reduce_primary=parent.is_held, **kept)
        parent.carriers[child.id], parent.children[carrier.client_order_id] = carrier, child.id
        self.submit_order(carrier)

    def _resize(self, parent: _Parent) -> None:
        """Give the parent back what its children did not fill, which not every version of Nautilus does."""
        if parent.working.remaining not in (0, parent.primary.quantity.as_decimal()):
            self.modify_order_in_place(parent.primary, parent.instrument.make_qty(parent.working.remaining))

    def _cancel_held(self, parent: _Parent) -> None:
        """Close a parent that never reached the venue, so that its strategy hears of it."""
        self._resize(parent)
        primary = parent.primary
        message = _nautilus("execution.messages").CancelOrder
        command_id = _nautilus("core.uuid").UUID4()
        ids = (primary.trader_id, primary.strategy_id, primary.instrument_id, primary.client_order_id, None)
        self.execute(message(*ids, command_id, self.clock.timestamp_ns()))

    def _report(self, parent: _Parent, child_id: str) -> None:
        """Report from the order itself, whose totals are right whichever events were seen."""
        carrier = parent.carriers[child_id]
        state: ReportedState = "closed" if carrier.is_closed else "open"
        if carrier.status_string() in ("REJECTED", "DENIED"):
            state = "rejected"
        reason = str(getattr(carrier.last_event, "reason", ""))
        parent.working.on_report(child_id, carrier.filled_qty.as_decimal(), carrier.avg_px, state, reason)

    def _read_price(self, parent: _Parent, now: datetime) -> None:
        """Take the latest quote; where there are no quotes, the latest trade or bar."""
        instrument = parent.instrument.id
        if quote := self.cache.quote_tick(instrument):
            parent.working.on_quote(_time(quote.ts_event), quote.bid_price, quote.ask_price)
        elif trade := self.cache.trade_tick(instrument):
            parent.working.on_quote(_time(trade.ts_event), trade.price, trade.price)
        elif bars := list(filter(None, map(self.cache.bar, self.cache.bar_types(instrument)))):
            bar = max(bars, key=lambda bar: bar.ts_init)
            spec = bar.bar_type.spec
            current_until = _time(bar.ts_init) + (spec.timedelta if spec.is_time_aggregated() else timedelta())
            parent.working.on_quote(min(current_until, now), bar.close, bar.close)

    def _now(self) -> datetime:
        return _time(self.clock.timestamp_ns())


def _nautilus(module: str) -> Any:
    return import_extra(f"nautilus_trader.{module}", "nautilus")


def _time(nanoseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=nanoseconds // 1000)
