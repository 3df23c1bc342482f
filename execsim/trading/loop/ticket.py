"""What `review` needs in order to judge an order against its own ticket."""

import json
from typing import Any

import numpy as np

from execsim.planning.plan import ExecutionPlan
from execsim.policy.base import Policy
from execsim.scenario.schema import Scenario, file_version
from execsim.trading.order.managed_order import ManagedOrder

_QUANTILES = (np.arange(200) + 0.5) / 200


def ticket_record(scenario: Scenario, policy: Policy, order: ManagedOrder) -> dict[str, Any] | None:
    """The scenario, the cost that `plan` forecasts for the policy, and the order's own cost so far."""
    if not order.filled:
        return None
    units = policy.units if policy.units.real else order.snapshot().units  # a replay fits for its day
    plan = ExecutionPlan(policy, units, scenario.simulation.seed)
    forecast = {name: plan.figures[name] for name in ("expected_cost_bps", "forecast_p05_bps", "forecast_p95_bps")}
    tables = {
        name: getattr(scenario, name).to_dict() for name in ("order", "market", "forecast") if getattr(scenario, name)
    }
    return {
        "scenario": json.loads(json.dumps({"version": file_version(scenario), **tables}, default=str)),
        **forecast,
        "quantiles_bps": units.reported_cost(np.quantile(plan.distribution.real(units), _QUANTILES)).round(4).tolist(),
        "filled": float(order.filled),
        **order.breakdown().columns(),
    }
