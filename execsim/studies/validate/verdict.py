"""What the battery shows, and whether the gate is passed."""

from dataclasses import dataclass

import pandas as pd

from execsim.errors import InputError
from execsim.model.units import Units
from execsim.report.formats import cost_decimals, with_interval
from execsim.report.wording import count, listing
from execsim.scenario.schema import Scenario
from execsim.scenario.validation import AS_FITTED, OWN_DAYS, REAL_DAY
from execsim.studies.jobs.scores import BASELINE

_ROUNDING = 1e-10
_MOST_NAMED = 6
_STANDINGS = {"better": "beats n1 by {}", "worse": "trails n1 by {}", "within noise": "is within noise of n1 ({})"}


def gated(names: list[str], given: list[str]) -> list[str]:
    """The gate judges the policies that were given, or else all but the yardsticks."""
    others = [name for name in names if name != BASELINE]
    if not others:
        raise InputError("max_loss needs a strategy to compare with n1. Name one, or give a policy.")
    return given or [name for name in others if name != "uniform"] or others


@dataclass(frozen=True)
class Gate:
    """Passed only if, in every case, the whole 95% interval of each strategy's loss to n1 is within `max_loss`.

    A pass needs every interval to clear, so more cases can only make a wrong pass rarer, and the intervals need no
    widening. Too few paths fail the gate; they cannot pass it.
    """

    max_loss: float
    strategies: list[str]
    breaches: pd.DataFrame
    complete: bool
    """Whether every strategy has a figure for every case."""

    @classmethod
    def of(cls, cases: pd.DataFrame, max_loss: float, strategies: list[str], case_count: int) -> "Gate":
        judged = cases[cases["strategy"].isin(strategies)]
        breaches = judged[~(judged["vs_n1_high"] <= max_loss + _ROUNDING)].sort_values("vs_n1", ascending=False)
        return cls(max_loss, strategies, breaches, len(judged) == case_count * len(strategies))

    @property
    def passed(self) -> bool:
        return self.complete and self.breaches.empty

    def sentence(self, units: Units) -> str:
        limit = f"{self.max_loss:g}{_unit(units)}"
        if self.passed:
            return f"The gate is passed: in every case the loss to n1 of {listing(self.strategies)} is within {limit}."
        reasons = [] if self.complete else ["some jobs failed"]
        clear = self.breaches["vs_n1_low"] > self.max_loss
        for rows, claim in ((self.breaches[clear], "is over"), (self.breaches[~clear], "is too noisy to show within")):
            if len(rows):
                names = [f"{strategy} in {case}" for strategy, case in zip(rows["strategy"], rows["case"], strict=True)]
                reasons.append(f"the loss to n1 {claim} {limit} for {_some(names)}")
        return f"The gate is failed: {'; '.join(reasons)}."


def sentences(cases: pd.DataFrame, overfitting: pd.DataFrame, scenario: Scenario) -> list[str]:
    """For each strategy, the best first: its edge as fitted, and where that edge is gone."""
    others = cases[cases["strategy"] != BASELINE]
    if others.empty:
        return ["There is no strategy to compare with n1."]
    groups = {str(name): rows.set_index("case") for name, rows in others.groupby("strategy", sort=False)}
    ranked = sorted(groups, key=lambda name: groups[name]["vs_n1"].get(AS_FITTED, float("inf")))
    return [*(_about(name, groups[name], scenario) for name in ranked), *_about_overfitting(overfitting)]


def _about(name: str, rows: pd.DataFrame, scenario: Scenario) -> str:
    verdicts, units = rows["vs_n1_verdict"], scenario.units

    def margin(case: str) -> str:
        value, high = rows["vs_n1"][case], rows["vs_n1_high"][case]
        tied, decimals = verdicts[case] == "within noise", cost_decimals(units.cost_unit)
        return with_interval(value if tied else abs(value), high - value, decimals, signed=tied) + _unit(units)

    def standing(case: str) -> str:
        return _STANDINGS[verdicts[case]].format(margin(case))

    fitted = verdicts.get(AS_FITTED)
    stressed = rows.drop([AS_FITTED, OWN_DAYS], errors="ignore").sort_values("vs_n1", ascending=False)
    worse, tied, better = (
        list(stressed.index[stressed["vs_n1_verdict"] == outcome]) for outcome in ("worse", "within noise", "better")
    )
    text = f"{name} {standing(AS_FITTED) if fitted else 'has no result'} as fitted."
    if len(stressed):
        share = f"{len(better)} of {count(len(stressed), 'stressed case')}"
        if fitted != "better":
            text += f" It is ahead in {share}{f' ({_some(better[::-1])})' if better else ''}"
            text += f" and behind in {len(worse)}."
        else:
            text += f" It stays ahead in {share}."
            if worse:
                losses = [f"{case} (by {margin(case)})" for case in worse[:2]] + worse[2:]
                text += f" It loses to n1 in {_some(losses)}."
            if tied:
                text += f" Its edge is within noise in {_some(tied)}."
    if REAL_DAY in rows.index and all(case.name != REAL_DAY for case in scenario.validation.add):
        text += f" On days that miss the forecast as real ones do, it {standing(REAL_DAY)}."
    if OWN_DAYS in rows.index:
        dates = count(int(rows["samples"][OWN_DAYS]), "date")
        text += f" On the bars' {dates} it {standing(OWN_DAYS)}."
    return text


def _about_overfitting(table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    spoilt = table[(table["vs_n1_low"] > 0) & (table["in_sample_vs_n1"] < 0)]
    names = [f"{name} on {paths:,} paths" for name, paths in zip(spoilt["strategy"], spoilt["fit_paths"], strict=True)]
    return [f"Overfitted, ahead of n1 in sample but behind it on fresh paths: {_some(names)}."] if names else []


def _some(names: list[str]) -> str:
    return listing(
        names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    )


def _unit(units: Units) -> str:
    return " bps" if units.real else ""
