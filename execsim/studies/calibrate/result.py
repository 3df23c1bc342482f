"""A calibration as a commented scenario file and as a report."""

import math
import re
import textwrap
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from execsim.files.reading import PathLike
from execsim.files.writing import CALIBRATED, write_file
from execsim.forecasting.regression import ImpactFit
from execsim.model.costs import temporary_impact
from execsim.model.hours import Hours, format_duration
from execsim.model.ledger import Breakdown
from execsim.model.order import MODELS, Market, day_length
from execsim.model.schedules import exact_cost, proportional_schedule
from execsim.model.settings import Since, declared
from execsim.model.timeline import Timeline
from execsim.planning.coming import ComingDay
from execsim.report import formats
from execsim.report.document import Axes, Document, Plot, Section
from execsim.report.plots import clock_axis
from execsim.report.result import Result
from execsim.report.wording import cost_split, describe, model_note
from execsim.scenario.schema import Scenario, file_version

NOT_IDENTIFIED = "Impact is not identified by these fills"
_WIDTH, _COMMENT_COLUMN, _NUMBERS_A_LINE = 80, 30, 10
_HINTS = {
    "start": ('"10:00"', "with end or duration; default: all day"),
    "urgency": ('"medium"', "or risk_aversion = 1.0"),
    "target_bps": ("25", "default: the expected cost of uniform"),
    "max_participation": ("0.2", "of each interval's forecast volume"),
}
_MEANINGS = {
    "model": "or classic, the paper's",
    "price": "the last close",
    "daily_volatility": "from open to close",
    "daily_volume": "within the hours below",
    "temporary_impact": "price move per share a day",
    "permanent_impact": "lasting price move per share",
    "impact_exponent": "of the rate, in temporary impact",
    "multiplier": "cash for one point",
    "hours": "on the exchange's clock",
    "full_day": "which the daily figures describe",
}
_WRITTEN_APART = ("impact_source", "volume_profile", "variance_profile")


class Calibration(Result):
    """`scenario` is ready to run, `profiles` has a row for each stretch of the day, and `regression`, if there
    were fills, a row for each estimate."""

    _tables = ("profiles", "regression")

    def __init__(self, scenario: Scenario, coming: ComingDay, fit: ImpactFit | None, warnings: list[str]) -> None:
        self.scenario, self.warnings = scenario, warnings
        (self._order, self._market), self._coming, self._fit = scenario.units.real_order(), coming, fit
        self._basis, self._model = f"Calibrated on {coming.basis}.", model_note(scenario.units, "use --model desk")
        self._impact = f"Impact cannot be read off bars. It comes from {self._market.impact_source}."
        forecast = coming.forecast
        hours, stretches = Hours.parse(self._market.hours), len(forecast.variance_profile)
        self._stretch, starts = hours.seconds / stretches, Timeline.even(hours, 0, hours.seconds, stretches).labels()[0]
        shares = {"volume_share": forecast.volume_profile, "variance_share": forecast.variance_profile}
        self.profiles = pd.DataFrame(shares, index=pd.Index(starts, name="start"))
        self.regression = fit.to_frame() if fit else None

    def to_toml(self) -> str:
        """Return the scenario file, with comments that say where each figure came from."""
        lines = [*_comment(self._basis), *_comment(self._impact), *_comment(self._model)]
        for warning in self.warnings:
            lines += ["#", *_comment(warning)]
        lines += ["", _entry("version", file_version(self.scenario)), _entry("strategies", self.scenario.strategies)]
        lines += ["", "[order]"]
        order, market = self._order.to_dict(), self._shown()
        size = f"{100 * self.scenario.units.share_of_volume:.3g}% of daily volume"
        lines += [_entry(key, value, size if key == "quantity" else "") for key, value in order.items()]
        lines += [
            _beside(f"# {key} = {example}", remark)
            for key, (example, remark) in _HINTS.items()
            if key not in order and not (key == "urgency" and "risk_aversion" in order)
        ]
        lines += ["", "[market]"]
        lines += [_entry(key, market[key], self._remark(key)) for key in market if key not in _WRITTEN_APART]
        lines.append(_entry("impact_source", market["impact_source"]))
        if "temporary_impact" not in market:
            lines += _comment("To replace the default, set temporary_impact and say in impact_source where it is from.")
        if "permanent_impact" not in market:
            lines += _comment("The default permanent_impact is more exact if you set shares_outstanding.")
        lines += _comment(f"Percent of the day in each {format_duration(round(self._stretch))} of trading, smoothed.")
        for key in ("volume_profile", "variance_profile"):
            if profile := market.get(key):
                rows = (profile[at : at + _NUMBERS_A_LINE] for at in range(0, len(profile), _NUMBERS_A_LINE))
                lines += [f"{key} = [", *(f"    {', '.join(map(_value, row))}," for row in rows), "]"]
        if basis := self.scenario.forecast:
            lines += ["", "[forecast]"]
            lines += _comment("What you gave. On other days' bars, `fixed` keys hold and the rest are scaled.")
            lines += [_entry(key, value) for key, value in basis.to_dict().items()]
        return "\n".join(lines) + "\n"

    def save(self, folder: PathLike) -> None:
        """Write the scenario alone to a path that ends in .toml, or else a folder with it and the report.

        A different scenario that is there already may have been edited, so it is kept with the ending .bak.
        """
        if str(folder).lower().endswith(".toml"):
            write_file(folder, self.to_toml(), CALIBRATED)
        else:
            super().save(folder)

    def _shown(self) -> dict[str, Any]:
        """The market's keys, less any default that a file of version 1 cannot hold."""
        unneeded = declared(Market, Since).keys() - self._market.to_dict().keys()
        return self._market.model_dump(exclude_none=True, exclude=unneeded)

    def _remark(self, key: str) -> str:
        estimate = self._fit.estimates.get(key) if self._fit and not self._fit.doubt else None
        if estimate and math.isclose(estimate.value, getattr(self._market, key) or 0, rel_tol=1e-3):
            return f"from fills, standard error {estimate.stderr:.2g}"
        if key == "half_spread_bps" and self._market.half_spread_bps:
            return self._coming.spread_source
        return _MEANINGS.get(key, "")

    def _document(self) -> Document:
        market, units = self._shown(), self.scenario.units
        rows = [
            (key, _value(market[key]).strip('"').replace("_", ","), self._remark(key))
            for key in market
            if key not in _WRITTEN_APART
        ]
        if "temporary_impact" not in market and (participation := units.problem.participation):
            whole_day = MODELS[self._market.model].has_impact_curve
            rate = units.quantity / day_length(self._market) if whole_day else participation * self._market.daily_volume
            rule = temporary_impact(self._market, rate)
            rows.append(("temporary_impact", f"{rule:.3g}", "the Almgren (2005) model, at this order's rate"))
        if "permanent_impact" not in market:
            rows.append(("permanent_impact", f"{units.permanent_impact:.3g}", "the Almgren (2005) model"))
        doubts = [warning for warning in self.warnings if warning.startswith(NOT_IDENTIFIED)]
        plots = [self._plot("Volume", "volume_share"), self._plot("Variance", "variance_share")]
        uniform = Breakdown.modelled(units, exact_cost(units.problem, proportional_schedule(units.problem)).mean)
        cost = cost_split(uniform._asdict(), units.cash(1.0), "The expected cost of uniform")
        sections = [
            Section("Market", table=pd.DataFrame(rows, columns=["key", "value", "note"])),
            Section("Order", f"{describe(units)} {cost}"),
        ]
        if self._fit and self.regression is not None:
            table = self.regression.drop(columns="identified").map(lambda x: "-" if pd.isna(x) else f"{x:.3g}")
            table.columns = pd.Index(["estimate", "standard\nerror", "95% low", "95% high"])
            table["identified"] = np.where(self.regression["identified"], "yes", "no")
            sections.insert(1, Section("Fills", f"From {self._fit.source}.", table.rename_axis("key").reset_index()))
        return Document(
            f"Calibration: {self._order.symbol}",
            self._basis,
            doubts or [self._impact],
            sections,
            [self._model, *(warning for warning in self.warnings if warning not in doubts)],
            picture=plots,
        )

    def _plot(self, title: str, column: str) -> Plot:
        def draw(axes: Axes) -> None:
            axes.stairs(100 * self.profiles[column], fill=True, alpha=0.8)
            clock_axis(axes, list(self.profiles.index))
            axes.set_ylabel(f"% of the day in {format_duration(round(self._stretch))}")

        return Plot(title, draw)

    def _files(self) -> dict[str, str]:
        return {"scenario.toml": self.to_toml()}

    def _content(self) -> dict[str, Any]:
        dates = self._coming.forecast.dates
        return {
            "days": len(dates),
            "model": self._market.model,
            "date": self._coming.day.date,
            "spread_source": self._remark("half_spread_bps"),
            "first_date": dates[0],
            "last_date": dates[-1],
            "impact_source": self._market.impact_source,
            "order": self._order.to_dict(),
            "market": self._market.model_dump(exclude_none=True),
            "regression": None if self.regression is None else formats.records(self.regression),
            "warnings": self.warnings,
        }


def _value(value: Any) -> str:
    if isinstance(value, str):
        return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value, value))}]"
    return f"{int(value):_}" if value == int(value) and abs(value) < 1e15 else repr(value)


def _entry(key: str, value: Any, remark: str = "") -> str:
    return _beside(f"{key} = {_value(value)}", remark)


def _beside(code: str, remark: str) -> str:
    return f"{code:{_COMMENT_COLUMN}} # {remark}" if remark else code


def _comment(text: str) -> list[str]:
    printable = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH - 2, break_on_hyphens=False)]
