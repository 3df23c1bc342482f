"""The base of everything that users configure: frozen, checked, and plain about what is wrong."""

from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from execsim.errors import InputError, suggest

NEWEST_VERSION = 3
"""Of scenarios and policies."""
Mark = TypeVar("Mark")
_MOST_FAULTS_SHOWN = 8
_PAPER_SYMBOLS = {"gamma": "risk_aversion", "mu": "market_power", "k": "intervals", "c_g": "target_cost"}
_EXPECTED = {
    "model_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "tuple_type": "should be a list in square brackets",
    "list_type": "should be a list in square brackets",
    "int_from_float": "should be a whole number",
    "string_too_short": "should have some text",
    "string_type": "should be text in quotes",
}


def _plain_number(value: Any) -> Any:
    """Refuse what pydantic would quietly turn into a number."""
    if isinstance(value, str):
        raise ValueError(f"should be a number, without quotes or units, but is the text {value!r}")
    if isinstance(value, bool):
        raise ValueError(f"should be a number, but is {str(value).lower()}")
    return value


def any_case(value: Any) -> Any:
    """Let a choice of words be typed in any case."""
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_plain_number)]
Integer = Annotated[int, BeforeValidator(_plain_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_plain_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_plain_number)]


@dataclass(frozen=True)
class Flag:
    """Makes a field a command-line flag, a Python keyword and a column of an order list."""

    topic: str
    metavar: str
    help: str
    split_power: int = 0
    """For a figure of one symbol: a split multiplies it by the ratio to this power."""
    plan_only: bool = False


@dataclass(frozen=True)
class Since:
    """The first version of the scenario and policy formats that has a field."""

    version: int


class SettingsError(InputError):
    """Faults in settings as (field, message) pairs, so that an enclosing table can extend the field's path."""

    def __init__(self, faults: Iterable[tuple[str, str]]) -> None:
        self.faults = list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        lines = [f"{field}: {message}" if field else message for field, message in self.faults]
        if len(lines) > _MOST_FAULTS_SHOWN:
            lines[_MOST_FAULTS_SHOWN:] = [f"and {len(lines) - _MOST_FAULTS_SHOWN} more."]
        return "\n".join(lines)


class Settings(BaseModel):
    """An immutable set of named values. Building one with a bad value raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    if not TYPE_CHECKING:  # type checkers keep the signature that they derive from the fields

        def __init__(self, /, **values):
            try:
                super().__init__(**values)
            except ValidationError as error:
                # A misspelt key comes first, as it explains the one that is then missing.
                details = sorted(error.errors(), key=lambda detail: detail["type"] == "missing")
                faults = [fault for detail in details for fault in _explain(detail, type(self))]
                raise SettingsError(faults) from None

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Build from parsed TOML or JSON."""
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Return the values that differ from the defaults, as TOML or JSON can hold them."""
        return self.model_dump(mode="json", exclude_defaults=True, by_alias=True)

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some values changed."""
        fields = type(self).model_fields
        stated = {fields[name].alias or name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**stated | changes)

    # pydantic's own iteration and comparison would also look at cached arrays.
    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        return ((name, getattr(self, name)) for name in type(self).model_fields)

    def _values(self) -> tuple[Any, ...]:
        return tuple(value for _, value in self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and type(other) is type(self) and other._values() == self._values()

    def __hash__(self) -> int:
        return hash(self._values())


@cache
def declared(kind: type[Settings], mark: type[Mark]) -> dict[str, Mark]:
    """The fields that carry a `Flag` or a `Since`, by name."""
    return {
        name: each for name, field in kind.model_fields.items() for each in field.metadata if isinstance(each, mark)
    }


def flag_type(kind: type[Settings], name: str) -> Any:
    """What a user may give for a field: a number or text, or None for its default."""
    found = [kind.model_fields[name].annotation]
    for each in found:  # grows as unions and annotations are opened
        found += get_args(each)
    return next((plain for plain in (int, float) if plain in found), str) | None


def stated(settings: Settings, among: type[Settings]) -> dict[str, Any]:
    """The values that were given for the fields of `among`, even if they equal the defaults."""
    return {name: getattr(settings, name) for name in among.model_fields if name in settings.model_fields_set}


def without_none(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that were given. None leaves a setting at its default."""
    return {key: value for key, value in keywords.items() if value is not None}


def version_for(*tables: object) -> int:
    """The oldest version that holds these tables, so that an older execsim opens what it can work rightly."""
    versions = [1]
    for table in tables:
        if isinstance(table, Settings):
            marks, fields = declared(type(table), Since), type(table).model_fields
            versions += [mark.version for name, mark in marks.items() if getattr(table, name) != fields[name].default]
    return max(versions)


def _explain(detail: ErrorDetails, owner: type[Settings]) -> list[tuple[str, str]]:
    field = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])[1:]
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, SettingsError):
        return [(".".join(filter(None, (field, inner))), message) for inner, message in cause.faults]
    if cause is not None:
        return [(field, str(cause).rstrip(".") + ("" if str(cause).endswith("?") else "."))]
    if detail["type"] == "missing":
        return [(field, "is missing. Add it.")]
    if detail["type"] == "extra_forbidden":
        known = [info.alias or name for name, info in owner.model_fields.items()]
        meant = _PAPER_SYMBOLS.get(field.lower(), field)
        return [(field, f"unknown key. {suggest(meant, known)}")]
    expected = _EXPECTED.get(detail["type"], detail["msg"].removeprefix("Input "))
    return [(field, f"{expected}, but is {detail['input']!r:.60}.")]
