"""Sentences that several reports share."""

from collections.abc import Iterable, Mapping

import pandas as pd

from execsim.model.hours import format_duration
from execsim.model.ledger import Breakdown
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.report import formats

COST_PARTS = {"spread": "spread", "fees": "fees", "temporary": "temporary impact", "permanent": "permanent impact"}
ALL_PARTS = COST_PARTS | {"timing": "timing", "unfilled": "opportunity cost"}
TOO_FEW = "too few days to tell"
FASTEST_TRUSTED = 0.5
"""A share of the market's volume. Almgren et al. fitted orders of up to a tenth of daily volume, which over a day
is a fifth of this rate. Only the fastest of their examples goes past it, by matching all of the market's volume."""
LARGEST_TRUSTED = 0.2
"""A share of a day's volume: twice the largest orders that they fitted."""
_IMPLAUSIBLE_BPS = 1000


def count(number: int, noun: str) -> str:
    """Write "1 day" or "3 days"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(words: list[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def versus(rows: pd.DataFrame, names: Iterable[str], baseline: str, decimals: int) -> list[str]:
    """Format each strategy's difference from a baseline, and mark one that is not clear."""
    key, marks = f"vs_{baseline}", {"within noise": " (within noise)", TOO_FEW: " (too few)"}
    cells = zip(names, formats.differences(rows, key, decimals), rows[f"{key}_verdict"], strict=True)
    return ["-" if name == baseline else text + marks.get(verdict, "") for name, text, verdict in cells]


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
    target = f"{units.target:,.2f} bps"
    target += " (the expected cost of uniform)" if order.target_bps is None else ""
    capped = f" Slices are capped at {order.max_participation * 100:g}% of volume." if order.max_participation else ""
    capped += f" The limit price is {order.limit_price:,.10g}." if order.limit_price else ""
    return (
        f"{order.side.capitalize()} {formats.quantity(order.quantity)} {order.symbol} at {market.price:,.10g} "
        f"({units.share_of_volume * 100:.3g}% of daily volume) in "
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


def model_name(units: Units) -> str:
    """Name the model. A standardised problem is "desk" if it has any part of that model."""
    if units.market is not None:
        return units.market.model
    problem = units.problem
    return "desk" if problem.slices == "worked" or problem.impact_exponent != 1 or problem.impact_profile else "classic"


def model_note(units: Units, switch: str = 'set model = "desk" under [market]') -> str:
    """Name the model in one line. For a classic real order, say what it leaves out and how to `switch`."""
    problem, name = units.problem, model_name(units)
    exponent = problem.impact_exponent
    if units.real and name == "classic":
        left_out = ["price risk within a slice", "dearer impact in volatile hours"]
        left_out += ["concave impact"] * (exponent == 1) + ["permanent impact"] * (not units.permanent_impact)
        return f"Classic model: it leaves out {listing(left_out)}. To add them, {switch}."
    slices = "is worked through its interval" if problem.slices == "worked" else "fills as its interval opens"
    shape = "is linear in the rate" if exponent == 1 else f"grows as the rate to the power {exponent:g}"
    profile = f" and follows {'volatility' if units.real else 'its profile'}" if problem.impact_profile else ""
    return f"{name.capitalize()} model: each slice {slices}; impact {shape}{profile}."


def cost_split(parts: Mapping[str, float], cash_per_bp: float | None = None, subject: str = "Expected cost") -> str:
    """Split a cost in bps, by the names of `Breakdown`. `cash_per_bp` is `Units.cash(1.0)`."""

    def amount(bps: float, unit: str = "", cash_unit: str = "") -> str:
        cash = (
            f" ({formats.number(bps * cash_per_bp, 0 if cash_per_bp >= 10 else 2)}{cash_unit})" if cash_per_bp else ""
        )
        return f"{formats.number(bps, 2)}{unit}{cash}"

    each = [f"{label} {amount(parts[key])}" for key, label in COST_PARTS.items()]
    return f"{subject} is {amount(sum(parts[key] for key in COST_PARTS), ' bps', ' in cash')}: {listing(each)}."


def rate_warning(peak_share: float, subject: str = "The plan", daily_share: float = 0.0) -> list[str]:
    """Warn, or say nothing, given the largest slice as a share of its interval's volume, and the order's of a day's."""
    if peak_share > FASTEST_TRUSTED + 1e-9:
        fact = f"{subject} trades up to {peak_share:,.0%} of the market's volume"
        fact += ", more than a replay on bars would fill" * (peak_share > 1)
        mend = "Cap the participation, or allow more time"
    elif daily_share > LARGEST_TRUSTED + 1e-9:
        fact, mend = f"The order is {daily_share:,.0%} of a day's volume", "Consider spreading it over several days"
    else:
        return []
    return [
        f"{fact}. The impact formula was fitted on orders of up to about 10% of a day's volume, so the true cost may "
        f"be far from this one. {mend}."
    ]


def impact_warning(units: Units) -> list[str]:
    """Warn of a stated impact so high that it was probably meant in bps."""
    parts, market = Breakdown.modelled(units, units.problem.market_power), units.market
    stated = {"temporary": "share a day of the trading rate", "permanent": "share traded"}
    return [
        f"{part}_impact costs this order {getattr(parts, part):,.0f} bps. It is not in bps: it is the price move for "
        f"each {unit}. For a multiple of the default impact, give --impact-scale instead."
        for part, unit in stated.items()
        if market and market.to_dict().get(f"{part}_impact") and getattr(parts, part) > _IMPLAUSIBLE_BPS
    ]


def fit_note(policy: Policy) -> list[str]:
    """Say how the fit went, if there is anything to say."""
    sentences = []
    if policy.rounds is not None and policy.converged is not None:
        outcome = "converged in" if policy.converged else "had not converged after"
        sentences.append(f"The fit {outcome} {count(policy.rounds, 'round')}.")
    if policy.parameters:
        sentences.append(f"It uses {', '.join(f'{key} = {value:.4g}' for key, value in policy.parameters.items())}.")
    return sentences
