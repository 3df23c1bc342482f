"""What is settled before the first child is sent, and never changes afterwards."""

import copy
import json
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from execsim.errors import InputError
from execsim.market.simulator import replay
from execsim.model.arrays import Array
from execsim.model.order import Market, Order
from execsim.model.settings import Settings
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.report.wording import listing
from execsim.scenario.schema import Simulation
from execsim.trading.limits import Limits, Route
from execsim.trading.working_order import FITTED_IMPACT, WorkingOrder

if TYPE_CHECKING:
    from execsim.trading.replay import ReplayedDay


class Plan(Settings):
    """The head of a journal."""

    order_id: str
    broker: str
    strategy: str
    order: Order
    market: Market
    simulation: Simulation
    fitted: Order
    """The order over the time that the policy was fitted for."""
    worked: Order
    """The order over the time that it is worked in."""
    times: tuple[datetime, ...]
    seconds: float
    position: Decimal
    """What the account held at the start."""
    allow_short: bool
    limits: Limits
    policy: dict[str, Any] | None
    """As in a policy file. None for a policy that is code, which is fitted again on resuming."""
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    """Notes that put the whole result in doubt."""
    seed: int | None = None
    """Of the children's sizes and times, and of sim's prices."""
    replay: str | None = None
    """The real day that sim replays."""
    currency: str | None = None
    amends: bool = False
    """Whether the broker may correct a fill after the order has ended."""

    def units(self) -> Units:
        """The impact and caps of the time that is worked, with the scale of cost and the target of the fit."""
        fitted, worked = Units.of(self.fitted, self.market), Units.of(self.worked, self.market)
        if self.fitted == self.worked:
            return fitted
        problem = worked.problem.replace(
            market_power=worked.problem.market_power * worked.risk / fitted.risk,
            target_cost=fitted.problem.target_cost,
        )
        return replace(worked, problem=problem, risk=fitted.risk)

    def working_order(
        self, policy: Policy, route: Route | None = None, day: "ReplayedDay | None" = None
    ) -> WorkingOrder:
        """Return the order as it was before its first quote."""
        placed = copy.copy(policy)
        placed.units, impact = (day.units, day.impact) if day else (self.units(), FITTED_IMPACT)
        order = WorkingOrder(
            placed, times=self.times, order_id=self.order_id, seed=self.seed, impact=impact, **self.limits.to_dict()
        )
        order._protection.route = route or Route()
        return order

    def check_same_order(self, units: Units, flags: dict[str, object], journal: object) -> None:
        """Refuse to resume with a command that asks for something else."""
        pairs = {f"--{key}": (getattr(self, key), value) for key, value in flags.items() if value is not None}
        pairs["--replay"] = self.replay, flags["replay"]
        for table in ("order", "market"):
            pairs |= {f"{table}.{key}": (was, getattr(getattr(units, table), key)) for key, was in getattr(self, table)}
        if changes := [f"{key} was {was!r:.40} and is {now!r:.40}" for key, (was, now) in pairs.items() if was != now]:
            raise InputError(
                f"The journal {journal} holds a different order: {listing(changes)}. "
                "Resume it with its own scenario and flags, or give this order a new journal."
            )

    def check_same_policy(self, policy: Policy, journal: object) -> None:
        """Refuse to resume with a policy that decides otherwise than the one that the order began with."""
        given = json.loads(json.dumps(policy._record()))
        if self.policy is None or any(given[key] != self.policy[key] for key in ("problem", "kind", "data")):
            raise InputError(
                f"The journal {journal} holds a different policy, of '{self.strategy}'. Drop --policy to resume with "
                "that one, or give this order a new journal."
            )


def planned(order: WorkingOrder) -> tuple[Array, float]:
    """Return each interval's shares, and the cost in basis points, if the price never moved and had no limit."""
    units = replace(order._books.units, order=order._order.replace(limit_price=None))
    flat = replay(order._policy, units, np.full((units.problem.intervals, 1), units.price))
    return flat.ledger.shares[:, 0].round(10), float(units.reported_cost(flat.costs)[0])
