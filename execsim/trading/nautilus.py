"""A policy as a NautilusTrader execution algorithm. What `__all__` lists is public."""

import copy
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from execsim.errors import InputError, import_extra
from execsim.files import PathLike
from execsim.model.impact import ImpactModel
from execsim.model.order import exact
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.policy.file import load_policy
from execsim.trading.child import Child, ReportedState
from execsim.trading.limits import MAX_QUOTE_AGE
from execsim.trading.working_order import FITTED_IMPACT, WorkingOrder

__all__ = ["PolicyAlgorithm"]

if TYPE_CHECKING:
    ExecAlgorithm = Any
else:
    ExecAlgorithm = import_extra("nautilus_trader.execution.algorithm", "nautilus").ExecAlgorithm

_POLL = timedelta(seconds=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass
class _Parent:
    """A Nautilus order, the working order that slices it, and the Nautilus order that carries each child."""

    primary: Any
    instrument: Any
    working: WorkingOrder
    carriers: dict[str, Any] = field(default_factory=dict)

    @property
    def is_held(self) -> bool:
        """Whether the primary order is still ours to slice, neither sent nor cancelled."""
        return bool(self.primary.is_active_local) and self.primary not in self.carriers.values()


class PolicyAlgorithm(ExecAlgorithm):  # type: ignore[misc]
    """Works each market order that names it with a policy, or a policy file, fitted for an order of that quantity.

    Slices are spawned, and the parent itself goes last. `orders` holds each parent's `WorkingOrder` by its client
    order id. The keywords are those of `WorkingOrder`, and `config` is Nautilus's `ExecAlgorithmConfig`.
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

    def on_order(self, order: Any) -> None:
        instrument = self.cache.instrument(order.instrument_id)
        least = instrument and instrument.min_quantity
        working = WorkingOrder(
            self._policy_for(order, instrument),
            order_id=order.client_order_id.value,
            min_quantity=(least and least.as_double()) or None,
            **self._settings,
        )
        self.orders[order.client_order_id] = working
        self._parents[order.client_order_id] = parent = _Parent(order, instrument, working)
        self.subscribe_quote_ticks(order.instrument_id)
        self.clock.set_timer(f"{working.id}/poll", _POLL, callback=lambda _: self._wake(parent))
        self._wake(parent)

    def on_order_list(self, order_list: Any) -> None:
        raise InputError("PolicyAlgorithm works single market orders, not order lists. Submit each by itself.")

    def on_order_event(self, event: Any) -> None:
        if parent := self._parents.get(self.cache.order(event.client_order_id).exec_spawn_id):
            self._read_orders(parent)

    def on_stop(self) -> None:
        self.clock.cancel_timers()
        for parent in list(self._parents.values()):
            parent.working.cancel()
            self._act(parent)

    def on_reset(self) -> None:
        self._parents.clear()
        self.orders.clear()

    def _policy_for(self, order: Any, instrument: Any) -> Policy:
        units = self._policy.units
        assert units.order
        assert units.market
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
        side = "buy" if order.is_buy else "sell"
        policy.units = Units.of(units.order.replace(side=side, symbol=instrument.id.value), units.market)
        return policy

    def _wake(self, parent: _Parent) -> None:
        working, had_timetable = parent.working, parent.working._timetable
        if parent.primary.client_order_id not in self._parents:  # a backtest queues alerts ahead of time
            return
        self._act(parent)
        if working.finished:
            del self._parents[parent.primary.client_order_id]
            for name in self.clock.timer_names:
                if name.startswith(f"{working.id}/"):
                    self.clock.cancel_timer(name)
        elif working._timetable and not had_timetable:
            # All at once: in a backtest, an alert that another alert sets is not seen until the next data.
            for index, time in enumerate(working._timetable.times[1:], 1):
                self.clock.set_time_alert(f"{working.id}/{index}", time, lambda _: self._wake(parent))

    def _act(self, parent: _Parent) -> None:
        working, now = parent.working, self._now()
        self._read_orders(parent)
        self._read_price(parent, now)
        if child := working.next_child(now):
            self._send(parent, child)
        elif child := working.child_to_cancel(now):
            carrier = parent.carriers[child.id]
            if carrier.is_open and not carrier.is_pending_cancel:
                self.cancel_order(carrier)
        if working.finished and working.remaining:
            self.log.error(f"{working.id} has {working.remaining} left, because {working.reason}.")
            if parent.is_held:
                self._cancel_held(parent)

    def _send(self, parent: _Parent, child: Child) -> None:
        primary, quantity = parent.primary, parent.instrument.make_qty(child.quantity)
        if parent.is_held:
            self._resize(parent)
        if parent.is_held and child.quantity == parent.working.remaining:
            carrier = primary
        else:
            carrier = self.spawn_market(
                primary, quantity, primary.time_in_force, primary.is_reduce_only, primary.tags, parent.is_held
            )
        parent.carriers[child.id] = carrier
        self.submit_order(carrier)

    def _resize(self, parent: _Parent) -> None:
        """Give the parent back what its children did not fill, which not every version of Nautilus does."""
        if parent.primary.quantity.as_decimal() != parent.working.remaining:
            self.modify_order_in_place(parent.primary, parent.instrument.make_qty(parent.working.remaining))

    def _cancel_held(self, parent: _Parent) -> None:
        """Close a parent that never reached the venue, so that its strategy hears of it."""
        self._resize(parent)
        primary = parent.primary
        message = import_extra("nautilus_trader.execution.messages", "nautilus").CancelOrder
        command_id = import_extra("nautilus_trader.core.uuid", "nautilus").UUID4()
        ids = (primary.trader_id, primary.strategy_id, primary.instrument_id, primary.client_order_id, None)
        self.execute(message(*ids, command_id, self.clock.timestamp_ns()))

    def _read_orders(self, parent: _Parent) -> None:
        """Report from the orders themselves, whose totals are right whichever events were seen."""
        working, primary = parent.working, parent.primary
        for child_id, carrier in list(parent.carriers.items())[-2:]:  # a fill can follow its order's cancellation
            state: ReportedState = "closed" if carrier.is_closed else "open"
            if carrier.status_string() in ("REJECTED", "DENIED"):
                state = "rejected"
            reason = str(getattr(carrier.last_event, "reason", ""))
            working.on_report(child_id, carrier.filled_qty.as_decimal(), carrier.avg_px, state, reason)
        withdrawn = primary.is_closed or self.cache.is_order_pending_cancel_local(primary.client_order_id)
        if withdrawn and primary not in parent.carriers.values():
            working.cancel()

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


def _time(nanoseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=nanoseconds // 1000)
