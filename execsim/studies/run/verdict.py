"""A comparison in a few sentences."""

import math

from execsim.report.formats import cost_decimals, number, percent, with_interval
from execsim.report.wording import cost_split, count, listing
from execsim.scenario.schema import Scenario
from execsim.studies.breakdown import PARTS
from execsim.studies.run.trial import Trial
from execsim.studies.statistics import Estimate

_FEW_PATHS = 1_000
_FEW_MISSES = 30
_WORSE_TAIL = 0.1
"""The objective weighs all overshoot alike, so a winner can have a longer tail. Above this share, that is said."""


def best_of(scenario: Scenario, trials: dict[str, Trial]) -> str:
    """The listed strategy with the lowest objective. Rounding lets the first of identical policies win."""
    return min(scenario.strategies, key=lambda name: round(trials[name].figures["objective"], 10))


def verdict(scenario: Scenario, trials: dict[str, Trial]) -> list[str]:
    """Say which listed strategy scored best, by how much, and what should temper that."""
    units, paths = scenario.units, scenario.simulation.test_paths
    decimals, unit = cost_decimals(units.cost_unit), " bps" if units.real else ""
    best = best_of(scenario, trials)
    leads = {name: Estimate.of(trials[best].losses - trial.losses) for name, trial in trials.items() if name != best}
    claim = "has the lowest objective" if len(scenario.strategies) > 1 else "was tested"
    sentences = [f"{best} {claim} on {count(paths, 'fresh path')}."]

    for outcome, verb in (("better", "It beats"), ("worse", "It trails")):
        margins = [
            f"{name} by {with_interval(abs(lead.value), lead.half_width, decimals)}{unit}"
            for name, lead in leads.items()
            if lead.verdict == outcome and name in ("uniform", "n1")
        ]
        if margins:
            sentences.append(f"{verb} {listing(margins)}.")
    if tied := [name for name, lead in leads.items() if lead.verdict == "within noise"]:
        sentences.append(f"Its difference from {listing(tied)} is within noise.")
    tail, usual = (trials[name].figures["expected_shortfall_95"] for name in (best, "n1"))
    if paths >= _FEW_PATHS and tail - usual > _WORSE_TAIL * abs(usual) + 1e-9:
        sentences.append(
            f"Its bad days are worse than n1's: the costliest 5% average {number(tail, decimals)}{unit}, "
            f"against {number(usual, decimals)}."
        )
    if units.real:  # a standardised cost is all temporary impact
        parts = {part: trials[best].breakdown[column] for part, column in PARTS.items()}
        sentences.append(cost_split(parts, units.cash(1.0), "Its expected cost"))
    if units.order and units.order.limit_price:
        sentences.append(_about_the_limit(units.order.limit_price, trials[best], paths))
    return sentences + _cautions(scenario, trials)


def _about_the_limit(limit: float, trial: Trial, paths: int) -> str:
    chance = trial.breakdown["unfinished_probability"]
    if not chance:
        return f"The limit of {limit:,.10g} left it unfinished on none of the paths."
    noise = 1.96 * math.sqrt(chance * (1 - chance) / paths)
    return (
        f"The limit of {limit:,.10g} leaves it unfinished on {with_interval(100 * chance, 100 * noise, 1)}% of days, "
        f"and then with {percent(trial.unfilled / chance, 0)} of the order left on average."
    )


def _cautions(scenario: Scenario, trials: dict[str, Trial]) -> list[str]:
    paths, cautions = scenario.simulation.test_paths, []
    listed = {name: trials[name] for name in scenario.strategies}
    if unsettled := [name for name, trial in listed.items() if trial.policy.converged is False]:
        cautions.append(f"The fit of {listing(unsettled)} did not converge; the figures are for the table it reached.")
    # A fixed cost has no noise, so seeing no miss is then no accident.
    rare = [
        name
        for name, trial in listed.items()
        if trial.figures["miss_probability"] * paths < _FEW_MISSES and trial.figures["std_cost"] > 1e-9
    ]
    if paths < _FEW_PATHS:
        cautions.append("With so few paths the intervals are themselves rough. Raise test_paths.")
    elif rare:
        cautions.append(f"Fewer than {_FEW_MISSES} paths missed the target under {listing(rare)}, so LPM is rough.")
    return cautions
