"""Working one order through a broker, from a fresh start or from its journal."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from execsim.errors import ExecsimError, InputError
from execsim.files.reading import PathLike
from execsim.fitting import usual_spelling
from execsim.model.settings import NEWEST_VERSION
from execsim.planning.plan import ExecutionPlan
from execsim.plugins import blaming, load_installed
from execsim.policy.base import Policy, Strategy
from execsim.policy.file import check_fitted_for, load_policy, policy_from_record
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario, as_fitted, check_strategies, file_version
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
_QUANTILES = (np.arange(200) + 0.5) / 200


def trade(
    scenario: Scenario | PathLike,
    strategy: str | Strategy | None = None,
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
    named = None if strategy is None else usual_spelling(strategy)
    loaded = policy if policy is None or isinstance(policy, Policy) else load_policy(policy)
    _check_replay(broker, replay, date, volume_unit)
    with ExitStack() as stack:
        stack.enter_context(interrupts_held())
        record = None
        if path and (path.exists() or not dry_run):
            record = stack.enter_context(Journal(path, durable=_name(broker) != "sim"))
        begun = record and record.parent
        if begun:
            scenario = scenario.replace(version=2 if begun.window_curve else NEWEST_VERSION)
        elif loaded:
            scenario = as_fitted(scenario, loaded)
        # A rehearsal repeats. At a real broker the order's random id is the seed, so that no two orders look alike.
        own_seed = scenario.simulation.seed if seed is None and _name(broker) == "sim" else seed
        settings = BrokerSettings(
            scenario, new_order_id(), None if dry_run else path, broker_url, feed, speed, own_seed
        )
        day = None
        if replay is not None:
            from execsim.trading.brokers.sim.replay import ReplayedDay

            day = ReplayedDay(scenario, replay, date, volume_unit, bar_limited=not begun or begun.bar_limited)
        trader = _Trader(settings, broker, on_event or (lambda _: None), day)
        if record and begun:
            asked = {"broker": _name(broker), "strategy": named, "seed": seed, "replay": day and day.name}
            begun.check_same_order((day or scenario).units, asked, path)
            if loaded:
                begun.check_same_policy(loaded, path)
            parent = begun.replace(limits=begun.limits.replace(**limits), allow_short=allow_short or begun.allow_short)
            return trader.resume(parent, named or parent.strategy, record, dry_run)
        allow_interrupts()  # there is no order to cancel yet
        chosen = _choose(scenario, named, loaded)
        checked = RiskLimits(**limits)
        clients = stack.enter_context(trader.connected())
        pretrade = PreTrade(clients, day)
        parent, fitted = pretrade.prepare(_name(broker), chosen, checked, allow_short, wait or dry_run)
        if record is None or dry_run:
            return TradeResult(*pretrade.dry_run(parent, fitted), [], dry_run=True)
        allow_interrupts()  # raises one that the fit swallowed
        with interrupts_held():
            record.begin(parent)
            record.save_ticket({"scenario": _scenario_record(scenario)})  # for `review`, should the run crash
            return trader.work(clients, parent, fitted, record, pretrade.route)


@dataclass(frozen=True)
class _Trader:
    """One call of `trade`."""

    settings: BrokerSettings
    broker: str | Broker
    say: Say
    day: "ReplayedDay | None"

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

    def resume(self, parent: ParentOrder, strategy: str, journal: Journal, dry_run: bool) -> TradeResult:
        if parent.policy is None and self.day:
            policy = self.day.policy(strategy)
        elif parent.policy is None:
            scenario = self.settings.scenario.replace(order=parent.fitted, simulation=parent.simulation)
            policy = scenario.fit(strategy)
        else:
            policy = policy_from_record(parent.policy, f"The policy in {journal.path}")
        order = journal.restore(parent.working_order(policy, day=self.day))
        if order.finished and not dry_run and (order.ledger.written_off or parent.amends):
            return self._settle(parent, policy, journal)
        if order.finished or dry_run:
            self.say(f"The order in {journal.path} is {order.status}. Nothing was sent.")
            if not dry_run and "filled" not in (journal.ticket() or {}):  # a crash came before it was written
                return self._result(parent, policy, journal, "")
            trouble = "--dry-run only reads the journal" * dry_run
            return TradeResult(parent, order, journal.events(), trouble=trouble, ticket=journal.ticket())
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
        return self._result(parent, policy, journal, trouble)

    def _result(self, parent: ParentOrder, policy: Policy, journal: Journal, trouble: str) -> TradeResult:
        order = journal.restore(parent.working_order(policy, day=self.day))
        if order.filled and journal.has_ticket_table:
            with suppress(ExecsimError):  # the fills are in the journal, and their report matters more
                journal.save_ticket(ticket_record(self.settings.scenario, policy, order))
        return TradeResult(parent, order, journal.events(), trouble=trouble, ticket=journal.ticket())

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
        return self._result(parent, policy, journal, trouble)


def _name(broker: str | Broker) -> str:
    return broker.lower() if isinstance(broker, str) else type(broker).__name__


def _check_replay(broker: str | Broker, bars: object, date: object, volume_unit: float | None) -> None:
    if bars is None and date is not None:
        raise InputError("--date picks a day of the bars in --replay FILE. Give both.")
    if bars is None and volume_unit is not None:
        raise InputError("--volume-unit is for the bars in --replay FILE. Give both.")
    if bars is not None and _name(broker) != "sim":
        raise InputError("--replay rehearses on the simulated broker. Give --broker sim.")


def _choose(scenario: Scenario, strategy: str | None, policy: Policy | None) -> str | Policy:
    """Return the checked policy, or the name of the strategy to fit."""
    if policy is None:
        if strategy is None:
            raise InputError("Give --strategy NAME, such as ps:6, or --policy FILE from `execsim fit`.")
        check_strategies(scenario.replace(strategies=(strategy,)))
        return strategy
    if strategy is not None and strategy != policy.name:
        raise InputError(f"The policy is one of '{policy.name}', not '{strategy}'. Give --strategy or --policy alone.")
    check_fitted_for(policy, scenario.units.problem, policy.name)
    return policy


def ticket_record(scenario: Scenario, policy: Policy, order: ManagedOrder) -> dict[str, Any]:
    """For `review`: the scenario, the cost that `plan` forecasts for the policy, and the order's own cost."""
    units = policy.units if policy.units.real else order.snapshot().units  # a replay fits for its day
    plan = ExecutionPlan(policy, units, scenario.simulation.seed)
    forecast = {name: plan.figures[name] for name in ("expected_cost_bps", "forecast_p05_bps", "forecast_p95_bps")}
    return {
        "scenario": _scenario_record(scenario),
        **forecast,
        "quantiles_bps": units.reported_cost(np.quantile(plan.distribution.real(units), _QUANTILES)).round(4).tolist(),
        "filled": float(order.filled),
        **order.breakdown().columns(),
    }


def _scenario_record(scenario: Scenario) -> Any:
    tables = {key: value for key, value in scenario.to_dict().items() if key in ("order", "market", "forecast")}
    return tables | {"version": file_version(scenario)}
