"""Sentences that several reports share."""

from execsim.model.hours import format_duration
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.report import formats


def count(number: int, noun: str) -> str:
    """Write "1 day" or "3 days"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(words: list[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def describe(units: Units) -> str:
    """Say in a sentence or two which order is being worked."""
    problem, order, market = units.problem, units.order, units.market
    uneven = " The day is uneven." if problem.volume_profile or problem.variance_profile else ""
    if order is None or market is None:
        capped = "" if problem.max_slice is None else f" Slices are capped at {problem.caps.max():.4g}."
        return (
            f"{count(problem.intervals, 'interval')}, market power {problem.market_power:g}, risk aversion "
            f"{problem.risk_aversion:g}, target cost {problem.target_cost:g}.{uneven}{capped}"
        )
    target = f"{units.reported_cost(problem.target_cost):,.2f} bps"
    target += " (the expected cost of uniform)" if order.target_bps is None else ""
    capped = f" Slices are capped at {order.max_participation * 100:g}% of volume." if order.max_participation else ""
    return (
        f"{order.side.capitalize()} {formats.quantity(order.quantity)} {order.symbol} at {market.price:,.10g} "
        f"({order.quantity / market.daily_volume * 100:.3g}% of daily volume) in "
        f"{count(problem.intervals, 'interval')} over {format_duration(units.seconds)} from {units.clock(1)}. "
        f"Risk aversion {problem.risk_aversion:g}, target {target}.{uneven}{capped}"
    )


def unit_note(units: Units) -> str:
    """Say what the costs are measured in, and where impact came from."""
    if not units.real:
        return "Costs are standardised: 1 is one standard deviation of the whole order's value over its horizon."
    return (
        f"Costs are shortfall against the arrival price in basis points; 1 bp is {units.cash(1.0):,.2f} in cash. "
        f"Impact is modelled, not observed, from {units.impact_source}."
    )


def fit_note(policy: Policy) -> list[str]:
    """Say how the fit went, if there is anything to say."""
    sentences = []
    if policy.rounds is not None and policy.converged is not None:
        outcome = "converged in" if policy.converged else "had not converged after"
        sentences.append(f"The fit {outcome} {count(policy.rounds, 'round')}.")
    if policy.parameters:
        sentences.append(f"It uses {', '.join(f'{key} = {value:.4g}' for key, value in policy.parameters.items())}.")
    return sentences
