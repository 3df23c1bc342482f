"""What a simulated strategy's cost is made of and how fast it goes, for every study that simulates."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from execsim.market.session import Outcome
from execsim.model.ledger import COST_COLUMNS, Breakdown
from execsim.model.order import MODELS
from execsim.model.units import Units
from execsim.report import formats
from execsim.report.wording import COST_PARTS, impact_warning, listing, rate_warning
from execsim.scenario.schema import Scenario, version_warnings

PARTS = {part: f"cost_{part}" for part in COST_PARTS}
COLUMNS = (*COST_COLUMNS, "peak_participation", "unfinished_probability")
TRACED_PATHS = 501
"""Enough for the median of a path's peak rate."""
_NO_SPREAD = "No spread is charged, so the costs are too low. Set half_spread_bps under [market]."


def breakdown(units: Units, outcome: Outcome) -> dict[str, float]:
    """The `COLUMNS` of an outcome in the fitted market. The peak is the median over the traced paths of each one's."""
    # The outcome's means are summed batch by batch, and rounding keeps the batch size out of their last digits.
    means = (round(mean, 11) for mean in (outcome.impact, outcome.timing, outcome.opportunity))
    problem, volumes = units.problem, units.problem.volume_shares[:, None]
    rates = outcome.trace.shares / units.quantity / np.where(volumes > 0, volumes, np.inf)
    return Breakdown.modelled(units, *means).columns() | {
        "peak_participation": float(np.median(rates.max(axis=0))) * (problem.participation or math.nan),
        "unfinished_probability": round(outcome.unfinished, 11),
    }


def split_table(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Formatted columns for real orders' rows."""
    peaks = rows["peak_participation"]
    return {
        **{COST_PARTS[part].replace(" ", "\n"): formats.numbers(rows[column], 2) for part, column in PARTS.items()},
        "total": formats.numbers(rows[list(PARTS.values())].sum(axis=1), 2),
        "peak\nparticipation": [formats.percent(share, 0 if share >= 0.1 else 1) for share in peaks],
    }


def cautions(plans: Iterable[tuple[str, Units, float]]) -> list[str]:
    """Warn of a missing spread, and of plans beyond the impact formula's range, given each one's name and peak rate."""
    peaks, sizes, no_spread = {}, [0.0], False
    for name, units, peak in plans:
        if units.order and units.market:
            model = MODELS[units.market.model]
            no_spread |= model.estimates_spread and not units.half_spread
            if model.has_impact_curve or not units.market.temporary_impact:  # else the formula plays no part
                peaks[name] = peak
                sizes.append(units.share_of_volume)
    fast = sorted((name for name in peaks if rate_warning(peaks[name])), key=peaks.__getitem__, reverse=True)
    sentences = rate_warning(peaks[fast[0]], fast[0]) if fast else rate_warning(0.0, daily_share=max(sizes))
    if others := fast[1:]:
        sentences[0] += f" The same goes for {listing(others) if len(others) <= 4 else f'{len(others)} more plans'}."
    return sentences + [_NO_SPREAD] * no_spread


def order_cautions(scenario: Scenario, rows: pd.DataFrame) -> list[str]:
    """The same for one order, from a row for each strategy by name."""
    peaks = rows["peak_participation"].items()
    own = version_warnings(scenario) + impact_warning(scenario.units)
    return cautions((str(name), scenario.units, peak) for name, peak in peaks) + own
