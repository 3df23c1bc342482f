"""What a backtest was asked to do."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from execsim.model.costs import impact_source
from execsim.model.hours import Hours, format_clock, format_duration
from execsim.model.order import OrderSettings, risk_aversion
from execsim.model.units import Units
from execsim.planning.settings import PCT_ADV
from execsim.report.formats import quantity
from execsim.report.wording import count, listing
from execsim.studies.backtest.period import Fitting

WARM_UP = "used only to calibrate"


@dataclass(frozen=True)
class Setup:
    """The settings behind a result."""

    settings: OrderSettings
    fitting: Fitting
    refit: int
    hours: Hours
    window: tuple[float, float]
    """The trading time at which the order starts and ends on a usual day."""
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
        return risk_aversion(self.settings)

    @property
    def is_worked(self) -> bool:
        """Whether slices are worked through the bars, which then limit what fills."""
        return self.example.problem.slices == "worked"

    @property
    def baselines(self) -> list[str]:
        """What the others are measured against: uniform and N1, or failing those the first strategy."""
        return [name for name in ("uniform", "n1") if name in self.strategies] or [self.strategies[0]]

    @property
    def impact_source(self) -> str:
        known = self.settings.reference
        if known and known.temporary_impact and not self.settings.temporary_impact:
            return f"{known.impact_source or 'your scenario'}, scaled to each day's price, volatility and volume"
        return impact_source(self.settings)

    @property
    def spread_source(self) -> str:
        sources = self.spreads.most_common()
        return listing([source + f" on {count(days, 'day')}" * (len(sources) > 1) for source, days in sources])

    def describe(self) -> str:
        settings, (start, end) = self.settings, self.window
        verb = "Sell, and separately buy," if settings.side == "both" else settings.side.capitalize()
        share = f"{settings.pct_adv or PCT_ADV:.3g}% of trailing daily volume"
        target = "uniform's expected cost" if settings.target_bps is None else f"{settings.target_bps:g} bps"
        whose = "volume" if self.is_worked else "forecast volume"
        capped = settings.max_participation and f", slices capped at {settings.max_participation * 100:g}% of {whose}"
        return (
            f"{verb} {f'{quantity(settings.quantity)} shares' if settings.quantity else share} each day, in "
            f"{count(self.intervals, 'interval')} over {format_duration(end - start)} from "
            f"{format_clock(self.hours.clock(start))}. Risk aversion {self.risk_aversion:g}, target "
            f"{target}{capped or ''}. Calibrated on the {count(settings.lookback, 'day')} before; refitted at least "
            f"every {count(self.refit, 'day')}."
        )

    def to_dict(self) -> dict[str, Any]:
        settings = self.settings
        automatic = {key for key in ("lot_size", "half_spread_bps", "permanent_impact") if not settings.gives(key)}
        given = settings.model_dump(mode="json", exclude_none=True, exclude={"reference", "window_curve", *automatic})
        sized = {"intervals": self.intervals} | ({} if settings.quantity else {"pct_adv": PCT_ADV})
        fitting = {"refit": self.refit, "fit_paths": self.fitting.paths, "seed": self.fitting.seed}
        return sized | given | {"risk_aversion": self.risk_aversion} | fitting
