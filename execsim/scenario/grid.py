"""A scenario's [sweep] table, and the same grid as typed after --grid."""

import datetime
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from execsim.errors import InputError
from execsim.model.settings import SettingsError
from execsim.plugins import literal

Axes = tuple[tuple[str, tuple[Any, ...]], ...]
"""Scenario keys, each with the values that it takes."""

MAX_POINTS = 10_000
_EXAMPLE = "risk_aversion=0.5,1,2"


def as_axes(grid: Any) -> Axes:
    """Check the shape of a grid and freeze it. Its keys and values are checked against a scenario when it is swept."""
    if isinstance(grid, tuple) and all(isinstance(axis, tuple) and len(axis) == 2 for axis in grid):
        grid = dict(grid)
    if not isinstance(grid, Mapping):
        raise InputError("A grid should be a table of keys, each with a list such as risk_aversion = [0.5, 1, 2].")
    return tuple(_axes(grid, ""))


Grid = Annotated[Axes, BeforeValidator(as_axes), PlainSerializer(lambda axes: dict(axes))]


def parse_grid(flags: Iterable[str]) -> dict[str, list[Any]]:
    """Read flags such as "risk_aversion=0.5,1,2" and "urgency=low,high"."""
    grid: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        if not key or not text:
            raise InputError(f"--grid {flag}: give a key and its values, as in --grid {_EXAMPLE}.")
        if key in grid:
            raise InputError(f"--grid names '{key}' twice. List all its values once, as in {_EXAMPLE}.")
        if re.search(r",0\d\d(?![\d:a-z])", text):
            raise InputError(f"--grid {flag}: commas part the values. Write large numbers like 1_000_000.")
        grid[key] = _values(text)
    return grid


def _values(text: str) -> list[Any]:
    try:
        values: list[Any] = tomllib.loads(f"values = [{text}]")["values"]
    except (ValueError, RecursionError):
        return [literal(word.strip()) for word in text.strip("[]").split(",")]
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _axes(grid: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, tuple[Any, ...]]]:
    for name, listed in grid.items():
        key = f"{prefix}{name}"
        if isinstance(listed, Mapping):  # TOML reads order.quantity as a table within the table
            yield from _axes(listed, f"{key}.")
            continue
        values = _frozen(listed)
        if not isinstance(values, tuple) or not values:
            raise SettingsError([(key, f"should be a list of values in square brackets, but is {listed!r:.60}.")])
        if len(values) > MAX_POINTS:
            raise SettingsError([(key, f"lists {len(values):,} values, and the limit is {MAX_POINTS:,}. List fewer.")])
        if twice := [value for position, value in enumerate(values) if value in values[:position]]:
            raise SettingsError([(key, f"lists {twice[0]!r} twice. Remove one.")])
        yield key, values


def _frozen(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, datetime.time):
        return value.isoformat()
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return tuple(map(_frozen, value))
    return value
