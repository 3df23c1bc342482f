"""What a simulated strategy's cost is made of and how fast it goes, for every study that simulates."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from execsim.market.outcome import Outcome
from execsim.model.units import RULE_OF_THUMB, Units
from execsim.report import formats
from execsim.report.wording import COST_PARTS, cost_split, listing, model_name, rate_warning

PARTS = {part: f"cost_{part}" for part in COST_PARTS}
COLUMNS = (*PARTS.values(), "peak_participation", "unfinished_probability")
TRACED_PATHS = 501
"""Enough for the median of a path's peak rate."""


def breakdown(units: Units, outcome: Outcome) -> dict[str, float]:
    """The `COLUMNS` of an outcome in the fitted market. The peak is the median over the traced paths of each one's."""
    # The outcome's means are summed batch by batch, and rounding keeps the batch size out of their last digits.
    problem, parts = units.problem, units.cost_parts(round(outcome.impact, 11))
    volumes = problem.volume_shares[:, None]
    rates = outcome.ledger.shares / units.quantity / np.where(volumes > 0, volumes, np.inf)
    return {column: parts[part] for part, column in PARTS.items()} | {
        "peak_participation": float(np.median(rates.max(axis=0))) * (problem.participation or math.nan),
        "unfinished_probability": round(outcome.unfinished, 11),
    }


def split_sentence(units: Units, row: Mapping[str, float], subject: str) -> list[str]:
    """Split one row's cost. A standardised cost is all temporary impact, so there is nothing to say of it."""
    parts = {part: row[column] for part, column in PARTS.items()}
    return [cost_split(parts, units.cash(1.0), subject)] if units.real else []


def split_table(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Formatted columns for real orders' rows."""
    return {
        **{COST_PARTS[part].replace(" ", "\n"): formats.numbers(rows[column], 2) for part, column in PARTS.items()},
        "total": formats.numbers(rows[list(PARTS.values())].sum(axis=1), 2),
        "peak share\nof volume": [formats.percent(share, 0 if share >= 0.1 else 1) for share in rows[COLUMNS[-2]]],
    }


def rests_on_the_formula(units: Units) -> bool:
    """Whether the level or the shape of a real order's impact is from Almgren et al."""
    return units.real and (model_name(units) == "desk" or units.impact_source == RULE_OF_THUMB)


def lacks_a_spread(units: Units) -> bool:
    """Whether a desk order is charged no spread."""
    return units.real and model_name(units) == "desk" and not units.half_spread


def cautions(peaks: Mapping[str, float], *, no_spread: bool) -> list[str]:
    """Warn of the fastest of the plans, given each one's peak share of volume, and of a missing spread."""
    fast = sorted((name for name in peaks if rate_warning(peaks[name])), key=peaks.__getitem__, reverse=True)
    sentences = rate_warning(peaks[fast[0]], fast[0]) if fast else []
    if others := fast[1:]:
        named = listing(others) if len(others) <= 4 else f"{len(others)} more plans"
        sentences[0] += f" The same goes for {named}."
    return (
        sentences + ["No spread is charged, so every cost is too low. Set half_spread_bps under [market]."] * no_spread
    )


def order_cautions(units: Units, rows: pd.DataFrame) -> list[str]:
    """The same for one order, from a row for each strategy by name."""
    peaks = rows["peak_participation"].to_dict() if rests_on_the_formula(units) else {}
    return cautions({str(name): peak for name, peak in peaks.items()}, no_spread=lacks_a_spread(units))
