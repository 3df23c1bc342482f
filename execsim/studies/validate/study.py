"""Run fitted policies through markets that they were not fitted for."""

import os
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from execsim.errors import ExecsimError, InputError
from execsim.files.reading import PathLike
from execsim.fitting import Strategies
from execsim.market.prices import PriceProcess
from execsim.model.settings import without_none
from execsim.model.units import ImpactModel
from execsim.policy.base import Policy
from execsim.policy.file import check_fitted_for, load_policy
from execsim.report.wording import model_name
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario, as_fitted, folder_of
from execsim.scenario.validation import OWN_DAYS, usual_cases
from execsim.studies import breakdown
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.runner import Job, Runner
from execsim.studies.jobs.scores import BASELINE, RISK_COLUMNS, Candidate, Fit, fitted_text, forget_policies
from execsim.studies.validate import stress
from execsim.studies.validate.overfitting import refits
from execsim.studies.validate.result import ValidationResult
from execsim.studies.validate.verdict import gated

if TYPE_CHECKING:
    from execsim.readers.bars import Bars, BarSource

Added = PriceProcess | ImpactModel | Mapping[str, Any]
_PLUGIN_KEYS = {"price_process": PriceProcess, "impact_model": ImpactModel}


def validate(
    scenario: Scenario | PathLike,
    *,
    strategies: Strategies | None = None,
    fit_paths: int | None = None,
    test_paths: int | None = None,
    seed: int | None = None,
    policy: Policy | PathLike | Sequence[Policy | PathLike] | None = None,
    bars: "Bars | BarSource | None" = None,
    cases: Sequence[str] | None = None,
    add: Mapping[str, Added] | None = None,
    max_loss: float | None = None,
    fit_seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cells: PathLike | None = None,
) -> ValidationResult:
    """Compare strategies with n1 when the model is wrong, and study how much their fits overfit.

    A `policy`, or several, takes the place of the scenario's strategies. `bars` adds the case of their own days.
    `cases`, `max_loss` and `fit_seeds` override the scenario's [validate] table. `add` names further cases, each a
    price process, an impact model, or a dict of a case's keys. Finished jobs are kept in the folder `cells`.
    """
    scenario = _with_settings(
        as_scenario(scenario, strategies, fit_paths, test_paths, seed), cases, add, max_loss, fit_seeds
    )
    scenario, given = _given(policy, scenario)
    units, simulation, settings = scenario.units, scenario.simulation, scenario.validation
    listed = () if given and strategies is None else scenario.strategies
    fits = [
        Fit(Plugin.strategy(name, folder_of(scenario)), units.problem, simulation.fit_paths, simulation.seed)
        for name in dict.fromkeys((BASELINE, *listed))
    ]
    given = _distinct(given, [fit.plugin.name for fit in fits])
    names = [*(fit.plugin.name for fit in fits), *(one.name for one in given)]
    judged = [] if settings.max_loss is None else gated(names, [one.name for one in given])
    if settings.cases is None:
        usual = usual_cases(desk=model_name(units) == "desk", impact_exponent=units.problem.impact_exponent)
        settings = settings.replace(cases=usual)
    stresses = [stress.StressCase.of(case, folder_of(scenario)) for case in settings.chosen]
    descriptions = {one.case.name: stress.describe_case(one.case, units) for one in stresses}
    notes: list[str] = []
    if bars is not None:
        from execsim.forecasting.history import as_bars
        from execsim.readers.tables.notes import warnings_from
        from execsim.studies.validate import own_days  # calendars are slow to import

        bars = as_bars(bars, exchange=None, hours=None, tz=None, symbol=None)
        days = own_days.OwnDays.of(bars, units)
        descriptions[OWN_DAYS] = days.description
        notes += ["The bars are synthetic, not market data."] * bars.synthetic
        notes += warnings_from(bars.notes, volume_is_settled=True)
    elif OWN_DAYS in (settings.cases or ()):
        raise InputError(f"The case '{OWN_DAYS}' needs bars. Give them with --bars, or leave the case out.")

    runner = Runner(workers, scheduler, cells)
    try:
        candidates = _fitted(fits, runner) | {one.name: one for one in given}
        n1 = candidates[BASELINE]
        battery = {}
        for one, (name, candidate) in product(stresses, candidates.items()):
            arguments = one, candidate, n1, units, simulation
            battery[one.case.name, name] = Job(f"{name} in {one.case.name}", stress.score, arguments)
        for name, candidate in candidates.items() if bars is not None else ():
            battery[OWN_DAYS, name] = Job(f"{name} in {OWN_DAYS}", own_days.score, (days, candidate, n1, units))
        answers = zip(battery, runner.map("Running the cases", list(battery.values())), strict=True)
        rows = [{"case": case, "strategy": name, **answer} for (case, name), answer in answers if answer is not None]
        tried = refits(scenario, [fit for fit in fits[1:] if fit.plugin.name in candidates], candidates, n1, runner)
    finally:
        forget_policies()
    table = pd.DataFrame(rows, columns=["case", "strategy", *RISK_COLUMNS, "unfilled", *breakdown.COLUMNS])
    return ValidationResult(scenario, table, tried, descriptions, judged, runner.failures, notes)


def _with_settings(
    scenario: Scenario,
    cases: Sequence[str] | None,
    add: Mapping[str, Added] | None,
    max_loss: float | None,
    fit_seeds: int | None,
) -> Scenario:
    if not isinstance(add, Mapping | None):
        raise InputError('add should be a dict of cases by name, such as {"wild": {"volatility": 3}}.')
    added = [*scenario.validation.add, *({"name": name, **_case_keys(name, one)} for name, one in (add or {}).items())]
    changes = {"cases": cases, "add": added, "max_loss": max_loss, "fit_seeds": fit_seeds}
    return scenario.replace(validate=scenario.validation.replace(**without_none(changes)))


def _case_keys(name: str, added: Added) -> Mapping[str, Any]:
    kind = added if isinstance(added, type) else type(added)
    keys = {key: added for key, base in _PLUGIN_KEYS.items() if issubclass(kind, base)}
    if not keys and not isinstance(added, Mapping):
        raise InputError(f"The case '{name}' should be an execsim.PriceProcess, an execsim.ImpactModel or a dict.")
    return added if isinstance(added, Mapping) else keys


def _given(
    policy: Policy | PathLike | Sequence[Policy | PathLike] | None, scenario: Scenario
) -> tuple[Scenario, list[Candidate]]:
    given: list[Candidate] = []
    for one in policy if isinstance(policy, list | tuple) else [] if policy is None else [policy]:
        if not isinstance(one, Policy | str | os.PathLike):
            raise InputError(f"policy should be a fitted policy or its file, but is {one!r:.60}.")
        name, loaded = (one.name, one) if isinstance(one, Policy) else (Path(one).name, load_policy(one))
        scenario = scenario if given else as_fitted(scenario, loaded)
        check_fitted_for(loaded, scenario.units.problem, name)
        given.append(Candidate.of(name, loaded))
    return scenario, given


def _distinct(given: list[Candidate], taken: list[str]) -> list[Candidate]:
    renamed: list[Candidate] = []
    for one in given:
        name, number = one.name, 1
        while name in taken or name in (other.name for other in renamed):
            number += 1
            name = f"{one.name} ({number})"
        renamed.append(Candidate(name, one.source))
    return renamed


def _fitted(fits: list[Fit], runner: Runner) -> dict[str, Candidate]:
    answers = runner.map("Fitting", [Job(f"the fit of {fit.plugin.name}", fitted_text, (fit,)) for fit in fits])
    if answers[0] is None:
        raise ExecsimError(f"Without n1 there is nothing to compare with. {runner.failures[0].error}")
    return {
        fit.plugin.name: Candidate(fit.plugin.name, answer["text"] or fit)
        for fit, answer in zip(fits, answers, strict=True)
        if answer is not None
    }
