"""Reading scenario files, the user's or the shipped ones."""

import os
import re
import tomllib
import unicodedata
from importlib.resources import files
from pathlib import Path

from execsim.errors import InputError, suggest
from execsim.files.reading import PathLike, check_toml_limits, read_text
from execsim.fitting import Strategies, as_list
from execsim.model.settings import without_none
from execsim.scenario.schema import Scenario, from_file

MAX_MEGABYTES = 4
_COMMENT = rb"""(?m)^((?:[^"'#\n]|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')*+)(#[^\r\n]*)"""  # a # outside quotes


def shipped_scenarios() -> dict[str, Path]:
    """Return the scenarios that run by name, the base case first."""
    paths = Path(str(files("execsim_scenarios"))).glob("*.toml")
    return {path.stem: path for path in sorted(paths, key=lambda path: (path.stem != "base-case", path.stem))}


def load_scenario(source: PathLike) -> Scenario:
    """Read a TOML file, or the shipped scenario of that name if there is no such file."""
    path = find_scenario(source)
    text = read_text(path, what="scenario", max_megabytes=MAX_MEGABYTES, comment=_COMMENT)
    check_toml_limits(text, str(source))
    try:
        return from_file(tomllib.loads(text), path.resolve())
    except InputError as error:
        separator = "\n" if "\n" in str(error) else " "
        raise InputError(f"{source}:{separator}{error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}.{_quote_line(text, error)}") from error


def as_scenario(
    scenario: Scenario | PathLike,
    strategies: Strategies | None = None,
    fit_paths: int | None = None,
    test_paths: int | None = None,
    seed: int | None = None,
) -> Scenario:
    """Let a study take a scenario, its file or its name, and override the keys that were given."""
    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise InputError(
            f"Expected a scenario, a path or a shipped name, not a {type(scenario).__name__}. "
            "For a Problem, pass execsim.Scenario(problem=problem)."
        )
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    names = None if strategies is None else as_list(strategies)
    given = without_none({"strategies": names, "fit_paths": fit_paths, "test_paths": test_paths, "seed": seed})
    return loaded.updated(given) if given else loaded


def find_scenario(source: PathLike) -> Path:
    """Return the file that a path or a shipped name stands for."""
    path, shipped = Path(source), shipped_scenarios()
    try:
        if str(source) in shipped and not path.is_file():
            return shipped[str(source)]
        if path.exists():
            return path
        nearby = [str(other) for other in path.parent.glob("*.toml")]
    except OSError as error:
        raise InputError(f"Cannot read the scenario {source}: {error.strerror}.") from error
    raise InputError(
        f"There is no scenario file or shipped scenario '{source}'. {suggest(str(source), [*shipped, *nearby])}"
    )


def _quote_line(text: str, error: Exception) -> str:
    match = re.search(r"at line (\d+)", str(error))
    if not match:
        return ""
    line = text.split("\n")[int(match[1]) - 1]
    mend = "Write key = value, once each, with text in straight quotes and numbers like 0.25 or 1_000_000."
    # Word processors and web pages swap in spaces, quotes and dashes that look right.
    if odd := next((mark for mark in line.split("#")[0] if not mark.isascii() and not mark.isalpha()), None):
        mend = f"Retype the {unicodedata.name(odd, 'special character').lower()} in this line. {mend}"
    if line.lstrip().startswith("```"):
        mend = "Delete the lines of backticks, which came with the text when it was copied."
    return f"\n    {line:.200}\n{mend}"
