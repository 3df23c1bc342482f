"""What a backtest was asked to do."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from execsim.model.hours import Hours, format_clock, format_duration
from execsim.model.units import RULE_OF_THUMB, Units
from execsim.report.formats import quantity
from execsim.report.wording import count, listing
from execsim.studies.backtest.period import Fitting
from execsim.studies.terms import PCT_ADV, Terms

WARM_UP = "used only to calibrate"


@dataclass(frozen=True)
class Setup:
    """The settings behind a result."""

    terms: Terms
    fitting: Fitting
    refit: int
    hours: Hours
    window: tuple[float, float]
    """The trading time before the order starts on a usual day, and the time that it has."""
    intervals: int
    example: Units
    """The first order."""
    spreads: Counter[str]
    """On how many days the half-spread came from each source."""
    synthetic: bool

    @property
    def strategies(self) -> tuple[str, ...]:
        return tuple(plugin.name for plugin in self.fitting.plugins)

    @property
    def risk_aversion(self) -> float:
        return self.terms._risk_aversion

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

    @property
    def spread_source(self) -> str:
        sources = self.spreads.most_common()
        return listing([source + f" on {count(days, 'day')}" * (len(sources) > 1) for source, days in sources])

    def describe(self) -> str:
        terms, (start, seconds) = self.terms, self.window
        verb = "Sell, and separately buy," if terms.side == "both" else terms.side.capitalize()
        share = f"{terms.pct_adv or PCT_ADV:.3g}% of trailing daily volume"
        target = "uniform's expected cost" if terms.target_bps is None else f"{terms.target_bps:g} bps"
        whose = "volume" if terms.desk else "forecast volume"
        capped = terms.max_participation and f", slices capped at {terms.max_participation * 100:g}% of {whose}"
        return (
            f"{verb} {f'{quantity(terms.quantity)} shares' if terms.quantity else share} each day, in "
            f"{count(self.intervals, 'interval')} over {format_duration(seconds)} from "
            f"{format_clock(self.hours.clock(start))}. Risk aversion {self.risk_aversion:g}, target "
            f"{target}{capped or ''}. Calibrated on the {count(terms.lookback, 'day')} before; refitted at least every "
            f"{count(self.refit, 'day')}."
        )

    def to_dict(self) -> dict[str, Any]:
        terms = self.terms
        automatic = {key for key in ("lot_size", "half_spread_bps", "permanent_impact") if not terms.gives(key)}
        given = terms.model_dump(mode="json", exclude_none=True, exclude={"reference", *automatic})
        sized = {"intervals": self.intervals} | ({} if terms.quantity else {"pct_adv": PCT_ADV})
        fitting = {"refit": self.refit, "fit_paths": self.fitting.paths, "seed": self.fitting.seed}
        return sized | given | {"risk_aversion": self.risk_aversion} | fitting
