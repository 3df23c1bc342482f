"""Impact and spread by regression on the user's own child orders."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from execsim.model.arrays import Array
from execsim.model.order import Market
from execsim.model.units import BPS
from execsim.report.wording import count

FEWEST_CHILDREN = 10
FEWEST_DAYS = 5
_CLEAR = 1.5
"""An estimate is identified if it is this many half-widths of its 95% interval above zero."""
_NEGLIGIBLE = 0.001 * BPS


class Coefficient(NamedTuple):
    """An estimate, its standard error and the half-width of its 95% interval."""

    value: float = math.nan
    stderr: float = math.nan
    half_width: float = math.nan

    @property
    def identified(self) -> bool:
        return self.value > _CLEAR * self.half_width

    def scaled(self, factor: float) -> "Coefficient":
        return Coefficient(*(part * factor for part in self))


@dataclass(frozen=True)
class ImpactFit:
    """The estimates under their keys in a scenario's market, and why temporary impact is not identified, if so."""

    estimates: dict[str, Coefficient]
    children: int
    days: int
    doubt: str | None

    @property
    def source(self) -> str:
        return f"a regression on {count(self.children, 'child order')} of yours over {count(self.days, 'day')}"

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (name, value, stderr, value - half_width, value + half_width, estimate.identified and not self.doubt)
            for name, estimate in self.estimates.items()
            for value, stderr, half_width in [estimate]
        ]
        return pd.DataFrame(rows, columns=["name", "value", "stderr", "low", "high", "identified"]).set_index("name")


def fit_impact(children: pd.DataFrame, market: Market, half_spread_bps: float | None) -> ImpactFit:
    """Regress the concession on the share of volume taken, and the mid's later move on the child's size.

    A half-spread that the user gives is held fixed, which identifies impact even if the rate never varies.
    """
    size = children["shares"].to_numpy() / market.daily_volume
    rate, concession = size / children["volume_share"].to_numpy(), children["concession"].to_numpy()
    dates, per_share = children["date"].to_numpy(), market.price / market.daily_volume
    if half_spread_bps is None:
        slope, spread = _regress(np.column_stack([rate, np.ones(len(rate))]), concession, dates)
        spreads = {"half_spread_bps": spread.scaled(1 / BPS)}
    else:
        (slope,), spreads = _regress(rate[:, None], concession - half_spread_bps * BPS, dates), {}
    followed = children["drift"].notna().to_numpy()
    noise = np.sqrt(children["variance_share"].to_numpy()[followed])
    drift = children["drift"].to_numpy()[followed]
    (lasting,) = _regress((size[followed] / noise)[:, None], drift / noise, dates[followed])

    doubt = None
    if len(children) < FEWEST_CHILDREN:
        doubt = f"it takes at least {FEWEST_CHILDREN} child orders"
    elif math.isnan(slope.value):
        doubt = "their rate of trading does not vary, so it cannot be told from the spread (give --half-spread-bps)"
    elif not slope.identified or slope.value * rate.max() < _NEGLIGIBLE:
        doubt = "faster trading did not clearly cost more, as happens with paper fills, or with too few real ones"
    estimates = {"temporary_impact": slope.scaled(per_share), "permanent_impact": lasting.scaled(per_share)}
    return ImpactFit(estimates | spreads, len(children), len(set(dates)), doubt)


def _regress(design: Array, response: Array, dates: Array) -> list[Coefficient]:
    """Least squares with jackknife errors, which allow for unequal noise and for a day's fills going together.

    A row at a time is left out, and a day at a time if there are enough days. The wider interval counts.
    """
    rows, width = design.shape
    if rows < FEWEST_CHILDREN:
        return [Coefficient()] * width
    scale = np.abs(design).max(axis=0)
    design = design / scale
    squares, products = design[:, :, None] * design[:, None, :], design * response[:, None]
    days = np.unique(dates, return_inverse=True)[1]
    influences, errors = np.linalg.pinv(design), []
    for groups in [np.arange(rows), *([days] if days.max() + 1 >= FEWEST_DAYS else [])]:
        number = int(groups.max()) + 1
        left, right = np.tile(squares.sum(axis=0), (number, 1, 1)), np.tile(products.sum(axis=0), (number, 1))
        np.subtract.at(left, groups, squares)
        np.subtract.at(right, groups, products)
        if np.linalg.cond(left).max() > 1e9:
            return [Coefficient()] * width
        stderr = np.sqrt((number - 1) * np.linalg.solve(left, right[:, :, None])[:, :, 0].var(axis=0))
        freedom = [min(_effective_number(groups, each), number - 1) for each in influences]
        errors.append(list(zip(stderr.tolist(), (stderr * stdtrit(freedom, 0.975)).tolist(), strict=True)))
    values = influences @ response
    widest = [max(choices, key=lambda error: error[1]) for choices in zip(*errors, strict=True)]
    return [Coefficient(float(values[n]), *widest[n]).scaled(1 / float(scale[n])) for n in range(width)]


def _effective_number(groups: NDArray[np.intp], influences: Array) -> float:
    """How many equally influential groups these are worth. A few that decide the estimate count as few."""
    weights = np.bincount(groups, influences) ** 2
    return float(weights.sum() ** 2 / np.square(weights).sum()) if np.square(weights).any() else len(weights)
