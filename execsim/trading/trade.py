"""Working one order through a broker, from a fresh start or from its journal."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from execsim.errors import ExecsimError, InputError
from execsim.files import PathLike
from execsim.plugins import blaming, load_installed
from execsim.policy.base import Policy
from execsim.policy.file import load_policy, policy_from_record
from execsim.policy.matching import check_fitted_for
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario
from execsim.trading.brokers.base import Broker, BrokerSettings, BrokerUnavailable, FateUnknown, Say
from execsim.trading.brokers.sim import SimBroker
from execsim.trading.interrupts import allow_interrupts, interrupts_held
from execsim.trading.loop.journal import Journal, ParentOrder
from execsim.trading.loop.pretrade import PreTrade
from execsim.trading.loop.runner import OrderLoop
from execsim.trading.loop.session import Clients
from execsim.trading.order.limits import RiskLimits, Route
from execsim.trading.order.managed_order import ManagedOrder
from execsim.trading.order.working_order import new_order_id
from execsim.trading.result import TradeResult

if TYPE_CHECKING:
    from execsim.readers.bars import Bars
    from execsim.trading.brokers.sim.replay import ReplayedDay

GROUP = "execsim.brokers"


def trade(
    scenario: Scenario | PathLike,
    strategy: str | None = None,
    *,
    broker: str | Broker = "sim",
    journal: PathLike | None = None,
    policy: Policy | PathLike | None = None,
    broker_url: str | None = None,
    feed: str | None = None,
    speed: float | None = None,
    dry_run: bool = False,
    wait: bool = False,
    allow_short: bool = False,
    collar_bps: float | None = None,
    max_quote_age: float | None = None,
    min_quantity: float | None = None,
    on_event: Callable[[str], None] | None = None,
    seed: int | None = None,
    replay: "Bars | PathLike | None" = None,
    date: dt.date | str | None = None,
    volume_unit: float | None = None,
) -> TradeResult:
    """Work the scenario's order with a strategy or a saved policy. The same call resumes it from its journal.

    An order that stops short raises nothing: see the result's `status`, `remaining` and `reason`. A
    KeyboardInterrupt cancels the order. `on_event` is given each line of progress. With `replay`, the
    broker "sim" works the order through those bars' `date`, by default their last. `volume_unit` is the
    shares in one unit of their volume.
    """
    scenario = as_scenario(scenario)
    if scenario.order is None:
        raise InputError(
            "A standardised scenario has no symbol, quantity or price to trade. Use one with [order] and [market], "
            "such as sell-order."
        )
    if isinstance(broker, str):
        load_installed(GROUP, broker, what="broker")  # a slip here is told before anything else is asked for
    if journal is None and not dry_run:
        raise InputError(
            "Give --journal FILE (journal= in Python). It records the order, so that the same command can resume it."
        )
    flags = {"collar_bps": collar_bps, "max_quote_age": max_quote_age, "min_quantity": min_quantity}
    limits = {key: value for key, value in flags.items() if value is not None}
    if min_quantity and min_quantity > scenario.order.quantity:
        raise InputError("--min-quantity is above the order's whole quantity. Lower it.")
    path = None if journal is None else Path(journal)
    if seed is not None:
        scenario.simulation.replace(seed=seed)  # refuses a bad one
    # A rehearsal repeats. At a real broker the order's random id is the seed, so that no two orders look alike.
    own_seed = scenario.simulation.seed if seed is None and str(broker).lower() == "sim" else seed
    settings = BrokerSettings(scenario, new_order_id(), None if dry_run else path, broker_url, feed, speed, own_seed)
    day = _replayed(scenario, broker, replay, date, volume_unit)
    trader = _Trader(settings, broker, on_event or (lambda _: None), day)
    with ExitStack() as stack:
        stack.enter_context(interrupts_held())
        record = None
        if path and (path.exists() or not dry_run):
            record = stack.enter_context(Journal(path, durable=trader.name != "sim"))
        if record and record.parent:
            asked: dict[str, object] = {"broker": trader.name, "strategy": strategy and strategy.strip(), "seed": seed}
            asked["replay"] = day and day.name
            record.parent.check_same_order((day or scenario).units, asked, path)
            if policy is not None:
                record.parent.check_same_policy(_load(policy), path)
            parent = record.parent.replace(
                limits=record.parent.limits.replace(**limits), allow_short=allow_short or record.parent.allow_short
            )
            return trader.resume(parent, record, dry_run)
        allow_interrupts()  # there is no order to cancel yet
        chosen = _choose(scenario, strategy, policy)
        checked = RiskLimits(**limits)
        clients = stack.enter_context(trader.connected())
        pretrade = PreTrade(clients, day)
        parent, fitted = pretrade.prepare(trader.name, chosen, checked, allow_short, wait or dry_run)
        if record is None or dry_run:
            return TradeResult(*pretrade.dry_run(parent, fitted), [], dry_run=True)
        allow_interrupts()  # raises one that the fit swallowed
        with interrupts_held():
            record.begin(parent)
            return trader.work(clients, parent, fitted, record, pretrade.route)


@dataclass(frozen=True)
class _Trader:
    """One call of `trade`."""

    settings: BrokerSettings
    broker: str | Broker
    say: Say
    day: "ReplayedDay | None"

    @property
    def name(self) -> str:
        return self.broker.lower() if isinstance(self.broker, str) else type(self.broker).__name__

    @contextmanager
    def connected(self, parent: ParentOrder | None = None) -> Iterator[Clients]:
        if isinstance(self.broker, Broker):
            yield Clients(self.broker, self.broker, self.settings, self.say)
            return
        adapter = partial(SimBroker, market=self.day) if self.day else load_installed(GROUP, self.broker, what="broker")
        settings = replace(self.settings, order_id=parent.order_id, seed=parent.seed) if parent else self.settings
        with blaming(f"The broker '{self.broker}' cannot be used"):
            broker = adapter(settings)
        with closing(broker):
            yield Clients(broker, broker, settings, self.say)

    def resume(self, parent: ParentOrder, journal: Journal, dry_run: bool) -> TradeResult:
        if parent.policy is None and self.day:
            policy = self.day.policy(parent.strategy)
        elif parent.policy is None:
            scenario = self.settings.scenario.replace(order=parent.fitted, simulation=parent.simulation)
            policy = scenario.fit(parent.strategy)
        else:
            policy = policy_from_record(parent.policy, f"The policy in {journal.path}")
        order = journal.restore(parent.working_order(policy, day=self.day))
        if order.finished and not dry_run and (order.ledger.written_off or parent.amends):
            return self._settle(parent, policy, journal)
        if order.finished or dry_run:
            self.say(f"The order in {journal.path} is {order.status}. Nothing was sent.")
            return TradeResult(parent, order, journal.events(), trouble="--dry-run only reads the journal" * dry_run)
        self.say(f"Resuming from {journal.path}, with the policy kept there: {order.remaining:,f} left.")
        with self.connected(parent) as clients:
            return self.work(clients, parent, policy, journal)

    def work(
        self, clients: Clients, parent: ParentOrder, policy: Policy, journal: Journal, route: Route | None = None
    ) -> TradeResult:
        def load() -> ManagedOrder:
            return journal.restore(parent.working_order(policy, route, self.day))

        trouble, runner, start, end = "", None, parent.times[0], parent.times[-1]
        try:
            try:
                allow_interrupts()
                route = route or clients.find_route()
                self.say(f"Order {parent.order_id} runs from {start:%H:%M:%S} to {end:%H:%M:%S}.")
                runner = OrderLoop(load(), parent, journal, clients)
                runner.run()
            except KeyboardInterrupt:
                # It can strike between any two lines, so carry on from the journal, as after a crash.
                stopper = OrderLoop(load(), parent, journal, clients)
                stopper.session.now = (runner or stopper).session.now
                stopper.cancel()
                route = route or clients.find_route()
                stopper.run()
        except (BrokerUnavailable, FateUnknown) as error:
            trouble = str(error).rstrip(".")
        except KeyboardInterrupt:
            trouble = "it was interrupted again before the broker confirmed the cancellation"
        return TradeResult(parent, load(), journal.events(), trouble=trouble)

    def _settle(self, parent: ParentOrder, policy: Policy, journal: Journal) -> TradeResult:
        """Ask the broker about an order that has ended. Its report is given even if the broker cannot be reached."""
        trouble, order = "", parent.working_order(policy, day=self.day)
        self.say(f"The order in {journal.path} has ended. Asking the broker for late fills; nothing will be sent.")
        try:
            with self.connected(parent) as clients:
                clients.find_route(seconds=0.0)
                OrderLoop(journal.restore(order), parent, journal, clients).settle()
        except ExecsimError as error:
            trouble = str(error).rstrip(".")
            parent = parent.replace(notes=(*parent.notes, f"The broker could not be asked for late fills: {trouble}."))
        order = journal.restore(parent.working_order(policy, day=self.day))
        return TradeResult(parent, order, journal.events(), trouble=trouble)


def _replayed(
    scenario: Scenario,
    broker: str | Broker,
    bars: "Bars | PathLike | None",
    date: dt.date | str | None,
    volume_unit: float | None,
) -> "ReplayedDay | None":
    if bars is None:
        if date is not None:
            raise InputError("--date picks a day of the bars in --replay FILE. Give both.")
        if volume_unit is not None:
            raise InputError("--volume-unit is for the bars in --replay FILE. Give both.")
        return None
    if str(broker).lower() != "sim":
        raise InputError("--replay rehearses on the simulated broker. Give --broker sim.")
    from execsim.trading.brokers.sim.replay import ReplayedDay

    return ReplayedDay(scenario, bars, date, volume_unit)


def _choose(scenario: Scenario, strategy: str | None, policy: Policy | PathLike | None) -> str | Policy:
    """Return the checked policy, or the name of the strategy to fit."""
    if policy is None:
        if strategy is None:
            raise InputError("Give --strategy NAME, such as ps:6, or --policy FILE from `execsim fit`.")
        scenario.replace(strategies=(strategy,))._check_strategies()
        return strategy.strip()
    loaded = _load(policy)
    if strategy is not None and strategy.strip() != loaded.name:
        raise InputError(f"The policy is one of '{loaded.name}', not '{strategy}'. Give --strategy or --policy alone.")
    check_fitted_for(loaded, scenario.units.problem, loaded.name)
    return loaded


def _load(policy: Policy | PathLike) -> Policy:
    return policy if isinstance(policy, Policy) else load_policy(policy)
