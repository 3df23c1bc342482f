"""What a scenario holds."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from execsim.errors import InputError, suggest
from execsim.files import SCENARIO, PathLike, write_file
from execsim.fitting import FIT_PATHS, SEED, FitPaths, Seed, find_strategy, fit_as, usual_spelling
from execsim.model.order import Market, Order
from execsim.model.problem import Problem
from execsim.model.settings import Integer, Settings, SettingsError
from execsim.model.units import Units
from execsim.model.versions import NEWEST, version_for
from execsim.policy.base import Policy
from execsim.scenario.grid import Grid
from execsim.scenario.validation import Validation

DEFAULT_STRATEGIES = ("uniform", "n1", "ns:16", "ps:6")
TestPaths = Annotated[Integer, Field(ge=2, le=100_000_000)]


class Simulation(Settings):
    """How many paths to fit on and to test on. `batch_size` affects speed and memory, never results."""

    fit_paths: FitPaths = FIT_PATHS
    test_paths: TestPaths = 1_000_000
    seed: Seed = SEED
    batch_size: Annotated[Integer, Field(ge=1, le=1_000_000)] | None = None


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

    _file: Path | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _is_laid_out_right(cls, values: dict[str, Any]) -> dict[str, Any]:
        version = values.get("version")
        if isinstance(version, int) and version > NEWEST:
            message = f"{version} is newer than the version {NEWEST} that this execsim reads. Upgrade execsim."
            raise SettingsError([("version", message)])
        if faults := _misplaced(values):
            raise SettingsError(faults)
        return values

    @field_validator("strategies")
    @classmethod
    def _are_distinct(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return distinct_strategies(names)

    @model_validator(mode="after")
    def _has_one_order(self) -> Self:
        self.units  # noqa: B018 - standardising refuses an order that cannot be worked
        return self

    @cached_property
    def units(self) -> Units:
        """The standardised problem, with the real order behind it if there is one."""
        if self.problem and not (self.order or self.market):
            return Units(self.problem)
        if self.order and self.market and not self.problem:
            return Units.of(self.order, self.market)
        present = " and ".join(f"[{name}]" for name in ("problem", "order", "market") if getattr(self, name))
        raise InputError(f"A scenario needs either [problem], or [order] and [market]. This has {present or 'none'}.")

    @property
    def name(self) -> str:
        """The name of the scenario's file, without its ending."""
        return self._file.stem if self._file else "scenario"

    def fit(self, strategy: str) -> Policy:
        """Fit a strategy to this scenario. The policy remembers the real order, if there is one."""
        found = find_strategy(strategy, self._folder)
        policy = fit_as(
            usual_spelling(strategy), found, self.units.problem, self.simulation.fit_paths, self.simulation.seed
        )
        policy.units = self.units
        return policy

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with whole tables or top-level values changed."""
        changed = super().replace(**changes)
        changed._file = self._file
        return changed

    def updated(self, values: Mapping[str, Any]) -> Self:
        """Return a checked copy with keys such as "order.quantity" or "seed" set to new values."""
        changes: dict[str, Any] = {}
        for key, value in values.items():
            table, name = self._locate(key)
            if not table:
                changes[name] = value
                continue
            entries = changes.setdefault(table, getattr(self, table).to_dict())
            entries.pop({"urgency": "risk_aversion", "risk_aversion": "urgency"}.get(name), None)
            entries[name] = value
        return self.replace(**changes)

    def save(self, path: PathLike) -> None:
        """Write the scenario as TOML."""
        write_file(path, self._text(), SCENARIO)

    def _text(self) -> str:
        import tomli_w

        values = {"version": 0, "strategies": self.strategies} | self.to_dict()
        return tomli_w.dumps(values | {"version": self._version})

    @property
    def _version(self) -> int:
        return version_for(self)

    def _values(self) -> tuple[Any, ...]:
        return super()._values()[1:]  # the version says what a file may hold, and changes no meaning

    @property
    def _folder(self) -> Path | None:
        """Where the files that the scenario names are looked for first."""
        return self._file.parent if self._file else None

    def _locate(self, key: str) -> tuple[str, str]:
        """Return the table and name of a key. The table may be left out, as no name is in two."""
        places = {"strategies": ("", "strategies")}
        for table, kind in _TABLES.items():
            for name in kind.model_fields if getattr(self, table) else ():
                places[name] = places[f"{table}.{name}"] = table, name
        if key not in places:
            known = [place for place in places if ("." in place) == ("." in key)]
            raise InputError(f"This scenario has no key '{key}'. {suggest(key, known)}")
        return places[key]

    def _check_strategies(self) -> None:
        """Refuse a bad name before any long work."""
        for name in self.strategies:
            find_strategy(name, self._folder)


def distinct_strategies(names: Iterable[str]) -> tuple[str, ...]:
    """Spell each name in the usual way, and refuse a list that is empty or repeats one."""
    spelt = tuple(map(usual_spelling, names))
    if not spelt or not all(spelt):
        raise InputError('needs names, such as ["uniform", "ps:6"].')
    if twice := [name for name in spelt if spelt.count(name) > 1]:
        raise InputError(f"lists '{twice[0]}' twice. Remove one.")
    return spelt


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
