"""Working one order through a broker, from a fresh start or from its journal."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

from execsim.errors import ExecsimError, InputError
from execsim.files import PathLike
from execsim.model.books import Books
from execsim.model.hours import format_duration
from execsim.model.order import Order, exact
from execsim.plugins import blaming, load_installed
from execsim.policy.base import Policy
from execsim.policy.file import load_policy, policy_from_record
from execsim.policy.matching import check_fitted_for
from execsim.policy.rule import Rule
from execsim.report.formats import quantity
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario
from execsim.trading.brokers.base import Broker, BrokerSettings, BrokerUnavailable, Clock
from execsim.trading.interrupts import allow_interrupts, interrupts_held
from execsim.trading.journal import Journal
from execsim.trading.limits import Limits
from execsim.trading.patience import Answer, Say, patiently
from execsim.trading.plan import Plan
from execsim.trading.result import TradeResult
from execsim.trading.runner import Runner
from execsim.trading.window import Window, place
from execsim.trading.working_order import WorkingOrder, new_order_id

GROUP = "execsim.brokers"
_SHORT_WAIT = timedelta(minutes=5)
_FIRST_CONTACT_SECONDS = 15.0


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
) -> TradeResult:
    """Work the scenario's order with a strategy or a saved policy. The same call resumes it from its journal.

    An order that stops short raises nothing: see the result's `status`, `remaining` and `reason`. A
    KeyboardInterrupt cancels the order. `on_event` is given each line of progress.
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
    settings = BrokerSettings(scenario, new_order_id(), None if dry_run else path, broker_url, feed, speed)
    desk = _Desk(settings, broker, on_event or (lambda _: None))
    with ExitStack() as stack:
        stack.enter_context(interrupts_held())
        record = None
        if path and (path.exists() or not dry_run):
            record = stack.enter_context(Journal(path, durable=desk.name != "sim"))
        if record and record.plan:
            record.plan.check_same_order(scenario, strategy and strategy.strip(), desk.name, path)
            if policy is not None:
                record.plan.check_same_policy(_load(policy), path)
            plan = record.plan.replace(
                limits=record.plan.limits.replace(**limits), allow_short=allow_short or record.plan.allow_short
            )
            return desk.resume(plan, record, dry_run)
        allow_interrupts()  # there is no order to cancel yet
        chosen = _choose(scenario, strategy, policy)
        checked = Limits(**limits)
        connected = stack.enter_context(desk.connected(settings.order_id))
        plan, fitted = desk.make_plan(connected, chosen, checked, allow_short, wait or dry_run)
        if record is None or dry_run:
            return desk.rehearse(connected, plan, fitted)
        allow_interrupts()  # raises one that the fit swallowed
        with interrupts_held():
            record.begin(plan)
            return desk.work(connected, plan, fitted, record)


@dataclass(frozen=True)
class _Desk:
    """One call of `trade`."""

    settings: BrokerSettings
    broker: str | Broker
    say: Say

    @property
    def name(self) -> str:
        return self.broker.lower() if isinstance(self.broker, str) else type(self.broker).__name__

    @contextmanager
    def connected(self, order_id: str) -> Iterator[Broker]:
        if isinstance(self.broker, Broker):
            yield self.broker
            return
        adapter = load_installed(GROUP, self.broker, what="broker")
        with blaming(f"The broker '{self.broker}' cannot be used"):
            broker = adapter(replace(self.settings, order_id=order_id))
        with closing(broker):
            yield broker

    def make_plan(
        self, broker: Broker, chosen: str | Policy, limits: Limits, allow_short: bool, wait: bool
    ) -> tuple[Plan, Policy]:
        scenario = self.settings.scenario
        order, market = scenario.order, scenario.market
        assert order
        assert market
        window = self._place(broker, wait)
        position = self._ask(broker, lambda: broker.position(order.symbol))
        if order.side == "sell" and not allow_short and position < exact(order.quantity):
            raise InputError(
                f"The order sells {quantity(order.quantity)} {order.symbol}, but the account's position has "
                f"{quantity(float(position))} free to sell. Lower order.quantity, or give --allow-short to sell short."
            )
        fitted = window.order if isinstance(chosen, str) else order
        policy = scenario.replace(order=fitted).fit(chosen) if isinstance(chosen, str) else chosen
        policy._propose(Books(scenario.units).interval(min(2, order.intervals), market.price))  # compiles its look-up
        window = self._place(broker, wait)  # the time that all this took is not taken from the order
        notes = list(window.notes)
        if window.order != order:
            notes.append(
                "The policy was fitted for that time."
                if isinstance(chosen, str)
                else "The policy was fitted for the scenario's time and runs unchanged. Impact and caps follow the "
                "time that the order has."
            )
        plan = Plan(
            order_id=self.settings.order_id,
            broker=self.name,
            strategy=policy.name,
            order=order,
            market=market,
            simulation=scenario.simulation,
            fitted=fitted,
            worked=window.order,
            times=window.times,
            seconds=window.seconds,
            position=position,
            allow_short=allow_short,
            limits=limits,
            policy=None if isinstance(policy, Rule) else policy._record(),
            notes=tuple(notes),
        )
        if plan.policy is None and not isinstance(chosen, str):
            raise InputError("A policy that is code cannot be kept in a journal. Name its strategy instead.")
        for note in notes:
            self.say(note)
        return plan, policy

    def resume(self, plan: Plan, journal: Journal, dry_run: bool) -> TradeResult:
        if plan.policy is None:
            scenario = self.settings.scenario.replace(order=plan.fitted, simulation=plan.simulation)
            policy = scenario.fit(plan.strategy)
        else:
            policy = policy_from_record(plan.policy, f"The policy in {journal.path}")
        order = journal.restore(plan.working_order(policy))
        if order.finished or dry_run:
            self.say(f"The order in {journal.path} is {order.status}. Nothing was sent.")
            return TradeResult(plan, order, journal.events(), trouble="--dry-run only reads the journal")
        self.say(f"Resuming from {journal.path}, with the policy kept there: {order.remaining:,f} left.")
        with self.connected(plan.order_id) as broker:
            return self.work(broker, plan, policy, journal)

    def work(self, broker: Broker, plan: Plan, policy: Policy, journal: Journal) -> TradeResult:
        def load() -> WorkingOrder:
            return journal.restore(plan.working_order(policy))

        trouble, runner = "", None
        try:
            try:
                allow_interrupts()
                self.say(f"Order {plan.order_id} runs from {plan.times[0]:%H:%M:%S} to {plan.times[-1]:%H:%M:%S}.")
                runner = Runner(load(), plan, journal, broker, self.say)
                runner.run()
            except KeyboardInterrupt:
                # It can strike between any two lines, so carry on from the journal, as after a crash.
                stopper = Runner(load(), plan, journal, broker, self.say)
                stopper.now = runner.now if runner else stopper.now
                stopper.cancel()
                stopper.run()
        except BrokerUnavailable as error:
            trouble = str(error)
        except KeyboardInterrupt:
            trouble = "it was interrupted again before the broker confirmed the cancellation"
        return TradeResult(plan, load(), journal.events(), trouble=trouble)

    def rehearse(self, broker: Broker, plan: Plan, policy: Policy) -> TradeResult:
        order = plan.working_order(policy)
        order._quote = self._ask(broker, lambda: broker.quote(plan.order.symbol))
        clock = self._ask(broker, broker.clock)
        pause = order._read_quote(clock.now) if clock.is_open else "the market is closed"
        notes = (f"A real run would wait now, because {pause}.",) if pause else ()
        return TradeResult(plan.replace(notes=plan.notes + notes), order, [], dry_run=True)

    def _place(self, broker: Broker, wait: bool) -> Window:
        scenario, clock = self.settings.scenario, self._ask(broker, broker.clock)
        _check_open(clock, wait)
        window = place(scenario.units, clock)
        _check_workable(scenario, window.order, window.seconds)
        return window

    def _ask(self, broker: Broker, call: Callable[[], Answer]) -> Answer:
        try:
            return patiently(call, broker.wait, _FIRST_CONTACT_SECONDS, self.say)
        except BrokerUnavailable as error:
            raise ExecsimError(f"Cannot reach the broker: {error}. Nothing was sent.") from error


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


def _check_open(clock: Clock, wait: bool) -> None:
    if not clock.is_open and clock.next_open < clock.now - _SHORT_WAIT:
        raise ExecsimError("The market is closed and the broker does not say when it opens, so nothing was sent.")
    if not (clock.is_open or wait or clock.next_open - clock.now <= _SHORT_WAIT):
        raise ExecsimError(
            f"The market is closed until {clock.next_open:%a %Y-%m-%d %H:%M %Z}, so nothing was sent. "
            "Run this again then, or give --wait."
        )


def _check_workable(scenario: Scenario, order: Order, seconds: float) -> None:
    try:
        if order != scenario.order:
            scenario.replace(order=order)
    except InputError as error:
        raise InputError(f"The market leaves the order {format_duration(round(seconds))}, and then {error}") from error
