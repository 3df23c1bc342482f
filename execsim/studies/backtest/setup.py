"""What a backtest was asked to do."""

from dataclasses import dataclass
from typing import Any

from execsim.data.terms import PCT_ADV, Terms
from execsim.model.hours import format_duration
from execsim.model.units import RULE_OF_THUMB, Units
from execsim.report.formats import quantity
from execsim.report.wording import count

WARM_UP = "used only to calibrate"


@dataclass(frozen=True)
class Setup:
    """The settings behind a result. `usual` has the order's timing and risk aversion on a full day."""

    terms: Terms
    strategies: tuple[str, ...]
    usual: Units
    refit: int
    fit_paths: int
    seed: int
    synthetic: bool

    @property
    def risk_aversion(self) -> float:
        return self.usual.problem.risk_aversion

    @property
    def baselines(self) -> list[str]:
        """What the others are measured against: uniform and N1, or failing those the first strategy."""
        return [name for name in ("uniform", "n1") if name in self.strategies] or [self.strategies[0]]

    @property
    def impact_source(self) -> str:
        known = self.terms.reference
        if self.terms.temporary_impact:
            return "the figures that you gave"
        if known and known.temporary_impact:
            return f"{known.impact_source or 'your scenario'}, scaled to each day's price, volatility and volume"
        return RULE_OF_THUMB

    def describe(self) -> str:
        terms = self.terms
        verb = "Sell, and separately buy," if terms.side == "both" else terms.side.capitalize()
        share = f"{terms.pct_adv or PCT_ADV:.3g}% of trailing daily volume"
        target = "uniform's expected cost" if terms.target_bps is None else f"{terms.target_bps:g} bps"
        capped = terms.max_participation and f", slices capped at {terms.max_participation * 100:g}% of forecast volume"
        return (
            f"{verb} {f'{quantity(terms.quantity)} shares' if terms.quantity else share} each day, in "
            f"{count(terms.intervals, 'interval')} over {format_duration(self.usual.seconds)} from "
            f"{self.usual.clock(1)}. Risk aversion {self.risk_aversion:g}, target {target}{capped or ''}. "
            f"Calibrated on the {count(terms.lookback, 'day')} before; refitted every {count(self.refit, 'day')}."
        )

    def to_dict(self) -> dict[str, Any]:
        sized = {} if self.terms.quantity else {"pct_adv": PCT_ADV}
        given = self.terms.model_dump(mode="json", exclude_none=True, exclude={"reference"})
        fitting = {"refit": self.refit, "fit_paths": self.fit_paths, "seed": self.seed}
        return sized | given | {"risk_aversion": self.risk_aversion} | fitting
