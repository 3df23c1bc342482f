"""Impact and spread by regression on the user's own child orders."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from execsim.model.arrays import Array
from execsim.model.costs import BPS, CostModel
from execsim.model.order import Market
from execsim.report.wording import count

FEWEST_CHILDREN = 10
FEWEST_DAYS = 5
_CLEAR = 1.5
"""An estimate is identified if it is this many half-widths of its 95% interval above zero."""
_NEGLIGIBLE = 0.001 * BPS
_EXPONENTS = (0.2, 2.0)
_DECISIVE = 10
"""Twice the log of a likelihood ratio."""


@dataclass(frozen=True)
class Law:
    """The form of impact to fit. The default is the classic model's straight line."""

    exponent: float = 1.0
    is_fixed: bool = True
    """Otherwise the exponent gives way if the fills clearly reject it."""
    rate: float = 1.0
    """The share of volume at which temporary impact is to be stated."""
    volatility: float | None = None
    """If impact follows local volatility, the level at which it is to be stated."""
    worked: bool = False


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
    warnings: tuple[str, ...] = ()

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


def fit_impact(
    children: pd.DataFrame, market: Market, half_spread_bps: float | None, law: Law | None = None
) -> ImpactFit:
    """Regress the concession on the share of volume taken, and the mid's later move on the child's size.

    A half-spread that the user gives is held fixed, which identifies impact even if the rate never varies.
    """
    law, estimates, warnings = law or Law(), {}, []
    size = children["shares"].to_numpy() / market.daily_volume
    rate, dates = size / children["volume_share"].to_numpy(), children["date"].to_numpy()
    per_share = market.price / market.daily_volume
    followed = children["drift"].notna().to_numpy()
    noise = np.sqrt(children["variance_share"].to_numpy()[followed])
    drift = children["drift"].to_numpy()[followed]
    (lasting,) = _regress((size[followed] / noise)[:, None], drift / noise, dates[followed])

    concession = children["concession"].to_numpy() - (half_spread_bps or 0.0) * BPS
    if law.worked:  # a child that is worked through its interval pays half of its own permanent impact
        stated = market.permanent_impact / per_share * ("permanent_impact" in market.model_fields_set)
        costs = CostModel(permanent_impact=stated or (lasting.value if lasting.identified else 0.0))
        concession = concession - costs.permanent(size)
    sample = _Sample(rate / law.rate, np.ones(len(rate)), concession, dates, half_spread_bps is None)
    exponent, is_free = law.exponent, False
    if law.volatility and len(children) >= FEWEST_CHILDREN:
        even, sample = sample, sample._replace(weight=children["volatility"].to_numpy() / law.volatility)
        unexplained = [each.unexplained(exponent if law.is_fixed else each.best_exponent()) for each in (sample, even)]
        if unexplained[0] > unexplained[1] * math.exp(_DECISIVE / len(rate)):
            sample = even
            warnings.append("Fills: their impact did not follow the day's pattern of volatility, so none was assumed.")
    if not law.is_fixed and sample.rejects(exponent) and (own := sample.exponent()).identified:
        is_free = sample.rejects(1.0)
        exponent = round(own.value, 2) if is_free else 1.0
        estimates["impact_exponent"] = own._replace(value=exponent)
        warnings.append(
            f"Fills: their impact grows as the rate to the power {own.value:.2f} ± {own.half_width:.2f}, not "
            f"{law.exponent:g}, so impact_exponent is {exponent:g}."
        )
    slope, *spread = sample.regress(exponent)
    if is_free:  # the exponent's own error widens the others
        wide = sample.regress(exponent, bend=True)
        slope, *spread = (new._replace(value=old.value) for old, new in zip([slope, *spread], wide, strict=False))

    doubt = None
    if len(children) < FEWEST_CHILDREN:
        doubt = f"it takes at least {FEWEST_CHILDREN} child orders"
    elif math.isnan(slope.value):
        doubt = "their rate of trading does not vary, so it cannot be told from the spread (give --half-spread-bps)"
    elif not slope.identified or slope.value * sample.design(exponent)[:, 0].max() < _NEGLIGIBLE:
        doubt = "faster trading did not clearly cost more, as happens with paper fills, or with too few real ones"
    estimates = {
        "temporary_impact": slope.scaled(per_share / law.rate),
        "permanent_impact": lasting.scaled(per_share),
        **({"half_spread_bps": spread[0].scaled(1 / BPS)} if spread else {}),
        **estimates,
    }
    return ImpactFit(estimates, len(children), len(set(dates)), doubt, () if doubt else tuple(warnings))


class _Sample(NamedTuple):
    """Children whose concession is a spread, unless that is known, plus slope * weight * rate ** exponent."""

    rate: Array
    weight: Array
    concession: Array
    dates: Array
    has_spread: bool

    def design(self, exponent: float, *, bend: bool = False) -> Array:
        """With `bend`, a last column is the impact's derivative by the exponent."""
        impact = self.weight * self.rate**exponent
        return np.column_stack(
            [impact, *[np.ones(len(impact))] * self.has_spread, *[impact * np.log(self.rate)] * bend]
        )

    def regress(self, exponent: float, *, bend: bool = False) -> list[Coefficient]:
        return _regress(self.design(exponent, bend=bend), self.concession, self.dates)

    def unexplained(self, exponent: float) -> float:
        design = self.design(exponent)
        return float(np.square(self.concession - design @ np.linalg.lstsq(design, self.concession, None)[0]).sum())

    def best_exponent(self) -> float:
        return float(minimize_scalar(self.unexplained, bounds=_EXPONENTS, method="bounded").x)

    def rejects(self, exponent: float) -> bool:
        """Whether the concessions clearly bend away from this power of the rate."""
        bend = self.regress(exponent, bend=True)[-1]
        return abs(bend.value) > _CLEAR * bend.half_width + _NEGLIGIBLE

    def exponent(self) -> Coefficient:
        best = self.best_exponent()
        slope, *_, bend = self.regress(best, bend=True)
        return bend.scaled(1 / abs(slope.value))._replace(value=best) if slope.identified else Coefficient()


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
