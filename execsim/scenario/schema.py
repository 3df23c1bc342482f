"""What a scenario holds."""

import datetime
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, PrivateAttr, field_validator, model_validator

from execsim.errors import InputError, suggest
from execsim.files.reading import PathLike
from execsim.files.writing import SCENARIO, write_file
from execsim.fitting import FIT_PATHS, SEED, FitPaths, Seed, find_strategy, fit_as, strategy_names, usual_spelling
from execsim.model.builder import build
from execsim.model.order import MODELS, REPLACES, ForecastSettings, Market, Order
from execsim.model.problem import Problem
from execsim.model.settings import (
    NEWEST_VERSION,
    Integer,
    Positive,
    Settings,
    SettingsError,
    Since,
    declared,
    version_for,
)
from execsim.model.units import Units
from execsim.policy.base import Policy, Strategy
from execsim.policy.file import differences
from execsim.scenario.grid import Grid
from execsim.scenario.validation import Validation

DEFAULT_STRATEGIES = ("uniform", "n1", "ns:16", "ps:6")
AnyScenario = TypeVar("AnyScenario", bound="Scenario")
FixedKey = Literal["daily_volume", "temporary_impact", "permanent_impact", "shares_outstanding", "half_spread_bps"]
TestPaths = Annotated[Integer, Field(ge=2, le=100_000_000)]


class Simulation(Settings):
    """How many paths to fit on and to test on. `batch_size` affects speed and memory, never results."""

    fit_paths: FitPaths = FIT_PATHS
    test_paths: TestPaths = 1_000_000
    seed: Seed = SEED
    batch_size: Annotated[Integer, Field(ge=1, le=1_000_000)] | None = None


class Basis(ForecastSettings):
    """What a ticket's market rests on, so that a replay or a review on bars makes the same assumptions."""

    date: datetime.date | None = None
    """The day that it was forecast for."""
    fixed: tuple[FixedKey, ...] = ()
    """The keys of the market that the user gave. They hold on any day, where the others follow the bars."""
    volume_ratio: Positive = 1.0
    """The forecast volume over the trailing average, by which orders on other days are sized."""


_TABLES: dict[str, type[Settings]] = {"problem": Problem, "order": Order, "market": Market, "simulation": Simulation}


class Scenario(Settings):
    """Strategies, and either a standardised `problem` or a real `order` with its `market`."""

    version: Annotated[Integer, Field(ge=1)] = 1
    strategies: tuple[str, ...] = DEFAULT_STRATEGIES
    problem: Problem | None = None
    order: Order | None = None
    market: Market | None = None
    simulation: Simulation = Simulation()
    validation: Validation = Field(default=Validation(), alias="validate")  # pydantic has a `validate` of its own
    sweep: Grid = ()
    forecast: Annotated[Basis | None, Since(3)] = None

    _file: Path | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _is_laid_out_right(cls, values: dict[str, Any]) -> dict[str, Any]:
        version = values.get("version")
        if isinstance(version, int) and version > NEWEST_VERSION:
            message = f"{version} is newer than the version {NEWEST_VERSION} that this execsim reads. Upgrade execsim."
            raise SettingsError([("version", message)])
        if faults := _misplaced(values):
            raise SettingsError(faults)
        return values

    @field_validator("strategies", mode="wrap")
    @classmethod
    def _are_distinct(cls, names: Any, as_texts: Callable[[Any], tuple[str, ...]]) -> tuple[str, ...]:
        has_objects = isinstance(names, list | tuple) and any(
            hasattr(each, "fit") or hasattr(each, "strategy") for each in names
        )
        return strategy_names(names if has_objects else as_texts(names))

    @model_validator(mode="after")
    def _has_one_order(self) -> Self:
        if self.market and MODELS[self.market.model].has_impact_curve:  # the version decides how impact is worked out
            vars(self)["version"] = max(self.version, 2) if "version" in self.model_fields_set else NEWEST_VERSION
        self.units  # noqa: B018 - standardising refuses an order that cannot be worked
        return self

    @cached_property
    def units(self) -> Units:
        """The standardised problem, with the real order behind it if there is one."""
        if self.problem and not (self.order or self.market):
            return Units(self.problem)
        if self.order and self.market and not self.problem:
            return build(self.order, self.market, window_curve=has_window_curve(self))
        present = " and ".join(f"[{name}]" for name in ("problem", "order", "market") if getattr(self, name))
        raise InputError(f"A scenario needs either [problem], or [order] and [market]. This has {present or 'none'}.")

    @property
    def name(self) -> str:
        """The name of the scenario's file, without its ending."""
        return self._file.stem if self._file else "scenario"

    def fit(self, strategy: str | Strategy) -> Policy:
        """Fit a strategy to this scenario. The policy remembers the real order, if there is one."""
        policy = fit_in(self, usual_spelling(strategy), self.units.problem)
        policy.units = self.units
        return policy

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with whole tables or top-level values changed."""
        return _with_file(super().replace(**changes), self._file)

    def updated(self, values: Mapping[str, Any]) -> Self:
        """Return a checked copy with keys such as "order.quantity" or "seed" set to new values."""
        changes: dict[str, Any] = {}
        for key, value in values.items():
            table, name = locate(self, key)
            if not table:
                changes[name] = value
                continue
            entries = changes.setdefault(table, getattr(self, table).to_dict())
            entries.pop(REPLACES.get(name), None)
            entries[name] = value
        return self.replace(**changes)

    def save(self, path: PathLike) -> None:
        """Write the scenario as TOML."""
        write_file(path, scenario_text(self), SCENARIO)

    def _values(self) -> tuple[Any, ...]:
        return (*super()._values()[1:], self.units.problem)  # the version matters only through the problem


def from_file(values: Mapping[str, Any], file: Path) -> Scenario:
    """Build the scenario that was read from a file."""
    return _with_file(Scenario.from_dict(values), file)


def _with_file(scenario: AnyScenario, file: Path | None) -> AnyScenario:
    scenario._file = file  # noqa: SLF001 - this module's own class
    return scenario


def scenario_text(scenario: Scenario) -> str:
    import tomli_w

    values = {"version": 0, "strategies": scenario.strategies} | scenario.to_dict()
    return tomli_w.dumps(values | {"version": file_version(scenario)})


def folder_of(scenario: Scenario | None) -> Path | None:
    """The folder of the scenario's file, where the files that it names are looked for first."""
    return file.parent if scenario and (file := scenario._file) else None  # noqa: SLF001 - this module's own class


def fit_in(scenario: Scenario, name: str, problem: Problem) -> Policy:
    """Fit a strategy to any problem, with the scenario's plugin files, paths and seed."""
    simulation = scenario.simulation
    return fit_as(name, find_strategy(name, folder_of(scenario)), problem, simulation.fit_paths, simulation.seed)


def has_window_curve(scenario: Scenario) -> bool:
    """Whether it keeps the desk impact of version 2, which took the order's window for the whole day."""
    return bool(scenario.market and MODELS[scenario.market.model].has_impact_curve and scenario.version < 3)


def version_warnings(scenario: Scenario) -> list[str]:
    """Say so if a stored scenario's figures depend on its version."""
    order, market, is_old = scenario.order, scenario.market, has_window_curve(scenario)
    if not (order and market and (is_old or (folder_of(scenario) and "version" not in scenario.model_fields_set))):
        return []
    today, before = (build(order, market, window_curve=old).problem.market_power for old in (False, True))
    if abs(today / before - 1) <= 1e-6:
        return []
    if is_old:
        return [
            "This scenario is from an earlier release, and keeps its figures, in which impact depends on the order's "
            f"window. Today's temporary impact is {today / before:.3g} times that. To use it, set version = 3."
        ]
    return [
        f"This scenario states no version, so it gets today's temporary impact, which is {today / before:.3g} times "
        "that of version 2. Set version = 3 to confirm that, or version = 2 to keep the earlier figures."
    ]


def as_fitted(scenario: Scenario, policy: Policy) -> Scenario:
    """The scenario under the policy's version, if the version is all that keeps the policy from fitting it."""
    others = (scenario.replace(version=version) for version in (2, NEWEST_VERSION))
    return next((each for each in chain([scenario], others) if not differences(policy, each.units.problem)), scenario)


def file_version(scenario: Scenario) -> int:
    """The oldest version in which the scenario means what it does now."""
    if scenario.market and MODELS[scenario.market.model].has_impact_curve:
        return scenario.version
    tables = [value for _, value in scenario]
    marks = declared(Problem, Since) | declared(Order, Since) | declared(Market, Since)
    swept = [marks[name].version for key, _ in scenario.sweep if (name := key.rpartition(".")[2]) in marks]
    if "version" not in scenario.model_fields_set and any(key.endswith("model") for key, _ in scenario.sweep):
        return NEWEST_VERSION
    return max([version_for(scenario, *tables, *scenario.validation.add), *swept])


def locate(scenario: Scenario, key: str) -> tuple[str, str]:
    """Return the table and name of a key. The table may be left out, as no name is in two."""
    places = {"strategies": ("", "strategies")}
    for table, kind in _TABLES.items():
        for name in kind.model_fields if getattr(scenario, table) else ():
            places[name] = places[f"{table}.{name}"] = table, name
    if key not in places:
        known = [place for place in places if ("." in place) == ("." in key)]
        raise InputError(f"This scenario has no key '{key}'. {suggest(key, known)}")
    return places[key]


def check_strategies(scenario: Scenario) -> None:
    """Refuse a bad name before any long work."""
    for name in scenario.strategies:
        find_strategy(name, folder_of(scenario))


def _misplaced(values: dict[str, Any]) -> list[tuple[str, str]]:
    """Find keys that are spelt right but stand in the wrong table, an easy slip in TOML."""
    homes = {"strategies": "at the top of the file, before any [table]"}
    for table in sorted(_TABLES, key=lambda table: table in values):
        if table in values or table == "simulation":
            homes |= dict.fromkeys(_TABLES[table].model_fields, f"under [{table}]")
    homes |= dict.fromkeys(Validation.model_fields, "under [validate]")
    faults = [(key, f"belongs {homes[key]}. Move it.") for key in values if key in homes and key != "strategies"]
    for table, kind in (_TABLES | {"validate": Validation}).items():
        if isinstance(values.get(table), dict):
            strays = [key for key in values[table] if key in homes and key not in kind.model_fields]
            faults += [(f"{table}.{key}", f"belongs {homes[key]}. Move it.") for key in strays]
    return faults
