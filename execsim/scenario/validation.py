"""A scenario's [validate] table, and the standard battery of cases."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from execsim.errors import suggest
from execsim.model.settings import Integer, Number, Settings, SettingsError, Since
from execsim.plugins import plugin_file

AS_FITTED = "as-fitted"
OWN_DAYS = "own-days"
REAL_DAY = "real-day"


class Case(Settings):
    """A market that differs from the fitted one. Every stress is off by default, and they combine."""

    name: Annotated[str, Field(min_length=1, max_length=60)]
    volatility: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    tail_degrees: Annotated[Number, Field(gt=2)] | None = None
    clustering: Annotated[Number, Field(ge=0, le=2)] = 0.0
    jumps: Annotated[Number, Field(ge=0, le=1)] = 0.0
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    drift: Annotated[Number, Field(ge=-1000, le=1000)] = 0.0
    impact: Annotated[Number, Field(gt=0, le=1000)] = 1.0
    impact_exponent: Annotated[Number, Field(gt=0, le=3)] | None = None
    """The true exponent. Left out, it is the problem's own."""
    impact_half_life: Annotated[Number, Field(ge=0)] = 0.0
    latency: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    partial_fills: Annotated[Number, Field(ge=0, le=1)] = 0.0
    halt: Annotated[Number, Field(ge=0, le=1)] = 0.0
    halt_start: Annotated[Number, Field(ge=0, le=1)] = 0.25
    forecast_error: Annotated[Number, Field(ge=0, le=5), Since(2)] = 0.0
    price_process: Any = None
    """A name such as "my_file.py:MyPrices", or from Python a `PriceProcess`."""
    impact_model: Any = None
    """A name such as "my_file.py:MyImpact", or from Python an `ImpactModel`."""

    @field_validator("price_process", "impact_model")
    @classmethod
    def _is_a_plugin(cls, value: Any) -> Any:
        if isinstance(value, str):
            file = plugin_file(value)
            if file and value.strip().removeprefix(file).strip(": "):
                return value
        elif not isinstance(value, int | float | list | dict):
            return value
        raise ValueError(f'should name a class in a file, as in "my_file.py:MyClass", but is {value!r:.60}')

    @model_validator(mode="after")
    def _has_one_impact_shape(self) -> Self:
        if self.impact_model is not None and (self.impact_exponent not in (None, 1) or self.impact_half_life):
            message = "sets the shape of impact itself. Remove impact_exponent and impact_half_life."
            raise SettingsError([("impact_model", message)])
        return self


BATTERY = {
    case.name: case
    for case in (
        Case(name=AS_FITTED),
        Case(name="half-volatility", volatility=0.5),
        Case(name="double-volatility", volatility=2),
        Case(name="half-impact", impact=0.5),
        Case(name="double-impact", impact=2),
        Case(name="fat-tails", tail_degrees=4),
        Case(name="clustering", clustering=0.5),
        Case(name="jumps", jumps=0.5),
        Case(name="favourable-drift", drift=0.25),
        Case(name="adverse-drift", drift=-0.25),
        Case(name="momentum", autocorrelation=0.2),
        Case(name="mean-reversion", autocorrelation=-0.2),
        Case(name="square-root-impact", impact_exponent=0.5),
        Case(name="decaying-impact", impact_half_life=0.1),
        Case(name="latency", latency=0.25),
        Case(name="partial-fills", partial_fills=0.3),
        Case(name="halt", halt=0.2),
        Case(name="halt-to-close", halt=0.3, halt_start=1),
    )
}
DESK_BATTERY = BATTERY | {
    case.name: case for case in (Case(name="linear-impact", impact_exponent=1), Case(name=REAL_DAY, forecast_error=1))
}


class Validation(Settings):
    """Which standard `cases` to run, which to `add`, and the loss against N1 at which the gate fails."""

    cases: tuple[str, ...] | None = None
    add: tuple[Case, ...] = ()
    max_loss: Number | None = None
    fit_seeds: Annotated[Integer, Field(ge=0, le=1000)] = 5
    """How many times the study of overfitting repeats each fit. Zero leaves the study out."""

    @field_validator("add", mode="before")
    @classmethod
    def _is_a_list_of_tables(cls, value: Any) -> Any:
        if isinstance(value, dict):
            raise ValueError("should be a list of cases. In a file, head each with [[validate.add]], in two brackets")
        return value

    @field_validator("fit_seeds")
    @classmethod
    def _can_show_a_spread(cls, seeds: int) -> int:
        if seeds == 1:
            raise ValueError("should be 2 or more to show a spread, or 0 to leave overfitting out")
        return seeds

    @model_validator(mode="after")
    def _names_are_sound(self) -> Self:
        added = [case.name for case in self.add]
        for name in added:
            # Stored scenarios may have added cases under the names of the desk's, and there the added case stands.
            if name in (*BATTERY, OWN_DAYS) or added.count(name) > 1:
                raise SettingsError([("add", f"there is already a case named '{name}'. Choose another name.")])
        for name in self.cases or ():
            if name not in (known := [*DESK_BATTERY, *added, OWN_DAYS]):
                raise SettingsError([("cases", f"there is no case '{name}'. {suggest(name, known)}")])
        return self

    @property
    def chosen(self) -> list[Case]:
        """The cases to simulate. The market as fitted and the added cases are always among them."""
        picked = dict.fromkeys([AS_FITTED, *(BATTERY if self.cases is None else self.cases)])
        standard = DESK_BATTERY.keys() - {case.name for case in self.add}
        return [*(DESK_BATTERY[name] for name in picked if name in standard), *self.add]


def usual_cases(*, desk: bool, impact_exponent: float) -> list[str]:
    """The battery of a model, less any case that would only repeat its own exponent."""
    battery = DESK_BATTERY if desk else BATTERY
    return [name for name, case in battery.items() if case.impact_exponent != impact_exponent]
